"""Load a rack file, reporting every mistake at once."""

from __future__ import annotations

import hashlib
import os
import re
from collections import Counter
from collections.abc import Container, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from contours.circuit import components as w
from contours.circuit.limits import HIGHEST_VOLTS, REACH
from station import units
from station.errors import did_you_mean
from station.files.shapes import Json, Mistakes, complete
from station.files.tree import Node, read_tree
from station.rackfile import digital, topology
from station.rackfile.boards import pins_of
from station.rackfile.contours import build_contours
from station.rackfile.elements import Elements
from station.rackfile.instruments import build_instruments
from station.rackfile.lint import lint
from station.rackfile.measurements import build_measurements
from station.rackfile.model import RackFile
from station.rackfile.ownership import unaccounted_nets
from station.rackfile.reach import withstand
from station.rackfile.shape import RACK

_KINDS = {
    "sources": w.Source,
    "meters": w.Meter,
    "normalizers": w.Normalizer,
    "relays": w.Relay,
    "resistors": w.Resistor,
    "units": w.Unit,
    "others": w.Element,
    "lines": w.Line,
    "converters": w.Converter,
}
_SUPPLY = re.compile(
    r"(dut|uut|board)?[-_. ]?([ad]?v(cc|dd|ee)|vbatt?|vbus|vsup|v?supply|pwr|power)[-_. ]?(in|[ad]|io|\d\w*)?",
    re.IGNORECASE,
)
"""The names of terminals that power a device, unless the file says otherwise."""


def load_rack(path: str | os.PathLike[str]) -> RackFile:
    return build_rack(read_tree(Path(path)), Path(path))


def build_rack(tree: Node, path: Path) -> RackFile:
    mistakes = Mistakes(str(path))
    values = RACK.read(tree, (), mistakes)
    if values is None or (values["format"] is None and ("format",) in mistakes.lines):
        mistakes.found = [m for m in mistakes.found if values is None or ": format: " in m[1]]
        mistakes.raise_any()
    if values["elements"] == {}:
        mistakes.add(("elements",), "a rack needs at least one element.")
    entries = values.get("instruments") or {}
    instruments = build_instruments(entries, path.parent, mistakes)
    ground = values.get("ground")
    elements = Elements(values["elements"] or {}, entries, instruments, mistakes, ground)
    nets = _nets(elements)
    terminals = _terminals(
        values.get("terminals") or {}, nets if elements.whole else None, mistakes
    )
    declared, checks = build_contours(
        values.get("contours") or {}, elements, entries, instruments, mistakes
    )
    measurements = build_measurements(
        values.get("measurements") or {}, terminals, elements, mistakes
    )
    simulation = values.get("simulation") or {}
    for net in (
        *(simulation.get("parts") or {}),
        *pins_of(simulation.get("board") or {}),
        *((part or {}).get("to") for part in (simulation.get("parts") or {}).values()),
        *(d.get(k) for d in simulation.get("devices") or () for k in ("input", "output", "supply")),
    ):
        if net is not None and net not in terminals:
            mistakes.add(
                ("simulation",), f'"{net}" is not a terminal.{did_you_mean(net, terminals)}'
            )
    internal = values.get("internal") or ()
    _check_internal(internal, terminals, nets if elements.whole else None, mistakes)
    plug = topology.plug(values.get("plug") or (), terminals, ground, mistakes)
    mistakes.raise_any()
    groups: dict[str, Any] = {
        key: tuple(e for e in elements.made.values() if type(e) is kind)
        for key, kind in _KINDS.items()
    }
    wiring = w.Wiring(
        terminals=tuple(terminals.values()), declared=declared, ground=ground, plug=plug, **groups
    )
    advice = _warnings(wiring, nets, mistakes)
    unaccounted = unaccounted_nets(wiring, internal)
    wiring = replace(wiring, terminals=(*wiring.terminals, *map(w.Terminal, unaccounted)))
    digital.check(wiring, values["elements"], instruments, mistakes)
    topology.check_own_instruments(wiring, instruments, mistakes)
    topology.check(wiring, mistakes)
    topology.check_slots(wiring, instruments, mistakes)
    mistakes.raise_any()
    return RackFile(
        path=path,
        name=values["name"],
        confidence=values.get("confidence", 0.999),
        fingerprint=hashlib.sha256(repr(values).encode()).hexdigest()[:16],
        wiring=wiring,
        instruments=instruments,
        bindings=elements.bindings,
        checks=checks,
        content=values,
        mtbf=elements.mtbf,
        cards=elements.cards,
        measurements=measurements,
        valid_for=values.get("valid_for", RackFile.valid_for),
        upkeep=values.get("upkeep", {}),
        simulation=simulation,
        warnings=(*mistakes.warnings, *advice),
        lint=tuple(mistakes.describe(*warning)[1] for warning in lint(wiring, unaccounted)),
        idle_keys=tuple(mistakes.idle),
    )


