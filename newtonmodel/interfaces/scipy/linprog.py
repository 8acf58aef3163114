"""`linprog`: the penalty method behind the arguments and the result of `scipy.optimize.linprog`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from newtonmodel.core.arrays import Sparse, Vector, keep_scratch_memory
from newtonmodel.core.errors import ModelError
from newtonmodel.core.failures import guarded
from newtonmodel.core.linear_program import LinearFunctions
from newtonmodel.core.monitor import Run, watch
from newtonmodel.core.problem import Names, Problem
from newtonmodel.core.result import Record, Result, Status, scipy_status
from newtonmodel.core.text import PATIENCE, is_watched
from newtonmodel.integer.discrete import Discrete
from newtonmodel.integer.search import search
from newtonmodel.interfaces.scipy.arguments import as_table
from newtonmodel.interfaces.scipy.callbacks import Observer, check_callback, combined
from newtonmodel.interfaces.scipy.options import CallOptions, Choice, copied, read_method, read_settings
from newtonmodel.interfaces.scipy.rows import Constraints, check_entries, read_constraints, read_numbers, read_vector
from newtonmodel.lp.penalty.blockwise import BlockProblem, blockwise_steps
from newtonmodel.lp.penalty.candidate_rows import CandidatePoint
from newtonmodel.lp.penalty.newton import check_options
from newtonmodel.lp.systems import is_tall
from newtonmodel.solver import Solver

_NAMES = ("penalty", "highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex", "simplex")
_METHODS: dict[str, Choice] = {name: ("penalty", {}) for name in _NAMES}


def linprog(
    c: ArrayLike,
    A_ub: ArrayLike | Sparse | None = None,
    b_ub: ArrayLike | None = None,
    A_eq: ArrayLike | Sparse | None = None,
    b_eq: ArrayLike | None = None,
    bounds: Any = (0, None),
    method: str = "penalty",
    callback: Callable[[OptimizeResult], Any] | None = None,
    options: Mapping[str, Any] | None = None,
    x0: ArrayLike | None = None,
    integrality: ArrayLike | None = None,
) -> OptimizeResult:
    """Minimise c @ x subject to A_ub @ x <= b_ub, A_eq @ x == b_eq and the bounds.

    The matrices may be dense or sparse, and are not changed. Each of SciPy's names for `method` runs `penalty`.
    `options` takes this package's options and SciPy's. `callback` gets a result with `x`, `fun`, `slack`, `con` and
    `nit` after each step; a true answer stops.

    `integrality` is 1 for each integer variable and 0 for each other, or one of those for all. `x0` is then a first
    incumbent, the duals are those with the integers fixed, and `callback` sees each new incumbent.

    If the LP is tall, `A_ub` is read in blocks of rows and never copied, so it may be a `numpy.memmap` or a Dask
    array. With a Dask array, the result's vectors that have an entry for each of its rows are Dask arrays too.

    The result has SciPy's fields, with the duals as the `marginals` of `ineqlin`, `eqlin`, `lower` and `upper`.
    It also has `report`, `ray` (if unbounded) and `farkas` (if infeasible: multipliers `ineqlin`, `eqlin` and
    `bounds`, signed like marginals). Arguments of the wrong shape, or data with NaN, raise ModelError.
    """
    settings = read_settings(read_method(method, _METHODS), copied(options))
    check_options(settings.options)
    check_callback(callback)
    cost = read_vector("c", c)
    if not len(cost):
        raise ModelError("c is empty: it needs one entry for each variable.")
    discrete = None if settings.options.relax_integrality else _integers(integrality, len(cost))
    below = read_constraints("ub", A_ub, b_ub, len(cost))
    equal = read_constraints("eq", A_eq, b_eq, len(cost))
    lower, upper = _bounds(bounds, len(cost))
    start = np.zeros(len(cost)) if x0 is None else read_vector("x0", x0).copy()
    if len(start) != len(cost):
        raise ModelError(f"x0 has {len(start)} entries, but c has {len(cost)}.")

    keep_scratch_memory()
    split, rows = len(below), len(below) + len(equal)
    names = Names(row=lambda row: f"A_ub[{row}]" if row < split else f"A_eq[{row - split}]", objective="c @ x")
    blocks = below.blocks([(first, part, limits, limits) for first, part, _, limits in equal.stored(split)], rows)
    is_blockwise = discrete is None and is_tall(rows, len(cost))
    with _progress_bar(is_blockwise and not settings.streams) as advance:
        run = Run("penalty", settings.options, settings.streams, _observer(settings, callback, advance, below, equal))
        check_entries(blocks, split)
        if is_blockwise:
            functions, none = LinearFunctions(sp.csr_array((0, len(cost))), cost), np.zeros(0)
            tall = BlockProblem(functions, start, lower, upper, none, none, names, blocks=blocks)
            result = watch(guarded(blockwise_steps(tall, run, Solver().solve)), run, tall)
        else:
            matrix = sp.vstack([below.as_sparse(), equal.as_sparse()], "csr") if len(equal) else below.as_sparse()
            limits = (
                np.concatenate([np.full(split, -np.inf), equal.limits]),
                np.concatenate([below.limits, equal.limits]),
            )
            problem = Problem(LinearFunctions(matrix, cost), start, lower, upper, *limits, names)
            if discrete:
                result = search(problem, discrete, run, [] if x0 is None else [start])
            else:
                result = watch(guarded(Solver().solve(problem, run)), run, problem)
    return _for_scipy(result, below, equal, lower, upper)


def _observer(
    settings: CallOptions,
    callback: Callable[..., Any] | None,
    advance: Observer | None,
    below: Constraints,
    equal: Constraints,
) -> Observer | None:
    def state(record: Record, x: Vector) -> OptimizeResult:
        phase = 1 if record.violation > settings.options.constr_viol_tol else 2  # as in the simplex method
        going_on = {"status": 0, "success": False, "complete": False, "message": ""}
        return OptimizeResult(
            x=x,
            fun=record.objective,
            nit=record.iteration,
            slack=below.room(x),
            con=equal.room(x),
            phase=phase,
            **going_on,
        )

    own = settings.options.callback
    observers = [
        advance,
        (lambda record, x: bool(callback(state(record, x)))) if callback is not None else None,
        (lambda record, x: bool(own(record, x))) if own else None,
    ]
    return combined(observers)


@contextmanager
def _progress_bar(wanted: bool) -> Iterator[Observer | None]:
    """On a terminal and in a notebook, a line that counts the rounds of a tall LP once they have taken some time."""
    if not (wanted and is_watched()):
        yield None
        return
    from tqdm.auto import tqdm

    with tqdm(desc="linprog", unit=" rounds", delay=PATIENCE, leave=False) as bar:

        def advance(record: Record, x: Vector) -> None:
            bar.set_postfix_str(f"objective {record.objective:.8g}, violation {record.violation:.1e}", refresh=False)
            bar.update()

        yield advance


def _integers(integrality: ArrayLike | None, columns: int) -> Discrete | None:
    kinds = read_numbers("integrality", 0 if integrality is None else integrality).ravel()
    if len(kinds) not in (1, columns) and kinds.any():
        raise ModelError(f"integrality has {len(kinds)} entries, but c has {columns}.")
    for kind in kinds[(kinds != 0) & (kinds != 1)][:1]:
        advice = " Write a semi-continuous or semi-integer variable with a binary one." * (kind in (2, 3))
        raise ModelError(f"integrality must be 0 (continuous) or 1 (integer), not {kind:g}.{advice}")
    return Discrete(np.flatnonzero(np.broadcast_to(kinds, columns))) if kinds.any() else None


def _bounds(bounds: Any, columns: int) -> tuple[Vector, Vector]:
    if hasattr(bounds, "lb"):  # a scipy.optimize.Bounds
        bounds = np.column_stack([bounds.lb, bounds.ub])
    pairs = as_table(() if bounds is None else bounds)
    if not pairs.size or pairs.shape == (2, 1):  # SciPy takes these for the default, and for one pair
        pairs = pairs.ravel() if pairs.size else as_table((0, None))
    if pairs.shape not in ((2,), (1, 2), (columns, 2)):
        raise ModelError(f"bounds must be one pair (lower, upper) or {columns} pairs, but its shape is {pairs.shape}.")
    missing = np.array([entry is None for entry in pairs.flat]).reshape(pairs.shape)
    limits = np.broadcast_to(read_numbers("bounds", np.where(missing, (-np.inf, np.inf), pairs)), (columns, 2))
    limits = np.where(np.isnan(limits), (-np.inf, np.inf), limits)  # as in SciPy, since NumPy stores None as NaN
    return limits[:, 0], limits[:, 1]


def _for_scipy(result: Result, below: Constraints, equal: Constraints, lower: Vector, upper: Vector) -> OptimizeResult:
    point, report = result.point, result.report
    numbers = point.numbers if isinstance(point, CandidatePoint) else np.arange(len(point.duals))

    def by_kind(values: Vector) -> tuple[Any, Any]:
        is_below = numbers < len(below)
        on_equal = equal.spread(numbers[~is_below] - len(below), values[~is_below])
        return below.spread(numbers[is_below], values[is_below]), on_equal

    slack, con, marginals, farkas = below.room(point.x), equal.room(point.x), by_kind(point.duals), None
    if report.status is Status.INFEASIBLE and result.evidence is not None:
        on_rows, on_bounds = np.split(result.evidence, [len(numbers)])
        farkas = OptimizeResult(zip(("ineqlin", "eqlin", "bounds"), (*by_kind(on_rows), on_bounds), strict=True))
    return OptimizeResult(
        x=point.x,
        fun=point.objective,
        slack=slack,
        con=con,
        success=report.status is Status.OPTIMAL,
        status=scipy_status(report.status),
        message=report.message,
        nit=report.iterations,
        crossover_nit=report.counts.pivots,
        mip_node_count=report.nodes,
        mip_dual_bound=report.bound if report.timeline else 0,  # as HiGHS gives them for an LP
        mip_gap=report.gap if report.timeline else 0,
        ineqlin=OptimizeResult(residual=slack, marginals=marginals[0]),
        eqlin=OptimizeResult(residual=con, marginals=marginals[1]),
        lower=OptimizeResult(residual=point.x - lower, marginals=np.maximum(point.reduced_costs, 0)),
        upper=OptimizeResult(residual=upper - point.x, marginals=np.minimum(point.reduced_costs, 0)),
        farkas=farkas,
        ray=result.evidence if report.status is Status.UNBOUNDED else None,
        report=report,
    )
