"""A method without constraints, from its start to its verdict."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from newtonmodel.engine import verdicts
from newtonmodel.engine.form import Form, Iterate
from newtonmodel.engine.kkt import Structure
from newtonmodel.engine.loop import Ending, Method, Phase, Reason, Step, iterate
from newtonmodel.engine.scaling import choose_scaling
from newtonmodel.engine.start import defined_point
from newtonmodel.engine.strategy import Memory, sqp_steps
from newtonmodel.engine.termination import PATIENCE, SETTLED, Termination, relative_size
from newtonmodel.family import searches
from newtonmodel.family.directions import Gradient, Newton, QuasiNewton
from newtonmodel.family.second_order import Confirmed, Factored, Iterative, SecondOrder
from newtonmodel.family.surface import MatrixFree, Surface
from newtonmodel.family.trust import LeastSquares, Residuals, TrustRegion
from newtonmodel.monitor import Progress, Run, Steps, Verdict
from newtonmodel.problem import Problem

FIRST_ORDER_PATIENCE = 200  # a method that converges linearly gains little in any few steps
MOST_REFINEMENTS = 50  # steps that a fit may take beyond `tol`, to settle its parameters


def descent_steps(name: str, problem: Problem, run: Run, residuals: Residuals | None = None) -> Steps:
    """`name` is newton, bfgs, dfp or gradient. `residuals` tells `newton` that f is a sum of squares."""
    options = run.options
    problem.functions.smoothing = 0.0
    if (x := defined_point(problem, problem.start, options.bound_push)) is None:
        return verdicts.undefined(problem, options)
    form = Form(problem, choose_scaling(problem, x, run, options.nlp_scaling_method), run)
    descent = Descent(form)
    if (point := descent.surface.point(form.evaluate(form.extended(x)))) is None:
        return verdicts.undefined(problem, options)
    yield Progress(form.unscaled(point), "start")
    if not descent.surface.size:
        return verdicts.of_ending(form, Ending(Reason.CONVERGED, point))
    for method in descent.methods(name, residuals):
        ending = yield from descent.to_minimum(method, point)
        if ending.reason not in (Reason.STALLED, Reason.ACCEPTABLE):
            break
        point = ending.point
    if ending.reason is Reason.STALLED and name == "newton" and descent.is_free and descent.structure:
        # `sqp` takes the same steps on such a model, and it can also round off kinks and try other starts.
        verdict = yield from sqp_steps(replace(problem, start=point.at.x), run, Memory(descent.structure))
        return replace(verdict, memory=None)
    return descent.verdict(name, ending)


class Descent:
    def __init__(self, form: Form) -> None:
        self.form, self.options, self.surface = form, form.run.options, Surface(form)
        options = self.options
        self.is_free = options.globalization == options.line_search == "auto"  # whether the choice is ours
        self._is_guarded = options.globalization != "none" and not options.lipschitz
        has_matrix = self.surface.size and not isinstance(form.functions, MatrixFree)
        self.structure = Structure(form.functions, options.linear_solver) if has_matrix else None
        self._judge = self._second_order()
        self._conditions = Confirmed(self.surface, self._judge)

    def methods(self, name: str, residuals: Residuals | None) -> list[Callable[[], Method]]:
        """What makes the method that the options ask for, and the ones to go on with if that stalls."""
        surface, options = self.surface, self.options
        if name == "gradient":
            return [partial(Gradient, surface, self._search("armijo", searches.TIGHT), options.lipschitz)]
        if name != "newton":  # DFP corrects a poor matrix only slowly, unless its searches are nearly exact
            flatness = searches.LOOSE if name == "bfgs" else searches.TIGHT
            return [partial(QuasiNewton, surface, self._search("wolfe", flatness), name)]
        line_search = partial(Newton, surface, self._search("wolfe", searches.LOOSE), self._second_order())
        trust_region = partial(TrustRegion, surface)
        if not self.is_free:
            return [trust_region if options.globalization == "trust-region" else line_search]
        if residuals:
            return [partial(LeastSquares, surface, residuals), line_search]
        return [line_search, trust_region]

    def to_minimum(self, new_method: Callable[[], Method], point: Iterate) -> Phase:
        """Descend, and go on from a stationary point for as long as there is a lower one beside it."""
        lowest = math.inf
        while True:
            ending = yield from self._descend(new_method(), point)
            if ending.reason not in (Reason.CONVERGED, Reason.ACCEPTABLE):
                return ending
            if (lower := self._judge.lower_point(ending.point)) is None:
                return ending
            if self.options.globalization == "none":
                return Ending(Reason.SADDLE, ending.point)
            if lower.objective >= lowest or (escaped := self.surface.point(lower)) is None:
                return Ending(Reason.STALLED, ending.point)
            point, lowest = escaped, lower.objective
            yield Progress(self.form.unscaled(point), "saddle", note="a lower point beside the stationary one")

    def verdict(self, name: str, ending: Ending) -> Verdict:
        verdict = verdicts.of_ending(self.form, ending)
        if ending.reason is Reason.STALLED and self.options.lipschitz:
            message = f"Steps of length 1/L do not converge with lipschitz={self.options.lipschitz:g}."
            return replace(verdict, message=f"{message} Raise it, or leave it out to get a line search.")
        return verdict

    def _descend(self, method: Method, point: Iterate) -> Phase:
        options, first_order = self.options, isinstance(method, Gradient | QuasiNewton)
        termination = Termination(self._conditions, not first_order, FIRST_ORDER_PATIENCE if first_order else PATIENCE)
        refinements = MOST_REFINEMENTS if isinstance(method, LeastSquares) else 0

        def stop(point: Iterate, step: Step | None) -> Reason | None:
            nonlocal refinements
            reason = termination(point, step)
            if reason is Reason.CONVERGED and refinements and step and self._improves_fit(point, step):
                refinements -= 1
                return None
            if not self._is_guarded and relative_size(point.at.x, start.at.x) > options.diverging_iterates_tol:
                return Reason.STALLED  # fixed steps also run away on models that have a minimum
            return reason

        start = point
        ending = yield from iterate(method, start, stop)
        if ending.reason is Reason.DIVERGED and not self._is_guarded:
            return Ending(Reason.STALLED, ending.point)
        if ending.point is termination.converged:  # whatever cut short the last digits
            return Ending(Reason.CONVERGED, ending.point)
        if ending.reason is not Reason.STALLED:
            return ending
        for reason, tol in ((Reason.CONVERGED, options.tol), (Reason.ACCEPTABLE, options.acceptable_tol)):
            for kept in filter(None, (ending.point, termination.converged, termination.acceptable)):
                if self._conditions.confirm(kept, tol):
                    return Ending(reason, kept)
        return ending

    def _improves_fit(self, point: Iterate, step: Step) -> bool:
        """A close fit has a small gradient long before its parameters settle, so measure the step against f itself."""
        promised = -self.surface.slope(point, step)
        return promised > self.options.tol**2 * abs(point.at.objective) and relative_size(step.w, point.at.w) > SETTLED

    def _search(self, default: str, flatness: float) -> searches.Search:
        if not self._is_guarded:
            return searches.fixed
        chosen = default if self.options.line_search == "auto" else self.options.line_search
        return searches.armijo if chosen == "armijo" else partial(searches.wolfe, flatness=flatness)

    def _second_order(self) -> SecondOrder:
        return Factored(self.surface, self.structure) if self.structure else Iterative(self.surface)
