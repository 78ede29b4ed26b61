"""The shapes that a file's values may have. Each reads a node, and states itself as JSON Schema.

Validation libraries work on loaded values, by which time the line numbers and the text as typed
are gone. A shape notes every mistake with its line, and carries on to find the rest.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from station import units
from station.errors import InputError, did_you_mean
from station.files.tree import Node

Where = tuple[str | int, ...]
Json = dict[str, Any]
_MOST_SHOWN = 50
_LONGEST_VALUE = 2000


class Mistakes:
    def __init__(self, place: str):
        self.place = place
        self.lines: dict[Where, int] = {(): 1}
        self.found: list[tuple[int, str]] = []
        self.idle: list[str] = []
        self.warnings: list[str] = []

    def describe(self, where: Where, message: str, line: int | None = None) -> tuple[int, str]:
        line = line or next(
            self.lines[where[:n]] for n in range(len(where), -1, -1) if where[:n] in self.lines
        )
        key = ".".join(str(part) for part in where if isinstance(part, str))
        return line, f"{self.place}:{line}: {key + ': ' if key else ''}{message}"

    def add(self, where: Where, message: str, line: int | None = None) -> None:
        self.found.append(self.describe(where, message, line))
        if len(self.found) >= _MOST_SHOWN:
            self.found.append((1 << 60, f"{self.place}: stopped after {_MOST_SHOWN} mistakes."))
            self.raise_any()

    def add_idle(self, where: Where, message: str) -> None:
        """A key that has no effect, and so misleads a reader but no instrument."""
        self.idle.append(self.describe(where, message)[1])

    def warn(self, where: Where, message: str) -> None:
        self.warnings.append(self.describe(where, message)[1])

    def raise_any(self) -> None:
        if self.found:
            raise InputError(
                "\n".join(dict.fromkeys(text for _, text in sorted(self.found, key=lambda m: m[0])))
            )


@dataclass(frozen=True)
class Shape:
    read: Callable[[Node, Where, Mistakes], Any]
    """Gives None after noting a mistake."""
    schema: Json


def scalar(convert: Callable[[str], Any], schema: Json) -> Shape:
    def read(node: Node, where: Where, mistakes: Mistakes) -> Any:
        try:
            if node.text is None:
                raise ValueError(
                    "a value is missing" if node.is_empty else "expected a single value"
                )
            if len(node.text) > _LONGEST_VALUE:
                raise ValueError(
                    f"a value may have {_LONGEST_VALUE:,} characters, not {len(node.text):,}"
                )
            return convert(node.text)
        except ValueError as error:
            message = str(error)
            return mistakes.add(where, message if message[-1] in ".?" else message + ".", node.line)

    return Shape(read, schema)


def text(check: Callable[[str], str | None] = lambda _: None) -> Shape:
    """`check` gives the reason to refuse, if there is one."""

    def convert(value: str) -> str:
        if not value.strip() or len(value) > 1000 or not value.isprintable():
            raise ValueError("expected one line of text, of 1 to 1,000 characters")
        if reason := check(value):
            raise ValueError(reason)
        return value.strip()

    return scalar(convert, {"type": ["string", "number", "boolean"]})


def one_of(*options: str) -> Shape:
    def convert(value: str) -> str:
        for option in options:
            if option.casefold() == value.strip().casefold():
                return option
        raise ValueError(f'"{value}" is not allowed here.{did_you_mean(value, options)}')

    return scalar(convert, {"enum": list(options)})


def flag() -> Shape:
    words = one_of("true", "false", "yes", "no")
    return Shape(
        lambda *args: (word := words.read(*args)) and word in ("true", "yes"), {"type": "boolean"}
    )


def whole(low: int, high: int) -> Shape:
    def convert(value: str) -> int:
        match = re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}|([+-]?\d{1,18})(\.0*)?", units.tidy(value))
        number = None if match is None else int(match[1]) if match[1] else int(match[0], 16)
        if number is None or not low <= number <= high:
            raise ValueError(f'"{value}" is not a whole number from {low} to {high}')
        return number

    return scalar(convert, {"type": "integer", "minimum": low, "maximum": high})


def quantity(
    unit: str | None = "", low: float = -math.inf, high: float = math.inf, *, strict: bool = False
) -> Shape:
    """`strict` excludes the ends."""

    def convert(value: str) -> float:
        number = units.parse_setting(value, unit)
        if not low <= number <= high or (strict and number in (low, high)):
            above = f"{'above' if strict else 'at least'} {low:g} {unit or ''}".strip()
            below = (
                f" and {'below' if strict else 'at most'} {high:g} {unit or ''}".rstrip()
                if high < math.inf
                else ""
            )
            raise ValueError(f'"{value}" must be {above}{below}')
        return number

    return scalar(convert, {"type": ["number", "string"]})


def positive(unit: str = "") -> Shape:
    return quantity(unit, 0, strict=True)


def version(newest: int) -> Shape:
    def convert(value: str) -> int:
        if value.strip() not in [f"{v}{end}" for v in range(1, newest + 1) for end in ("", ".0")]:
            raise ValueError(
                f'this release reads format {newest}, not "{value}". A newer file needs a newer ask-station'
            )
        return int(float(value))

    return scalar(convert, {"type": "integer", "minimum": 1, "maximum": newest})


def listing(item: Shape, least: int = 1, most: int = 1_000_000, hint: str = "") -> Shape:
    """A single value stands for a list of one. `hint` is for a list that is too long."""

    def read(node: Node, where: Where, mistakes: Mistakes) -> Any:
        items = [node] if node.text is not None else node.children or []
        if node.is_mapping or not least <= len(items) <= most:
            count = (
                str(least)
                if least == most
                else f"at most {most:,}"
                if len(items) > most
                else f"at least {least}"
            )
            more = hint if len(items) > most and not node.is_mapping else ""
            return mistakes.add(
                where, f"expected a list of {count}, as in [a, b].{more}", node.line
            )
        values = tuple(item.read(child, (*where, k), mistakes) for k, child in enumerate(items))
        return None if None in values else values

    schema = {"type": "array", "items": item.schema, "minItems": least, "maxItems": most}
    return Shape(read, {"anyOf": [schema, item.schema]} if least <= 1 else schema)


def span(unit: str | None, open_ended: bool = False) -> Shape:
    """[low, high]. If `open_ended`, an empty end is infinite."""
    end = quantity(unit)
    ends = listing(
        Shape(
            lambda n, w, m: (
                (-math.inf, math.inf)[int(w[-1])]
                if open_ended and n.is_empty
                else end.read(n, w, m)
            ),
            {"type": ["number", "string", "null"]} if open_ended else end.schema,
        ),
        2,
        2,
        " Write decimals with a point.",
    )

    def read(node: Node, where: Where, mistakes: Mistakes) -> Any:
        pair = ends.read(node, where, mistakes)
        if pair and pair[0] >= pair[1]:
            return mistakes.add(where, "expected [low, high], with low below high.", node.line)
        return pair

    return Shape(read, ends.schema)


def _entries(node: Node, where: Where, mistakes: Mistakes) -> dict[str, Node] | None:
    if not (node.is_mapping or node.is_empty):
        mistakes.add(where, "expected keys with values, as in {key: value}.", node.line)
        return None
    entries: dict[str, Node] = {}
    for key, value in node.pairs():
        name = (key.text or "").strip()
        if not name or not name.isprintable() or len(name) > 200:
            mistakes.add(where, "a key must be one line of text, of 1 to 200 characters.", key.line)
        elif name in entries:
            mistakes.add(
                where,
                f'duplicate key "{name}", first given on line {mistakes.lines[(*where, name)]}.',
                key.line,
            )
        else:
            entries[name], mistakes.lines[(*where, name)] = value, key.line
    return entries


def named(value: Shape, most: int = 100_000) -> Shape:
    """A mapping whose keys are the user's own names."""

    def read(node: Node, where: Where, mistakes: Mistakes) -> Any:
        if len(node.children or ()) > 2 * most:
            return mistakes.add(where, f"more than the limit of {most:,} entries.")
        entries = _entries(node, where, mistakes)
        return entries and {
            name: value.read(child, (*where, name), mistakes) for name, child in entries.items()
        }

    return Shape(read, {"type": ["object", "null"], "additionalProperties": value.schema})


