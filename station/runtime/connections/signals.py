"""Turn SIGINT, SIGTERM, SIGHUP and SIGQUIT into exceptions, except while the rack is being made safe."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType

_STOPPING = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT")
    if hasattr(signal, name)
]


class Stopped(KeyboardInterrupt):
    """A signal asked the process to stop. Like Ctrl-C, it passes through `except Exception`."""

    def __init__(self, number: int):
        super().__init__(f"Stopped by {signal.Signals(number).name}.")
        self.exit_code = 128 + number


class _Terminated(SystemExit, Stopped):
    """Left uncaught, it ends the process quietly with the usual code."""

    def __init__(self, number: int):
        Stopped.__init__(self, number)
        self.code = self.exit_code


def _stop(number: int, frame: FrameType | None) -> None:
    raise Stopped(number) if number == signal.SIGINT else _Terminated(number)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextlib.contextmanager
def raising(even_if_ignored: bool = False) -> Iterator[None]:
    """A program's own handlers stay as they are. So does an ignored SIGHUP, as under nohup."""
    ours = [
        number
        for number in (_STOPPING if _in_main_thread() else ())
        if (now := signal.getsignal(number)) in (signal.SIG_DFL, signal.default_int_handler)
        or (now == signal.SIG_IGN and even_if_ignored and number == signal.SIGINT)
    ]
    before = {number: signal.signal(number, _stop) for number in ours}
    try:
        yield
    finally:
        for number, handler in before.items() if _in_main_thread() else ():
            signal.signal(number, handler)


@contextlib.contextmanager
def deferred() -> Iterator[None]:
    """Hold signals back, and deliver the first of them afterwards."""
    caught: list[int] = []
    ours = [
        n
        for n in _STOPPING
        if _in_main_thread() and signal.getsignal(n) not in (None, signal.SIG_IGN)
    ]
    before = {number: signal.signal(number, lambda n, _: caught.append(n)) for number in ours}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
