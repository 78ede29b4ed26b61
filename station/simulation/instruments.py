"""Choose the simulated instrument that stands in for each one in a rack file."""

from __future__ import annotations

import math
import re
from dataclasses import asdict, replace

from contours.circuit.components import CURRENT, Line, Relay, Source, Span
from drivers import description as d
from drivers import spelling
from drivers.cards import PER_SLOT
from drivers.described_roles import channel_name
from drivers.roles import Channel
from sim import hobby, keithley_daq, keysight_daq, meters, multimeter, sources, srs, switches
from sim.described import Script, Scripted
from sim.habits import Habits
from sim.instrument import Instrument as Simulated
from sim.instrument import Mount
from sim.modbus import Module, Word
from sim.scpi import Scpi
from station.errors import InputError
from station.rackfile.descriptions import shipped
from station.rackfile.model import Instrument, RackFile, channel_of
from station.simulation.examples import example_of

_MODELS: dict[str, type[Scpi]] = {
    "keysight.33500b": sources.Keysight33500,
    "keithley.2400": sources.Keithley2400,
    "yokogawa.gs200": sources.YokogawaGS200,
    "srs.sim983": srs.Sim983,
    "keysight.34461a": meters.Keysight34461,
    "keysight.34401a": meters.Keysight34401,
    "keithley.2000": meters.Keithley2000,
    "keysight.34970a": keysight_daq.Keysight34970,
    "keysight.daq970a": keysight_daq.KeysightDaq970,
    "keithley.2700": keithley_daq.Keithley2700,
    "keithley.daq6510": keithley_daq.KeithleyDaq6510,
    "keithley.3706a": keithley_daq.Keithley3706,
    "numato.relay": hobby.Numato,
    "lcus.relay": hobby.Lcus,
    "korad.ka3005p": hobby.Korad,
    "keysight.34980a": switches.Keysight34980,
}
STAND_IN = d.Description(
    name="stand-in",
    identity="Stand-in",
    example_identity="Simulated,Stand-in,{serial},1",
    source=d.SourceCommands(
        "VOLT{channel} {volts}",
        "ON{channel}",
        "OFF{channel}",
        limit="ILIM{channel} {amps}",
        current=d.CurrentCommands(
            (), "VLIM{channel} {volts}", "CURR{channel} {amps}", "IV{channel}?"
        ),
        sine=d.SineCommands(("SIN{channel} {volts} {hertz} {offset}",)),
    ),
    meter=d.MeterCommands(
        "READ{channel}?",
        ("FUNC{channel} DC",),
        functions={
            name: d.FunctionCommands((f"FUNC{{channel}} {name}",), seconds=2.0)
            for name in multimeter.BY_KEYWORD.values()
        },
    ),
    line_commands=d.LineCommands("DOUT{channel} {bits}", "DIN{channel}?", 16),
    normalizer=d.NormalizerCommands("GAIN{channel} {gain}"),
    switch=d.SwitchCommands("CLOS {channels}", "OPEN {channels}", "{slot}_{row}_{column}"),
)
"""Takes the place of a driver written in Python, which would open its real instrument."""


def with_stand_ins(rack: RackFile) -> RackFile:
    """A stand-in handles current only where the rack file gives one of its elements a `current`."""
    assert STAND_IN.source
    voltage_only = replace(STAND_IN, source=replace(STAND_IN.source, current=None))
    rated = {s.instrument for s in rack.wiring.sources if s.function(CURRENT)}
    instruments = {
        name: replace(
            i,
            description=STAND_IN if name in rated else voltage_only,
            connection=replace(i.connection, jacks=None),
        )
        if i.is_python
        else i
        for name, i in rack.instruments.items()
    }
    return replace(rack, instruments=instruments)


