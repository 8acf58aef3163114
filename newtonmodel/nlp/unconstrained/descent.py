"""A method without constraints, from its start to its verdict."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from newtonmodel.core.arrays import relative_size
from newtonmodel.core.monitor import Attempt, Conclusion, Progress, Run, Verdict
from newtonmodel.core.problem import MatrixFree, Problem
from newtonmodel.nlp.kkt import SymbolicKKT
from newtonmodel.nlp.loop import BY_OPTION, Ending, Method, Phase, StopReason, iterate, verdict_on
from newtonmodel.nlp.scaled_problem import Iterate, ScaledProblem, Step
from newtonmodel.nlp.scaling import scaled_start
from newtonmodel.nlp.termination import PATIENCE, SETTLED, Termination
from newtonmodel.nlp.unconstrained import line_search as searches
from newtonmodel.nlp.unconstrained.directions import Gradient, Newton, QuasiNewton
from newtonmodel.nlp.unconstrained.problem import UnconstrainedProblem
from newtonmodel.nlp.unconstrained.projection import BoxedProblem
from newtonmodel.nlp.unconstrained.second_order import Factored, Iterative, SecondOrder
from newtonmodel.nlp.unconstrained.trust_region import LeastSquares, Residuals, TrustRegion
from newtonmodel.verdicts.judge import Judge

FIRST_ORDER_PATIENCE = 200  # a method that converges linearly gains little in any few steps
MOST_REFINEMENTS = 50  # steps that a fit may take beyond `tol`, to settle its parameters


def descent_steps(name: str, problem: Problem, run: Run, judge: Judge, residuals: Residuals | None = None) -> Attempt:
    """`name` is newton, bfgs, dfp or gradient. `residuals` tells `newton` that f is a sum of squares."""
    options = run.options
    # The steps of `gradient` are by definition the gradient in the model's own variables.
    if (begun := _begin(problem, run, judge, UnconstrainedProblem, is_uniform=name == "gradient")) is None:
        return Conclusion(judge.undefined())
    descent, point = begun
    scaled = descent.scaled
    yield Progress(scaled.unscaled(point), "start")
    for method in descent.methods(name, residuals):
        ending = yield from descent.to_minimum(method, point)
        if ending.reason not in (StopReason.STALLED, StopReason.ACCEPTABLE):
            break
        point = ending.point
    advice = ""
    if options.lipschitz:
        advice = f"Steps of length 1/L do not converge with lipschitz={options.lipschitz:g}. Raise it, or leave it out."
    verdict = verdict_on(ending, scaled, judge, advice)
    if descent.is_free and not advice:
        verdict = replace(verdict, point=verdict.point or scaled.unscaled(point))
    # `sqp` takes the same steps as `newton`, and it can also round off kinks.
    may_have_kinks = problem.functions.is_nonsmooth or problem.functions.may_be_nonsmooth
    is_stalled = verdict.stopped_by == "no progress" and name == "newton" and descent.is_free
    return Conclusion(verdict, not (is_stalled and may_have_kinks), scaled.unscaled(ending.point))


def projected_steps(problem: Problem, run: Run, judge: Judge) -> Attempt:
    """BFGS within bounds, for a problem without rows. Any ending but a minimum is left to the general method."""
    if (begun := _begin(problem, run, judge, BoxedProblem)) is None:
        return None
    descent, point = begun
    scaled, boxed = descent.scaled, descent.unconstrained
    assert isinstance(boxed, BoxedProblem)
    yield Progress(scaled.unscaled(point), "start")
    ending = yield from descent.to_minimum(descent.methods("bfgs", None)[0], point)
    if ending.reason not in (StopReason.CONVERGED, *BY_OPTION):
        return None
    # Where the curvature is negative only across a bound without pressure, a way down may hide beside it.
    if boxed.is_degenerate(ending.point, run.options.tol) and descent.curves_down(ending.point):
        return None
    return Conclusion(verdict_on(ending, scaled, judge), True, scaled.unscaled(ending.point), scaled.scaling)


def _begin(
    problem: Problem, run: Run, judge: Judge, form: type[UnconstrainedProblem], is_uniform: bool = False
) -> tuple[Descent, Iterate] | None:
    if (start := scaled_start(problem, run, is_uniform)) is None:
        return None
    x, scaling = start
    scaled = ScaledProblem(problem, scaling, run)
    judge.measure_in(scaling)
    descent = Descent(form(scaled), judge)
    point = descent.unconstrained.point(scaled.evaluate(scaled.extended(x)))
    return (descent, point) if point else None


class Descent:
    def __init__(self, unconstrained: UnconstrainedProblem, judge: Judge) -> None:
        scaled, options = unconstrained.scaled, unconstrained.scaled.run.options
        self.unconstrained, self.scaled, self.judge, self.options = unconstrained, scaled, judge, options
        self.is_free = options.globalization == options.line_search == "auto"  # whether the choice is ours
        self._is_guarded = options.globalization != "none" and not options.lipschitz
        has_matrix = not isinstance(scaled.functions, MatrixFree)
        self.symbolic = SymbolicKKT(scaled.functions, options.linear_solver) if has_matrix else None
        self._witness = self._second_order()

    def methods(self, name: str, residuals: Residuals | None) -> list[Callable[[], Method]]:
        """What makes the method that the options ask for, and the ones to go on with if that stalls."""
        unconstrained, options = self.unconstrained, self.options
        if name == "gradient":
            return [partial(Gradient, unconstrained, self._search("armijo", searches.TIGHT), options.lipschitz)]
        if name != "newton":  # DFP corrects a poor matrix only slowly, unless its searches are nearly exact
            flatness = searches.LOOSE if name == "bfgs" else searches.TIGHT
            return [partial(QuasiNewton, unconstrained, self._search("wolfe", flatness), name)]
        line_search = partial(Newton, unconstrained, self._search("wolfe", searches.LOOSE), self._second_order())
        trust_region = partial(TrustRegion, unconstrained)
        if not self.is_free:
            return [trust_region if options.globalization == "trust-region" else line_search]
        if residuals:
            return [partial(LeastSquares, unconstrained, residuals), line_search]
        return [line_search, trust_region]

    def to_minimum(self, new_method: Callable[[], Method], point: Iterate) -> Phase:
        """Descend, and go on from a stationary point for as long as there is a lower one beside it."""
        lowest = math.inf
        while True:
            ending = yield from self._descend(new_method(), point)
            if ending.conditions is None:
                return ending
            found = self.judge.optimal(ending.conditions, self._witness.flat_directions(ending.point))
            if isinstance(found, Verdict):
                return replace(ending, claim=found)
            lower = self.scaled.evaluate(self.scaled.extended(found))
            if self.options.globalization == "none":
                return Ending(StopReason.SADDLE, ending.point)
            if lower.objective >= lowest or (escaped := self.unconstrained.point(lower)) is None:
                return Ending(StopReason.STALLED, ending.point)
            point, lowest = escaped, lower.objective
            yield Progress(self.scaled.unscaled(point), "saddle", note="a lower point beside the stationary one")

    def curves_down(self, point: Iterate) -> bool:
        step = self._witness.fresh_step(point)
        return step is None or step.shift > 0

    def _descend(self, method: Method, point: Iterate) -> Phase:
        options, first_order = self.options, isinstance(method, Gradient | QuasiNewton)
        patience = FIRST_ORDER_PATIENCE if first_order else PATIENCE
        termination = Termination(
            self.scaled, self.judge, not first_order, patience, newton_step=self._witness.fresh_step
        )
        refinements = MOST_REFINEMENTS if isinstance(method, LeastSquares) else 0

        def stop(point: Iterate, step: Step | None) -> StopReason | None:
            nonlocal refinements
            reason = termination(point, step)
            if reason is StopReason.CONVERGED and refinements and step and self._improves_fit(point, step):
                refinements -= 1
                return None
            if not self._is_guarded and relative_size(point.at.x, start.at.x) > options.diverging_iterates_tol:
                return StopReason.STALLED  # fixed steps also run away on models that have a minimum
            return reason

        start = point
        return termination.conclude((yield from iterate(method, start, stop)))

    def _improves_fit(self, point: Iterate, step: Step) -> bool:
        """A close fit has a small gradient long before its parameters settle, so measure the step against f itself."""
        promised = -self.unconstrained.slope(point, step)
        return promised > self.options.tol**2 * abs(point.at.objective) and relative_size(step.w, point.at.w) > SETTLED

    def _search(self, default: str, flatness: float) -> searches.Search:
        if not self._is_guarded:
            return searches.fixed
        chosen = default if self.options.line_search == "auto" else self.options.line_search
        return searches.armijo if chosen == "armijo" else partial(searches.wolfe, flatness=flatness)

    def _second_order(self) -> SecondOrder:
        return Factored(self.unconstrained, self.symbolic) if self.symbolic else Iterative(self.unconstrained)
