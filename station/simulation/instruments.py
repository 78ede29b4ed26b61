"""Choose the simulated instrument that stands in for each one in a rack file."""

from __future__ import annotations

import re
from dataclasses import asdict, replace

from contours.circuit.components import Relay
from drivers import description as d
from drivers.described_roles import channel_name
from drivers.roles import Channel
from sim import meters, sources, srs, switches
from sim.described import Script, Scripted
from sim.instrument import Instrument as Simulated
from sim.instrument import Mount
from sim.modbus import Module, Word
from sim.scpi import Scpi
from station.errors import InputError
from station.rackfile.model import Instrument, RackFile

_MODELS: dict[str, type[Scpi]] = {
    "keysight.33500b": sources.Keysight33500,
    "keithley.2400": sources.Keithley2400,
    "yokogawa.gs200": sources.YokogawaGS200,
    "srs.sim983": srs.Sim983,
    "keysight.34461a": meters.Keysight34461,
    "keithley.2000": meters.Keithley2000,
    "keysight.34970a": switches.Keysight34970,
}
STAND_IN = d.Description(
    name="stand-in",
    identity="Stand-in",
    example_identity="Simulated,Stand-in,{serial},1",
    source=d.SourceCommands(
        "VOLT{channel} {volts}", "ON{channel}", "OFF{channel}", limit="ILIM{channel} {amps}"
    ),
    meter=d.MeterCommands("READ{channel}?"),
    normalizer=d.NormalizerCommands("GAIN{channel} {gain}"),
    switch=d.SwitchCommands("CLOS {channels}", "OPEN {channels}", "{slot}_{row}_{column}"),
)
"""Takes the place of a driver written in Python, which would open its real instrument."""


def with_stand_ins(rack: RackFile) -> RackFile:
    instruments = {
        name: replace(i, description=STAND_IN) if i.is_python else i
        for name, i in rack.instruments.items()
    }
    return replace(rack, instruments=instruments)


def _example(pattern: str, given: str, what: str) -> str:
    """Text that `pattern` matches: the given one, or the pattern's own words."""
    example = given or re.sub(r"\\(.)|[$^]|\.\*", r"\1", pattern)
    if not re.search(pattern, example, re.IGNORECASE):
        raise InputError(
            f'To simulate {what}, its description needs an "example_identity" that its "identity" matches.'
        )
    return example


def _script(mount: Mount, description: d.Description) -> Script:
    source, meter, normalizer, switch = (
        description.source,
        description.meter,
        description.normalizer,
        description.switch,
    )
    actions: list[tuple[str | None, str]] = [
        (description.wait, "done"),
        (description.status, "status"),
    ]
    actions += [(question, "error") for question in description.errors]
    settings = [*description.setup, *description.serial_setup, description.clear]
    relays, card = {}, ""
    if source:
        actions += [
            (source.off, "off"),
            (source.on, "on"),
            (source.limit, "limit"),
            (source.level, "level"),
        ]
        settings += source.setup
    if source and source.current:
        actions += [
            (source.current.level, "force"),
            (source.current.limit, "comply"),
            (source.current.sense, "sense"),
        ]
        settings += source.current.setup
    if meter:
        actions.append((meter.read, "read"))
        actions += [(meter.load.on, "load"), (meter.load.off, "unload")] if meter.load else []
        settings += meter.setup
    if normalizer:
        actions.append((normalizer.gain, "gain"))
        settings += normalizer.setup
    if switch:
        actions += [(switch.close, "close"), (switch.open, "open"), (switch.card, "card")]
        relays = {
            channel_name(switch, Channel(e.channel, e.crosspoint)): e.name
            for e in mount.elements
            if isinstance(e, Relay)
        }
        card = re.sub(r"[()^$]", "", switch.card_identity.split("|")[0]) or "card"
    actions += [(line, "accept") for line in settings if line not in ("*RST", "*CLS")]
    identity = _example(description.identity, description.example_identity, mount.name)
    return Script(
        identity, [(template, action) for template, action in actions if template], relays, card
    )


def simulate(mount: Mount, instrument: Instrument, rack: RackFile) -> Simulated:
    if instrument.description is None:
        registers = {
            e.name: rack.bindings[e.name].register
            for e in mount.elements
            if e.name in rack.bindings
        }
        return Module(
            mount,
            {name: Word(**asdict(r)) for name, r in registers.items() if r},
            instrument.driver == "modbus.tcp",
        )
    model = (
        _MODELS[instrument.driver](mount)
        if instrument.driver in _MODELS
        else Scripted(mount, _script(mount, instrument.description))
    )
    if instrument.serial_number:
        maker, name, *_ = [*model.identity.split(","), ""]
        model.identity = f"{maker},{name},{instrument.serial_number},1.0"
    return model
