"""Outer approximation in one tree (Quesada and Grossmann 1992): each node is an LP, and all share its cuts."""

from __future__ import annotations

import math

import numpy as np

from newtonmodel.core.arrays import ONE, ZERO, Mask, Vector, dot, filled, norm_inf, places, scatter, some
from newtonmodel.core.monitor import Run, TimeUpError
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Status
from newtonmodel.integer.cuts import RoundingCuts
from newtonmodel.integer.discrete import Discrete, Region
from newtonmodel.integer.relaxation import FAILED, INFEASIBLE, Relaxed, padded, solve_within
from newtonmodel.integer.rows import LinearRows, tightened
from newtonmodel.integer.separable import Separable
from newtonmodel.integer.tangents import Tangents
from newtonmodel.lp.simplex.dictionary import FAR
from newtonmodel.lp.simplex.method import Basis, Simplex, SimplexOutcome

# Rounds of tangents at the root, and at a point that makes every choice. Elsewhere they cost more than a branch.
ROOT_ROUNDS, WHOLE_ROUNDS = 30, 2
# By what share of its terms a row may be missed at a point that makes every choice, and at another.
CLOSE, ROUGHLY = 1e-7, 1e-3
GAP_SHARE = 0.1  # of the way to the cutoff: tangents that can raise the value by less are left to the children
RAY_ROUNDS = 12  # each takes tangents four times as far along a ray
CUT_ROUNDS, TAILING = 20, 0.01  # rounding cuts end after so many rounds, or once one adds this share to their gain
STALL = 1e-4  # three rounds that raise the value by less than this share of it are the last
CANCELLED = 1e-10  # a reduced cost that is this small beside its terms is zero
PROBE_PIVOTS = 25  # most of a child's gain comes in its first pivots
AGE = 100  # solves in which a cut was slack, after which it may go
SOLVE_WORK = 8  # a solve costs about as much as so many pivots, beyond its own


