"""Mixed-integer rounding (Marchand and Wolsey 2001), of short sums of the model's rows and of the rows of the tableau.

The second kind are Gomory's mixed-integer cuts. The tableau only suggests how to add rows up, and the sum is taken from
the rows themselves, so an inaccurate tableau makes a cut weak but not false.
"""

from __future__ import annotations

import numpy as np

from newtonmodel.core.arrays import FixedMatrix, Indices, Mask, Pattern, Vector, filled, places, some
from newtonmodel.integer.discrete import Region
from newtonmodel.integer.rows import LinearRows
from newtonmodel.lp.simplex.method import Simplex

GOMORY_SOURCES, MODEL_SOURCES = 50, 500  # in a round
MOST_ENTRIES = 300_000  # in the sums of one kind, so that a round on a dense model stays short
AGGREGATIONS, PARTNERS = 4, 3  # rows that are added to a source in turn, each the first unused one of so many
DIVISORS = 3  # how many of a sum's coefficients are tried as its unit
MOST_CUTS = 100  # in a round
AWAY = 0.01  # a limit nearer to a whole number gives a cut that is mostly round-off
RANGE = 1e6  # between a cut's largest and smallest coefficient
SAFETY = 1e-10  # of its terms, by which a cut is loosened against round-off
EFFICACY = 1e-4  # the least distance from the point to a cut
PARALLEL = 0.9  # of two cuts whose normals have a larger cosine, the deeper one is enough
DENSITY, SHORT = 0.2, 50  # a cut may have this share of the variables, or so many, since dense rows slow every node


