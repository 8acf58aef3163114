"""One run of `sqp` from one start: barrier steps, the finish on the active set, and a look for a lower point."""

from __future__ import annotations

import math
from collections.abc import Generator

from newtonmodel.arrays import Mask, Vector
from newtonmodel.engine.active_set import solve_on_active_set
from newtonmodel.engine.barrier import Barrier
from newtonmodel.engine.curvature import leave_saddle
from newtonmodel.engine.form import Form, Iterate
from newtonmodel.engine.kkt import KKT, Structure
from newtonmodel.engine.loop import Ending, Phase, Reason, Step, iterate
from newtonmodel.engine.restoration import Restoration
from newtonmodel.engine.start import first_iterate, inside, warm_iterate
from newtonmodel.engine.termination import Conditions, Termination
from newtonmodel.monitor import Progress
from newtonmodel.result import Point
from newtonmodel.tune import T

NEARLY = 1e-5  # at this error the active set is usually plain to see
FINISH_SETBACKS, FINISH_ERROR = 1, 1e-2  # the barrier's point is good, so a finish that goes badly is soon dropped
WARM_SETBACKS = 4
WARM_MU = 1e-4  # small enough to stay near a warm start, and large enough to let the active set change


class Attempt:
    def __init__(self, form: Form, structure: Structure, adaptive: bool) -> None:
        self.form, self.structure, self.options, self._adaptive = form, structure, form.run.options, adaptive
        self.conditions = Conditions(form)
        self.restoration = Restoration(self.conditions)
        self.kkt = KKT(form, structure)  # after a run, it holds the last factorization

    def cold(self, x: Vector, note: str | None) -> Generator[Progress, None, Ending | None]:
        """Solve from x, which is inside its bounds. None if the model is undefined there."""
        if (point := first_iterate(self.kkt, x, self.options.bound_push)) is None:
            return None
        yield Progress(self.form.unscaled(point), "retry" if note else "start", note=note or "")
        return (yield from self._to_minimum((yield from self._descend(point, self.options.mu_init))))

    def warm(self, guess: Point) -> Generator[Progress, None, Ending | None]:
        """Solve from the answer to a similar problem: on its active set if that works, and else by a small barrier."""
        form = self.form
        w, y, z = form.scaled(guess)
        # An answer that is not exactly complementary has small multipliers on its inactive bounds too.
        active = z > (0.0 if guess.complementarity == 0 else form.evaluate(w, follow=True).gaps)
        ending = yield from solve_on_active_set(self.kkt, self.conditions, w, y, active, WARM_SETBACKS)
        if ending is None and (point := warm_iterate(form, w, y, z, WARM_MU)):
            self.kkt = KKT(form, self.structure)
            ending = yield from self._descend(point, WARM_MU)
        return ending and (yield from self._to_minimum(ending))

    def resume(self, earlier: Iterate, mu: float) -> Generator[Progress, None, Ending | None]:
        """Solve again from an answer of this attempt, after the functions have changed a little."""
        mu = min(mu, WARM_MU)
        point = warm_iterate(self.form, earlier.at.w, earlier.y, earlier.z, mu)
        return point and (yield from self._to_minimum((yield from self._descend(point, mu))))

    def _to_minimum(self, ending: Ending) -> Phase:
        """Go on from a stationary point for as long as a lower point can be found beside it."""
        form, lowest = self.form, math.inf
        while ending.reason is Reason.CONVERGED and ending.step and ending.point.at.objective < lowest:
            if (escaped := leave_saddle(self.kkt, ending.point, ending.step)) is None:
                break
            lowest = (ending.point.at.objective + escaped.objective) / 2
            self.kkt = KKT(form, self.structure)
            x = inside(escaped.x, form.problem.lower, form.problem.upper, WARM_MU)
            if (point := first_iterate(self.kkt, x, WARM_MU, WARM_MU)) is None:
                return Ending(Reason.STALLED, ending.point)
            yield Progress(form.unscaled(point), "saddle", note="a lower point beside the stationary one")
            ending = yield from self._descend(point, WARM_MU)
        return ending

    def _descend(self, point: Iterate, mu: float) -> Phase:
        kkt = self.kkt
        method = Barrier(kkt, point, mu, self._adaptive, self.restoration)
        termination = Termination(self.conditions, polish=not method.has_bounds)
        finishing = method.has_bounds and self.options.active_set_finish

        def stop_early(point: Iterate, step: Step | None) -> Reason | None:
            reason = termination(point, step)
            return Reason.NEARLY if not reason and termination.error <= T("near", NEARLY) and step and step.shift <= 1e-8 else reason

        ending = yield from iterate(method, point, stop_early if finishing else termination)
        if ending.reason is Reason.NEARLY:
            if finished := (yield from self._finish(method, ending.point)):
                return finished
            ending = yield from iterate(method, ending.point, termination)
        if ending.reason is Reason.DIVERGED and not self.conditions.saw_feasible:
            # A ray is no proof of anything until some point is feasible.
            return (yield from self.restoration.check(point)) or ending
        if ending.reason is Reason.STALLED and (kept := termination.converged or termination.acceptable):
            ending = Ending(Reason.CONVERGED if termination.converged else Reason.ACCEPTABLE, kept, method.direction(kept))
        if finishing and ending.reason in (Reason.CONVERGED, Reason.ACCEPTABLE):
            if finished := (yield from self._finish(method, ending.point)):
                return finished
            kkt.factor(kkt.matrix, kkt.shift, kkt.row_shift)
        return ending

    def _finish(self, method: Barrier, point: Iterate) -> Generator[Progress, None, Ending | None]:
        kkt = KKT(self.form, self.structure, persist=bool(T('persist', 0)))
        active = guess_active(self.form, point, method.affine_step(point))
        finished = yield from solve_on_active_set(
            kkt, self.conditions, point.at.w, point.y, active, int(T("setb", FINISH_SETBACKS)), T("moste", FINISH_ERROR)
        )
        if finished:
            self.kkt = kkt
        return finished


def guess_active(form: Form, point: Iterate, step: Step | None) -> Mask:
    """Tapia's indicators: a bound is active if the step shrinks its gap faster than its multiplier."""
    if step is None:
        return point.at.gaps < point.z
    active = form.gap_changes(step.w) / point.at.gaps < step.z / point.z
    # In a narrow box both bounds can look active. Keep the one with the larger multiplier.
    return active & (form.gap_changes(form.spread(form.signs * point.z * active)) > 0)
