"""The share of stuck relays and dead instruments that a self-test names, and what would raise it most cheaply."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from contours.catalog import Catalog, Catalogs
from contours.circuit import components as w
from contours.inference.places import Places
from station.analysis import plugs
from station.analysis.isolation_rates import Prospect, Prospects
from station.analysis.reasons import why_not
from station.words import listed

_SMALL = 24
"""Relays. Each addition that is tried costs an analysis of its own, so only a small rack gets them."""
_MOST_TRIED = 5
"""Of each kind."""


@dataclass(frozen=True)
class Breaks:
    """Of the stuck and dead faults, each counted once."""

    named: float
    narrowed: float
    """Named, or narrowed to two suspects."""
    rest: dict[str, str]
    """For each of the others, as `element=mode`: why."""


@dataclass(frozen=True)
class Addition:
    change: str
    before: float
    after: float
    """The share that is named, with the fixture empty or the plug fitted."""
    narrowed: float
    plug: plugs.Plug = ()


def _catalog(catalogs: Catalogs, fixture: str) -> Catalog:
    return (catalogs.plugged if fixture == "plug" else catalogs).get(
        frozenset(), fixture != "device"
    )


def _shares(found: Sequence[Prospect]) -> tuple[float, float]:
    named, two = (sum(p.is_shown and len(p.rivals) <= most for p in found) for most in (0, 1))
    return (named / len(found), two / len(found)) if found else (0.0, 0.0)


class BreakAnalysis:
    def __init__(self, catalogs: Catalogs, target: float, usual: Prospects | None = None):
        """`usual` are the prospects with the unit under test in place, if they are at hand."""
        self._catalogs, self._target, wiring = catalogs, target, catalogs.wiring
        self._names = {element.name for element in wiring.elements}
        self._found = {
            "device": usual.breaks(self._names) if usual else self._prospects(catalogs, "device")
        }
        if wiring.terminals:
            self._found["empty"] = self._prospects(catalogs, "empty")
        if wiring.plug:
            self._found["plug"] = self._prospects(catalogs, "plug")
        self._best = [*self._found][-1]

    def _prospects(self, catalogs: Catalogs, fixture: str) -> list[Prospect]:
        return Prospects(_catalog(catalogs, fixture), self._target).breaks(self._names)

    def _other_fixture(self, fixture: str, element: str, mode: str) -> str | None:
        """The reason, if another fixture would show this fault."""
        flags = {"empty": "--terminals-open", "plug": "--plug"}
        for other in (other for other in flags if other in self._found and other != fixture):
            if any(
                p.is_shown and (p.element, p.mode) == (element, mode) for p in self._found[other]
            ):
                return f"it takes {flags[other]}"
        return None

    def _why(self, fixture: str, one: Prospect) -> str:
        if one.is_shown:
            return f"{listed([name for name, _ in one.rivals], 4)} would read the same"
        element = next(e for e in self._catalogs.wiring.elements if e.name == one.element)
        catalog = _catalog(self._catalogs, self._best)
        return self._other_fixture(fixture, one.element, one.mode) or why_not(
            catalog, element, [one.mode]
        )

    def breaks(self) -> dict[str, Breaks]:
        return {
            fixture: Breaks(
                *_shares(found),
                {
                    f"{p.element}={p.mode}": self._why(fixture, p)
                    for p in found
                    if not p.is_shown or p.rivals[1:]
                },
            )
            for fixture, found in self._found.items()
            if found
        }

    def _tried(self, change: str, wiring: w.Wiring) -> Addition:
        fixture = "plug" if wiring.plug else "empty"
        after = _shares(self._prospects(Catalogs(wiring), fixture))
        return Addition(change, _shares(self._found[self._best])[0], *after)

    def _plugs(self, lost: Sequence[w.Element]) -> Iterator[Addition]:
        wiring = self._catalogs.wiring
        needy = {t.net for t in wiring.terminals for e in lost if t.net in e.nets}
        for plug in islice(
            plugs.designs(wiring, needy), 0 if wiring.plug else 1 + (len(wiring.relays) <= _SMALL)
        ):
            groups = listed(["[" + ", ".join(group) + "]" for group in plug], 3)
            yield replace(
                self._tried(f"a loop-back plug that joins {groups}", replace(wiring, plug=plug)),
                plug=plug,
            )

    def _nets(self, lost: Sequence[w.Element]) -> list[str]:
        """The nets of these elements, those that most of them share first."""
        wiring = self._catalogs.wiring
        barred = {wiring.ground, *wiring.low_nets, *(m.net for m in wiring.meters if m.scans)}
        barred.update(t.net for t in wiring.terminals)
        nets = [net for element in lost for net in element.nets if net not in barred]
        return sorted(dict.fromkeys(nets), key=nets.count, reverse=True)

    def _relays(self, lost: Sequence[w.Element]) -> Iterator[Addition]:
        wiring = self._catalogs.wiring
        joined = {frozenset(contact.between) for _, contact in wiring.contacts}
        ends = [m.net for m in wiring.meters if not m.scans] + [s.net for s in wiring.sources]
        pairs = (
            (net, end)
            for net in self._nets(lost)
            for end in ends
            if net != end and {net, end} not in joined
        )
        for between in islice(pairs, 0 if wiring.floats else _MOST_TRIED):
            relays = (*wiring.relays, w.Relay(name="the added relay", between=between))
            yield self._tried(
                "a relay between `{}` and `{}`".format(*between), replace(wiring, relays=relays)
            )

    def _meters(self, lost: Sequence[w.Element]) -> Iterator[Addition]:
        wiring = self._catalogs.wiring
        lows = (
            {s.net: s.low for s in wiring.sources}
            | {m.net: m.low for m in wiring.meters}
            | Places(wiring).partner
        )
        for net in self._nets(lost)[: _MOST_TRIED if wiring.meters else 0]:
            added = replace(
                wiring.meters[0],
                name="the added meter",
                net=net,
                low=None if lows.get(net) == wiring.ground else lows.get(net),
                scans=None,
                instrument=None,
            )
            ordinal = "a second" if len(wiring.meters) == 1 else "another"
            yield self._tried(
                f"{ordinal} meter on `{net}`", replace(wiring, meters=(*wiring.meters, added))
            )

    def additions(self) -> tuple[Addition, ...]:
        """The best of each kind, the cheapest first. A dearer one is given only if it does more."""
        wiring, found = self._catalogs.wiring, self._found[self._best]
        names = {
            name
            for p in found
            if p.rivals or not p.is_shown
            for name in (p.element, *dict(p.rivals))
        }
        lost = [element for element in wiring.elements if element.name in names]
        kinds = (
            [self._plugs, self._relays, self._meters]
            if len(wiring.relays) <= _SMALL
            else [self._plugs]
        )
        chosen, reached = list[Addition](), sum(_shares(found))
        for kind in kinds if lost else ():
            earlier = len(chosen)
            for one in kind(lost):
                if one.after + one.narrowed > reached + 1e-9:
                    chosen[earlier:], reached = [one], one.after + one.narrowed
                if one.after == 1:
                    return tuple(chosen)
        return tuple(chosen)
