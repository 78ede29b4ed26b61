"""Every single fault that a rack may have, as rows of arrays. Row 0 is the fault-free rack.

A *hypothesis* is a pair of rows. A single fault is paired with row 0.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from contours.circuit import components as w
from contours.circuit.contour import Array, Flags, Indices
from contours.circuit.graph import CONDUCTING
from contours.circuit.mna import Edits
from contours.circuit.netlist import Netlist
from contours.circuit.response import Distortions
from contours.faults import modes
from contours.faults.modes import Aspect, Change, Form

GOOD = 0
ERRORS = 3
"""What a good analog element may have, each within its bound: a gain error, an offset and a bow."""
CLAMPED = -2
"""In `Distortions.element`: whichever output drives the net that a terminal relay clamps."""

_ERROR_FIELDS = [Change._fields.index(name) for name in ("gain", "offset", "bow")]
_STILL_LINEAR = 0.04
"""The levels stop this share of full scale short of the ends, so a smaller drift clips nowhere."""
_NOTHING = Form("", 1.0)
_CUT = Form(w.CUT, 1.0, lambda _: modes.OPENED)
_DEAD_UNIT = Form(w.DEAD, 1.0)


class Entry(NamedTuple):
    element: int
    """An index into `Wiring.elements`, or −1 for a cut."""
    site: int
    form: Form


def _relay_entries(
    netlist: Netlist, element: int, forms: Iterable[Form], terminals: Collection[str]
) -> Iterator[Entry]:
    relay = element - len(netlist.wiring.analog)
    sites, contacts = netlist.wiring.contacts_of[relay], netlist.wiring.relays[relay].contacts
    # No contour closes a contact to the unit under test, so stuck-open stands for its wear too.
    idle = [not c.rests and any(net in terminals for net in c.between) for c in contacts]
    for form in forms:
        if form.mode in (*CONDUCTING, w.STUCK_OPEN) or not idle[form.contact]:
            yield Entry(element, sites[form.contact], form)
    if idle[0]:
        yield from (Entry(element, sites[0], form) for form in modes.CLAMP_FORMS)


def all_entries(netlist: Netlist, aspects: Collection[Aspect] = ()) -> Iterator[Entry]:
    """Yield the faults of every element that is not known to be faulty, and the cuts of each row."""
    wiring, relay_forms = netlist.wiring, cache(modes.relay_forms)
    first_relay, first_resistor = len(wiring.analog), len(wiring.analog) + len(wiring.relays)
    terminals = set() if netlist.terminals_open else {t.net for t in wiring.terminals}
    for k, element in enumerate(wiring.elements):
        if element.name in netlist.modes:
            continue
        if isinstance(element, w.Analog):
            own = sorted(aspect for aspect in aspects if aspect.element == k)
            yield from (Entry(k, netlist.first_analog + k, f) for f in modes.analog_forms(element))
            yield from (Entry(k, -1, form) for form in modes.function_forms(element, own))
        elif isinstance(element, w.Line | w.Converter):
            yield from (Entry(k, -1, form) for form in modes.logic_forms(wiring, element))
        elif isinstance(element, w.Jumper):
            yield Entry(k, k - first_relay, _CUT)
        elif isinstance(element, w.Relay):
            rests = tuple(contact.rests for contact in element.contacts)
            forms = relay_forms(element.contact_resistance, element.isolation, rests)
            yield from _relay_entries(netlist, k, forms, terminals)
        elif isinstance(element, w.Resistor):
            site = netlist.first_resistor + k - first_resistor
            yield from (Entry(k, site, form) for form in modes.resistor_forms(element))
        elif isinstance(element, w.Unit):
            yield Entry(k, -1, _DEAD_UNIT)
    yield from (Entry(-1, netlist.first_cut + k, _CUT) for k in range(len(netlist.cuts)))


@cache
def _layout(count: int) -> Indices:
    """For a form with `count` sizes, return the three of each bin."""
    return np.arange(count - 2)[:, None] + np.arange(3) if count else np.zeros((1, 3), np.intp)


class Faults:
    """A *run* is one form of one element: consecutive rows, from the mildest to the most severe.

    A *point* is a fault of one exact size. A row's prediction spans those of its three points.
    """

    def __init__(self, netlist: Netlist, entries: Iterable[Entry]):
        """The entries are in the order of their elements, with the cuts last."""
        self.netlist, self.wiring = netlist, netlist.wiring
        self.entries = runs = [Entry(-1, -1, _NOTHING), *entries]
        self.forms = [entry.form for entry in runs]
        shapes = {
            form: (
                np.array([form.change(size) for size in form.sizes or (0.0,)], dtype=np.float64),
                np.array(list(form.bins())),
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
        self.site: Indices = sites[self.run]
        self.mode = np.array([form.mode for form in self.forms])[self.run]
        self.name = np.array([form.name for form in self.forms])[self.run]
        table = np.concatenate(bins)
        self.sizes, self.share = table[:, :3], table[:, 3]
        self.sized: Flags = ~np.isnan(table[:, 0])
        self.points: Indices = np.concatenate([_layout(len(f.sizes)) for f in self.forms])
        self.points += (points.cumsum() - points)[self.run, None]
        self._place_points(np.concatenate(changes), np.repeat(np.arange(len(runs)), points))

        self.intermittent: Flags = self.mode == w.INTERMITTENT
        self.clamps: Flags = self.name == modes.CLAMP
        self.of_function: Flags = np.array([f.leaves_dc_alone for f in self.forms])[self.run]
        """The faults of functions and of pins, which leave DC volts alone."""
        is_element = (self.element >= 0) & ~self.of_function
        self.is_analog: Flags = is_element & (self.element < len(self.wiring.analog))
        self.is_unit: Flags = is_element & (self.site < 0)
        self.adds_series: Flags = (self._changes[0] != 0)[self.points].any(axis=1)
        self.bridges: Flags = np.isfinite(self._changes[1])[self.points[:, 0]]
        self.edits = [(self.site, self.adds_series, self.bridges | self.clamps)]
        """For each contact that a fault may change: its site, whether it adds to it, and bridges it."""
        for site, series, bridge in self._more:
            at = self.points[:, 0]
            self.edits.append((site[at], series[at] != 0, np.isfinite(bridge[at])))

    def _place_points(self, changes: Array, run: Indices) -> None:
        """After the faults' own points come those of each good error at its bound."""
        analog = self.wiring.analog
        bounds = [
            *(Change(gain=a.gain_bound) for a in analog),
            *(Change(offset=a.tolerance.offset) for a in analog),
            *(modes.tolerated_bow(a, a.bow_bound) for a in analog),
        ]
        self.first_error = len(changes)
        errors = np.array(bounds).reshape(-1, len(Change._fields))
        self._changes = np.concatenate([changes, errors]).T.copy()
        distorted = [
            CLAMPED if form.name == modes.CLAMP else element if element < len(analog) else -1
            for element, _, form in self.entries
        ]
        self._elements = np.append(np.take(distorted, run), np.tile(np.arange(len(analog)), ERRORS))
        run = np.append(run, np.full(len(bounds), GOOD))
        self._sites = np.take([entry.site for entry in self.entries], run)
        self.point_count = len(run)

        further = max(len(form.others) for form in self.forms)
        table = np.tile([-1, *Change()[:2]], (further, len(self.entries), 1))
        for k, (_, site, form) in enumerate(self.entries):
            for j, change in enumerate(form.others):
                table[j, k] = self.wiring.contacts_of[site][j + 1], *(change or [np.nan] * 2)[:2]
        self._more = []
        """For each further contact of a relay: its site, series and bridge at each point."""
        for sites, *ohms in (one[run].T for one in table):
            series, bridge = np.where(np.isnan(ohms), self._changes[:2], ohms)
            self._more.append((sites.astype(np.intp), series, bridge))

    @cached_property
    def first_row(self) -> Indices:
        """The first row of each element, and the end of the last one's."""
        count = len(self.wiring.elements)
        owners = np.where(self.element < 0, count, self.element)[1:]
        return 1 + np.searchsorted(owners, np.arange(count + 1))

    @cached_property
    def on_device(self) -> Flags:
        """The faults of a contact that leads to the unit under test, or to a pin of the rack's own."""
        netlist = self.netlist
        leads = np.zeros(netlist.sites + 1, dtype=bool)
        ends = netlist.ends[: netlist.first_analog]
        leads[: netlist.first_analog] = netlist.leads_to_device[ends].any(axis=1)
        return np.asarray(np.logical_or.reduce([leads[site] for site, _, _ in self.edits]))

    @cached_property
    def opens_a_pin(self) -> Flags:
        """The faults that open a contact which leads to a pin of the rack's own, and not to a unit."""
        wiring = self.wiring
        nets = wiring.pins.keys() - {
            t.net for t in wiring.terminals if not self.netlist.terminals_open
        }
        relays = enumerate(wiring.relays, len(wiring.analog))
        own = [k for k, r in relays if nets and not nets.isdisjoint(r.nets) and not r.changes_over]
        return np.asarray(np.isin(self.element, own) & self.adds_series)

    @cached_property
    def of_plug(self) -> Flags:
        plug = [isinstance(e, w.Jumper) or e.name == w.PLUG for e in self.wiring.elements]
        return np.array([*plug, False])[self.element]

    @cached_property
    def holder(self) -> Indices:
        """The idle source that holds a net which each fault joins, or −1."""
        joined = [np.where(b, self.netlist.holder[site], -1) for site, _, b in self.edits]
        return np.asarray(np.maximum.reduce(joined))

    @cached_property
    def _error_spans(self) -> tuple[Flags, Array]:
        """Which rows are only a good element's errors, but larger, and the span of those errors.

        The span is of the row's own element, in units of the bounds. A drift takes the place of the
        error of its kind.
        """
        spans = np.tile([[-1.0], [1.0]], (self.size, 1, ERRORS))
        linear = np.zeros(self.size, dtype=bool)
        unchanged = np.delete(Change(), _ERROR_FIELDS)[:, None, None]
        for k, element in enumerate(self.wiring.analog):
            rows = np.flatnonzero(self.is_analog & (self.element == k))
            changes = self._changes[:, self.points[rows]]
            gain, offset, bow = changes[_ERROR_FIELDS]
            is_alone = (np.delete(changes, _ERROR_FIELDS, axis=0) == unchanged).all(axis=0)
            worst = np.abs(gain) + (np.abs(offset) + np.abs(bow)) / element.full_scale
            linear[rows] = (is_alone & (worst <= _STILL_LINEAR)).all(axis=1)
            own = np.array([gain, offset - modes.tolerated_bow(element, 1.0).offset * bow, bow]).T
            own /= [element.gain_bound, element.tolerance.offset, element.bow_bound]
            spans[rows[self.mode[rows] == w.GAIN], :, 0] = 0
            spans[rows[self.mode[rows] == w.OFFSET], :, 1] = 0
            ends = np.stack([own.min(axis=0), own.max(axis=0)], axis=1)
            spans[rows[linear[rows]]] += ends[linear[rows]]
        return linear, spans

    @cached_property
    def replaced_error(self) -> Indices:
        """For each small gain or offset drift: the shared error whose place it takes. Otherwise −1."""
        analog, linear = len(self.wiring.analog), self._error_spans[0]
        kinds = [linear & (self.mode == w.GAIN), linear & (self.mode == w.OFFSET)]
        return np.select(kinds, [self.element, analog + self.element], -1)

    def errors(self, hypotheses: Indices) -> tuple[Flags, Array]:
        """Return which hypotheses are small drifts alone, and the low and high of each shared error."""
        (linear, spans), analog = self._error_spans, len(self.wiring.analog)
        small = linear[hypotheses[:, 0]] & (hypotheses[:, 1] == GOOD)
        found = np.tile([[[-1.0]], [[1.0]]], (len(hypotheses), 1, ERRORS, analog))
        for rows in hypotheses.T:
            at = np.flatnonzero(self.is_analog[rows] & (small | ~linear[rows]))
            found[at, :, :, self.element[rows[at]]] = spans[rows[at]]
        return small, found.reshape(len(hypotheses), 2, ERRORS * analog)

    def at(self, points: Indices) -> tuple[list[Edits], Distortions]:
        """Return what these points do to the passive circuit, and to the analog elements."""
        series, bridge, gain, offset, bow, floor, ceiling, noise, floats = self._changes[:, points]
        edits = [Edits(self._sites[points], series, bridge)]
        edits += [Edits(*(column[points] for column in more)) for more in self._more]
        element = self._elements[points]
        return edits, Distortions(element, gain, offset, bow, floor, ceiling, noise, floats > 0)

    def conducting(self, hypotheses: Indices) -> Indices:
        """Count the relays that conduct while open under each hypothesis, the named ones included."""
        named = {self.wiring.contacts[contact][0] for contact in self.netlist.open_ohms}
        return np.asarray(self.bridges[hypotheses].sum(axis=1) + len(named))

    def rows_of(self, element: int) -> Indices:
        return np.arange(self.first_row[element], self.first_row[element + 1])

    def form(self, row: int) -> Form:
        return self.forms[int(self.run[row])]

    def of_modes(self, wanted: Sequence[str]) -> Flags:
        return np.asarray(np.array([form.mode in wanted for form in self.forms])[self.run])

    def owners(self, rows: Flags) -> Flags:
        """Return the elements that have any of these rows."""
        elements = np.zeros(len(self.wiring.elements) + 1, dtype=bool)
        elements[self.element[rows]] = True
        return elements[:-1]

    def of_elements(self, elements: Flags) -> Flags:
        return np.append(elements, False)[self.element]

    def mildest(self, rows: Flags) -> Indices:
        """Return the first of `rows` in each run that has any."""
        found = np.flatnonzero(rows)
        return found[np.diff(self.run[found], prepend=-1) > 0]

    def from_there_on(self, rows: Flags) -> Flags:
        """Return those of `rows` for which every more severe row of the run is among them too."""
        last_gap = np.maximum.reduceat(np.where(rows, -1, np.arange(self.size)), self.starts[:-1])
        return np.asarray(np.arange(self.size) > last_gap[self.run])


def alone(rows: Indices) -> Indices:
    """Return single faults as hypotheses."""
    return np.column_stack([rows, np.full(len(rows), GOOD)])
