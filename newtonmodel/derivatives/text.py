"""An element of a graph as a formula in the model's names, for a message."""

from __future__ import annotations

import numpy as np

from newtonmodel.derivatives import kinds
from newtonmodel.derivatives.graph import Graph, Group

MOST_CHARACTERS = 120
TERMS_SHOWN, DEPTH_SHOWN = 2, 2  # of a long sum, and of long sums within each other
_INFIX = {
    kinds.SUM: (" + ", 1),
    kinds.PRODUCT: ("*", 2),
    kinds.DIVISION: ("/", 2),
    kinds.POWER: ("**", 3),
    kinds.EQUAL: (" == ", 0),
    kinds.UNEQUAL: (" != ", 0),
    kinds.LESS: (" <= ", 0),
    kinds.BETWEEN: (" <= ", 0),
}
_ATOM = 4  # binds more tightly than any operator


def written(graph: Graph, group: Group, member: int) -> str:
    """Without its weight."""
    text = _node(graph, group, member, len(group.shape) - 1, 0)[0].replace("+ -", "- ")
    return text if len(text) <= MOST_CHARACTERS else f"{text[:MOST_CHARACTERS]}..."


def _node(graph: Graph, group: Group, member: int, position: int, depth: int) -> tuple[str, int]:
    """The text, and how tightly it binds."""
    operator, places, detail = group.shape[position]
    if operator == "constant":
        return f"{group.constants[detail, member]:g}", _ATOM
    if operator == "slot":
        return _value(graph, int(group.slots[detail, member]), depth)
    arguments = [_node(graph, group, member, place, depth) for place in places]
    if operator == kinds.POWER and detail is not None:
        arguments.append((f"{detail:g}", _ATOM))
    if operator == kinds.NEGATION:
        return f"-{_enclosed(arguments[0], 2)}", 1
    if operator in _INFIX:
        symbol, strength = _INFIX[operator]
        first, rest = strength + (operator == kinds.POWER), strength + (operator in (kinds.POWER, kinds.DIVISION))
        texts = [_enclosed(arguments[0], first), *(_enclosed(argument, rest) for argument in arguments[1:])]
        return symbol.join(texts)[: 2 * MOST_CHARACTERS], strength
    name = detail[0].name if operator == kinds.EXTERNAL else "Expr_if" if operator == kinds.BRANCH else operator
    return f"{name}({', '.join(text for text, _ in arguments)})"[: 2 * MOST_CHARACTERS], _ATOM


def _value(graph: Graph, value: int, depth: int) -> tuple[str, int]:
    if value < len(graph.leaves):
        return graph.leaves[value].name, _ATOM
    if depth == DEPTH_SHOWN:
        return "...", _ATOM
    owner, linear, shown = value - len(graph.leaves) + graph.roots, graph.terms, []
    for term in np.flatnonzero(linear.owners == owner)[:TERMS_SHOWN].tolist():
        shown.append((linear.weights[term], _value(graph, int(linear.sources[term]), depth + 1)))
    for group in graph.groups:
        for member in np.flatnonzero(group.owners == owner)[: TERMS_SHOWN - len(shown)].tolist():
            shown.append((group.weights[member], _node(graph, group, member, len(group.shape) - 1, depth + 1)))
    count = np.count_nonzero(np.concatenate([linear.owners, *(group.owners for group in graph.groups)]) == owner)
    texts = [{1: "", -1: "-"}.get(weight, f"{weight:g}*") + _enclosed(term, 2) for weight, term in shown]
    texts += ["..."] if count > len(shown) else [f"{graph.offsets[owner]:g}"] * bool(graph.offsets[owner])
    return " + ".join(texts), 1


def _enclosed(term: tuple[str, int], strength: int) -> str:
    return term[0] if term[1] >= strength else f"({term[0]})"