def record(required: Mapping[str, Shape], optional: Mapping[str, Shape] | None = None) -> Shape:
    """Gives a dict, in which a value is None if it was mistaken or is required and missing."""
    shapes = {**required, **(optional or {})}

    def read(node: Node, where: Where, mistakes: Mistakes) -> Any:
        entries = _entries(node, where, mistakes)
        if entries is None:
            return None
        values, hints = {}, ""
        for key, child in entries.items():
            if key in shapes:
                values[key] = shapes[key].read(child, (*where, key), mistakes)
                continue
            hint = did_you_mean(key, shapes)
            if child.is_empty:
                hint = (
                    " Write decimals with a point."
                    if key[0].isdigit()
                    else " Put a space after the colon."
                    if ":" in key
                    else hint
                )
            hints += hint
            mistakes.add(where, f'unknown key "{key}".{hint}', mistakes.lines[(*where, key)])
        for key in required.keys() - values.keys():
            values[key] = None
            if f'"{key}"' not in hints:
                mistakes.add(where, f'the key "{key}" is missing.')
        return values

    properties = {key: shape.schema for key, shape in shapes.items()}
    kind = "object" if required else ["object", "null"]
    return Shape(
        read,
        {
            "type": kind,
            "properties": properties,
            "required": list(required),
            "additionalProperties": False,
        },
    )


