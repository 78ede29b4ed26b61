"""A rack's wiring as grids: buses run across, the nets of instruments run down, and a relay is a crossing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from contours.circuit import components as w

Grid = dict[str, Any]


def _ends(element: w.Element) -> Iterator[tuple[str, str]]:
    """Each net of an element that is no relay, with what the element is to that net."""
    match element:
        case w.Normalizer():
            yield from zip(element.nets, ("input", "output"), strict=True)
        case w.Converter():
            yield from ((net, f"in {bit}") for bit, net in enumerate(element.inputs))
            yield from ((net, f"out {bit}") for bit, net in enumerate(element.outputs))
        case w.Line():
            yield element.net, f"line {element.direction}".removesuffix(" both")
        case _:
            yield from ((net, type(element).__name__.lower()) for net in element.nets)
    for function in element.functions if isinstance(element, w.Analog) else ():
        yield from (
            (net, "amps" if function.name == w.CURRENT else "sense") for net in function.nets
        )


def ports(wiring: w.Wiring) -> dict[str, list[dict[str, str]]]:
    """By net. A low wire that only follows its high one is left out."""
    found: dict[str, list[dict[str, str]]] = {}
    switched = {
        net for _, contact in wiring.contacts if not contact.is_low for net in contact.between
    }
    for element in (*wiring.analog, *wiring.resistors, *wiring.logic):
        for net, kind in _ends(element):
            if net not in wiring.low_nets or {*element.nets} <= wiring.low_nets or net in switched:
                found.setdefault(net, []).append({"element": element.name, "kind": kind})
    return found


def grid(wiring: w.Wiring, relays: Sequence[w.Relay], more_nets: Sequence[str] = ()) -> Grid:
    """Of these relays, with a column for each of `more_nets` too. A changeover relay has a second crossing, which is `resting`."""
    on_net, terminals = ports(wiring), {terminal.net for terminal in wiring.terminals}
    rows = dict.fromkeys(
        r.between[0] for r in relays if r.crosspoint or r.multiplexer or r.changes_over
    )

    def crossing(relay: w.Relay, contact: w.Contact) -> dict[str, Any]:
        row, column = contact.between
        if not (relay.crosspoint or relay.multiplexer or relay.changes_over):
            row, column = sorted(
                contact.between,
                key=lambda net: (
                    net not in rows,
                    net in on_net or net in terminals or net == wiring.ground,
                ),
            )
        return {"element": relay.name, "row": row, "column": column, "poles": relay.poles}

    closing, resting = (
        [crossing(r, c) for r in relays for c in r.contacts if c.rests == rests and not c.is_low]
        for rests in (False, True)
    )
    rows |= dict.fromkeys(relay["row"] for relay in closing)
    columns = dict.fromkeys([*(relay["column"] for relay in (*closing, *resting)), *more_nets])
    columns |= dict.fromkeys(net for net in rows if net in terminals or net in on_net)
    return {
        "rows": list(rows),
        "columns": [
            {"net": net, "ports": on_net.get(net, []), "terminal": net in terminals}
            for net in columns
        ],
        "relays": closing,
        "resting": resting,
        "ground": wiring.ground,
    }


def whole(wiring: w.Wiring) -> Grid:
    others = [element.name for element in (*wiring.units, *wiring.others)]
    return {"format": 1, **grid(wiring, wiring.relays, [*ports(wiring)]), "others": others}
