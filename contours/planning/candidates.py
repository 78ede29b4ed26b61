"""The generators of candidates: contours that may show some faults. The selector judges them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from random import Random

import numpy as np

from contours.circuit import components as w
from contours.circuit.contour import (
    Array,
    Contour,
    Flags,
    Functional,
    Indices,
    Ladder,
    Logical,
    Measured,
)
from contours.circuit.graph import Network
from contours.circuit.netlist import Netlist
from contours.faults.dictionary import Dictionary
from contours.faults.predictions import Predictor
from contours.faults.table import GOOD, Faults, all_entries
from contours.faults.witnesses import aspects_of
from contours.planning import variety
from contours.planning.direct import DirectContours
from contours.planning.ladders import ladder_through
from contours.planning.signals import Signals
from contours.planning.vectors import Vectors

SMALL_RACK = 128
"""Up to this many relays, it pays to plan ahead. On a larger rack that would delay the first contour."""
_POOL = 32
"""Contours of each sort. Scoring them then takes about as long as solving a search's fresh ones."""
_NEAR_MISSES = 48
"""For each fault. About half are safe, and solving those takes some 20 ms."""
_AIMS, _LONG = 5, 6
"""The suspects that get contours of their own, and the long contours tried: some 20 ms of solving."""
_FEW_HUNG = 5
"""A bus with no more idle nets on it than this leaks too little to be worth thinning."""
_MOST_SINKING = 0.7
"""A sink's small level shows a worn contact and little else, so some long contours go without."""
_LADDER_OHMS = 100.0
"""A contact with more than this shows without a ladder."""
_WAIT_SECONDS = 0.5
"""Ten time constants of a loaded meter's 10 MΩ with 5 nF, which is four long cables."""


