"""A rack that is not wired as its file says."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

from contours.circuit import components as w

SWAPPED, REVERSED, SLOT = "swapped", "reversed", "slot"
_GROUND = "the ground"


@dataclass(frozen=True)
class Miswire:
    """Two nets whose cables, or two relays whose channels, are swapped; crossed leads; or a card in another slot."""

    target: str
    mode: str
    other: str = ""


def _lows(wiring: w.Wiring) -> dict[str, str]:
    leads: tuple[w.Source | w.Meter, ...] = (*wiring.sources, *wiring.meters)
    found = {e.net: e.low for e in leads if e.low}
    for relay in (relay for relay in wiring.relays if relay.poles > 1):
        found |= zip(relay.between, relay.more[0].between, strict=True)
    return found


def _with_nets_swapped(wiring: w.Wiring, a: str, b: str) -> w.Wiring:
    lows, names = _lows(wiring), {a: b, b: a}
    if {lows.get(a), lows.get(b)}.isdisjoint({None, wiring.ground}):
        names |= {lows[a]: lows[b], lows[b]: lows[a]}

    def moved(nets: tuple[str, str]) -> tuple[str, str]:
        return names.get(nets[0], nets[0]), names.get(nets[1], nets[1])

    relays = (
        replace(
            r,
            between=moved(r.between),
            more=tuple(c._replace(between=moved(c.between)) for c in r.more),
        )
        for r in wiring.relays
    )
    return replace(wiring, relays=tuple(relays))


def _with_channels_swapped(wiring: w.Wiring, a: w.Relay, b: w.Relay) -> w.Wiring:
    """Each name stays with its channel, so that a command has the other's effect."""
    other = {a.name: b, b.name: a}
    relays = (
        replace(r, between=other[r.name].between, more=other[r.name].more) if r.name in other else r
        for r in wiring.relays
    )
    return replace(wiring, relays=tuple(relays))


def _reversed(wiring: w.Wiring, name: str) -> w.Wiring:
    def turned(relay: w.Relay) -> w.Relay:
        first, *more = (
            c._replace(rests=not c.rests) for c in sorted(relay.contacts, key=lambda c: not c.rests)
        )
        return replace(relay, between=first.between, more=tuple(more))

    ground = wiring.ground or _GROUND
    return replace(
        wiring,
        ground=ground,
        relays=tuple(turned(r) if r.name == name else r for r in wiring.relays),
        sources=tuple(
            replace(s, net=s.low or ground, low=s.net) if s.name == name else s
            for s in wiring.sources
        ),
        meters=tuple(
            replace(m, net=m.low or ground, low=m.net) if m.name == name else m
            for m in wiring.meters
        ),
    )


def _in_slot(wiring: w.Wiring, name: str, slot: int) -> w.Wiring:
    def moved(relay: w.Relay) -> w.Relay:
        if name not in (relay.name, relay.name.rpartition(".")[0]):
            return relay
        if relay.crosspoint:
            return replace(relay, crosspoint=(slot, *relay.crosspoint[1:]))
        return replace(relay, channel=100 * slot + (relay.channel or 0) % 100)

    sources = (
        replace(s, channel=100 * slot + (s.channel or 0) % 100) if s.name == name else s
        for s in wiring.sources
    )
    return replace(wiring, relays=tuple(map(moved, wiring.relays)), sources=tuple(sources))


def miswired(wiring: w.Wiring, mistakes: Iterable[Miswire]) -> w.Wiring:
    for one in mistakes:
        relays = {relay.name: relay for relay in wiring.relays}
        if one.mode == SLOT:
            wiring = _in_slot(wiring, one.target, int(one.other))
        elif one.mode == REVERSED:
            wiring = _reversed(wiring, one.target)
        elif one.target in relays:
            wiring = _with_channels_swapped(wiring, relays[one.target], relays[one.other])
        else:
            wiring = _with_nets_swapped(wiring, one.target, one.other)
    return wiring
