"""Screened parts as CSV, from a file or live."""

from __future__ import annotations

import contextlib
import csv
import sys
from argparse import Namespace
from pathlib import Path
from typing import IO

from station.errors import InputError
from station.files.cells import inert
from station.files.text import replacing
from station.screening.lots import Screened


def write_csv(file: IO[str], parts: Screened) -> None:
    reasons = [""] * len(parts.ids)
    counts = {i: f"stands for {count} parts" for i, count in enumerate(parts.counts or ())}
    retests = {i: f"retested: the last of {count} tests" for i, count in parts.tests.items()}
    for i in {*parts.reasons, *retests, *counts}:
        reasons[i] = inert(
            "; ".join(own[i] for own in (parts.reasons, retests, counts) if i in own)
        )
    classes = (class_ or "unscreened" for class_ in parts.classes)
    csv.writer(file).writerows(
        zip(map(inert, parts.ids), parts.signals, classes, reasons, strict=True)
    )


def csv_output(stack: contextlib.ExitStack, options: Namespace) -> IO[str] | None:
    if options.output is None:
        return None
    piped = options.output == Path("-")
    if (piped and options.json) or options.output.suffix.lower() in (".xlsx", ".xls"):
        raise InputError("-o writes CSV. Give it a file name that ends in .csv.")
    file = (
        sys.stdout
        if piped
        else stack.enter_context(
            replacing(options.output, options.parts, options.rule, options.rack)
        )
    )
    file.write("id,signals,class,reason\r\n")
    return file