def _nets(elements: Elements) -> Counter[str]:
    """How many element ends each net has."""
    made = elements.made.values()
    own = (net for e in made if isinstance(e, w.Meter) for f in e.functions for net in f.nets)
    return Counter([*own, *(net for element in made for net in element.nets)])


def _terminals(
    entries: Json | tuple[str, ...], nets: Counter[str] | None, mistakes: Mistakes
) -> dict[str, w.Terminal]:
    found = {}
    for net, entry in (
        entries if isinstance(entries, dict) else {name: {} for name in entries}
    ).items():
        keys = entry if complete(entry) else {}
        keys = {"supply": bool(_SUPPLY.fullmatch(net))} | keys
        found[net] = w.Terminal(
            net, **keys | {"withstand": withstand(keys, ("terminals", net), mistakes)}
        )
        if nets is not None and net not in nets:
            mistakes.add(
                ("terminals", net), f'no element is wired to "{net}".{did_you_mean(net, nets)}'
            )
    return found


def _check_internal(
    internal: Iterable[str],
    terminals: Container[str],
    nets: Counter[str] | None,
    mistakes: Mistakes,
) -> None:
    for net in internal:
        if net in terminals:
            mistakes.add(("internal",), f'"{net}" is a terminal too. List it in one place.')
        elif nets is not None and net not in nets:
            mistakes.add(("internal",), f'no element is wired to "{net}".{did_you_mean(net, nets)}')


def _warnings(wiring: w.Wiring, nets: Counter[str], mistakes: Mistakes) -> list[str]:
    notes: list[tuple[tuple[str, ...], str]] = []
    limit = units.show(w.DEFAULT_LIMIT_AMPS, "A")
    for terminal in wiring.terminals:
        if replace(terminal, supply=False) == w.Terminal(terminal.net) and (
            terminal.net not in wiring.pins
        ):
            notes.append(
                (
                    ("terminals", terminal.net),
                    f"no limits are given, so any level may be applied to it, at up to {limit}. Give its range, current_limit and withstand.",
                )
            )
    highest = min(HIGHEST_VOLTS, max((s.full_scale for s in wiring.sources), default=0)) * REACH
    for element in (*wiring.analog, *wiring.resistors, *wiring.lines):
        where = ("elements", element.name)
        if (
            isinstance(element, w.Analog)
            and element.withstand == w.UNBOUNDED
            and element.full_scale < highest
        ):
            notes.append(
                (
                    where,
                    f"a stuck relay could put {highest:g} V on it during a self-test. Give its withstand if that would harm it.",
                )
            )
        for net in element.nets:
            if nets[net] == 1 and net not in {t.net for t in wiring.terminals}:
                notes.append(
                    (
                        where,
                        f'nothing else is wired to "{net}".{did_you_mean(net, nets.keys() - {net})}',
                    )
                )
    return [mistakes.describe(where, text)[1] for where, text in notes]