class Outer:
    is_proof, free_trials = True, 20_000.0  # about a second's pivots, which the top of a tree repays

    def __init__(
        self, form: Separable, problem: Problem, discrete: Discrete, box: Region, centre: Vector, run: Run
    ) -> None:
        self._form, self._problem, self._discrete, self._run = form, problem, discrete, run
        self._count = count = len(form.cost) - len(form.least)
        self.choice = f"branch and cut, because the model is {'proved convex' if form.terms else 'linear'}"
        self.is_tight, self.work = form.is_tight, 0.0
        self._deadline = run.began + run.options.max_wall_time
        self._root = Region(
            np.r_[box.lower[:count], form.least], np.r_[box.upper[:count], filled(len(form.least), np.inf)]
        )
        self._is_integer = discrete.marks(len(form.cost))
        rows = tightened(form.rows, self._root, self._is_integer)
        parts, self._tangents = [rows.only(np.isfinite(rows.lower) | np.isfinite(rows.upper))], None
        if form.terms:
            own = Region(box.lower[:count], box.upper[:count])
            self._tangents = tangents = Tangents(form.terms, form.rows, own, self._is_integer[:count], centre[:count])
            parts += filter(None, [tangents.exact_rows(form.rows)])
        self._model = LinearRows.stacked(parts)
        self._rows = LinearRows.stacked([self._model, *self._first_tangents(centre[:count])])
        self._lp = Simplex(form.cost, *self._rows, *self._root)
        self._used = np.zeros(len(self._rows.lower))  # when each row last had a multiplier
        self._solves, self._crowd = 0, self._lp.rows + AGE
        self._loaded: Basis | None = None
        self._bounds = self._root

    def solve(self, box: Region, warm: Basis | None, cutoff: float) -> Relaxed:
        if self._lp.rows > self._crowd:
            self._drop_cuts(self._used < self._solves - AGE)
        self._load(box, warm)
        return self._refined(box, cutoff, 0 if warm else ROOT_ROUNDS)

    def probe(self, box: Region, parent: Relaxed, cutoff: float) -> float:
        self._load(box, parent.warm)
        is_solved = self._optimise(cutoff, PROBE_PIVOTS) is SimplexOutcome.OPTIMAL
        return self._proved() if is_solved else self._lp.bound + self._form.constant

    def strengthen(self, box: Region, root: Relaxed, cutoff: float) -> Relaxed:
        """Rounds of cuts, for as long as they raise the bound. Those that end up slack are dropped."""
        best, first = root, self._lp.rows
        self._root = self._widened(box)
        cuts = RoundingCuts(self._model, self._root, self._is_integer)
        self._load(box, root.warm)
        if root.warm is None or self._optimise(math.inf) is not SimplexOutcome.OPTIMAL:
            return root
        for _ in range(CUT_ROUNDS):
            if (found := cuts.violated(self._lp, self._rows)) is None:
                break
            self._add(found)
            before, relaxed = best.value, self._refined(box, cutoff, 1)
            if relaxed.value == -math.inf:
                break
            best = relaxed
            if best.x is None or self._discrete.is_met(best.x):
                break
            self._drop_cuts(np.arange(self._lp.rows) >= first)
            if self._optimise(math.inf) is not SimplexOutcome.OPTIMAL or best.value - before <= TAILING * (
                best.value - root.value
            ):
                break
        return best

    def learn(self, x: Vector) -> bool:
        if self._tangents is None:
            return False
        assert self._form.terms
        x = x[: self._count]
        planes = self._tangents.at(x, np.nan_to_num(self._form.terms.values(x)[1], posinf=0.0, neginf=0.0))
        self._add(self._tangents.rows(planes, np.isfinite(planes.intercepts)))
        return True

    def _first_tangents(self, centre: Vector) -> list[LinearRows]:
        """At the centre and at two corners. They keep the first LP bounded, and tell its scaling the size of each t."""
        if self._tangents is None:
            return []
        reach = 10 * (1 + abs(centre))
        planes = [self._tangents.at(centre + side * reach) for side in (0, -1, 1)]
        is_new = [np.isfinite(planes[0].intercepts)]
        is_new += [np.isfinite(other.intercepts) & (other.intercepts != planes[0].intercepts) for other in planes[1:]]
        return [self._tangents.rows(*pair) for pair in zip(planes, is_new, strict=True)]

    def _refined(self, box: Region, cutoff: float, fractional_rounds: int) -> Relaxed:
        """Solve the LP as it stands, with rounds of tangents where its point breaks the convex terms."""
        lp, values = self._lp, list[float]()
        while (outcome := self._bounded(self._optimise(cutoff), cutoff)) is SimplexOutcome.OPTIMAL:
            x, value = lp.x, self._proved()
            if value >= cutoff:
                return Relaxed(value)
            if self._tangents is None:
                break
            is_met = self._discrete.is_met(x)
            has_stalled = not is_met and len(values) > 2 and value - values[-3] <= STALL * abs(value)
            if has_stalled or len(values) >= fractional_rounds + is_met * WHOLE_ROUNDS:
                break
            if not self._separate(x, value, cutoff, is_met):
                break
            values.append(value)
        if outcome in (SimplexOutcome.INFEASIBLE, SimplexOutcome.CUTOFF):
            return Relaxed(max(lp.bound + self._form.constant, cutoff))
        if outcome is SimplexOutcome.UNBOUNDED and not some(lp.ray[self._count :] != 0) and self._is_flat_along(lp.ray):
            return Relaxed(-math.inf, self._in_problem(lp.x, box))
        if outcome is not SimplexOutcome.OPTIMAL:
            return self._by_solver(box)
        self._solves += 1
        self._used[places(lp.duals)] = self._solves
        costs, self._loaded = lp.reduced_costs, lp.basis()
        size = len(x) + lp.rows + (self._loaded.rows.nbytes if self._tangents else 0)  # new rows are numbered anew
        return Relaxed(value, self._in_problem(x, box), costs, self._loaded, size)

    def _proved(self) -> float:
        """The optimum, less what its multipliers fail to prove (Neumaier and Shcherbina 2004).

        The simplex method's tolerances are in its own units, in which a cost that matters may look like none.
        """
        lp, cost, (matrix, lower, upper) = self._lp, self._form.cost, self._rows
        x, y = lp.x, lp.duals
        y[np.isinf(limits := np.where(y > ZERO, lower, upper))] = 0.0
        reduced, value = cost - matrix.transposed_times(y), dot(cost, x)
        distances = np.where(reduced > ZERO, x - self._bounds.lower, self._bounds.upper - x)
        np.copyto(distances, FAR * (ONE + abs(x)), where=np.isinf(distances))
        of_rows = dot(y, np.where(y != ZERO, lp.activities - limits, ZERO))
        if of_rows + dot(abs(reduced), distances) <= CANCELLED * abs(value):
            return value + self._form.constant
        reduced *= abs(reduced) > CANCELLED * (abs(cost) + matrix.magnitudes().transposed_times(abs(y)))
        return value + self._form.constant - max(0.0, of_rows + dot(abs(reduced), distances))

    def _separate(self, x: Vector, value: float, cutoff: float, is_met: bool) -> bool:
        """Cut off the terms of the objective, and of the rows, that miss by enough."""
        assert self._tangents
        form, t = self._form, x[self._count :]
        planes = self._tangents.at(x[: self._count], t)
        heights = self._tangents.heights(planes, x)
        misses, owners, count = np.fmax(heights - t, 0.0), form.owners + 1, len(form.rows.lower) + 1
        sums, sizes = scatter(owners, misses, count), scatter(owners, abs(t) + misses, count)
        activities = form.rows.matrix.times(x)
        slacks = np.concatenate([[0.0], np.minimum(form.rows.upper - activities, activities - form.rows.lower)])
        allowed = (CLOSE if is_met else ROUGHLY) * sizes
        if not is_met and cutoff < math.inf:
            allowed[0] = max(GAP_SHARE * (cutoff - value), CLOSE * sizes.item(0))
        means = sums / np.maximum(np.bincount(owners, misses > 0, count), 1)
        if not some(chosen := (sums - slacks > allowed + CLOSE**2)[owners] & (misses >= GAP_SHARE * means[owners])):
            return False
        self._add(self._tangents.rows(planes, chosen))
        return True

    def _bounded(self, outcome: SimplexOutcome, cutoff: float) -> SimplexOutcome:
        """An LP may be unbounded only because it lacks the tangents that lie along its ray."""
        for power in range(RAY_ROUNDS if outcome is SimplexOutcome.UNBOUNDED and self._tangents else 0):
            x, ray = self._lp.x[: self._count], self._lp.ray[: self._count]
            self.learn(x + 4.0**power * (1 + norm_inf(x[ray != 0])) / (norm_inf(ray) or 1.0) * ray * (power % 3 < 2))
            if (outcome := self._optimise(cutoff)) is not SimplexOutcome.UNBOUNDED or self._is_flat_along(self._lp.ray):
                break
        return outcome

    def _is_flat_along(self, ray: Vector) -> bool:
        terms = self._form.terms
        return terms is None or not (some(ray[terms.jacobian_pattern.columns] != 0) or some(ray[self._count :] < 0))

    def _by_solver(self, box: Region) -> Relaxed:
        """For a node on which the simplex method has failed. Only what the judge has proved counts."""
        result = solve_within(self._problem, box, self._problem.start, self._run)
        report = result.report
        self.work += SOLVE_WORK * report.iterations
        if report.is_global:
            self.learn(result.point.x)
            return Relaxed(result.point.objective, result.point.x)
        is_proved = report.status is Status.INFEASIBLE and report.certificate and report.certificate.proved
        return INFEASIBLE if is_proved else FAILED

    def _optimise(self, cutoff: float, most_pivots: float = math.inf) -> SimplexOutcome:
        outcome, self._loaded = self._lp.solve(cutoff - self._form.constant, most_pivots, self._deadline), None
        self.work += SOLVE_WORK + self._lp.pivots
        self._run.counts.pivots += self._lp.pivots
        if outcome is SimplexOutcome.TIME_LIMIT:
            raise TimeUpError
        return outcome

    def _load(self, box: Region, basis: Basis | None) -> None:
        if basis is not None and basis is not self._loaded:
            self._lp.restore(basis)
        self._bounds = self._widened(box)
        self._lp.set_bounds(*self._bounds)

    def _widened(self, box: Region) -> Region:
        """The LP's bounds. Those of continuous variables follow from its rows, so only the fixed ones are told."""
        (lower, upper), count = self._root.copy(), self._count
        is_told = box.lower[:count] == box.upper[:count]
        is_told[self._discrete.columns] = True
        np.copyto(lower[:count], box.lower[:count], where=is_told)
        np.copyto(upper[:count], box.upper[:count], where=is_told)
        return Region(lower, upper)

    def _in_problem(self, x: Vector, box: Region) -> Vector:
        """Within the box, or a branch on a value just outside it would leave the box as it is."""
        return box.nearest(padded(x[: self._count], len(self._problem.start)))

    def _add(self, cuts: LinearRows) -> None:
        self._lp.add_rows(*cuts)
        self._rows, self._loaded = LinearRows.stacked([self._rows, cuts]), None
        self._used = np.concatenate([self._used, np.full(len(cuts.lower), self._solves)])

    def _drop_cuts(self, unwanted: Mask) -> None:
        unwanted[: len(self._model.lower)] = False
        if some(unwanted):
            kept = self._lp.drop_rows(unwanted)
            self._rows, self._used, self._loaded = self._rows.only(kept), self._used[kept], None
        self._crowd = self._lp.rows + max(AGE, self._lp.rows // 4)