def either(choose: Callable[[Node], Shape], *shapes: Shape) -> Shape:
    return Shape(
        lambda node, where, mistakes: choose(node).read(node, where, mistakes),
        {"anyOf": [s.schema for s in shapes]},
    )


def tagged(
    key: str,
    variants: Mapping[str, tuple[Mapping[str, Shape], Mapping[str, Shape]]],
    untagged: Shape | None = None,
) -> Shape:
    """Records told apart by the value of `key`. Each variant gives its required and optional keys."""
    shapes = {
        tag: record({key: one_of(tag), **required}, optional)
        for tag, (required, optional) in variants.items()
    }
    tags = one_of(*variants)

    def read(node: Node, where: Where, mistakes: Mistakes) -> Any:
        given = {k.text: value for k, value in node.pairs()} if node.is_mapping else {}
        if key in given:
            tag = tags.read(given[key], (*where, key), mistakes)
            return tag and shapes[tag].read(node, where, mistakes)
        if untagged is not None and not any(
            sum(k in given for k in required) > 1 for required, _ in variants.values()
        ):
            return untagged.read(node, where, mistakes)
        near = next(
            (
                f' Is "{k}" meant for it?'
                for k in given
                if k and len(k) < 40 and "Did" in did_you_mean(k, [key])
            ),
            "",
        )
        return mistakes.add(
            where, f'the key "{key}" is missing: one of {", ".join(variants)}.{near}'
        )

    return Shape(
        read, {"anyOf": [shape.schema for shape in (*shapes.values(), *filter(None, [untagged]))]}
    )


def complete(value: Any) -> bool:
    """Whether a value that was read holds no mistake."""
    return value is not None and (not isinstance(value, dict) or all(map(complete, value.values())))


def read_all(shape: Shape, node: Node, place: str) -> tuple[Json, Mistakes]:
    """The file's values, or an error with every mistake."""
    mistakes = Mistakes(place)
    values = shape.read(node, (), mistakes)
    mistakes.raise_any()
    return values, mistakes
