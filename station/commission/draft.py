"""A rack file as text, changed one value at a time so that its comments and its layout stay."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import yaml
from yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from station.errors import InputError
from station.files.text import read_text
from station.files.tree import MOST_BYTES, parse_tree, readable, spelled
from station.rackfile.load import build_rack
from station.rackfile.model import RackFile
from station.rackfile.switches import NET_KEYS

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))


def entries(node: Node | None) -> dict[str, Node]:
    """A mapping's values, with those that it takes from others by `<<`."""
    found: dict[str, Node] = {}
    for key, value in node.value if isinstance(node, MappingNode) else ():
        if key.value == "<<":
            for other in value.value if isinstance(value, SequenceNode) else [value]:
                found = entries(other) | found
        else:
            found[str(key.value).strip()] = value
    return found


def scalars(node: Node) -> Iterator[ScalarNode]:
    """The values, and not the keys."""
    if isinstance(node, ScalarNode):
        yield node
    for item in () if isinstance(node, ScalarNode) else node.value:
        yield from scalars(item[1] if isinstance(item, tuple) else item)


class Draft:
    def __init__(self, text: str, path: Path):
        self.text, self.path = text.translate(_INVISIBLE), path
        # It reports what is not valid, and refuses what is too large to compose.
        self.tree = parse_tree(self.text, str(path))
        self.top = entries(next(yaml.compose_all(readable(self.text), yaml.SafeLoader)))
        self.nodes = entries(self.top.get("elements"))
        self.elements = {name: entries(node) for name, node in self.nodes.items()}

    @staticmethod
    def read(path: Path) -> Draft:
        return Draft(read_text(path, MOST_BYTES), path)

    def load(self) -> RackFile:
        return build_rack(self.tree, self.path)

    def source(self, node: Node) -> str:
        return self.text[slice(*self._span(node))]

    def _span(self, node: Node) -> tuple[int, int]:
        """Less its anchor, which others may refer to."""
        start, end = node.start_mark.index, node.end_mark.index
        anchor = re.match(r"&\S+\s+", self.text[start:end])
        return start + (anchor.end() if anchor else 0), end

    def changed(self, values: Mapping[Node, str]) -> Draft:
        text = self.text
        for (start, end), new in sorted(
            ((self._span(n), v) for n, v in values.items()), reverse=True
        ):
            text = text[:start] + new + text[end:]
        return Draft(text, self.path)

    def with_key(self, element: str, key: str, value: str) -> Draft:
        """Where the value is shared with another element, or missing, the element gets one of its own."""
        node = self.nodes[element]
        if own := next((v for k, v in node.value if k.value == key), None):
            if sum(own is entry.get(key) for entry in self.elements.values()) > 1:
                raise InputError(
                    f"{self.path}: elements.{element}.{key} is shared by an alias, so set it to {value} by hand."
                )
            return self.changed({own: value})
        first = node.value[0][0].start_mark
        newline = "\r\n" if "\r\n" in self.text else "\n"
        between = (
            ", "
            if isinstance(node, MappingNode) and node.flow_style
            else newline + " " * first.column
        )
        added = f"{key}: {value}{between}"
        return Draft(self.text[: first.index] + added + self.text[first.index :], self.path)

    def renamed(self, names: Mapping[str, str], resistors: tuple[str, ...] = ()) -> Draft:
        """With other names for the nets of the switching elements, and of these resistors."""
        nodes = (
            scalar
            for name, entry in self.elements.items()
            if name in resistors or "instrument" in entry
            for key in NET_KEYS
            if key in entry
            for scalar in scalars(entry[key])
        )
        return self.changed({n: spelled(names[n.value]) for n in nodes if n.value in names})
