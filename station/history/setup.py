"""All that a self-test speaks for, as one fingerprint. When that changes, the standing ends."""

from __future__ import annotations

import contextlib
import hashlib
from collections import Counter
from collections.abc import Collection, Mapping

from station.plain import spelled_once
from station.rackfile.commands import LINE
from station.rackfile.instruments import canonical
from station.rackfile.model import RackFile
from station.rackfile.usercode import UserCode

_HOW_TO_REACH = ("address", "timeout", "serial_number", "visa", "adapter", "gpib", "safe", *LINE)
_OF_UPKEEP = ("mtbf", "card")


def _digest(value: object) -> str:
    """`value` holds only strings, numbers and their containers, so that no release spells it otherwise."""
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def of_files(rack: RackFile) -> str:
    """Return a fingerprint of the rack file, its descriptions, and the user's code beside it."""
    content, code, sources = rack.content, UserCode(rack.path), []
    references = [check for check in rack.checks.values() if isinstance(check, str)]
    references += [i.driver for i in rack.instruments.values() if i.is_python]
    for module in sorted({reference.partition(":")[0] for reference in references}):
        with contextlib.suppress(OSError):
            sources += [file.read_bytes().split() for file in filter(None, [code.file(module)])]
    instruments = [
        (
            name,
            spelled_once(content["instruments"][name], _HOW_TO_REACH),
            one.description and one.description.content,
        )
        for name, one in sorted(rack.instruments.items())
    ]
    elements = sorted(
        (name, spelled_once(keys, _OF_UPKEEP)) for name, keys in content["elements"].items()
    )
    terminals = sorted(terminal.net for terminal in rack.wiring.terminals)
    contours = spelled_once(content.get("contours") or {})
    return _digest(
        (rack.confidence, rack.wiring.ground, terminals, elements, contours, instruments, sources)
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


def _addresses(rack: RackFile, identities: Mapping[str, str]) -> dict[str, object]:
    """An address counts only where the identity does not tell which unit this is."""
    alike, found = Counter(identities.values()), dict[str, object]()
    for name, identity in identities.items():
        instrument = rack.instruments[name]
        description, connection = instrument.description, instrument.connection
        if (
            instrument.is_modbus
            or (description and not description.identify)
            or alike[identity] > 1
        ):
            found[name] = canonical(connection.address), connection.gpib, connection.unit
    return found


def with_instruments(files: str, rack: RackFile, identities: Mapping[str, str]) -> str:
    addresses = {} if "twin" in rack.simulation else _addresses(rack, identities)
    return _digest((files, sorted(identities.items()), sorted(addresses.items())))


def places(rack: RackFile, identities: Mapping[str, str], names: Collection[str]) -> dict[str, str]:
    """Return for some elements a fingerprint of their hardware, in which no element's name has a part."""
    addresses, found = _addresses(rack, identities), {}
    for e in (element for element in rack.wiring.elements if element.name in names):
        unit = identities.get(e.instrument or ""), addresses.get(e.instrument or "")
        within = e.channel, getattr(e, "crosspoint", None), getattr(e, "bit", None)
        found[e.name] = _digest(
            [type(e).__name__, *([unit, within] if e.instrument else e.nets or e.name)]
        )
    return found
