"""Check that `contours`, `drivers` and `sim` are ours: users' own packages often have those names."""

from __future__ import annotations

import importlib.util
import sys
from pathlib import Path

from station.errors import InputError


def check_not_shadowed() -> None:
    home = Path(__file__).resolve().parent.parent
    for name in ("contours", "drivers", "sim"):
        spec = (
            getattr(sys.modules[name], "__spec__", None)
            if name in sys.modules
            else importlib.util.find_spec(name)
        )
        if spec and spec.origin and Path(spec.origin).resolve().parent != home / name:
            raise InputError(
                f'{spec.origin} hides the "{name}" package of ask-station: rename it, or run from another folder.'
            )
