"""Which method an LP gets and why, in the words of the log and the report."""

from __future__ import annotations

from newtonmodel.core.linear_program import LinearProgram
from newtonmodel.core.problem import has_inequalities
from newtonmodel.lp.systems import MOST_DENSE_COLUMNS, TALL_RATIO, is_tall

NO_OPTIMUM = "interior point, because generalized Newton found no optimum of this tall LP"
LEAST_NORM = "generalized Newton for an optimum of this tall LP, and then interior point for the least norm"
PENALTY_FUNCTION = "interior point, and generalized Newton for the last steps, because the model is a penalty function"
CONVEX_QP = "interior point, because the model is a convex QP"
RESTART = "dual simplex, from the basis of the last solve"
CONFLICT = "interior point, to confirm a conflict that presolve has met"


def why_newton(penalty: LinearProgram, is_asked: bool) -> str | None:
    """Why a penalty function gets the generalized Newton method alone, if it does."""
    if is_asked:
        return "its options are given"
    if is_tall(penalty.rows, penalty.columns):
        return f"the penalty function is tall, with {penalty.rows // penalty.columns:,} terms for each variable"
    has_kinks = has_inequalities(penalty.lower, penalty.upper)
    return None if has_kinks else "the penalty function is a sum of squares"


def by_shape(rows: int, columns: int) -> str:
    if is_tall(rows, columns):
        return f"generalized Newton, because the LP is tall, with {rows // columns:,} rows for each variable"
    if columns > MOST_DENSE_COLUMNS:
        return f"interior point, because the LP has over {MOST_DENSE_COLUMNS:,} variables"
    return f"interior point, because the LP has under {TALL_RATIO} rows for each variable"
