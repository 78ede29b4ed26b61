"""The errors that users see. Each message names the place and the cause."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class StationError(Exception):
    """The base of every error that this package raises."""

    exit_code = 4


class InputError(StationError):
    """A file, an option or an argument is wrong."""

    exit_code = 2


class UnsafeError(InputError):
    """What was asked would break a safety rule, so it was not done."""


class InstrumentError(StationError):
    """An instrument is unreachable, is not the one expected, or refused a command."""


class NoRouteError(StationError):
    """A known fault, or another stimulus, leaves no safe way to a terminal."""


class NoWiringError(NoRouteError, InputError):
    """The wiring has none at all."""


class BusyError(StationError):
    """Another process is driving the rack."""


class InterlockError(StationError):
    """No recent self-test has cleared what a part would be measured through."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence to append: the nearest valid spelling, or else the choices if they are few."""
    options = {option.casefold(): option for option in known}
    near = difflib.get_close_matches(word.casefold()[:100], list(options)[:2000], 1, 0.55)
    if near:
        return f' Did you mean "{options[near[0]]}"?'
    return f" The choices are {', '.join(options.values())}." if 0 < len(options) <= 24 else ""
