"""What a solve gives back: a status, a report for people, and the answer as arrays."""

from __future__ import annotations

import html
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from newtonmodel.core.arrays import Pattern, Vector
from newtonmodel.core.convergence import Convergence, estimate_convergence
from newtonmodel.core.text import printable

_JUMP = "saddle"  # the phase whose one step leads to a new start, and so says nothing of the rate


class Status(str, Enum):
    """How a solve ended. Each member equals a string, which is the name of Pyomo's termination condition."""

    OPTIMAL = "optimal"  #: A local optimum, or a feasible point if the model has no objective.
    ACCEPTABLE = "feasible"  #: The point is feasible, but it met only a looser test than `tol`.
    INFEASIBLE = "infeasible"  #: The constraints conflict, everywhere or near the final point.
    UNBOUNDED = "unbounded"  #: The objective improves without limit.
    ITERATION_LIMIT = "maxIterations"  #: The solve reached `max_iter` or `mip_max_nodes`.
    TIME_LIMIT = "maxTimeLimit"  #: The solve reached its time limit.
    INTERRUPTED = "userInterrupt"  #: Ctrl-C or the callback stopped the solve.
    # Not minStepLength, on which GDPopt and MindtPy raise.
    STALLED = "other"  #: The solve ended without a verdict.
    UNDEFINED = "error"  #: No point was found at which the model can be evaluated.

    def __str__(self) -> str:
        return self.value

    def __format__(self, spec: str) -> str:
        return format(self.value, spec)


def scipy_status(status: Status) -> int:
    """The number that SciPy's `linprog` gives to such an ending, where 4 is for numerical trouble."""
    limits = dict.fromkeys((Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED), 1)
    return {Status.OPTIMAL: 0, **limits, Status.INFEASIBLE: 2, Status.UNBOUNDED: 3}.get(status, 4)


@dataclass(frozen=True, slots=True)
class Record:
    """One step: the point that it reached, in the model's own units, and how it got there."""

    iteration: int  #: The step's number. The start is 0.
    phase: str  #: The part of the method that took the step, as the log names it.
    objective: float  #: The objective's value, in the model's own sense.
    violation: float  #: The largest violation of a constraint.
    stationarity: float  #: The largest entry of the Lagrangian's gradient.
    barrier: float = 0.0  #: The barrier parameter, in scaled units. It is 0 in a phase without a barrier.
    step_norm: float = 0.0  #: The largest change of a variable.
    step_length: float = 0.0  #: The fraction of the Newton step that was taken.
    regularization: float = 0.0  #: What was added to the Hessian's diagonal.
    note: str = ""  #: Anything unusual about the step, as in the log's last column.
    x: tuple[float, ...] = ()  #: The point itself, for `plot_path`. It is empty unless the model has two variables.


@dataclass(frozen=True, slots=True)
class Milestone:
    """The state of a search over integers at one moment, in the model's own sense."""

    seconds: float  #: The time since the call to `solve`.
    nodes: int  #: How many nodes had been solved.
    incumbent: float | None  #: The best objective so far, or None before the first feasible point.
    bound: float | None  #: The proved bound on the objective, or None if there is none.


@dataclass
class Counts:
    """How often the costly operations ran."""

    values: int = 0  #: Evaluations of the objective and the constraints.
    gradients: int = 0  #: Evaluations of the objective's gradient and the constraints' Jacobian.
    hessians: int = 0  #: Evaluations of the Lagrangian's Hessian.
    factorizations: int = 0  #: Matrix factorizations, including those that were repeated with a larger shift.
    pivots: int = 0  #: Exchanges of a basic variable, in an LP's crossover or re-solve.


