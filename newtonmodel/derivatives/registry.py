"""What the walk has met so far: the intermediates and the named Expressions. It also words the walk's refusals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from newtonmodel.core.errors import ModelError


class Registry:
    def __init__(self, roots: int, root_name: Callable[[int], str]) -> None:
        self.intermediates: list[Any] = []
        self.origins = list(range(roots))  # for each sum, a root that uses it
        self.named: dict[int, tuple[Any, Any]] = {}
        self.root_name = root_name
        self._entered: set[int] = set()

    def add_intermediate(self, node: Any, owner: int) -> None:
        """Make `node` a sum of its own, to be read later, unless it is one already."""
        if (identity := id(node)) not in self._entered:
            self._entered.add(identity)
            self.intermediates.append(node)
            self.origins.append(self.origins[owner])

    def add_intermediates(self, nodes: Sequence[Any], owners: Sequence[int]) -> None:
        """The same for many nodes, which are mostly all new."""
        identities = set(map(id, nodes))
        if len(identities) < len(nodes) or not self._entered.isdisjoint(identities):
            for node, owner in zip(nodes, owners, strict=True):
                self.add_intermediate(node, owner)
            return
        self._entered |= identities
        self.intermediates += nodes
        self.origins += [self.origins[owner] for owner in owners]

    def unwrap(self, named: Any, owner: int) -> Any:
        """The content of a named Expression, noted so that a later change to it can be seen."""
        (content,) = named.args
        if content is None or content is named:
            raise self.refusal(owner, f"uses the Expression `{named.name}`, which has no content. Give it one")
        self.named[id(named)] = named, content
        return content

    def number_in(self, wrapped: Any, owner: int) -> Any:
        if not isinstance(wrapped, np.ndarray):
            return wrapped()
        if wrapped.size != 1 or wrapped.dtype.kind not in "biuf":
            raise self.refusal(owner, "contains an array where it needs one number")
        return float(wrapped.item())

    def refusal(self, owner: int, reason: str) -> ModelError:
        return ModelError(f"`{self.root_name(self.origins[owner])}` {reason}.")

    def unsupported(self, owner: int, node: Any) -> ModelError:
        return self.refusal(owner, f"contains a {type(node).__name__}, which is not an algebraic expression")

    def circular(self, owner: int) -> ModelError:
        return self.refusal(owner, "uses an Expression that is defined in terms of itself")