class RoundingCuts:
    def __init__(self, model: LinearRows, box: Region, is_integer: Mask) -> None:
        self._model, self._box, self._is_integer = model.one_sided(), box, is_integer
        self._origins = np.r_[places(np.isfinite(model.upper)), places(np.isfinite(model.lower))]
        self._switches, self._ceilings = _variable_bounds(self._model, is_integer)

    def violated(self, lp: Simplex, rows: LinearRows) -> LinearRows | None:
        """The best cuts for the point of an LP that is solved, and has these rows."""
        x = lp.x
        cuts = self._cleaned(LinearRows.stacked([self._gomory(lp, rows, x), self._of_model(x)]))
        lengths = np.sqrt(cuts.sums(cuts.matrix.values**2))
        depths = np.fmax((cuts.matrix.times(x) - cuts.upper) / lengths, 0.0)
        order = np.argsort(-depths, kind="stable")[: min(5 * MOST_CUTS, np.count_nonzero(depths > EFFICACY))]
        if not len(order):
            return None
        normals = cuts.combined(np.arange(len(order)), order, 1 / lengths[order], len(order)).matrix
        matrix = normals.pattern.matrix(normals.values)
        is_like, is_open = (matrix @ matrix.T).toarray() > PARALLEL, np.ones(len(order), bool)
        chosen = np.zeros(len(depths), bool)
        for _ in range(MOST_CUTS):
            if not some(is_open):
                break
            chosen[order[best := int(is_open.argmax())]] = True
            is_open &= ~is_like[best]
        return cuts.only(chosen)

    def _gomory(self, lp: Simplex, rows: LinearRows, x: Vector) -> LinearRows:
        """With r = Ax and any multipliers y, y'Ax - y'r = 0 holds, and r is a variable like the others."""
        (pattern, values), count = rows.matrix, len(x)
        distances = abs(x - np.rint(x)) * self._is_integer * (lp.statuses[:count] == 0)
        most = min(GOMORY_SOURCES, 1 + 10 * MOST_ENTRIES // (len(values) + count), len(places(distances > AWAY)))
        sums = np.zeros((most, count + lp.rows))
        for row, column in zip(sums, np.argsort(-distances, kind="stable").tolist(), strict=False):
            y = lp.tableau_row(column)[count:]
            y[abs(y) < SAFETY * abs(y).max()] = 0.0
            row[:count], row[count:] = rows.matrix.transposed_times(y), -y
            row[:count] *= abs(row[:count]) > SAFETY / 100 * pattern.transposed_times(abs(values), abs(y))
        is_whole = rows.sums(~(self._is_integer[pattern.columns] & (values == np.rint(values)))) == 0
        is_whole &= (rows.lower == np.rint(rows.lower)) & (rows.upper == np.rint(rows.upper))
        box = Region(np.r_[self._box.lower, rows.lower], np.r_[self._box.upper, rows.upper])
        cuts = _rounded(
            _of_dense(sums, np.zeros(most)), np.r_[x, lp.activities], box, np.r_[self._is_integer, is_whole]
        )
        sums = np.zeros((len(cuts.upper), count + lp.rows))
        sums[cuts.matrix.pattern.rows, cuts.matrix.pattern.columns] = cuts.matrix.values
        for row in sums:
            pattern.add_transposed_times(values, row[count:], row[:count])
        return _of_dense(sums[:, :count], cuts.upper)

    def _of_model(self, x: Vector) -> LinearRows:
        """A flow near its ceiling M * b is replaced by that, less a slack which then takes its column."""
        room, (lower, upper) = self._ceilings * x[self._switches] - x, self._box.copy()
        is_fractional = self._is_integer & (abs(x - np.rint(x)) > AWAY)
        is_tied = (self._switches >= 0) & ((room <= x - lower) | is_fractional[self._switches]) & (x > lower)
        distances = np.minimum(x - lower, upper - x) * ~(self._is_integer | is_tied)
        sums = self._untied(
            self._aggregated(x, is_fractional | (is_tied & is_fractional[self._switches]), distances), is_tied
        )
        (pattern, values), units, owners = sums.matrix, [], []
        sizes = abs(values) * is_fractional[pattern.columns]
        for _ in range(DIVISORS):
            largest = pattern.row_maxima(sizes)
            owners.append(places(largest))
            units.append(largest[owners[-1]])
            sizes[sizes == largest[pattern.rows]] = 0.0
        count = sum(map(len, owners))
        sums = sums.combined(np.arange(count), np.concatenate(owners), 1 / np.concatenate(units), count)
        lower[is_tied], upper[is_tied] = 0.0, np.inf
        return self._untied(_rounded(sums, np.where(is_tied, room, x), Region(lower, upper), self._is_integer), is_tied)

    def _untied(self, rows: LinearRows, is_tied: Mask) -> LinearRows:
        """Exchange x and M * b - x. Doing so twice changes nothing."""
        (pattern, values), entries = rows.matrix, places(is_tied[rows.matrix.pattern.columns])
        if not len(entries):
            return rows
        flows = pattern.columns[entries]
        values = np.r_[np.where(is_tied[pattern.columns], -values, values), values[entries] * self._ceilings[flows]]
        owners, columns = np.r_[pattern.rows, pattern.rows[entries]], np.r_[pattern.columns, self._switches[flows]]
        return LinearRows.of(owners, columns, values, len(is_tied), rows.lower, rows.upper)

    def _aggregated(self, x: Vector, is_promising: Mask, distances: Vector) -> LinearRows:
        """Tight rows, and their sums with others that cancel the continuous variable which is farthest from a bound."""
        model, (pattern, values) = self._model, self._model.matrix
        lengths, slacks = np.diff(pattern.starts), (model.upper - model.matrix.times(x)) / pattern.row_maxima(values)
        sources = places((model.sums(is_promising[pattern.columns]) > 0) & (slacks < 1) & (lengths > 2))
        sources = sources[np.argsort(slacks[sources], kind="stable")[:MODEL_SOURCES]]
        sources = sources[lengths[sources].cumsum() <= MOST_ENTRIES // (AGGREGATIONS + 1)]
        sums = model.combined(np.arange(len(sources)), sources, filled(len(sources), 1.0), len(sources))
        found, used = [sums], self._origins[sources, None]
        # The entries that can cancel a variable, by its column and their sign, and the shortest rows first.
        entries = places((distances[pattern.columns] > EFFICACY) & (slacks[pattern.rows] < EFFICACY))
        keys = 2 * pattern.columns[entries] + (values[entries] > 0)
        order = np.lexsort((lengths[pattern.rows[entries]], keys))
        entries, keys = entries[order], keys[order]
        for _ in range(AGGREGATIONS if len(entries) else 0):
            own, sizes = sums.matrix
            farthest = own.row_maxima(reaches := distances[own.columns])
            picked = places((reaches == farthest[own.rows]) & (reaches > EFFICACY))
            picked = picked[np.unique(own.rows[picked], return_index=True)[1]]
            wanted = 2 * own.columns[picked] + (sizes[picked] < 0)
            options = np.minimum(keys.searchsorted(wanted)[:, None] + np.arange(PARTNERS), len(keys) - 1)
            is_used = (self._origins[pattern.rows[entries[options]]][:, :, None] == used[own.rows[picked], None]).any(
                axis=2
            )
            fits = (keys[options] == wanted[:, None]) & ~is_used
            picked, partners = (
                picked[fits.any(axis=1)],
                entries[options[np.arange(len(fits)), fits.argmax(axis=1)]][fits.any(axis=1)],
            )
            if not (count := len(picked)) or lengths[pattern.rows[partners]].sum() > MOST_ENTRIES // AGGREGATIONS:
                break
            rows = np.r_[pattern.rows[partners], len(lengths) + own.rows[picked]]
            weights = np.r_[-sizes[picked] / values[partners], np.ones(count)]
            sums = LinearRows.stacked([model, sums]).combined(np.tile(np.arange(count), 2), rows, weights, count)
            used = np.c_[used[own.rows[picked]], self._origins[pattern.rows[partners]]]
            found.append(sums)
        return LinearRows.stacked(found)

    def _cleaned(self, cuts: LinearRows) -> LinearRows:
        """Tiny coefficients go, at their worst for the cut. A cut that has lost its limit or is dense goes too."""
        (pattern, values), (lower, upper) = cuts.matrix, self._box
        is_tiny = (abs(values) < pattern.row_maxima(values)[pattern.rows] / RANGE) | (lower == upper)[pattern.columns]
        limits, counts = cuts.upper - cuts.sums(np.where(is_tiny, cuts.terms(self._box)[0], 0.0)), cuts.sums(~is_tiny)
        pattern = Pattern(pattern.rows[~is_tiny], pattern.columns[~is_tiny], pattern.shape)
        cuts = LinearRows(FixedMatrix(pattern, values[~is_tiny]), cuts.lower, limits)
        return cuts.only(np.isfinite(limits) & (counts > 0) & (counts <= max(SHORT, DENSITY * len(lower))))


def _variable_bounds(model: LinearRows, is_integer: Mask) -> tuple[Indices, Vector]:
    """For each continuous x with a row x <= M * b, the column of the integer b, and M. For the others, -1 and 0."""
    (pattern, values), switches, ceilings = model.matrix, np.full(len(is_integer), -1), np.zeros(len(is_integer))
    firsts = pattern.starts[:-1][(np.diff(pattern.starts) == 2) & (model.upper == 0)]
    for flows, gates in (firsts, firsts + 1), (firsts + 1, firsts):
        fits = ~is_integer[pattern.columns[flows]] & is_integer[pattern.columns[gates]] & (values[flows] > 0)
        fits &= abs(values[gates]) < RANGE * values[flows]  # or the sums that it goes into would lose their digits
        switches[pattern.columns[flows[fits]]] = pattern.columns[gates[fits]]
        ceilings[pattern.columns[flows[fits]]] = -(values[gates] / values[flows])[fits]
    return switches, ceilings


def _of_dense(matrix: Vector, limits: Vector) -> LinearRows:
    rows, columns = matrix.nonzero()
    entries = FixedMatrix(Pattern(rows.copy(), columns.copy(), (len(matrix), matrix.shape[1])), matrix[rows, columns])
    return LinearRows(entries, filled(len(limits), -np.inf), limits)


def _rounded(sums: LinearRows, x: Vector, box: Region, is_integer: Mask) -> LinearRows:
    """A cut from each row's upper limit, with every variable measured from its nearer bound."""
    (pattern, values), is_high = sums.matrix, box.upper - x < x - box.lower
    origins, signs = (
        np.where(is_high, box.upper, box.lower)[pattern.columns],
        np.where(is_high, -1.0, 1.0)[pattern.columns],
    )
    is_free, is_integer = np.isinf(origins), is_integer[pattern.columns]
    # A free integer needs no bound if its coefficient is whole, as that of a basic one is.
    is_harmless = is_free & is_integer & (abs(values - np.rint(values)) < SAFETY / 100 * abs(values))
    values, origins = np.where(is_harmless, np.rint(values), values), np.where(is_free, 0.0, origins)
    noise = SAFETY * (sums.sums(abs(values * origins)) + abs(sums.upper) + 1.0)
    limits = sums.upper - sums.sums(values * origins) + noise
    is_valid = (
        (limits % 1 > AWAY) & (limits % 1 < 1 - AWAY) & (noise < AWAY**2) & (sums.sums(is_free & ~is_harmless) == 0)
    )
    values, fractions = values * signs, (limits % 1)[pattern.rows]
    on_integers = np.floor(values) + np.maximum(values - np.floor(values) - fractions, 0.0) / (1 - fractions)
    values = np.where(is_integer, on_integers, np.minimum(values, 0.0) / (1 - fractions)) * signs
    limits = np.floor(limits) + sums.sums(values * origins) + noise
    is_valid &= sums.sums(values * x[pattern.columns]) > limits
    kept = places(is_valid[pattern.rows] & (values != 0))
    pattern = Pattern(pattern.rows[kept], pattern.columns[kept], pattern.shape)
    return LinearRows(FixedMatrix(pattern, values[kept]), sums.lower, limits).only(is_valid)
