"""What is done once before the root: tighten the box, and choose the relaxation."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from newtonmodel.core.arrays import Mask, Vector, every, some
from newtonmodel.core.copies import updated
from newtonmodel.core.monitor import Run
from newtonmodel.core.problem import Problem
from newtonmodel.core.start import defined_point
from newtonmodel.integer.branching import Brancher
from newtonmodel.integer.discrete import WHOLE, Discrete, Region
from newtonmodel.integer.incumbent import Incumbent
from newtonmodel.integer.local import Local
from newtonmodel.integer.outer import Outer
from newtonmodel.integer.propagation import Propagator
from newtonmodel.integer.relaxation import NodeRelaxation
from newtonmodel.integer.rows import LARGEST_WHOLE, ROUNDOFF, implied_integers, linear_rows, with_whole_limits
from newtonmodel.integer.separable import Separable
from newtonmodel.integer.tree import Workshop

CENTRE_PUSH = 0.25  # of their range or size, by which the variables at the centre keep from their bounds
UNITS = (1.0, 0.1, 0.01)  # of which prices are commonly whole multiples


class Knowledge(Protocol):
    """Of a nonlinear problem's expressions. `separation` has it, but may not be imported here, as it needs Pyomo."""

    is_objective_linear: bool

    def ranges(self, box: Region) -> Region: ...

    def separated(self, discrete: Discrete, box: Region, inside: Vector) -> Separable | None: ...


def prepare(
    problem: Problem, discrete: Discrete, run: Run, incumbent: Incumbent, knowledge: Knowledge | None
) -> tuple[Workshop, Region] | None:
    """None if the linear rows and the bounds alone leave no point."""
    is_integer, rows, own = discrete.marks(len(problem.start)), linear_rows(problem), slice(problem.own_variables)
    is_integer[own] |= implied_integers(rows, is_integer)[own]  # a sum of integers is often the better branch
    discrete, rows = Discrete(np.flatnonzero(is_integer), discrete.sets), with_whole_limits(rows, is_integer)
    propagate = Propagator(rows, is_integer, run.options.constr_viol_tol)
    box = propagate(discrete.whole_box(problem.lower, problem.upper), is_thorough=True)
    if box is None or some(rows.lower > rows.upper + WHOLE):
        return None
    centre, form = box.nearest(problem.start), None
    if problem.functions.is_linear:
        form = Separable.of_linear(problem)
    elif knowledge:
        inside = defined_point(updated(problem, lower=box.lower, upper=box.upper), centre, CENTRE_PUSH)
        centre, form = (centre, None) if inside is None else (inside, knowledge.separated(discrete, box, inside))
    if problem.functions.is_linear or (knowledge and knowledge.is_objective_linear):
        incumbent.count_in(*_lattice(problem, box, is_integer))
    relaxation: NodeRelaxation
    if form:
        relaxation = Outer(form, problem, discrete, box, centre, run)
    else:
        assert knowledge
        relaxation = Local(problem, discrete, rows, box, knowledge.ranges, run)
    brancher = Brancher(discrete, relaxation, len(problem.start))
    return Workshop(problem, discrete, run, propagate, relaxation, brancher, incumbent), box


def _lattice(problem: Problem, box: Region, is_integer: Mask) -> tuple[float, float]:
    """If only integers have costs, and those are multiples of a step: that step, and one value of the objective."""
    x = box.nearest(np.zeros(len(is_integer)))
    cost = np.where(box.lower < box.upper, problem.functions.first_derivatives(x)[0], 0.0)
    for unit in UNITS if not cost[~is_integer].any() else ():
        multiples = abs(cost / unit)
        if every((abs(multiples - np.rint(multiples)) <= ROUNDOFF * multiples) & (multiples < LARGEST_WHOLE)):
            return unit * float(np.gcd.reduce(np.rint(multiples).astype(np.int64))), problem.functions.values(x)[0]
    return 0.0, 0.0
