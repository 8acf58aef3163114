"""A Pyomo LP as arrays."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import scipy.sparse as sp

from newtonmodel.core.arrays import Sparse, Vector
from newtonmodel.core.errors import ModelError
from newtonmodel.core.linear_program import linear_program
from newtonmodel.core.problem import listing
from newtonmodel.modeling.penalties.display import as_latex, as_text, summary
from newtonmodel.modeling.penalties.path import plot_form
from newtonmodel.modeling.translation import Translation, translate


@dataclass(frozen=True, eq=False, repr=False)
class PenaltyForm:
    """An LP as: minimise c'x + constant subject to Ax <= b. Its objective is `sense` times that.

    Each finite limit gives one row, so a range or an equality gives two. Constraints come first, and then bounds.
    It prints as the penalty function in the model's names, and a notebook shows that as a formula.
    """

    A: Sparse  #: The matrix, as a SciPy sparse array.
    b: Vector  #: The right-hand side.
    c: Vector  #: The cost of each column.
    constant: float  #: The cost's constant term.
    sense: float  #: 1 if the model minimises, and -1 if it maximises.
    rows: tuple[Any, ...]  #: For each row, the Constraint or the bounded Var that it comes from.
    signs: Vector  #: For each row, 1 if it is an upper limit, and -1 if it is a lower limit that was negated.
    columns: tuple[Any, ...]  #: For each column, its Var. Fixed variables have no column.

    def plot(self, epsilons: Iterable[float] | None = None) -> Any:
        """The LP's objective and the largest violation at the minimiser of f as eps falls, as a matplotlib Figure.

        Each of the `epsilons` takes one solve. By default there are 13, from 1 down to 1e-6.
        """
        return plot_form(self, epsilons)

    def __str__(self) -> str:
        return as_text(self)

    def __repr__(self) -> str:
        return f"<PenaltyForm: {summary(self)}>"

    def _repr_latex_(self) -> str:
        return as_latex(self)


def penalty_form(model: Any) -> PenaltyForm:
    """The sparse A, b and c of a linear model at its parameters' values, with the component of each row and column."""
    translation = translate_linear(model)
    program = linear_program(translation.problem)
    limits = np.column_stack([program.upper, -program.lower]).ravel()
    finite = np.flatnonzero(np.isfinite(limits))
    activities, signs = finite // 2, np.where(finite % 2, -1.0, 1.0)
    normals = sp.vstack([program.matrix, sp.eye_array(program.columns)], format="csr")
    components = [*translation.rows, *translation.variables]
    return PenaltyForm(
        sp.csr_array(sp.diags_array(signs) @ normals[activities]),
        limits[finite] + 0.0,  # adding zero turns -0.0 into 0.0
        program.cost,
        program.constant + 0.0,
        translation.problem.sense,
        tuple(components[activity] for activity in activities),
        signs,
        tuple(translation.variables),
    )


def translate_linear(model: Any) -> Translation:
    """Translate a model that must be an LP, or raise a ModelError that names what is not linear."""
    translation = translate(model, lift=False)
    translation.require_continuous("the penalty form of an LP")
    if not translation.problem.functions.is_linear:
        raise ModelError(f"{nonlinear_parts(translation)}, so this is no LP. 'newtonmodel.soften' takes any model.")
    return translation


def nonlinear_parts(translation: Translation) -> str:
    """The start of a sentence that names the nonlinear objective and rows."""
    assert translation.evaluator
    found = list(compress([translation.objective, *translation.rows], translation.evaluator.curved_sums()))
    names = listing((f"`{part.name}`" for part in found), len(found)) or "The model"
    return f"{names} {'are' if len(found) > 1 else 'is'} not linear"
