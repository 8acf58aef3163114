"""Find the elements that have no value or no derivative, and say which operation is at fault."""

from __future__ import annotations

import numpy as np

from newtonmodel.core.arrays import Mask, Vector, all_finite
from newtonmodel.core.problem import NAMES_SHOWN, listing
from newtonmodel.derivatives import kinds
from newtonmodel.derivatives.graph import Graph, Node
from newtonmodel.derivatives.kernels import compile_shape
from newtonmodel.derivatives.schedule import Block
from newtonmodel.derivatives.tape import Tape

_SYMBOLS = {kinds.SUM: " + ", kinds.PRODUCT: " * ", kinds.DIVISION: " / ", kinds.POWER: " ** "}


def find(tape: Tape, moves: Mask) -> tuple[Mask, str | None]:
    """The leaves of all undefined elements at the latest point, and a sentence on the first such element."""
    graph, involved, sentence = tape.graph, np.zeros(len(moves), bool), None
    tape.differentiate(1)
    for order in 0, 1:
        for block in sorted(tape.blocks, key=lambda block: block.stage):
            group, faulty = block.group, np.zeros(block.size, bool)
            for call in block.deferred.get(order, ()):
                call()
            for output in block.kernel.outputs[order]:
                matters = moves[group.slots[output.slots]] if order else ~np.isfinite(tape.sums[group.owners])
                faulty |= matters & ~np.isfinite(tape.row(block, output.row))
            if faulty.any():
                involved[group.slots[:, faulty]] = True
                sentence = sentence or _explain(graph, tape.values, block, int(faulty.argmax()), order, moves)
    return graph.dependencies(involved)[: len(graph.leaves)], sentence


def _explain(graph: Graph, values: Vector, block: Block, member: int, order: int, moves: Mask) -> str:
    """Descend from the element's root to the first operation that fails although its arguments do not."""
    shape, slots, constants = block.group.shape, block.group.slots[:, member], block.group.constants[:, member]

    def evaluate(position: int, order: int) -> Vector:
        part = shape[: position + 1]
        own = slots[[node.detail for node in part if node.operator == "slot"]]
        kernel = compile_shape(part, tuple(moves[own].tolist()))
        inputs = [*values[own], *constants[: kernel.width - len(own)], 0.0]
        return np.array([output.factor for output in kernel.outputs[order]]) * kernel.extended(inputs, order, {})

    def taken(node: Node) -> tuple[int, ...]:
        if node.operator != kinds.BRANCH:
            return node.arguments
        return node.arguments[1:2] if evaluate(node.arguments[0], 0)[0] else node.arguments[2:]

    node = shape[-1]
    while failing := [i for i in taken(node) if shape[i].arguments and not all_finite(evaluate(i, order))]:
        node = shape[failing[0]]

    below = np.zeros(len(moves), bool)
    pending = {*node.arguments}
    while pending:
        inner = shape[pending.pop()]
        pending.update(inner.arguments)
        if inner.operator == "slot":
            below[slots[inner.detail]] = True
    leaves = np.flatnonzero(graph.dependencies(below)[: len(graph.leaves)])
    shown = (f"`{graph.leaves[i].name}` = {values[i]:g}" for i in leaves[:NAMES_SHOWN])
    operation = _written(node, [evaluate(i, 0)[0] for i in node.arguments])
    errors = [f" (it raised {external.error!r})" for external in block.kernel.externals if external.error]
    return (
        f"`{graph.owner_name(block.group.owners[member])}` needs {'the derivative of ' * order}{operation}, which is "
        f"undefined{''.join(errors[:1])}{', at ' * bool(len(leaves))}{listing(shown, len(leaves))}"
    )


def _written(node: Node, arguments: list[float]) -> str:
    name = node.operator
    if name == kinds.EXTERNAL:
        function = node.detail[0]
        # A Python callback gets its own number as a last, hidden argument.
        name, arguments = function.name, arguments[:-1] if hasattr(function, "_fcn_id") else arguments
    elif name == kinds.POWER and node.detail is not None:
        arguments = [*arguments, node.detail]
    if node.operator in _SYMBOLS:
        return _SYMBOLS[name].join(f"({number:g})" if number < 0 else f"{number:g}" for number in arguments)
    return f"{name}({', '.join(f'{number:g}' for number in arguments)})"
