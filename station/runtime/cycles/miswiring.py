"""A rewiring in words: how the rack differs from its file."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from contours.circuit import components as w
from contours.inference.findings import Miswiring
from contours.inference.places import NOWHERE, Places
from contours.inference.rewirings import Rewiring
from station.units import show_chance
from station.words import listed


def _place(wiring: w.Wiring, net: str) -> tuple[str, str, str]:
    """Its kind, its number or name, and the element that it is of."""
    on = [relay for relay in wiring.relays if net in relay.nets]
    for relay in on:
        if relay.crosspoint:
            axis = int(net != relay.between[0])
            return (
                ("row", "column")[axis],
                str(relay.crosspoint[1 + axis]),
                relay.name.rpartition(".")[0],
            )
    for relay in on:
        if relay.multiplexer and net == relay.between[1]:
            return "channel", str(relay.channel), relay.multiplexer
    return "net", net, ""


def where(wiring: w.Wiring, *nets: str) -> str:
    """As in `columns 2 and 3 of mx`."""
    places = [_place(wiring, net) for net in nets]
    if len({(kind, of) for kind, _, of in places}) > 1:
        return listed([where(wiring, net) for net in nets])
    kind, _, of = places[0]
    numbers = sorted((number for _, number, _ in places), key=lambda text: (len(text), text))
    place = f"{kind}s {listed(numbers)}" if len(nets) > 1 else f"{kind} {numbers[0]}"
    return f"{place} of {of}" if of else place


def _of_relays(wiring: w.Wiring, one: Rewiring) -> str:
    if one.inverted is not None:
        return f"the normally open and the normally closed wire of {wiring.relays[one.inverted].name} are swapped"
    a, b = (wiring.relays[k] for k in one.swapped[0])
    if a.crosspoint and b.crosspoint:
        cards = [relay.name.rpartition(".")[0] for relay in (a, b)]
        if cards[0] != cards[1]:
            return "the cards {} and {} are in each other's places".format(*cards)
        axis = int(a.crosspoint[1] == b.crosspoint[1])
        return f"{('rows', 'columns')[axis]} {a.crosspoint[1 + axis]} and {b.crosspoint[1 + axis]} of {cards[0]} are swapped"
    if a.multiplexer:
        return f"the wires from {a.between[1]} and {b.between[1]} are swapped at {a.multiplexer}: channels {a.channel} and {b.channel}"
    return (
        f"{a.name} and {b.name} are swapped: channels {a.channel} and {b.channel} of {a.instrument}"
    )


def differences(places: Places, one: Rewiring, unknown: Collection[str] = ()) -> list[str]:
    """One clause for each. The file says nothing of a lead on an `unknown` net."""
    wiring, names, homes, found = places.wiring, places.names, places.homes, []
    for lead, (home, place) in enumerate(zip(homes, one.placement, strict=True)):
        who, verb = listed(places.owners[lead]), "are" if places.owners[lead][1:] else "is"
        other = homes.index(place) if place in homes else lead
        if place == NOWHERE:
            found.append(f"{who} did not answer anywhere")
        elif names[home] in unknown:
            found.append(f"{who} {verb} on {where(wiring, names[place])}")
        elif other != lead and one.placement[other] == home and names[place] not in unknown:
            both = f"{who} and {listed(places.owners[other])}"
            if lead < other:
                found.append(f"{both} are swapped: {where(wiring, names[home], names[place])}")
        elif place != home:
            found.append(
                f"{who} {verb} on {where(wiring, names[place])}, not on {where(wiring, names[home])}"
            )
    return found + ([] if one.is_of_leads else [_of_relays(wiring, one)])


def reversed_leads(wiring: w.Wiring, sets: Sequence[tuple[int, ...]]) -> list[str]:
    ways = [listed([wiring.analog[i].name for i in crossed]) for crossed in sets if crossed]
    if not ways:
        return []
    return [f"the high and the low lead of {', or else of '.join(ways)} are reversed"]


def what_differs(found: Miswiring) -> str:
    places = found.places
    return "; ".join(
        differences(places, found.rewiring) + reversed_leads(places.wiring, [found.reversed])
    )


def explain(found: Miswiring, target: float) -> str:
    more = "" if found.is_only_one else " Other mistakes would fit too."
    return (
        f"With probability {show_chance(found.probability, target)}, the rack differs from its file: "
        f"{what_differs(found)}.{more} With the fixture empty, `station commission` finds the wiring "
        "that is there."
    )