class Candidates:
    """Draws contours for one wiring with one set of known faults."""

    def __init__(self, network: Network):
        self.network, self.direct = network, DirectContours(network)
        self._signals = Signals(self.direct)
        self.signals = self._signals.contours()
        """Every contour that checks AC, frequency, current or ohms."""
        netlist = Netlist(network.wiring, network.known, network.terminals_open)
        aspects = {aspect for one in self.signals for aspect in aspects_of(network, one)}
        self.faults = Faults(netlist, all_entries(netlist, aspects))
        self.dictionary = Dictionary(self.faults, network)
        self.vectors = Vectors(network, self.faults)
        self.pool = lru_cache(maxsize=2)(self._pool)
        self.off_route: dict[int, list[Contour]] = {}
        """For a run of faults that no route shows: some other contours that were found to."""
        self.proven_routes: dict[int, Contour] = {}
        """For a run that a route shows: that route. Routes are drawn at random, and may not come up again."""

    def _pool(self, planned: tuple[Measured, ...]) -> list[Predictor]:
        """Solve the planned contours and varied DC ones, which every search chooses among."""
        rng, everything = Random(1), np.ones(self.faults.size, dtype=bool)
        found = [c for c in planned if isinstance(c, Contour)]
        found += islice(self.direct.comparisons(rng), _POOL)
        if len(self.network.wiring.relays) <= SMALL_RACK:
            found += self.long(rng, everything, _POOL)
        return [predictor for _, predictor in self.dictionary.solve(list(dict.fromkeys(found)))]

    def still_safe(self, contour: Measured) -> bool:
        """Tell whether a contour that was chosen before a fault was named is free of that fault."""
        match contour:
            case Contour():
                return self.direct.still_safe(contour)
            case Ladder():
                is_whole = self.network.broken.isdisjoint(contour.closed)
                return is_whole and all(map(self.direct.still_safe, contour.taps))
            case Functional():
                is_avoided = any(self.network.avoided >> k & 1 for k in contour.analog)
                return not is_avoided and self._signals.is_clean(contour.closed, contour.analog[0])
            case Logical():
                return not self.network.known or contour in self.vectors.contours
        return False

    def aimed(self, row: int, rng: Random, each: int = 2) -> list[Contour]:
        """Return some DC contours that may show one fault."""
        return self._routed(row, rng, each) + self.off_route.get(int(self.faults.run[row]), [])

    def _routed(self, row: int, rng: Random, each: int) -> list[Contour]:
        faults, direct = self.faults, self.direct
        element, site = int(faults.element[row]), int(faults.site[row])
        if faults.of_function[row]:
            return []
        if faults.is_analog[row]:
            return list(islice(direct.comparisons(rng, element), 4 * each))
        if faults.is_unit[row]:
            unit = faults.wiring.elements[element]
            assert isinstance(unit, w.Unit)
            members = (k for k, e in enumerate(faults.wiring.elements) if e.name in unit.members)
            rows = [int(faults.first_row[k]) for k in members if len(faults.rows_of(k))]
            some = rng.sample(rows, min(len(rows), 2 * each))
            return [contour for one in some for contour in self.aimed(one, rng, 1)]
        if site < faults.netlist.first_analog:
            conducts = faults.bridges[row] or faults.clamps[row]
            if conducts and faults.on_device[row]:
                # No route leads to the unit under test. It shows as a load on the relay's other net.
                return direct.across(faults.wiring.elements[element].nets, rng, each)
            return list((direct.opening if conducts else direct.closing)(site, rng, each))
        if element < 0:
            beyond = int(faults.netlist.cut_relay[site - faults.netlist.first_cut])
            found = list(direct.closing(beyond, rng, 4 * each))
        else:
            found = direct.across(faults.wiring.elements[element].nets, rng, each)
        return found or list(direct.comparisons(rng))

    def long(self, rng: Random, rows: Flags | Array, count: int) -> list[Contour]:
        """Return long contours that favour some faults, each of which may have a weight."""
        faults, contacts = self.faults, self.faults.netlist.first_analog
        at = np.flatnonzero((rows > 0) & (faults.site >= 0) & (faults.site < contacts))
        worth = np.zeros(2 * contacts)
        worth[faults.site[at] + contacts * faults.bridges[at]] = rows[at]
        is_worn = bool((faults.adds_series[at] & faults.sized[at]).any())
        sinking = min(worth[:contacts].sum() / worth.sum(), _MOST_SINKING) if is_worn else 0.0
        return self.direct.long(rng, worth.tolist(), count, sinking)

    def off_the_routes(self, rng: Random, row: int, near: Sequence[Contour] = ()) -> list[Contour]:
        """Return contours that may show a fault where no route does: other settings, and slow routes."""
        return [*self._other_settings(rng, row, near), *self._slow(rng, row)]

    def _slow(self, rng: Random, row: int) -> list[Contour]:
        """Return routes through a divider that wait, since a held charge could pass for its small output."""
        network = self.network
        dividers = {k for k in network.normalizers if abs(network.gain((k,))) < 1}
        if not dividers:
            return []
        routes = (one.setting for one in self._routed(row, rng, each=2))
        loaded = dict.fromkeys(filter(None, map(self.direct.contour, routes)))
        return [
            replace(contour, wait=_WAIT_SECONDS)
            for contour in loaded
            if contour.loaded and not dividers.isdisjoint(contour.normalizers)
        ]

    def _other_settings(self, rng: Random, row: int, near: Sequence[Contour]) -> list[Contour]:
        network, direct, site = self.network, self.direct, int(self.faults.site[row])
        if direct.everything is not None:
            return direct.everything
        settings = [contour.setting for contour in (*near, *self.aimed(row, rng))]
        if not network.wiring.is_plain:
            settings += [contour.setting for contour in islice(direct.comparisons(rng), 4)]
            relay = network.relay_of[site] if 0 <= site < len(network.ends) else None
            settings = list(
                islice(variety.near_misses(network, settings, relay, rng), _NEAR_MISSES)
            )
        elif not self.faults.is_analog[row]:
            return []
        # Each has its meters loaded, since an open output may follow its level while nothing loads it.
        return list(dict.fromkeys(filter(None, map(direct.contour, settings))))

    def _thinned(self, contour: Contour, rows: Indices, rng: Random) -> list[Contour]:
        """Return a contour with only a half, a quarter and so on of the idle nets that some faults touch.

        The fewer its idle nets are, the less a good rack leaks, and so the more a pass rules out.
        """
        ends, ports = self.network.ends, self.network.ports
        degree = Counter(node for relay in contour.closed for node in ends[relay])
        hung = [
            k
            for k in sorted(contour.closed)
            if any(degree[n] == 1 and not ports[n] for n in ends[k])
        ]
        hubs = Counter(node for relay in hung for node in ends[relay])
        hung = [k for k in hung if max(hubs[node] for node in ends[k]) > _FEW_HUNG]
        sites = (site for site in self.faults.site[rows].tolist() if 0 <= site < len(ends))
        touched = {node for site in sites for node in ends[site] if degree[node] == 1}
        suspect = [k for k in hung if not touched.isdisjoint(ends[k])]
        counts = [len(suspect) >> k for k in range(1, len(suspect).bit_length() - 1)] * 2
        bare = contour.closed.difference(hung)
        kept = (bare.union(rng.sample(suspect, count)) for count in counts)
        return list(self.direct.of(contour.setting._replace(closed=closed) for closed in kept))

    def _parked(self, contours: Iterable[Measured]) -> Iterator[Contour]:
        """Yield the same with the normalizers parked, for two relays that may feed one back to itself.

        At its working gain it could then run to either rail, so that no reading would refute them.
        """
        analog = self.network.analog
        for contour in (c for c in contours if isinstance(c, Contour) and c.sink is None):
            fixed = tuple(k for k in contour.normalizers if not analog[k].instrument)
            if fixed != contour.normalizers:
                yield replace(contour, normalizers=fixed)

    def rounds(
        self, hypotheses: Indices, failed: Sequence[Measured], rng: Random
    ) -> Iterator[list[Measured]]:
        """Yield candidates for some hypotheses, which are the weightiest first, in rounds of rising effort."""
        faults, rows = self.faults, hypotheses[hypotheses != GOOD]
        keys = zip(faults.site[rows], faults.element[rows], faults.bridges[rows], strict=True)
        aims = list(dict(zip(keys, rows.tolist(), strict=True)).values())
        failed_dc = [contour for contour in failed if isinstance(contour, Contour)]
        others: list[Measured] = []
        if faults.of_function[rows].any() or len(failed_dc) < len(failed):
            others = [*self.signals, *self.vectors.contours, *self.vectors.thorough]
        is_wear = faults.of_modes([w.HIGH_RESISTANCE])[rows] & (
            faults.sizes[rows, 0] < _LADDER_OHMS
        )
        worn = dict.fromkeys((faults.element[rows[is_wear]] - len(faults.wiring.analog)).tolist())

        for effort in (1, 3):
            found: list[Measured] = [*failed, *others]
            found += [
                part for contour in failed_dc[-1:] for part in self._thinned(contour, rows, rng)
            ]
            for row in aims[: _AIMS * effort]:
                aimed = self.aimed(row, rng, effort + 1)
                found += rng.sample(aimed, min(len(aimed), 4 * effort))
            for some in (rows, rng.sample(aims, len(aims) // 2)):
                found += self.long(rng, np.isin(np.arange(faults.size), some), _LONG * effort)
            if faults.conducting(hypotheses).max(initial=0) > 1:
                found += list(self._parked(found))
            yield found
        found = [
            contour for row in aims[:_AIMS] for contour in self.off_the_routes(rng, row, failed_dc)
        ]
        found += [
            c for run in faults.run[rows[:_AIMS]].tolist() for c in self.off_route.get(run, ())
        ]
        found += filter(None, map(self.proven_routes.get, faults.run[aims[:_AIMS]].tolist()))
        ladders = (ladder_through(self.direct, relay, rng) for relay in islice(worn, _AIMS))
        yield [*found, *self._parked(found), *filter(None, ladders)]