@dataclass(frozen=True)
class Certificate:
    """The evidence for an infeasible or unbounded verdict. Each mapping goes from a component's name to a number."""

    proved: bool = False  #: True if the evidence holds everywhere, and False if only near the final point.
    #: The constraints that conflict, each with its Farkas multiplier, which is positive at a lower limit.
    rows: Mapping[str, float] = field(default_factory=dict)
    bounds: Mapping[str, float] = field(default_factory=dict)  #: The same for the variables whose bounds conflict.
    #: For an unbounded model, a direction along which the objective improves forever.
    ray: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Report:
    """The account of one solve. Residuals are in the model's own units."""

    method: str  #: The name of the method that was asked for.
    status: Status  #: How the solve ended, as a :class:`Status`.
    message: str  #: The same in words, with the components at fault and what to try next.
    objective: float  #: The objective's value at the final point, in the model's own sense.
    violation: float  #: The largest violation of a constraint.
    stationarity: float  #: The largest entry of the Lagrangian's gradient. It is NaN where it has no meaning.
    complementarity: float  #: The largest product of a multiplier and the distance to its limit.
    stopped_by: str  #: The test or limit that ended the solve: one of :ref:`these values <stopped-by>`.
    start: Record | None = field(repr=False)  #: The :class:`Record` of the first point, or None if there was none.
    history: tuple[Record, ...] = field(repr=False)  #: A :class:`Record` for each step.
    counts: Counts  #: The :class:`Counts` of evaluations and factorizations.
    timings: Mapping[str, float]  #: The seconds spent on each :ref:`part of the solve <timings>`.
    certificate: Certificate | None = None  #: The :class:`Certificate` of an infeasible or unbounded model, or None.
    choice: str = ""  #: Which method solved an LP or a convex QP, and why. It is empty where no such choice was made.
    is_global: bool = False  #: True if the point is optimal, and a proof of convexity shows that none is better.
    #: No feasible point has a better objective than this. It is None unless that is proved.
    bound: float | None = None
    #: The distance from the objective to `bound`, as a share of the objective. It is None where `bound` is.
    gap: float | None = None
    nodes: int = 0  #: How many nodes a search over integers has solved.
    #: The course of a search over integers, as a :class:`Milestone` at each new incumbent and some between.
    timeline: tuple[Milestone, ...] = field(default=(), repr=False)

    @property
    def iterations(self) -> int:
        """The number of steps, in all phases. In a search over integers, each new incumbent is a step."""
        return len(self.history)

    @property
    def convergence(self) -> Convergence:
        """The order and rate that the last steps show, as a `Convergence`."""
        first = max((i + 1 for i, record in enumerate(self.history) if record.phase == _JUMP), default=0)
        # Steps also shrink when a method is stuck, which is no convergence.
        if self.status in (Status.STALLED, Status.UNBOUNDED) or self.timeline:
            return Convergence("too few steps")
        return estimate_convergence([record.step_norm for record in self.history[first:]])

    def plot(self) -> Any:
        """A matplotlib Figure of the residuals by iteration, or of a search's incumbent and bound over time."""
        from newtonmodel.core.plots import plot_residuals, plot_timeline

        return plot_timeline(self) if self.timeline else plot_residuals(self)

    def __str__(self) -> str:
        return text_table(f"{self.method}: {self.message}", self._rows())

    def _repr_html_(self) -> str:
        return html_table(f"{self.method}: {self.message}", self._rows())

    def _rows(self) -> list[tuple[str, str]]:
        counts, steps = self.counts, f"{self.nodes} nodes" if self.timeline else f"{self.iterations} iterations"
        bound = "none is proved" if self.bound is None else f"{self.bound:.12g}, gap {self.gap:.3%}"
        return [
            ("status", f"{self.status} ({self.stopped_by})"),
            *([("method", self.choice)] if self.choice else []),
            ("objective", f"{self.objective:.12g}"),
            *([("bound", bound)] if self.timeline else []),
            (
                "residuals",
                f"violation {self.violation:.1e}, stationarity {self.stationarity:.1e}, "
                f"complementarity {self.complementarity:.1e}",
            ),
            (
                "work",
                f"{steps}, {counts.factorizations} factorizations, {counts.values} values, "
                f"{counts.gradients} gradients, {counts.hessians} Hessians"
                + f", {counts.pivots} pivots"
                * (counts.pivots > 0),
            ),
            *([] if self.timeline else [("convergence", str(self.convergence))]),
            ("seconds", ", ".join(f"{part} {seconds:.3f}" for part, seconds in self.timings.items())),
        ]


def text_table(caption: str, rows: Iterable[tuple[str, str]]) -> str:
    return "\n".join(map(printable, [caption, *(f"  {label:<12} {text}" for label, text in rows)]))


def html_table(caption: str, rows: Iterable[tuple[str, str]]) -> str:
    """A table for a notebook. Names stay text: markup is escaped, and the classes keep MathJax away from a `$`."""
    left = ' style="text-align: left"'
    body = "".join(
        f"<tr><th{left}>{html.escape(label)}</th><td{left}>{html.escape(text)}</td></tr>" for label, text in rows
    )
    return f'<table class="tex2jax_ignore mathjax_ignore"><caption{left}>{html.escape(caption)}</caption>{body}</table>'


@dataclass(slots=True, eq=False)
class Point:
    """A primal-dual point of a Problem, unscaled. Each multiplier is the derivative of the least f in its limit."""

    x: Vector
    duals: Vector
    reduced_costs: Vector
    objective: float
    violation: float = 0.0
    stationarity: float = math.nan
    complementarity: float = 0.0


@dataclass(frozen=True, eq=False)
class Scaling:
    """Factors that multiply the objective, each row and each variable."""

    objective: float
    rows: Vector
    variables: Vector


@dataclass(frozen=True, eq=False)
class WarmStart:
    """An answer to a similar problem. No solve changes it, so many can start from one."""

    point: Point
    reduced: Point | None = None  # the same for the presolved problem, under this scaling and with this Jacobian
    scaling: Scaling | None = None
    pattern: Pattern | None = None


@dataclass(frozen=True, eq=False)
class Result:
    point: Point
    report: Report
    evidence: Vector | None = None  # the certificate as an array: a ray, or the multipliers of the rows and the bounds
    warm: WarmStart | None = None