def habits_of(instrument: Instrument) -> Habits:
    """Those that its description or the rack file declares."""
    found, connection = instrument.description, instrument.connection
    if found is None:
        return Habits(gap=35 / connection.baud if instrument.driver == "modbus.rtu" else 0.0)
    if found.frames:
        return Habits(echo=found.echo, gap=found.gap, boot=found.boot)
    return Habits(
        echo=found.echo,
        prompt=found.prompt or "",
        acknowledge=found.acknowledge or "",
        bare_commands=not found.ending(connection),
        bare_replies=found.reply_ending == "none",
        gap=found.gap,
        boot=found.boot,
    )


def own_questions(description: d.Description) -> list[str]:
    """The templates of those that the driver asks, and must get true answers to."""
    asking = (
        "identity",
        "done",
        "status",
        "error",
        "which_jacks",
        "sense",
        "amps",
        "read_port",
        "read",
        "card",
        "layout",
    )
    return [
        template
        for template, action in _actions(description)
        if action.split()[0] in (*asking, "measure")
    ]


def _identity(mount: Mount, description: d.Description) -> str:
    """That of the first model whose channels suit the rack file."""
    example = description.example_identity or example_of(description.identity)
    if not re.search(description.identity, example, re.IGNORECASE):
        raise InputError(
            f'To simulate {mount.name}, its description needs an "example_identity" that its "identity" matches.'
        )
    models = [o.model for o in description.source.outputs if o.model] if description.source else []
    own = next((model for model in models if re.search(model, example, re.IGNORECASE)), None)
    others = [
        re.sub(own, example_of(model), example, flags=re.IGNORECASE) for model in models if own
    ]
    return next(
        (
            text
            for text in others
            if not _spans(mount, description, example) and _spans(mount, description, text)
        ),
        example,
    )


def _spans(mount: Mount, description: d.Description, identity: str) -> dict[tuple[str, str], Span]:
    """What each source takes. Empty if this model lacks what one of them needs."""
    found: dict[tuple[str, str], Span] = {}
    for element in mount.elements if description.source else ():
        if isinstance(element, Source) and description.source:
            channel = 1 if element.channel is None else element.channel
            outputs = description.source.outputs_of(channel, identity)
            if (output := next((o for o in outputs if o.covers(element.range)), None)) is None:
                return {}
            found[element.name, "volts"] = min(output.range[0], 0), max(output.range[1], 0)
            found[element.name, "amps"] = output.limit_range
    return found


def _reading(mount: Mount, meter: d.MeterCommands | None) -> str:
    if not (meter and meter.reply):
        return "{}"
    form = example_of(meter.reply, "{}")
    try:
        if spelling.reading(form.replace("{}", "1.2500000"), meter.reply) == 1.25:
            return form
    except ValueError:
        pass
    raise InputError(
        f'To simulate {mount.name}, the first group of its "reply" must take a number such as 1.25.'
    )


