"""The entry point: run one subcommand, and turn every failure into a sentence and an exit code."""

from __future__ import annotations

import contextlib
import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from station import progress
from station.cli.output import note
from station.cli.parser import build_parser
from station.errors import StationError
from station.passwords import hidden


def _complain(error: BaseException, message: str) -> None:
    # After a hang-up there may be no terminal to complain to.
    with contextlib.suppress(OSError):
        lines = message, *dict.fromkeys(getattr(error, "__notes__", ()))
        print(*map(hidden, lines), sep="\n", file=sys.stderr)


def _run(options: Namespace) -> int:
    waits = options.waits(options) if callable(options.waits) else options.waits
    with contextlib.nullcontext() if waits else progress.shown("Working", note):
        return int(options.run(options))


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    # No command gains by more threads (see threads.py), so numpy need not start any.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    arguments = sys.argv[1:] if arguments is None else arguments
    options = build_parser(arguments[:2]).parse_args(arguments)
    from station.packages import check_not_shadowed
    from station.runtime.connections import signals

    try:
        with signals.raising(even_if_ignored=True), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"warning: {message}", file=sys.stderr
            )
            check_not_shadowed()
            return _run(options)
    except StationError as error:
        _complain(error, str(error))
        return error.exit_code
    except signals.Stopped as stop:
        _complain(stop, stop.args[0])
        return stop.exit_code
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if os.environ.get("STATION_DEBUG"):
            raise
        _complain(
            error,
            f"station could not finish: {type(error).__name__}: {error}\nSet STATION_DEBUG=1 to see where.",
        )
        return 4
