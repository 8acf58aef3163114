"""Mixed-integer rounding (Marchand and Wolsey 2001), of the model's own rows and of the rows of the tableau.

The second kind are Gomory's mixed-integer cuts. The tableau only suggests how to add rows up, and the sum is taken from
the rows themselves, so an inaccurate tableau makes a cut weak but not false.
"""

from __future__ import annotations

import numpy as np

from newtonmodel.core.arrays import FixedMatrix, Mask, Pattern, Vector, places, some
from newtonmodel.integer.discrete import Region
from newtonmodel.integer.rows import LinearRows
from newtonmodel.lp.simplex.method import Simplex

MOST_SOURCES = 50  # of each kind in a round
MOST_ENTRIES = 4_000_000  # in the dense array of a round's sums
MOST_CUTS = 30  # in a round
AWAY = 0.01  # a limit nearer to a whole number gives a cut that is mostly round-off (Cornuéjols and others 2013)
RANGE = 1e6  # between a cut's largest and smallest coefficient
SAFETY = 1e-10  # of its terms, by which a cut is loosened against round-off
EFFICACY = 1e-4  # the least distance from the point to a cut
PARALLEL = 0.95  # of two cuts whose normals have a larger cosine, the deeper one is enough
DIVISORS = 4  # how many of a row's coefficients are tried as its unit
DENSITY, SHORT = 0.3, 50  # a cut may have this share of the variables, or so many, since dense rows slow every node


