"""The Pyomo side of the penalty method. Importing this package registers its two transformations."""

from newtonmodel.modeling.penalties import transformations as _transformations  # noqa: F401
from newtonmodel.modeling.penalties.expressions import plus
from newtonmodel.modeling.penalties.form import penalty_form

__all__ = ["penalty_form", "plus"]
