"""Self-test a rack, screen parts on it, and test devices with it.

Only the names in `__all__` are public. Each loads at first use, so `import station` is quick.
"""

from __future__ import annotations

import importlib

from station.errors import BusyError, InputError, InstrumentError, StationError, UnsafeError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from contours.findings import Estimate, Suspect
    from drivers.roles import (
        Binding,
        Channel,
        Connection,
        Driver,
        Meter,
        Normalizer,
        Source,
        SourceMeter,
        Switch,
    )
    from station.results import Reading, Result, Step
    from station.runtime.rack import Rack, Stimulus
    from station.runtime.rack import open_rack as open
    from station.runtime.value import Value

__version__ = "0.1.0"
__all__ = [
    "Binding", "BusyError", "Channel", "Connection", "Driver", "Estimate", "InputError",
    "InstrumentError", "Meter", "Normalizer", "Rack", "Reading", "Result", "Source", "SourceMeter",
    "StationError", "Step", "Stimulus", "Suspect", "Switch", "UnsafeError", "Value", "open",
]  # fmt: skip

_HOMES = {
    "contours.findings": "Estimate Suspect",
    "drivers.roles": "Binding Channel Connection Driver Meter Normalizer Source SourceMeter Switch",
    "station.results": "Reading Result Step",
    "station.runtime.rack": "Rack Stimulus open",
    "station.runtime.value": "Value",
}


def _load(name: str) -> object:
    from station.packages import check_not_shadowed

    for home, names in _HOMES.items():
        if name in names.split():
            check_not_shadowed()
            found = globals()[name] = getattr(
                importlib.import_module(home), "open_rack" if name == "open" else name
            )
            return found
    raise AttributeError(f"module 'station' has no attribute {name!r}")


if not TYPE_CHECKING:
    __getattr__ = _load
