"""Solve the arrays of an LP, MPS or QPS file as they are. To import Pyomo takes longer than most such solves."""

from __future__ import annotations

import logging
import sys
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from newtonmodel.core.arrays import FixedMatrix, Pattern, Sparse, Vector, keep_scratch_memory, scatter
from newtonmodel.core.failures import guarded
from newtonmodel.core.linear_program import LinearFunctions, QuadraticFunctions
from newtonmodel.core.monitor import Run, watch
from newtonmodel.core.problem import Functions, Names, Problem
from newtonmodel.files.program import NamedSum, Program, set_names
from newtonmodel.files.solution import Solution
from newtonmodel.integer.discrete import Discrete, OrderedSet
from newtonmodel.interfaces.pyomo.ipopt_options import IGNORED, Settings
from newtonmodel.lp.penalty import newton as penalty
from newtonmodel.solver import CONSTRAINED, Solver, check_options


def needs_no_model(read: Any, method: str) -> bool:
    """Quadratic rows, and a quadratic objective over integers, are solved with the help of their expressions.

    So are the methods that may have to refuse a model, and name the reason.
    """
    if not isinstance(read, Program) or read.row_products:
        return False
    if read.objective and read.objective.products:
        return method in CONSTRAINED and not (read.integers or read.sets)
    return method in (*CONSTRAINED, "penalty")


def solve_program(program: Program, method: str, settings: Settings, tee: bool) -> Solution:
    check_options(method, settings.options)
    if method == "penalty":
        penalty.check_options(settings.options)
    if settings.ignored:
        logging.getLogger("newtonmodel").warning(IGNORED, ", ".join(settings.ignored))
    keep_scratch_memory()
    run = Run(method, settings.options, [sys.stdout] if tee else [])
    is_limited = np.isfinite(program.limits).any(axis=1)
    rows = list(compress(program.rows, np.ravel(is_limited)))
    row_lower, row_upper = (program.limits - program.row_constants[:, None])[is_limited].T.copy()
    sense, goal = -1.0 if program.maximize else 1.0, program.objective or NamedSum("objective", {})
    title = f"objective[{goal.name}]" if program.objective else "objective"
    names = Names(lambda column: f"x[{program.columns[column]}]", lambda row: f"row[{rows[row]}]", title, is_model=True)
    functions = _functions(program.matrix[is_limited], goal, sense)
    lower, upper = _bounds(program, functions)
    problem = Problem(
        functions,
        np.zeros(len(program.columns)),
        lower,
        upper,
        row_lower,
        row_upper,
        names=names,
        sense=sense,
        has_objective=program.objective is not None,
        is_objective_constant=not (any(goal.terms.values()) or goal.products),
        has_start=False,
    )
    if discrete := _discrete(program, run.options.relax_integrality):
        from newtonmodel.integer.search import search  # an LP need not wait for its imports

        result = search(problem, discrete, run)
    else:
        result = watch(guarded(Solver().solve(problem, run)), run, problem)
    point, columns = result.point, program.columns
    duals, reduced_costs = _by_name(rows, sense * point.duals), _by_name(columns, sense * point.reduced_costs)
    return Solution(result.report, _by_name(columns, point.x), duals, reduced_costs)


def _functions(matrix: Sparse, goal: NamedSum, sense: float) -> Functions:
    matrix.eliminate_zeros()
    matrix.sort_indices()
    cost = np.zeros(size := matrix.shape[1])
    cost[list(goal.terms)] = list(goal.terms.values())
    linear = LinearFunctions(matrix, sense * cost, sense * goal.constant)
    if not goal.products:
        return linear
    first, second, weights = map(np.array, zip(*goal.products, strict=True))
    pattern, positions = Pattern.merge(np.maximum(first, second), np.minimum(first, second), (size, size))
    values = scatter(positions, sense * weights * np.where(first == second, 2.0, 1.0), len(pattern))
    return QuadraticFunctions(linear, FixedMatrix(pattern, values))


def _bounds(program: Program, functions: Functions) -> tuple[Vector, Vector]:
    """A column that nothing uses is fixed at its value nearest to 0, as it is in the answer of a Pyomo model."""
    (lower, upper), hessian = program.bounds.T.copy(), functions.hessian_pattern
    least, most = lower.copy(), upper.copy()
    least[program.integers] = np.ceil(lower[program.integers])
    most[program.integers] = np.floor(upper[program.integers])
    is_idle = (functions.first_derivatives(np.zeros(len(lower)))[0] == 0) & (least <= most)
    for used in (functions.jacobian_pattern.columns, hessian.rows, hessian.columns, *(s.members for s in program.sets)):
        is_idle[used] = False
    lower[is_idle] = upper[is_idle] = np.clip(0.0, least, most)[is_idle]
    return lower, upper


def _discrete(program: Program, is_relaxed: bool) -> Discrete | None:
    sets = tuple(
        OrderedSet(f"sos[{name}]", item.width, np.array(item.members))
        for name, item in zip(set_names(program.sets), program.sets, strict=True)
        if len(item.members) > item.width
    )
    integers = [] if is_relaxed else program.integers
    return Discrete(np.array(integers, np.intp), sets) if integers or sets else None


def _by_name(names: Sequence[str], values: Vector) -> dict[str, float | None]:
    return dict(zip(names, values.tolist(), strict=True))
