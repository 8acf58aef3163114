"""The Lagrange-Newton iteration as the books give it: no scaling, no shift, no search.

It converges quadratically from near a regular solution, and promises nothing from anywhere else. Where there are
bounds, a step stops just short of the first one.
"""

from __future__ import annotations

from newtonmodel.arrays import Vector
from newtonmodel.engine.barrier import Barrier
from newtonmodel.engine.centering import Rule
from newtonmodel.engine.curvature import leave_saddle
from newtonmodel.engine.form import Iterate
from newtonmodel.engine.kkt import KKT, Matrix
from newtonmodel.engine.loop import Ending, Move, Phase, Reason, Step, iterate
from newtonmodel.engine.termination import Conditions, Termination


class Textbook(Barrier):
    def _newton_step(self, point: Iterate) -> Step | None:
        return self._factor_and_solve(point, self.form.spread(point.z))

    def _factor_and_solve(self, point: Iterate, diagonal: Vector) -> Step | None:
        self.kkt.factor(Matrix(self.form.hessian(point), point.jacobian, diagonal, self.form.fixed))
        return self._resolve(point, point.at.residual)

    def search(self, point: Iterate, step: Step) -> Move | None:
        length = self.filter.longest(point, step)
        return self.filter.move(point, step, length, self.filter.trial(point, step, length))


def textbook_steps(kkt: KKT, point: Iterate) -> Phase:
    form = kkt.form
    method = Textbook(kkt, point, Rule(adaptive=False, mu=form.run.options.mu_init))
    ending = yield from iterate(method, point, Termination(Conditions(form)))
    if ending.reason is Reason.DIVERGED:
        return Ending(Reason.STALLED, ending.point)  # whole steps also run away on models that have a minimum
    if ending.reason is Reason.CONVERGED:
        # Newton's method finds any stationary point. Only the corrected matrix tells which kind this one is.
        step = Barrier(kkt, ending.point, Rule(adaptive=False, mu=method.mu)).direction(ending.point)
        if step and leave_saddle(kkt, ending.point, step):
            return Ending(Reason.SADDLE, ending.point)
    return ending
