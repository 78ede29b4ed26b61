"""What goes wrong between us and an instrument. Messages continue a sentence that names it."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Exchange:
    """What passed on the line, from the start of a message to its failure."""

    command: str
    sent: bytes
    heard: bytes
    is_identified: bool = True


class DriverError(Exception):
    """The instrument cannot do what was asked, and asking again will not help."""

    def __init__(self, message: str = "", exchange: Exchange | None = None):
        super().__init__(message)
        self.exchange = exchange


class Glitch(DriverError):
    """One exchange failed. The link may recover."""


class Disconnected(Glitch):
    """The port or socket itself failed, and has to be opened again."""


class Refused(DriverError):
    """The instrument answered a setting with something other than its acknowledgement."""


class Restarted(DriverError):
    """The instrument lost power, and its settings with it."""


class Unavailable(DriverError):
    """This computer lacks the software for the address. The message says what to install."""
