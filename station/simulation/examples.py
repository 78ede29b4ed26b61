"""Text that a regular expression matches, for a simulated instrument to say."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

_CLASSES = {"DIGIT": "0", "NOT_DIGIT": "x", "SPACE": " ", "NOT_SPACE": "x", "WORD": "x"}


def _spell(items: Iterable[tuple[Any, Any]], first_group: str | None) -> str:
    text = ""
    for kind, value in items:
        match str(kind):
            case "LITERAL":
                text += chr(value)
            case "RANGE":
                text += chr(value[0])
            case "CATEGORY":
                text += _CLASSES.get(str(value).removeprefix("CATEGORY_"), " ")
            case "ANY" | "NOT_LITERAL" | "NEGATE":
                text += "x"
            case "IN":
                text += _spell(value[:1], first_group)
            case "BRANCH":
                text += _spell(value[1][0], first_group)
            case "SUBPATTERN":
                own = first_group if value[0] == 1 else None
                text += own or _spell(value[3], first_group)
            case "MAX_REPEAT" | "MIN_REPEAT" | "POSSESSIVE_REPEAT":
                text += _spell(value[2], first_group) * min(value[0], 100)
    return text


def example_of(pattern: str, first_group: str | None = None) -> str:
    """The plainest one, with `first_group` in place of that group. A lookaround may not be met."""
    return _spell(re._parser.parse(pattern), first_group)  # type: ignore[attr-defined]
