"""`ranging`: over what range each shadow price of a solved LP holds, and each cost leaves its plan the best."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from newtonmodel.analysis.auxiliary import solve_arrays
from newtonmodel.analysis.linearization import TOLERANCE, values_of
from newtonmodel.analysis.range_report import RangeLine, RangeMap, Ranging
from newtonmodel.core.arrays import Vector, dot, every
from newtonmodel.core.collector import collector_paused
from newtonmodel.core.errors import ModelError
from newtonmodel.core.linear_program import LinearProgram, linear_program
from newtonmodel.core.options import Options
from newtonmodel.core.problem import Problem
from newtonmodel.core.result import Status
from newtonmodel.lp.candidates import as_multipliers, measure
from newtonmodel.lp.ranges import Ranges
from newtonmodel.modeling.suffixes import read_suffix
from newtonmodel.modeling.translation import Translation, translate
from newtonmodel.presolve.limits import with_plain_limits

CANCELLED = 1e-12  # a sum that is this small beside its terms is 0
_LOOSE = Options(tol=TOLERANCE, constr_viol_tol=TOLERANCE)  # the optimum may be another solver's
_ADVICE = "Ranges belong to an optimum, so solve the model first."


def ranging(model: Any, relax_integrality: bool = False) -> Ranging:
    """The ranges of an LP's limits and costs, at the optimum that the model holds. Any solver may have found it.

    The duals are those in the model's suffix `dual`, if it has optimal ones. The model is not changed, and later
    changes to it do not reach the result. A model that is no LP, or is not at an optimum, raises ModelError.
    """
    with collector_paused(), np.errstate(all="ignore"):
        translation = as_lp(model, relax_integrality)
        if translation.contradiction:
            raise ModelError(f"{translation.contradiction} {_ADVICE}")
        problem, x = with_plain_limits(translation.problem), values_of(translation)
        _check_feasible(program := linear_program(problem), x)
        y = _given_multipliers(translation, program, x)
        ranges = Ranges(program, x, _new_multipliers(problem, program, x) if y is None else y, y is not None)
        activities, sense = program.activities(x), problem.sense
        terms = program.entries.magnitudes().times(abs(x)), program.transposed_sizes(ranges.y)
        offsets, prices = problem.functions.values(x)[1] - activities[: program.rows], -sense * ranges.y

    def of_limit(row: int) -> RangeLine:
        value, lower, upper = activities[row], program.lower[row], program.upper[row]
        is_upper = bool(ranges.y[row] > 0 if ranges.y[row] else upper - value <= value - lower)
        limit = (problem.row_upper if is_upper else problem.row_lower)[row]
        ends = [end + offsets[row] for end in ranges.of_limit(row, is_upper)]
        activity, *ends = _cleaned([value + offsets[row], *ends], limit, terms[0][row])
        return _line(activity, prices[row], limit, ends)

    def of_cost(column: int) -> RangeLine:
        ends = [sense * (program.cost[column] + change) for change in ranges.of_cost(column)]
        cost = sense * program.cost[column]
        return _line(
            x[column], prices[program.rows + column], cost, _cleaned(ends[:: int(sense)], cost, terms[1][column])
        )

    return Ranging(
        RangeMap("constraint", translation.components.constraints, of_limit),
        RangeMap("variable", translation.variables, of_cost),
        f"Ranges at the optimum, where `{problem.names.objective}` is {sense * _objective(program, x):.10g}",
    )


def as_lp(model: Any, relax_integrality: bool) -> Translation:
    """Refuse a model that is no LP, by the name of a component that makes it none."""
    translation = translate(model, relax_integrality, lift=False)
    translation.require_continuous("ranging", ", or set relax_integrality")
    functions, names = translation.problem.functions, translation.problem.names
    if translation.objective is None:
        raise ModelError("ranging is for an LP, and this model has no objective.")
    if not functions.is_linear or functions.is_nonsmooth or not every(functions.linear_rows()):
        is_linear = functions.linear_rows()
        name = names.objective if every(is_linear) else names.row(int(is_linear.argmin()))
        raise ModelError(f"ranging is for an LP, and `{name}` is not linear. `solver.sensitivity` takes any model.")
    return translation


def _check_feasible(program: LinearProgram, x: Vector) -> None:
    activities = program.activities(x)
    excess = abs(program.excess(activities))
    if len(excess) and (shares := excess / np.maximum(1.0, abs(activities))).max() > TOLERANCE:
        worst = int(shares.argmax())
        what = f"{'a bound of ' * (worst >= program.rows)}`{program.name(worst)}`"
        raise ModelError(f"The model's values violate {what} by {excess[worst]:.4g}. {_ADVICE}")


def _given_multipliers(translation: Translation, program: LinearProgram, x: Vector) -> Vector | None:
    duals = read_suffix(translation.components, "dual", translation.rows)
    if duals is None:
        return None
    y = np.concatenate([-translation.problem.sense * duals, np.zeros(program.columns)])
    left = -program.cost - program.transposed_times(y)
    y[program.rows :] = np.where(abs(left) > CANCELLED * program.transposed_sizes(y), left, 0.0)
    return found.y if (found := measure(program, x, y, _LOOSE)).error <= 1 else None


def _new_multipliers(problem: Problem, program: LinearProgram, x: Vector) -> Vector:
    result = solve_arrays(problem, Options(crossover=False))
    if result.report.status is not Status.OPTIMAL:
        raise ModelError(f"The model is not at an optimum, and a solve finds none. {result.report.message}")
    if not (found := measure(program, x, as_multipliers(result.point), _LOOSE)).gap_error <= 1:
        here, best = problem.sense * _objective(program, x), result.report.objective
        name = problem.names.objective
        raise ModelError(f"The model is not at its optimum: `{name}` is {here:.10g}, and can be {best:.10g}. {_ADVICE}")
    return found.y


def _objective(program: LinearProgram, x: Vector) -> float:
    return dot(program.cost, x) + program.constant


def _cleaned(numbers: list[float], given: float, terms: float) -> list[float]:
    """Those that differ from the given number or from 0 by the round-off of these terms are made the same."""
    size = CANCELLED * max(terms, abs(given) if math.isfinite(given) else 0.0)
    return [given if abs(number - given) <= size else 0.0 if abs(number) <= size else number for number in numbers]


def _line(value: float, price: float, given: float, ends: list[float]) -> RangeLine:
    """A range holds its own number, however rough the optimum is."""
    return RangeLine(*(float(each) + 0.0 for each in (value, price, given, min(ends[0], given), max(ends[1], given))))
