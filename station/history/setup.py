"""All that a self-test speaks for, as one fingerprint. When that changes, the standing ends."""

from __future__ import annotations

import contextlib
import hashlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from station.rackfile.instruments import canonical
from station.rackfile.model import Instrument, RackFile
from station.rackfile.usercode import UserCode


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _instrument(instrument: Instrument) -> object:
    """Less what only says how to reach it."""
    c, description = instrument.connection, instrument.description
    plain = description and replace(description, name="", title="", verified="", line={})
    return plain or instrument.driver, c.unit, c.port, c.jacks, sorted(c.options.items())


def of_files(rack: RackFile) -> str:
    """The rack file, its descriptions, and the user's code beside it."""
    wiring, code, sources = rack.wiring, UserCode(rack.path), []
    references = [check for check in rack.checks.values() if isinstance(check, str)]
    references += [i.driver for i in rack.instruments.values() if i.is_python]
    for module in sorted({reference.partition(":")[0] for reference in references}):
        with contextlib.suppress(OSError):
            sources += [file.read_bytes().split() for file in filter(None, [code.file(module)])]
    return _digest(
        (
            rack.confidence,
            sorted(map(repr, (*wiring.analog, *wiring.relays, *wiring.resistors, *wiring.others))),
            sorted(map(repr, wiring.logic)),
            sorted(terminal.net for terminal in wiring.terminals),
            wiring.ground,
            sorted(map(repr, wiring.declared)),
            *(sorted(part.items()) for part in (rack.checks, rack.bindings)),
            [(name, _instrument(rack.instruments[name])) for name in sorted(rack.instruments)],
            sources,
        )
    )


def of_wiring(rack: RackFile) -> str:
    """What is plugged in where, and nothing of how well it works."""
    places = [
        (e.name, e.nets, e.instrument, e.channel, getattr(e, "crosspoint", None))
        for e in rack.wiring.elements
        if e.nets
    ]
    addresses = {name: one.connection.address for name, one in rack.instruments.items()}
    return _digest((sorted(places), [] if "twin" in rack.simulation else sorted(addresses.items())))


def with_instruments(files: str, rack: RackFile, identities: Mapping[str, str]) -> str:
    """An address counts only where the identity does not tell which unit this is."""
    alike, places = Counter(identities.values()), []
    for name, identity in sorted(identities.items()) if "twin" not in rack.simulation else ():
        instrument = rack.instruments[name]
        nameless = instrument.is_modbus or (
            instrument.description and not instrument.description.identify
        )
        if nameless or alike[identity] > 1:
            places.append(
                (name, canonical(instrument.connection.address), instrument.connection.gpib)
            )
    return _digest((files, sorted(identities.items()), places))
