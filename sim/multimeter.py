"""What a meter reads in its functions other than DC volts, whichever instrument it is in."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

from contours.circuit import components as w
from sim.circuit import TEST_AMPS, Circuit
from sim.instrument import Instrument
from sim.scpi import Answer

FOUR_WIRE = "four_wire"
BY_KEYWORD = {
    "VOLT:AC": w.AC,
    "CURR": w.CURRENT,
    "RES": w.RESISTANCE,
    "FRES": FOUR_WIRE,
    "FREQ": w.FREQUENCY,
}
KEYWORDS = ("VOLTage:AC", "CURRent[:DC]", "RESistance", "FRESistance", "FREQuency")
_SECONDS = {w.AC: 1.0, w.FREQUENCY: 0.3}
"""Any other reading takes a fifth of a second, with its ranging."""
_LEAST_COUNTED_VOLTS, _MOST_RANGE_VOLTS, _MOST_OHMS = 0.01, 1.2, 1.2e8
_TOP_HERTZ = 1e6
"""The pole of an AC converter, which only matters beyond any declared band."""


def _sense_nets(circuit: Circuit, meter: w.Meter, function: w.Function) -> Sequence[str] | None:
    """None if the relay that should bring them is open."""
    if not function.pair:
        return function.nets
    own = {r.channel or 0: r for r in circuit.wiring.relays if r.multiplexer == meter.scans}
    selected = next((k for k, relay in own.items() if relay.name in circuit.commanded), 0)
    relay = own.get(selected + function.pair)
    if relay is None or circuit.mode(relay.name) == w.STUCK_OPEN:
        return None
    return [contact.between[1] for contact in relay.contacts]


def _ohms(circuit: Circuit, meter: w.Meter, sense: Sequence[str] | None) -> float:
    if not sense or meter.name not in circuit.test_amps:
        return math.inf
    for amps in TEST_AMPS:
        circuit.test_amps[meter.name] = amps
        circuit.settle(0.1)
        if circuit.volts(meter.net, meter.low) < _MOST_RANGE_VOLTS:
            break
    function = meter.function(w.RESISTANCE)
    if function and circuit.volts(meter.net, meter.low) > 0.7 * function.volts:
        return math.inf
    ohms = circuit.volts(*sense) / amps
    return ohms if abs(ohms) < _MOST_OHMS else math.inf


def measure(circuit: Circuit, meter: w.Meter, name: str) -> float:
    kind = w.RESISTANCE if name == FOUR_WIRE else name
    function, functions = meter.function(kind), circuit.functions
    if function is None or circuit.mode(meter.name).startswith(w.DEAD):
        return math.inf if kind == w.RESISTANCE else 0.0
    if kind == w.CURRENT:
        amps = sum(circuit.volts(net) / circuit.shunts[net] for net in function.nets)
        return functions.shown(meter.name, kind, amps)
    if kind == w.RESISTANCE:
        circuit.volts(meter.net)
        sense = _sense_nets(circuit, meter, function) if name == FOUR_WIRE else meter.nets
        ohms = _ohms(circuit, meter, sense)
        return functions.shown(meter.name, kind, ohms) if math.isfinite(ohms) else ohms
    waves = circuit.waves(meter.net, meter.low)
    volts, hertz = max(waves, default=(0.0, 0.0))
    if kind == w.FREQUENCY:
        return functions.shown(meter.name, kind, hertz) if volts > _LEAST_COUNTED_VOLTS else 0.0
    beyond = (max(f - function.band[1], 0) / _TOP_HERTZ for _, f in waves)
    whole = math.hypot(*(v / math.hypot(1, x) for (v, _), x in zip(waves, beyond, strict=True)))
    return functions.shown(meter.name, kind, whole, hertz)


def select(instrument: Instrument, meter: w.Element | None, name: str) -> None:
    """`name` is empty for DC volts. A function that the rack file does not declare changes nothing."""
    if isinstance(meter, w.Meter):
        is_declared = meter.function(w.RESISTANCE if name == FOUR_WIRE else name)
        effect = partial(instrument.circuit.set_function, meter.name, name if is_declared else "")
        instrument.work(0, effect)


def show(instrument: Instrument, meter: w.Element | None, name: str) -> str:
    value = measure(instrument.circuit, meter, name) if isinstance(meter, w.Meter) else 0.0
    return f"{value if math.isfinite(value) else 9.9e37:+.8E}"


def seconds(name: str) -> float:
    return _SECONDS.get(name, 0.2)


def read(instrument: Instrument, meter: w.Element | None, name: str) -> Answer:
    instrument.work(seconds(name))
    return partial(show, instrument, meter, name)
