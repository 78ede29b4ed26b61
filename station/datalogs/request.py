"""What a command knows of a file before it is read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Request:
    measured: Sequence[str] = ()
    """Columns that are features, whatever their names suggest."""
    others: Sequence[str] = ()
    """Further columns that the file should have."""
    ignored: Sequence[str] = ()
    id: str = ""
    """The column that names the parts, or several with commas between."""
    sheets: Sequence[str] = ()
    retests: bool | None = None
    """Whether rows with one id are retests of one part. By default they are, where that is credible."""
    of_limits: bool = False
    """Whether only its limits are wanted."""

    @property
    def wanted(self) -> list[str]:
        return [*self.measured, *self.others]
