"""Sequential quadratic programming as the books give it: Newton's method on the optimality conditions.

To minimise f(w) subject to c(w) = 0, find a zero of the gradient of the Lagrangian L(w, y) = f(w) + y'c(w). With its
Hessian H in w and the Jacobian A of c, Newton's step is

    [ H  A' ] [ dw ]       [ grad f + A'y ]
    [ A  0  ] [ dy ]  =  - [ c            ]

and the next point is (w + dw, y + dy). That converges quadratically from near a regular solution, and promises nothing
from anywhere else: there is no presolve, no scaling, no regularization and no line search.

An inequality is an equality with a bounded slack, so w is x and then the slacks. A bound adds the condition
gap * z = mu, where z is its multiplier and mu falls to 0. Eliminating dz adds z / gap to the diagonal of H and mu / gap
to the right-hand side. A step then stops just short of the nearest bound.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import Sparse, Vector, norm_inf, reach, relative_size
from newtonmodel.core.monitor import Attempt, Conclusion, Progress, Run, Verdict
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Point, Status
from newtonmodel.core.start import defined_point, inside
from newtonmodel.linalg.saddle_point import SaddlePointSystem, diagonal
from newtonmodel.verdicts.judge import Judge

CENTRING, TO_BOUNDARY = 0.1, 0.995  # the share of the mean gap * z that a step aims at, and of a gap that it may use
ADVICE = "Whole Newton steps need a regular KKT matrix and a close start; use globalization='auto'."


def textbook_steps(problem: Problem, run: Run, judge: Judge, guess: Point | None) -> Attempt:
    options, functions, count = run.options, problem.functions, len(problem.start)
    if (x := defined_point(problem, problem.start, options.bound_push)) is None:
        return Conclusion(judge.undefined())

    # The standard form: c(w) = rows(x) - slacks - targets, and gaps = G w - h >= 0.
    has_slack = problem.row_lower < problem.row_upper
    slack_columns, targets = diagonal(np.ones(len(has_slack)))[:, has_slack], np.where(has_slack, 0, problem.row_lower)
    lower, upper = (
        np.r_[problem.lower, problem.row_lower[has_slack]],
        np.r_[problem.upper, problem.row_upper[has_slack]],
    )
    w = np.r_[x, inside(functions.values(x)[1][has_slack], lower[count:], upper[count:], options.bound_push)]
    free = diagonal(np.ones(len(w)))[:, lower < upper]  # the columns that can move
    limits = np.r_[lower, -upper]
    is_bound = np.isfinite(limits) & np.tile(lower < upper, 2)
    G, h = sp.vstack([diagonal(np.ones(len(w))), -diagonal(np.ones(len(w)))], format="csr")[is_bound], limits[is_bound]
    y, z, length = None if guess is None else -guess.duals, np.ones(len(h)), 0.0

    while True:
        x, gaps = w[:count], G @ w - h
        (objective, rows), (gradient, entries) = functions.values(x), functions.first_derivatives(x)
        gradient, c = np.r_[gradient, np.zeros(len(w) - count)], rows - slack_columns @ w[count:] - targets
        A = sp.hstack([functions.jacobian_pattern.matrix(entries), -slack_columns], format="csr")
        if y is None:  # the first multipliers are those of least squares
            y = _solve(diagonal(np.ones(len(w))), A, free, G.T @ z - gradient, 0 * c, run)[2]
        residual = free @ (free.T @ (gradient + A.T @ y - G.T @ z))
        point = Point(x, -y, (G.T @ z)[:count], objective, norm_inf(problem.row_excess(rows)), norm_inf(residual))
        mu = CENTRING * float(gaps @ z) / max(len(z), 1)
        yield Progress(point, "barrier" if len(z) else "newton" if length else "start", mu, length)

        H = functions.hessian_pattern.symmetric(functions.hessian(x, 1.0, y))
        H.resize(len(w), len(w))
        H = H + G.T @ diagonal(z / gaps) @ G
        system, dw, dy = _solve(H, A, free, G.T @ (mu / gaps) - gradient - A.T @ y, -c, run)
        run.counts.values = run.counts.gradients = run.counts.hessians = run.counts.hessians + 1
        is_settled = not relative_size(dw, w) > options.tol or max(norm_inf(residual), norm_inf(c), mu) <= options.tol
        if is_settled and (conditions := judge.stationary(point, None, options.tol)):
            # Newton's method finds any stationary point. At a minimum, the matrix has one negative eigenvalue a row.
            if system.inertia.negative <= len(c) and isinstance(verdict := judge.optimal(conditions), Verdict):
                return Conclusion(verdict, point=point)
            message = "Whole Newton steps reached a saddle or a maximum, not a minimum. Use globalization='auto'."
            return Conclusion(Verdict(Status.STALLED, message, point, "second-order conditions"))
        if not 0 < norm_inf(np.r_[dw, dy]) < options.diverging_iterates_tol:
            return Conclusion(judge.undecided("no progress", point, ADVICE))

        dz = (mu - z * (gaps + G @ dw)) / gaps
        length = min(1.0, TO_BOUNDARY * reach(G @ dw / gaps), TO_BOUNDARY * reach(dz / z))
        w, y, z = w + length * dw, y + length * dy, z + length * dz


def _solve(
    H: Sparse, A: Sparse, free: Sparse, top: Vector, bottom: Vector, run: Run
) -> tuple[SaddlePointSystem, Vector, Vector]:
    """The KKT system in the `free` columns, and its solution, which is zero if there is none."""
    run.counts.factorizations += 1
    system = SaddlePointSystem(free.T @ H @ free, A @ free)
    dw, dy = system.estimate(free.T @ top, bottom)
    return system, free @ dw, dy
