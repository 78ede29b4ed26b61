"""What a long job is doing, which a command shows whenever it has been silent for two seconds."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

_FIRST_SECONDS, _MOST_SECONDS = 2.0, 10.0
"""The silence after which progress is shown. It doubles while one stage goes on."""
_POLL_SECONDS = 0.25


class _Stage:
    what = ""
    last_heard = 0.0


def doing(what: str) -> None:
    """Name the stage that begins, as in "Finding the detection limits"."""
    _Stage.what = what


def heard() -> None:
    """Note that the user has just been told something."""
    _Stage.last_heard = time.monotonic()


@contextlib.contextmanager
def shown(what: str, write: Callable[[str], object]) -> Iterator[None]:
    """While the block runs, write the stage and the time so far after each long silence."""
    done, start = threading.Event(), time.monotonic()

    def watch() -> None:
        wait, last = _FIRST_SECONDS, ""
        while not done.wait(_POLL_SECONDS):
            now = time.monotonic()
            if now - _Stage.last_heard >= (wait if _Stage.what == last else _FIRST_SECONDS):
                wait, last = min(2 * wait, _MOST_SECONDS), _Stage.what
                with contextlib.suppress(OSError):
                    write(f"{last}... {now - start:.0f} s")
                heard()

    doing(what)
    heard()
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