class RoundingCuts:
    def __init__(self, model: LinearRows, box: Region, is_integer: Mask) -> None:
        self._model, self._box, self._is_integer = model.one_sided(), box, is_integer
        self._most = max(1, min(MOST_SOURCES, MOST_ENTRIES // (len(is_integer) + len(model.lower))))
        self._find_variable_bounds()

    def violated(self, lp: Simplex, rows: LinearRows) -> LinearRows | None:
        """The best cuts for the point of an LP that is solved, and has these rows."""
        x = lp.x
        parts = [self._gomory(lp, rows, x), self._of_model(x)]
        matrix, limits = self._cleaned(*(np.concatenate(column) for column in zip(*parts, strict=True)))
        lengths = np.sqrt(np.square(matrix).sum(axis=1))
        depths = np.fmax((matrix @ x - limits) / lengths, 0.0)
        order = np.argsort(-depths, kind="stable")[: np.count_nonzero(depths > EFFICACY)]
        normals = matrix[order] / lengths[order, None]
        is_like, is_open, chosen = normals @ normals.T > PARALLEL, np.ones(len(order), bool), list[int]()
        while some(is_open) and len(chosen) < MOST_CUTS:
            chosen.append(order[best := int(is_open.argmax())])
            is_open &= ~is_like[best]
        if not chosen:
            return None
        matrix = matrix[chosen]
        numbers, columns = matrix.nonzero()
        entries = FixedMatrix(Pattern(numbers.copy(), columns.copy(), matrix.shape), matrix[numbers, columns])
        return LinearRows(entries, np.full(len(chosen), -np.inf), limits[chosen])

    def _gomory(self, lp: Simplex, rows: LinearRows, x: Vector) -> tuple[Vector, Vector]:
        """With r = Ax and any multipliers y, the equation y'Ax - y'r = 0 holds, and r is a variable like the others."""
        count, distances = len(x), abs(x - np.rint(x)) * self._is_integer * (lp.statuses[: len(x)] == 0)
        sources = np.argsort(-distances, kind="stable")[: min(self._most, np.count_nonzero(distances > AWAY))]
        y = np.array([lp.tableau_row(int(column))[count:] for column in sources]).reshape(len(sources), lp.rows)
        y[abs(y) < SAFETY * abs(y).max(axis=1, initial=0.0, keepdims=True)] = 0.0
        (pattern, values), matrix = rows.matrix, rows.matrix.pattern.matrix(rows.matrix.values)
        sums = y @ matrix
        sums[abs(sums) <= SAFETY * (abs(y) @ abs(matrix))] = 0.0
        is_whole = rows.sums(~(self._is_integer[pattern.columns] & (values == np.rint(values)))) == 0
        is_whole &= (rows.lower == np.rint(rows.lower)) & (rows.upper == np.rint(rows.upper))
        box = Region(np.r_[self._box.lower, rows.lower], np.r_[self._box.upper, rows.upper])
        both, point = np.hstack([sums, -y]), np.r_[x, lp.activities]
        cuts, limits = _rounded(both, np.zeros(len(y)), point, box, np.r_[self._is_integer, is_whole])
        return cuts[:, :count] + cuts[:, count:] @ matrix, limits

    def _of_model(self, x: Vector) -> tuple[Vector, Vector]:
        """The tightest rows with a fractional variable, in units of each of their largest such coefficients."""
        model, (pattern, values) = self._model, self._model.matrix
        is_fractional = self._is_integer & (abs(x - np.rint(x)) > AWAY)
        is_tied = (self._switches >= 0) & (
            self._ceilings * x[self._switches] - x <= np.maximum(x - self._box.lower, 0.0)
        )
        promises = model.sums((is_fractional | (is_tied & is_fractional[self._switches]))[pattern.columns]) > 0
        slacks = (model.upper - model.matrix.times(x)) / pattern.row_maxima(values)
        promises &= (slacks < 1) & (np.diff(pattern.starts) > 2)
        chosen = np.zeros(len(slacks), bool)
        chosen[np.argsort(np.where(promises, slacks, np.inf), kind="stable")[: self._most]] = True
        model = model.only(chosen & promises)
        sums, limits = np.zeros((len(model.upper), len(x))), model.upper
        sums[model.matrix.pattern.rows, model.matrix.pattern.columns] = model.matrix.values
        # A flow near its ceiling M * b is replaced by that, less a slack which then takes its column.
        tied, point, (lower, upper) = places(is_tied), x.copy(), self._box.copy()
        switches, ceilings = self._switches[tied], self._ceilings[tied]
        np.add.at(sums.T, switches, (sums[:, tied] * ceilings).T)
        sums[:, tied] *= -1.0
        point[tied], lower[tied], upper[tied] = ceilings * x[switches] - x[tied], 0.0, np.inf
        units = -np.sort(-abs(sums) * is_fractional, axis=1)[:, :DIVISORS]
        is_new = (units > 0) & (np.diff(units, prepend=np.inf) != 0)
        owners, units = is_new.nonzero()[0], units[is_new]
        cuts, limits = _rounded(
            sums[owners] / units[:, None], limits[owners] / units, point, Region(lower, upper), self._is_integer
        )
        np.add.at(cuts.T, switches, (cuts[:, tied] * ceilings).T)
        cuts[:, tied] *= -1.0
        return cuts, limits

    def _find_variable_bounds(self) -> None:
        """The rows x <= M * b, for a continuous x and an integer b."""
        model, count = self._model, len(self._is_integer)
        (pattern, values), self._switches, self._ceilings = model.matrix, np.full(count, -1), np.zeros(count)
        firsts = pattern.starts[:-1][(np.diff(pattern.starts) == 2) & (model.upper == 0)]
        for flows, gates in (firsts, firsts + 1), (firsts + 1, firsts):
            fits = (
                ~self._is_integer[pattern.columns[flows]]
                & self._is_integer[pattern.columns[gates]]
                & (values[flows] > 0)
            )
            self._switches[pattern.columns[flows[fits]]] = pattern.columns[gates[fits]]
            self._ceilings[pattern.columns[flows[fits]]] = -(values[gates] / values[flows])[fits]

    def _cleaned(self, matrix: Vector, limits: Vector) -> tuple[Vector, Vector]:
        """Tiny coefficients go, at their worst for the cut. A cut that has lost its limit or is dense goes too."""
        sizes, (lower, upper) = abs(matrix), self._box
        is_tiny = (sizes < sizes.max(axis=1, initial=0.0, keepdims=True) / RANGE) | (lower == upper)
        limits = limits - np.where(is_tiny & (sizes > 0), matrix * np.where(matrix > 0, lower, upper), 0.0).sum(axis=1)
        matrix = np.where(is_tiny, 0.0, matrix)
        counts = np.count_nonzero(matrix, axis=1)
        kept = np.isfinite(limits) & (counts > 0) & (counts <= max(SHORT, DENSITY * len(lower)))
        return matrix[kept], limits[kept]


def _rounded(sums: Vector, limits: Vector, x: Vector, box: Region, is_integer: Mask) -> tuple[Vector, Vector]:
    """A cut from each row of sums @ x <= limits, with every variable measured from its nearer bound."""
    is_high = box.upper - x < x - box.lower
    origins, signs = np.where(is_high, box.upper, box.lower), np.where(is_high, -1.0, 1.0)
    is_free = np.isinf(origins)
    origins[is_free] = 0.0
    # A free integer needs no bound if its coefficient is whole, as that of a basic one is.
    is_harmless = is_integer[is_free] & (abs(sums[:, is_free] - np.rint(sums[:, is_free])) <= SAFETY)
    sums[:, is_free] = np.where(
        is_harmless & (abs(sums[:, is_free]) > 0.5), np.rint(sums[:, is_free]), sums[:, is_free]
    )
    is_valid = ((sums[:, is_free] == 0) | (is_harmless & (abs(sums[:, is_free]) > 0.5))).all(axis=1)
    noise = SAFETY * (abs(sums) @ abs(origins) + abs(limits) + 1.0)
    limits = limits - sums @ origins + noise
    fractions = limits % 1
    is_valid &= (fractions > AWAY) & (fractions < 1 - AWAY) & (noise < AWAY**2)
    sums, limits, fractions = sums[is_valid] * signs, limits[is_valid], fractions[is_valid, None]
    whole = np.floor(sums)
    on_integers = whole + np.maximum(sums - whole - fractions, 0.0) / (1 - fractions)
    cuts = np.where(is_integer, on_integers, np.minimum(sums, 0.0) / (1 - fractions)) * signs
    return cuts, np.floor(limits) + cuts @ origins + noise[is_valid]