def _actions(description: d.Description) -> list[tuple[str, str]]:
    source, meter, normalizer = description.source, description.meter, description.normalizer
    switch, jacks = description.switch, description.jacks
    actions: list[tuple[str | None, str]] = [
        (description.identify, "identity"),
        (description.wait, "done"),
        (description.status, "status"),
        (description.clear, "forget"),
        *((question, "error") for question in description.errors),
    ]
    settings = [*description.setup, *description.serial_setup, *description.greeting]
    if jacks:
        actions += [(jacks.ask, "which_jacks"), (jacks.front, "front"), (jacks.rear, "rear")]
    if source:
        actions += [(getattr(source, key), key) for key in ("off", "on", "limit", "level")]
        settings += source.setup
    if source and source.current:
        actions += [
            (source.current.level, "force"),
            (source.current.limit, "comply"),
            (source.current.sense, "sense"),
        ]
        settings += source.current.setup
    if source:
        actions.append((source.read_current, "amps"))
    if source and source.sine:
        actions += [(line, "sine") for line in source.sine.level]
        settings += source.sine.setup
    if lines := description.line_commands:
        base = 16 if spelling.fields(lines.write).get("bits", "").endswith(("x", "X")) else 10
        actions += [(lines.write, f"write_port {base}"), (lines.read, "read_port")]
    if meter:
        actions.append((meter.read, "read"))
        # The first command of each function selects it, and so does the first for DC volts.
        for name, one in (*meter.functions.items(), *meter.functions_for(True).items()):
            actions += [(one.setup[0], f"choose {name}"), (one.read, f"measure {name}")]
            settings += one.setup[1:]
        volts = [
            meter.setup,
            *((meter.scan.setup or meter.scan.select[:-1],) if meter.scan else ()),
        ]
        actions += [
            (first, "choose")
            for own in volts
            for first in own[:1]
            if meter.functions_for(True) and first != "*RST"
        ]
        actions += [(meter.load.on, "load"), (meter.load.off, "unload")] if meter.load else []
        settings += meter.setup
    if meter and meter.scan:
        *before, last = meter.scan.select
        actions += [(last, "select"), *((line, "leave") for line in meter.scan.leave)]
        settings += [*meter.scan.setup, *before]
    if normalizer:
        actions.append((normalizer.gain, "gain"))
        settings += normalizer.setup
    if switch:
        actions += [(getattr(switch, key), key) for key in ("close", "open", "card", "layout")]
    actions += [(line, "accept") for line in settings if line != "*RST"]
    return [
        (template.replace(" ", "") if description.frames else template, action)
        for template, action in actions
        if template
    ]


def _uses(mount: Mount) -> dict[int, set[str]]:
    """What the rack file takes the numbered channels of each slot for."""
    found: dict[int, set[str]] = {}
    for e in mount.elements:
        if e.channel and not getattr(e, "crosspoint", None):
            use = "line" if isinstance(e, Line) else "source"
            use = channel_of(e, mount.circuit.wiring).use if isinstance(e, Relay) else use
            found.setdefault(e.channel // PER_SLOT, set()).add(use)
    return found


def _script(mount: Mount, description: d.Description) -> Script:
    identity, switch, jacks = _identity(mount, description), description.switch, description.jacks
    source = description.source
    script = Script(
        identity,
        _actions(description),
        spans=_spans(mount, description, identity),
        reading=(description.acknowledge or "")
        if description.frames
        else _reading(mount, description.meter),
        overload=(description.meter and description.meter.overload) or "",
        selects_jacks=bool(jacks and not jacks.ask),
        jacks_reply=getattr(jacks, mount.jacks, ""),
        checksum=description.frames,
        held_amps=0.0 if not source or source.off else source.fixed_limit or math.inf,
        takes_anything=description.safe is not None or not mount.elements,
        reading_releases=bool(
            description.line_commands and description.line_commands.reading_releases
        ),
    )
    if switch is None:
        return script
    relays = [e for e in mount.elements if isinstance(e, Relay)]
    rows = max((r.crosspoint[1] for r in relays if r.crosspoint and switch.layout), default=1)
    form = "{channel:" + spelling.fields(switch.close).get("channel", "") + "}"
    return replace(
        script,
        relays={
            spelling.fill(
                form, channel=channel_name(switch, Channel(r.channel, r.crosspoint), rows)
            ): r.name
            for r in relays
        },
        card=example_of(switch.card_identity) or "card",
        cards={
            str(slot): example_of(card.identity)
            for slot, uses in _uses(mount).items()
            for card in switch.cards[::-1]
            if uses <= {*card.uses}
        },
        layout=f"{rows}x{len(relays)}",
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
        # With habits of its own from the rack file, it is no longer quite that model.
        if instrument.driver in _MODELS and instrument.description == shipped(instrument.driver)
        else Scripted(mount, _script(mount, instrument.description))
    )
    if instrument.serial_number:
        maker, name, *_ = [*model.identity.split(","), ""]
        model.identity = f"{maker},{name},{instrument.serial_number},1.0"
    return model
