"""Warnings, with the decisive ones first and those of one kind joined."""

from __future__ import annotations

from station.words import listed, one_line

DECISIVE, USUAL, MINOR = range(3)
_MOST_NAMED = 4


class Notes:
    def __init__(self) -> None:
        self._found: dict[tuple[int, str, str], dict[str, None]] = {}

    def add(self, text: str, rank: int = USUAL) -> None:
        self._found.setdefault((rank, text, text), {})

    def about(self, name: str, one: str, several: str = "", rank: int = USUAL) -> None:
        """`{}` stands for the name, or for all the names that share these words."""
        self._found.setdefault((rank, one, several or one), {})[name] = None

    @property
    def decisive(self) -> int:
        return sum(rank == DECISIVE for rank, _, _ in self._found)

    def in_order(self) -> list[str]:
        ranked = sorted(self._found.items(), key=lambda pair: pair[0][0])
        return [
            one_line(
                (several if len(names) > 1 else one).replace(
                    "{}", listed(list(names), _MOST_NAMED), bool(names)
                )
            )
            for (_, one, several), names in ranked
        ]
