"""Many names in few words: those of one indexed component become a pattern, such as `machine[3,*]`, and a count."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable

FEW_PARTS = 3  # a family is split by an index that takes no more values than this
_BRACKETS = re.compile(r"""\[((?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|[^\[\]'"])*)\]""")
_INDEX = re.compile(r"""(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|[^,'"])+""")


def families(names: Iterable[str]) -> list[tuple[str, int]]:
    """Each pattern with its count, in the order in which they first occur. A name that stands alone is its pattern."""
    groups: dict[tuple[tuple[str, ...], tuple[int, ...]], list[list[str]]] = defaultdict(list)
    for name in names:
        pieces = _BRACKETS.split(name)
        indices = [_INDEX.findall(piece) for piece in pieces[1::2]]
        groups[tuple(pieces[::2]), tuple(map(len, indices))].append([index for part in indices for index in part])
    return [(_pattern(*key, part), len(part)) for key, members in groups.items() for part in _parts(members)]


def _parts(members: list[list[str]]) -> list[list[list[str]]]:
    """Split by the index with the fewest values, if those are few: two machines' rows are two families."""
    choices = [dict.fromkeys(values) for values in zip(*members, strict=True)]
    counts = [(len(values), place) for place, values in enumerate(choices) if 1 < len(values) <= FEW_PARTS]
    if not counts:
        return [members]
    place = min(counts)[1]
    return [[member for member in members if member[place] == value] for value in choices[place]]


def _pattern(texts: tuple[str, ...], lengths: tuple[int, ...], members: list[list[str]]) -> str:
    indices = (values[0] if len(set(values)) == 1 else "*" for values in zip(*members, strict=True))
    brackets = [f"[{','.join(next(indices) for _ in range(length))}]" for length in lengths]
    return "".join(text + bracket for text, bracket in zip(texts, [*brackets, ""], strict=True))
