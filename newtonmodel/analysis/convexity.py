"""Why a model is not proved convex, in its own names."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from newtonmodel.core.arrays import Mask
from newtonmodel.modeling.translation import Translation
from newtonmodel.structure.convexity import find_obstacle


class Doubt(NamedTuple):
    message: str
    component: str


def doubt_on_convexity(translation: Translation) -> Doubt | None:
    """None for a convex model, and for one that has nothing to optimise."""
    problem = translation.problem
    if problem.functions.is_linear or problem.is_objective_constant:
        return None
    needs = _needs(translation)
    obstacle = find_obstacle(translation.proof.structure(problem.lower, problem.upper), *needs)
    if obstacle is None:
        return None
    name, others = translation.graph.root_name(obstacle.root), obstacle.roots - 1
    if needs[0][obstacle.root] and needs[1][obstacle.root]:
        fault = "is not linear, and the row is limited on both sides"
    elif obstacle.is_opposite:
        fault = f"is {'concave' if obstacle.wanted == 'convex' else 'convex'}, where a {obstacle.wanted} term is needed"
    else:
        fault = f"is not known to be {obstacle.wanted} within the bounds"
    more = f" {others} more row{'s have' if others > 1 else ' has'} such a term." if others else ""
    advice = "An optimum may be only local; newtonmodel.multistart looks for others."
    return Doubt(f"The term `{obstacle.term}` of `{name}` {fault}.{more} {advice}", name)


def _needs(translation: Translation) -> tuple[Mask, Mask]:
    """Which roots must be convex, and which concave.

    An equality that only defines a variable of the objective binds on one side, the one toward which that is pushed.
    """
    problem, graph, terms = translation.problem, translation.graph, translation.graph.terms
    rows = slice(problem.own_rows)
    down = np.r_[problem.sense > 0, problem.row_upper[rows] < np.inf]
    up = np.r_[problem.sense < 0, problem.row_lower[rows] > -np.inf]
    costs = np.zeros(len(graph.leaves) + graph.intermediates)
    costs[terms.sources[terms.owners == 0]] = problem.sense * terms.weights[terms.owners == 0]
    is_loose, own = np.zeros(len(costs), bool), slice(problem.own_variables)
    free = translation.proof.free
    is_loose[free] = np.where(costs[free] > 0, problem.lower[own] == -np.inf, problem.upper[own] == np.inf)
    is_loose &= (np.bincount(graph.references()[1], minlength=len(costs)) == 2) & (costs != 0)
    defining = terms.only(is_loose[terms.sources] & (terms.owners > 0) & (terms.owners < graph.roots))
    defining = defining.only(down[defining.owners] & up[defining.owners])
    pushes = costs[defining.sources] * defining.weights
    down[defining.owners], up[defining.owners] = pushes <= 0, pushes >= 0
    return down, up
