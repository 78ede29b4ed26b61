"""The rack file, corrected by what was found."""

from __future__ import annotations

from collections.abc import Sequence

from yaml.nodes import Node, SequenceNode

from contours.circuit import components as w
from contours.inference.places import NOWHERE, Places
from contours.inference.rewirings import Rewiring
from station.commission.draft import Draft, entries, scalars
from station.commission.guesses import Line
from station.rackfile.switches import NET_KEYS


def _names(places: Places, one: Rewiring, guessed: Sequence[Line]) -> dict[str, str]:
    """The new name of each place. One where nothing answers gets a name that a lead has displaced."""
    names, homes = places.names, places.homes
    found = {names[p]: names[h] for h, p in zip(homes, one.placement, strict=True) if p != NOWHERE}
    unknown = [line[0] for line in guessed]
    # Terminals keep their order among the unknown places that are silent.
    silent = [net for net in unknown if net not in found]
    found |= zip(silent, (net for net in unknown if net not in found.values()), strict=False)
    for start in [net for net in found.values() if net not in found]:
        net = start
        while net in found.values():
            net = next(place for place, name in found.items() if name == net)
        found[start] = net
    partner = places.partner
    return found | {partner[a]: partner[b] for a, b in found.items() if {a, b} <= partner.keys()}


def _with_relays_swapped(draft: Draft, wiring: w.Wiring, one: Rewiring) -> Draft:
    a, b = (wiring.relays[k] for k in one.swapped[0])
    owners = [
        r.multiplexer or (r.name.rpartition(".")[0] if r.crosspoint else r.name) for r in (a, b)
    ]
    entry = draft.elements[owners[0]]
    if a.multiplexer:
        channels = {int(key): node for key, node in entries(entry["channels"]).items()}
        pair = [channels[relay.channel or 0] for relay in (a, b)]
    elif a.crosspoint and b.crosspoint and owners[0] == owners[1]:
        axis = int(a.crosspoint[1] == b.crosspoint[1])
        lines = entry[("rows", "columns")[axis]].value
        pair = [lines[point[1 + axis] - 1] for point in (a.crosspoint, b.crosspoint)]
    else:
        key = "channel" if a.channel is not None else "slot"
        values = [r.channel if r.channel is not None else (r.crosspoint or (1,))[0] for r in (a, b)]
        return draft.with_key(owners[0], key, str(values[1])).with_key(
            owners[1], key, str(values[0])
        )
    sides = [list(scalars(node)) for node in pair]
    return draft.changed(
        {
            x: draft.source(y)
            for x, y in zip([*sides[0], *sides[1]], [*sides[1], *sides[0]], strict=True)
        }
    )


def rewired(draft: Draft, places: Places, one: Rewiring, guessed: Sequence[Line]) -> Draft:
    if one.swapped:
        return _with_relays_swapped(draft, places.wiring, one)
    if one.inverted is not None:
        other = {"normally_open": "normally_closed", "normally_closed": "normally_open"}
        keys = (key for key, _ in draft.nodes[places.wiring.relays[one.inverted].name].value)
        return draft.changed({key: other[key.value] for key in keys if key.value in other})
    return draft.renamed(_names(places, one, guessed), tuple(r.name for r in places.fixed))


def circuit_of(draft: Draft) -> dict[object, set[object]]:
    """What each channel joins, whatever its relay is called."""
    return {
        (r.instrument, r.channel, r.crosspoint): {
            (frozenset(c.between), c.rests) for c in r.contacts
        }
        for r in draft.load().wiring.relays
    }


def wiring_of(draft: Draft) -> dict[str, dict[str, object]]:
    """The nets of each switching element, as the file has them."""

    def plain(node: Node) -> object:
        if isinstance(node, SequenceNode):
            return [plain(item) for item in node.value]
        inner = entries(node)
        return {key: plain(value) for key, value in inner.items()} if inner else node.value

    return {
        name: {key: plain(entry[key]) for key in NET_KEYS if key in entry}
        | {
            key: int(entry[key].value)
            for key in ("slot", "channel")
            if key in entry and entry[key].value.isdecimal()
        }
        for name, entry in draft.elements.items()
        if "instrument" in entry and not entry.keys().isdisjoint(NET_KEYS)
    }
