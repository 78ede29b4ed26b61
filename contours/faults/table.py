"""Every single fault that a rack may have, as rows of arrays. Row 0 is the sound rack."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache, cached_property

import numpy as np

from contours.circuit import components as w
from contours.circuit.contour import Array, Flags, Indices
from contours.circuit.graph import CONDUCTING
from contours.circuit.netlist import Netlist
from contours.circuit.passive import Edits
from contours.circuit.response import Distortions
from contours.faults import forms
from contours.faults.forms import Change, Form

SOUND = 0
ERRORS = 3
"""What a sound analog element may have, each within its bound: a gain error, an offset and a bow."""
_ERROR_FIELDS = [Change._fields.index(name) for name in ("gain", "offset", "bow")]
_STILL_LINEAR = 0.04
"""Of full scale. The levels stop this far short of the ends, so such a drift clips nowhere."""
_NOTHING = Form("", 1.0, lambda _: Change())
_CUT = Form(w.CUT, 1.0, lambda _: forms.OPENED)
_DEAD_UNIT = Form(w.DEAD, 1.0, lambda _: Change())

Bins = list[tuple[tuple[float, float, float], float]]
Entry = tuple[int, int, Form]
"""An index into `Wiring.elements` or −1, a site or −1, and a form."""


def all_entries(netlist: Netlist) -> Iterable[Entry]:
    """The faults of every element that is not known to be faulty, and the cuts of each row."""
    wiring, relay_forms = netlist.wiring, cache(forms.relay_forms)
    first_relay, first_resistor = len(wiring.analog), len(wiring.analog) + len(wiring.relays)
    terminals = {t.net for t in wiring.terminals if not netlist.terminals_open}
    for k, element in enumerate(wiring.elements):
        if element.name in netlist.modes:
            continue
        if isinstance(element, w.Analog):
            yield from ((k, netlist.first_analog + k, f) for f in forms.analog_forms(element))
            yield from ((k, -1, form) for form in forms.function_forms(element))
        elif isinstance(element, w.Line | w.Converter):
            yield from ((k, -1, form) for form in forms.logic_forms(element))
        elif isinstance(element, w.Jumper):
            yield k, k - first_relay, _CUT
        elif isinstance(element, w.Relay):
            sites, contacts = wiring.contacts_of[k - first_relay], element.contacts
            rests = tuple(contact.rests for contact in contacts)
            # No contour closes a contact to a device, so how well it would close is not at stake.
            idle = [not (c.rests or terminals.isdisjoint(c.between)) for c in contacts]
            for form in relay_forms(element.contact_resistance, element.isolation, rests):
                if form.mode in CONDUCTING or not idle[form.contact]:
                    yield k, sites[form.contact], form
        elif isinstance(element, w.Resistor):
            site = netlist.first_resistor + k - first_resistor
            yield from ((k, site, form) for form in forms.resistor_forms(element))
        elif isinstance(element, w.Unit):
            yield k, -1, _DEAD_UNIT
    yield from ((-1, netlist.first_cut + k, _CUT) for k in range(len(netlist.cuts)))


@cache
def _layout(count: int) -> Indices:
    """For a form with `count` sizes: the three of each bin."""
    return np.arange(count - 2)[:, None] + np.arange(3) if count else np.zeros((1, 3), np.intp)


class Faults:
    """A *run* is one form of one element: consecutive rows, from the mildest to the most severe.

    A *point* is a fault of one exact size. A row's prediction spans those of its three points.
    """

    def __init__(self, netlist: Netlist, entries: Iterable[Entry] | None = None):
        self.netlist, self.wiring = netlist, netlist.wiring
        runs = [(-1, -1, _NOTHING), *(all_entries(netlist) if entries is None else entries)]
        self.forms = [form for _, _, form in runs]
        shapes = {
            form: (
                np.array([form.change(size) for size in form.sizes or (0.0,)], dtype=np.float64),
                np.array([(*sizes, share) for sizes, share in form.bins()]),
            )
            for form in dict.fromkeys(self.forms)
        }
        changes, bins = zip(*(shapes[form] for form in self.forms), strict=True)
        rows, points = (np.array([len(part) for part in parts]) for parts in (bins, changes))
        elements, sites = np.array([run[:2] for run in runs], dtype=np.intp).T
        self.starts = np.append(0, rows.cumsum())
        """The first row of each run, and the end."""
        self.run = np.repeat(np.arange(len(runs)), rows)
        self.size = len(self.run)
        self.element: Indices = elements[self.run]
        owners = np.where(self.element < 0, len(self.wiring.elements), self.element)[1:]
        self.first_row: Indices = 1 + np.searchsorted(
            owners, np.arange(len(self.wiring.elements) + 1)
        )
        """Of each element, and the end of the last one's."""
        self.site: Indices = sites[self.run]
        self.mode = np.array([form.mode for form in self.forms])[self.run]
        self.intermittent = self.of_modes([w.INTERMITTENT])
        table = np.concatenate(bins)
        self.sizes, self.share = table[:, :3], table[:, 3]
        self.sized: Flags = ~np.isnan(table[:, 0])
        self.points: Indices = np.concatenate([_layout(len(f.sizes)) for f in self.forms])
        self.points += (points.cumsum() - points)[self.run, None]
        self._place_points(
            np.concatenate(changes), np.repeat(elements, points), np.repeat(sites, points)
        )
        analog = len(self.wiring.analog)
        self.of_function: Flags = np.array([form.of_function for form in self.forms])[self.run]
        self.is_analog: Flags = (self.element >= 0) & (self.element < analog) & ~self.of_function
        self.is_unit: Flags = (self.element >= 0) & (self.site < 0) & ~self.of_function
        self.adds_series: Flags = (self._changes[0] != 0)[self.points].any(axis=1)
        self.bridges: Flags = np.isfinite(self._changes[1])[self.points[:, 0]]
        self._further(runs, np.repeat(np.arange(len(runs)), points))
        self.edits = [(self.site, self.adds_series, self.bridges)]
        """For each contact that a fault may change: its site in each row, and the two flags above."""
        for site, series, bridge in self._more:
            at = self.points[:, 0]
            self.edits.append((site[at], series[at] != 0, np.isfinite(bridge[at])))
        netted = np.zeros(len(netlist.holder), dtype=bool)
        netted[: netlist.first_analog] = netlist.leads_to_device[netlist.ends].any(axis=1)
        self.on_device: Flags = np.logical_or.reduce([netted[site] for site, _, _ in self.edits])
        """Faults of a contact that leads to a device, which may be any load."""
        plug = [isinstance(e, w.Jumper) or e.name == w.PLUG for e in self.wiring.elements]
        self.of_plug: Flags = np.append(plug, False).astype(bool)[self.element]
        self.holder: Indices = np.maximum.reduce(
            [np.where(bridges, netlist.holder[site], -1) for site, _, bridges in self.edits]
        )
        """The idle source that holds a net which each fault joins, or −1."""

    def _further(self, runs: Sequence[Entry], run: Indices) -> None:
        """The edits of the further contacts of a relay, for each point. `run` is that of each."""
        count = max(len(form.others) for form in self.forms)
        table = np.tile([-1, *Change()[:2]], (count, len(runs) + 1, 1))
        for k, (_, site, form) in enumerate(runs):
            for j, change in enumerate(form.others):
                table[j, k] = self.wiring.contacts_of[site][j + 1], *(change or [np.nan] * 2)[:2]
        run = np.append(run, np.full(self.point_count - len(run), -1))
        self._more = []
        for site, *ohms in (one[run].T for one in table):
            series, bridge = np.where(np.isnan(ohms), self._changes[:2], ohms)
            self._more.append((site.astype(np.intp), series, bridge))

    def _place_points(self, changes: Array, elements: Indices, sites: Indices) -> None:
        """After the faults' own points come those of each sound error at its bound."""
        analog = self.wiring.analog
        bounds = [
            *(Change(gain=a.gain_bound) for a in analog),
            *(Change(offset=a.tolerance.offset) for a in analog),
            *(forms.sound_bow(a, a.bow_bound) for a in analog),
        ]
        self.first_error = len(changes)
        self._changes = np.concatenate(
            [changes, np.array(bounds).reshape(-1, len(Change._fields))]
        ).T.copy()
        self._sites = np.append(sites, np.full(len(bounds), -1))
        self._elements = np.append(
            np.where(elements < len(analog), elements, -1), np.tile(np.arange(len(analog)), ERRORS)
        )
        self.point_count = len(self._sites)

    @cached_property
    def _error_spans(self) -> tuple[Flags, Array]:
        """Which rows are only a sound element's errors, but larger. And for each, the low and high
        of its own element's errors, in units of their bounds. A drift takes the place of its error."""
        spans, linear = (
            np.tile([[-1.0], [1.0]], (self.size, 1, ERRORS)),
            np.zeros(self.size, dtype=bool),
        )
        for k, element in enumerate(self.wiring.analog):
            rows = self.rows_of(k)
            changes = self._changes[:, self.points[rows]]
            gain, offset, bow = changes[_ERROR_FIELDS]
            others = (
                np.delete(changes, _ERROR_FIELDS, axis=0)
                == np.delete(Change(), _ERROR_FIELDS)[:, None, None]
            )
            worst = np.abs(gain) + (np.abs(offset) + np.abs(bow)) / element.full_scale
            linear[rows] = (others.all(axis=0) & (worst <= _STILL_LINEAR)).all(axis=1)
            own = np.array([gain, offset - forms.sound_bow(element, 1.0).offset * bow, bow]).T
            own /= [element.gain_bound, element.tolerance.offset, element.bow_bound]
            spans[rows, :, 0] *= (self.mode[rows] != w.GAIN)[:, None]
            spans[rows, :, 1] *= (self.mode[rows] != w.OFFSET)[:, None]
            spans[rows] += (
                np.stack([own.min(axis=0), own.max(axis=0)], axis=1) * linear[rows, None, None]
            )
        return linear & ~self.of_function, spans

    def errors(self, hypotheses: Indices) -> tuple[Flags, Array]:
        """Which hypotheses are small drifts alone. And for each, the low and high of every shared error."""
        (linear, spans), analog = self._error_spans, len(self.wiring.analog)
        small = linear[hypotheses[:, 0]] & (hypotheses[:, 1] == SOUND)
        found = np.tile([[[-1.0]], [[1.0]]], (len(hypotheses), 1, ERRORS, analog))
        for rows in hypotheses.T:
            at = np.flatnonzero(self.is_analog[rows] & (small | ~linear[rows]))
            found[at, :, :, self.element[rows[at]]] = spans[rows[at]]
        return small, found.reshape(len(hypotheses), 2, ERRORS * analog)

    def at(self, points: Indices) -> tuple[list[Edits], Distortions]:
        series, bridge, gain, offset, bow, floor, ceiling, noise, floats = self._changes.take(
            points, axis=1
        )
        return (
            [
                Edits(self._sites[points], series, bridge),
                *(Edits(*(column[points] for column in more)) for more in self._more),
            ],
            Distortions(
                self._elements[points], gain, offset, bow, floor, ceiling, noise, floats > 0
            ),
        )

    def conducting(self, hypotheses: Indices) -> Indices:
        """How many relays conduct while open under each, the named ones included."""
        named = {self.wiring.contacts[contact][0] for contact in self.netlist.open_ohms}
        return np.asarray(self.bridges[hypotheses].sum(axis=1) + len(named))

    def rows_of(self, element: int) -> Indices:
        return np.arange(self.first_row[element], self.first_row[element + 1])

    def form(self, row: int) -> Form:
        return self.forms[int(self.run[row])]

    def of_modes(self, modes: Sequence[str]) -> Flags:
        return np.asarray(np.array([form.mode in modes for form in self.forms])[self.run])

    def mildest(self, rows: Flags) -> Indices:
        """The first of `rows` in each run that has any."""
        found = np.flatnonzero(rows)
        return found[np.diff(self.run[found], prepend=-1) > 0]

    def from_there_on(self, rows: Flags) -> Flags:
        """Those of `rows` for which every more severe row of the run is among them too."""
        last_gap = np.maximum.reduceat(np.where(rows, -1, np.arange(self.size)), self.starts[:-1])
        return np.asarray(np.arange(self.size) > last_gap[self.run])


def alone(rows: Indices) -> Indices:
    """Single faults as hypotheses, which are pairs of rows."""
    return np.column_stack([rows, np.full(len(rows), SOUND)])
