"""YAML as a tree of text with line numbers.

PyYAML's own loaders read `5e-4` as text, `0101` as 65 and `ON` as true, and drop duplicate keys.
Here every scalar stays text until a shape says what it is.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import yaml

from station.errors import InputError
from station.files.text import read_text

MOST_BYTES = 8 << 20
MOST_DEPTH = 32
MOST_NODES = 1_000_000
UNKNOWN, _ASKS = "?", "\u2047"
"""A value that is left to be found out. To YAML it would begin a key, so it is parsed as a look-alike."""
_LONE_QUESTION = re.compile(r"([:\[,-]\s{0,200})\?(?=[ \t]{0,200}(?:[,\]}#\r\n]|$))")
_PLAIN = re.compile(r"(?!(null|Null|NULL)$)[\w][\w.+/-]*")
_VALUE_BYTES = 64
"""A long text counts as one value for each of these, or its aliases would multiply it freely."""
_SPACES = dict.fromkeys(map(ord, "\u00a0\u202f\u2009"), " ") | dict.fromkeys(
    map(ord, "\ufeff\u200b\x1a")
)


@dataclass
class Node:
    line: int
    text: str | None = None
    """None for a list, a mapping, or nothing at all."""
    children: list[Node] | None = None
    is_mapping: bool = False
    size: int = field(default=1, repr=False)

    @property
    def is_empty(self) -> bool:
        return self.text is None and self.children is None

    def pairs(self) -> list[tuple[Node, Node]]:
        children = self.children or []
        return list(zip(children[::2], children[1::2], strict=True))


def _merge(mapping: Node) -> int:
    """Put the entries that it takes from others by `<<` before its own. Gives how many it looked at.

    Those others were merged when they ended, so a chain of any length needs no recursion.
    """
    own = mapping.pairs()
    seen, merged, work = {key.text for key, _ in own}, [], 0
    for value in (value for key, value in own if key.text == "<<"):
        for other in [value] if value.is_mapping else value.children or []:
            pairs = other.pairs() if other.is_mapping else []
            fresh = [pair for pair in pairs if pair[0].text not in seen]
            seen.update(key.text for key, _ in fresh)
            merged += fresh
            work += 1 + len(pairs)
            if work > MOST_NODES:
                return work
    if "<<" in seen:
        mapping.children = [node for pair in merged + own if pair[0].text != "<<" for node in pair]
        mapping.size = 1 + sum(child.size for child in mapping.children)
    return work


def _scalar(event: yaml.ScalarEvent, line: int) -> Node:
    text = event.value.replace(_ASKS, UNKNOWN)
    if not event.style and text in ("", "~", "null"):
        return Node(line)
    curly = len(text) > 1 and text[0] in "“„‘«" and text[-1] in "”“’»"
    return Node(
        line, text[1:-1] if curly and not event.style else text, size=1 + len(text) // _VALUE_BYTES
    )


def is_unknown(text: str) -> bool:
    return text in (UNKNOWN, _ASKS)


def spelled(name: str | tuple[str, ...]) -> str:
    """A name, or a list of names, as a file has to write it."""
    if isinstance(name, tuple):
        return f"[{', '.join(map(spelled, name))}]"
    return name if _PLAIN.fullmatch(name) else json.dumps(name, ensure_ascii=False)


def readable(text: str) -> str:
    """As YAML's parser needs it. Each character keeps its place, but for those that cannot be seen."""
    text = _LONE_QUESTION.sub(rf"\1{_ASKS}", text.translate(_SPACES))
    # JSON may have tabs.
    return text.replace("\t", " ") if text.lstrip().startswith("{") else text


def parse_tree(text: str, place: str) -> Node:
    top = Node(1, children=[])
    stack: list[tuple[Node, str | None]] = [(top, None)]
    anchors: dict[str | None, Node] = {}
    text, merging = readable(text), 0
    try:
        for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
            line = event.start_mark.line + 1 if event.start_mark else 1
            if isinstance(event, yaml.CollectionStartEvent):
                stack.append(
                    (Node(line, None, [], isinstance(event, yaml.MappingStartEvent)), event.anchor)
                )
                if len(stack) > MOST_DEPTH:
                    raise InputError(f"{place}:{line}: nested more than {MOST_DEPTH} deep.")
                continue
            if isinstance(event, yaml.CollectionEndEvent):
                node, anchor = stack.pop()
                merging += _merge(node) if node.is_mapping else 0
            elif isinstance(event, yaml.ScalarEvent):
                node, anchor = _scalar(event, line), event.anchor
            elif isinstance(event, yaml.AliasEvent):
                if event.anchor not in anchors:
                    raise InputError(
                        f'{place}:{line}: "*{str(event.anchor)[:60]}" reads as a YAML alias. Put it in quotes.'
                    )
                node, anchor = anchors[event.anchor], None
            else:
                continue
            anchors[anchor] = node
            parent = stack[-1][0]
            assert parent.children is not None
            parent.children.append(node)
            parent.size += node.size
            if max(parent.size, merging) > MOST_NODES:
                raise InputError(
                    f"{place}:{line}: more than {MOST_NODES:,} values, with its aliases written out."
                )
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, text, place)) from None
    except yaml.YAMLError:
        raise InputError(
            f"{place}: this is not a text file: it holds control characters."
        ) from None
    documents = [node for node in top.children or [] if not node.is_empty]
    if len(documents) != 1:
        raise InputError(
            f"{place}:{documents[1].line}: a second document begins here."
            if documents
            else f"{place}: the file is empty."
        )
    return documents[0]


def _syntax_message(error: yaml.MarkedYAMLError, text: str, place: str) -> str:
    line = error.problem_mark.line if error.problem_mark else 0
    lines = [*text.splitlines(), "", ""]
    if "\t" in lines[min(line, len(lines) - 1)]:
        return f"{place}:{line + 1}: YAML does not allow a tab here. Indent with spaces."
    begun = (
        f", {error.context} begun on line {error.context_mark.line + 1}"
        if error.context_mark
        else ""
    )
    return f"{place}:{line + 1}: not valid YAML: {error.problem}{begun}."


def tree_of(value: object, depth: int = 0) -> Node:
    """Python's values, as if a file held them. An infinity is an empty value."""
    if depth > MOST_DEPTH:
        raise InputError(f"The input is nested deeper than {MOST_DEPTH} levels.")
    if isinstance(value, Mapping):
        return Node(
            1,
            children=[tree_of(item, depth + 1) for pair in value.items() for item in pair],
            is_mapping=True,
        )
    if isinstance(value, Iterable) and not isinstance(value, str):
        return Node(1, children=[tree_of(item, depth + 1) for item in value])
    return Node(1, None if value is None or value in (math.inf, -math.inf) else str(value))


def read_tree(path: Path) -> Node:
    return parse_tree(read_text(path, MOST_BYTES), str(path))
