"""Self-test a rack, screen parts on it, and test devices with it.

Only the names in `__all__` are public. Each loads at first use, so `import station` is quick.
"""

from __future__ import annotations

import importlib

from station.errors import (
    BusyError,
    InputError,
    InstrumentError,
    InterlockError,
    NoRouteError,
    StationError,
    UnsafeError,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from contours.inference.estimates import Estimate
    from contours.inference.findings import Suspect
    from drivers.roles import (
        Binding,
        Channel,
        Connection,
        CurrentSource,
        DigitalLine,
        Driver,
        Meter,
        Multimeter,
        Normalizer,
        SineSource,
        Source,
        SourceMeter,
        Supply,
        Switch,
    )
    from station.analysis.checker import analyze_checker
    from station.analysis.coverage import analyze_rack
    from station.analysis.risk import analyze_risk
    from station.analysis.score import analyze_score
    from station.analysis.upkeep import analyze_availability
    from station.inspection.lots import inspect_lot
    from station.inspection.results import Inspection
    from station.results import Part, Reading, Result, Step
    from station.runtime.bench import Hold, Line, Stimulus
    from station.runtime.limits import Check
    from station.runtime.rack import Rack
    from station.runtime.rack import open_rack as open
    from station.screening.rule import Decision, Rule
    from station.screening.rulefile import load_rule
    from station.screening.training import train_rule
    from station.value import Value

__version__ = "0.2.0"
__all__ = [
    "Binding",
    "BusyError",
    "Channel",
    "Check",
    "Connection",
    "CurrentSource",
    "Decision",
    "DigitalLine",
    "Driver",
    "Estimate",
    "Hold",
    "InputError",
    "Inspection",
    "InstrumentError",
    "InterlockError",
    "Line",
    "Meter",
    "Multimeter",
    "NoRouteError",
    "Normalizer",
    "Part",
    "Rack",
    "Reading",
    "Result",
    "Rule",
    "SineSource",
    "Source",
    "SourceMeter",
    "StationError",
    "Step",
    "Stimulus",
    "Supply",
    "Suspect",
    "Switch",
    "UnsafeError",
    "Value",
    "analyze_availability",
    "analyze_checker",
    "analyze_rack",
    "analyze_risk",
    "analyze_score",
    "inspect_lot",
    "load_rule",
    "open",
    "train_rule",
]  # fmt: skip

_HOMES = {
    "contours.inference.findings": "Suspect",
    "contours.inference.estimates": "Estimate",
    "drivers.roles": "Binding Channel Connection CurrentSource DigitalLine Driver Meter Multimeter"
    " Normalizer SineSource Source SourceMeter Supply Switch",
    "station.analysis.checker": "analyze_checker",
    "station.analysis.coverage": "analyze_rack",
    "station.analysis.risk": "analyze_risk",
    "station.analysis.score": "analyze_score",
    "station.analysis.upkeep": "analyze_availability",
    "station.inspection.lots": "inspect_lot",
    "station.inspection.results": "Inspection",
    "station.results": "Part Reading Result Step",
    "station.runtime.rack": "Rack open",
    "station.runtime.bench": "Hold Line Stimulus",
    "station.runtime.limits": "Check",
    "station.value": "Value",
    "station.screening.rule": "Decision Rule",
    "station.screening.rulefile": "load_rule",
    "station.screening.training": "train_rule",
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
