"""The one circuit solver: modified nodal analysis, for many settings and many faults at once.

Each setting is one matrix, with a voltage for each net and a current for each closed contact,
output, meter and resistor. It is real for DC and complex for a sine. With Z its inverse, changing
the site u by δ gives the rank-one update

    x′ = x − Z·u (uᵀx) / (1/δ + uᵀZu)

where δ is a conductance added across two nets, or minus a resistance added to a branch. A contact
that opens is a resistance added to its branch, and uᵀZu is then minus the admittance of its loop.
So the denominator does not cancel when the only path is broken.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from contours.circuit import parasitics as p
from contours.circuit.contour import Array, Flags, Indices, Setting
from contours.circuit.netlist import Netlist

RAIL, CHARGE, STRAY = -3, -2, -1
"""The inputs after the outputs' voltages: 1 V on the rail, 1 V on every capacitance, bias currents."""
_STRAYS = 3
"""Where a low terminal floats, these are solved for the high nets and for the low ones apart.
Nothing says that they act alike on both, so they must not cancel."""
_LEAST_SHARE_OF_LOOP = 1e-3
"""The resistance that a loop has besides its contacts is taken as at least this share of it."""


@dataclass(frozen=True)
class Edits:
    """One change to the passive circuit for each variant. The site −1 is no change."""

    site: Indices
    series_ohms: Array
    """What a closed contact has in place of its own resistance, or what another branch has more."""
    bridge_ohms: Array
    """What is put across the site if it is not in the circuit. With 0, its contact closes."""


class _Update(NamedTuple):
    """One edit of an LDLᵀ factorisation, as it acts on the circuit that the earlier ones left."""

    ends: tuple[Indices, Indices]
    Zu: Array
    ux: Array
    denominator: Array
    shares: list[Array]


class Solution:
    """The linear circuit of some settings, which either all have a sink or all have none.

    Its inputs are the *outputs* of the rack, each at 1 V: the source, every normalizer, and any
    sink. The three stray inputs follow. Its rows are the voltages of the meters, of the
    normalizers' inputs and of the `probes`, and then the currents of the outputs.
    """

    def __init__(
        self,
        netlist: Netlist,
        settings: Sequence[Setting],
        loaded: Sequence[Collection[int]] = (),
        probes: Sequence[int] = (),
    ):
        """`loaded` has the meters that are on their low input resistance, and `probes` are nets."""
        self.netlist, self.count = netlist, len(settings)
        wiring = netlist.wiring
        first_meter = len(wiring.analog) - len(wiring.meters)
        normalizers = range(len(wiring.sources), first_meter)
        self.outputs = np.array(
            [[s.source, *normalizers, *([] if s.sink is None else [s.sink])] for s in settings]
        )
        """Setting, output: its analog element. A meter that reads ohms takes the source's place."""
        self._meters = np.arange(first_meter, len(wiring.analog))
        self._analog = np.hstack([self.outputs, np.tile(self._meters, (self.count, 1))])
        self.loaded = np.zeros((self.count, len(wiring.analog)), dtype=bool)
        for k, meters in enumerate(loaded):
            self.loaded[k, list(meters)] = True
        self._closed = [netlist.conducting(setting.closed) for setting in settings]
        self._each = np.arange(self.count)[:, None]
        self._number_unknowns()
        self._number_sites()
        self._solve(*self._assemble(), probes)

    def _number_unknowns(self) -> None:
        """The unknowns are the core nets, an idle net, a device, the other nets in use, and the branches."""
        netlist, count, each = self.netlist, self.count, self._each
        core = len(netlist.core)
        conducting = [sorted(own.union(netlist.open_ohms)) for own in self._closed]
        width = max(map(len, conducting))
        padded = [own + [-1] * (width - len(own)) for own in conducting]
        self.contacts = np.array(padded, np.intp).reshape(count, width)
        resistors = np.tile(np.arange(netlist.first_resistor, netlist.first_cut), (count, 1))
        self._branches = np.hstack([self.contacts, netlist.first_analog + self._analog, resistors])
        """Setting, branch: its site, or −1 for padding."""
        ends = np.append(netlist.ends, [[netlist.ground] * 2], axis=0)[self._branches]

        used = np.zeros((count, netlist.ground + 1), dtype=bool)
        used[each, ends.reshape(count, -1)] = True
        used[:, netlist.core] = used[:, netlist.ground] = False
        self.idle, self.device = core, core + 1
        self.first_contact = self.nodes = core + 2 + int(used.sum(axis=1).max())
        self.first_output = self.first_contact + width
        self.size = self.nodes + self._branches.shape[1]
        unused = np.where(netlist.has_device, self.device, self.idle)
        self.node = np.where(used, core + 1 + used.cumsum(axis=1), unused)
        """Setting, net: its unknown. Ground is the one after the last."""
        self.node[:, netlist.core] = np.arange(core)
        self.node[:, netlist.ground] = self.size
        self._net = np.full((count, self.nodes), netlist.idle_net)
        self._net[:, :core], self._net[:, self.device] = netlist.core, netlist.device_net
        rows, nets = np.nonzero(used)
        self._net[rows, self.node[rows, nets]] = nets
        self._ends = self.node[each[:, None], ends]

    def _number_sites(self) -> None:
        """Find the two unknowns whose difference is uᵀx, for each setting and site."""
        netlist, each, none = self.netlist, self._each, self.size
        self.first, self.second = np.full((2, self.count, netlist.sites + 1), none)
        self.in_circuit = np.zeros((self.count, netlist.sites + 1), dtype=bool)
        self.first[:, : netlist.first_cut] = self.node[:, netlist.ends[:, 0]]
        self.second[:, : netlist.first_cut] = self.node[:, netlist.ends[:, 1]]
        self.first[each, self._branches] = np.arange(self.nodes, self.size)
        self.second[each, self._branches], self.in_circuit[each, self._branches] = none, True

        # The current through a cut is the sum of those of the closed contacts beyond it.
        rows = netlist.row[self.contacts]
        later = np.triu(np.ones((rows.shape[1],) * 2, dtype=bool))
        self._beyond = (rows[:, :, None] == rows[:, None]) & later
        if netlist.cuts and rows.size:
            past = rows[:, None] == netlist.row[netlist.cut_relay, None]
            past &= self.contacts[:, None] >= netlist.cut_relay[:, None]
            cuts = slice(netlist.first_cut, -1)
            self.in_circuit[:, cuts] = past.any(axis=2)
            self.first[:, cuts] = np.where(past.any(axis=2), none + 1 + past.argmax(axis=2), none)
        self.first[:, -1], self.in_circuit[:, -1] = none, False

    def _branch_ohms(self) -> Array:
        """Corner, setting, branch."""
        netlist = self.netlist
        ohms = np.append(netlist.ohms, np.ones((p.CORNERS, 1)), axis=1)[:, self._branches]
        for site, own in netlist.open_ohms.items():
            is_open = np.array([site not in closed for closed in self._closed])
            ohms[:, is_open[:, None] & (self._branches == site)] = own[:, None]
        for site, own in netlist.loaded_ohms.items():
            is_loaded = self.loaded[:, site - netlist.first_analog]
            ohms[:, is_loaded[:, None] & (self._branches == site)] = own[:, None]
        # An ohmmeter drives its leads as a source does, and its input takes no current.
        driver = self.contacts.shape[1]
        for k in np.flatnonzero(np.isin(self.outputs[:, 0], self._meters)):
            ohms[:, k, self._branches[k] == self._branches[k, driver]] = p.OPEN_OHMS
            ohms[:, k, driver] = p.SHORT_OHMS
        return ohms

    def _assemble(self) -> tuple[Array, Array]:
        """Return the matrix and the inputs, by corner and setting."""
        netlist, count, size, each = self.netlist, self.count, self.size, self._each
        to_rail = self._to_rail()
        siemens = to_rail + netlist.to_ground[:, self._net]
        matrix = np.zeros((p.CORNERS, count, size + 1, size + 1), siemens.dtype)
        branches, diagonal = np.arange(self.nodes, size), np.arange(size)
        for end, sign in ((0, 1.0), (1, -1.0)):
            nodes = self._ends[:, :, end]
            matrix[:, each, nodes, branches] = matrix[:, each, branches, nodes] = sign
        matrix[:, :, diagonal, diagonal] = np.concatenate([siemens, -self._branch_ohms()], axis=2)

        outputs = np.arange(self.outputs.shape[1])
        strays = 2 * _STRAYS if netlist.wiring.floats else _STRAYS
        inputs = np.zeros((p.CORNERS, count, size + 1, len(outputs) + strays), siemens.dtype)
        inputs[:, :, self.first_output + outputs, outputs] = -1
        inputs[:, :, : self.nodes, RAIL] = to_rail
        inputs[:, :, : self.nodes, CHARGE] = netlist.charging[:, self._net]
        inputs[:, :, : self.nodes, STRAY] = netlist.stray_amps[:, self._net]
        if netlist.wiring.floats:
            low = self._low_side()[:, :, None]
            inputs[:, :, : self.nodes, -strays:RAIL] = inputs[:, :, : self.nodes, RAIL:] * low
            inputs[:, :, : self.nodes, RAIL:] *= ~low

        for source in np.flatnonzero(netlist.off_siemens.any(axis=0)).tolist():
            is_off = self.is_off(source)
            ends = self.node[0, [netlist.analog_net[source], netlist.analog_low[source]]]
            hold = netlist.off_siemens[:, source, None] * is_off
            matrix[:, :, ends[:, None], ends] += hold[:, :, None, None] * [[1, -1], [-1, 1]]
            stray = netlist.off_stray_amps[:, source, None] * is_off
            inputs[:, :, ends, STRAY] += stray[:, :, None] * [1, -1]
        return matrix[:, :, :size, :size], inputs[:, :, :size]

    def is_off(self, source: int) -> Flags:
        return np.asarray((self.outputs != source).all(axis=1))

    def _to_rail(self) -> Array:
        """Return the admittance to the rail, by corner, setting and node.

        In both leaking corners, a source that is off holds its net. So whatever contacts join to
        such a source leaks in the last corner too, in which it does not.
        """
        netlist = self.netlist
        found = netlist.to_rail[:, self._net]
        if not netlist.wiring.is_plain:
            for source in np.flatnonzero(netlist.off_siemens.any(axis=0)).tolist():
                idle = self._joined(netlist.analog_net[[source]]) & self.is_off(source)[:, None]
                found[-1] = np.where(idle, found[-2], found[-1])
        return np.asarray(found)

    def _low_side(self) -> Flags:
        """Setting, node: whether it leads to a meter's low terminal, or is a low net that leads to no high one."""
        netlist, others = self.netlist, slice(len(self.netlist.wiring.sources), None)
        high = self._joined(netlist.analog_net[others])
        low = self._joined(netlist.analog_low[others])
        return np.asarray(low | netlist.is_low[self._net] & ~high)

    def _joined(self, nets: Indices) -> Flags:
        """Setting, node: whether contacts join it to one of these nets, other than by ground."""
        each, found = self._each, np.zeros((self.count, self.size + 1), bool)
        found[:, self.node[0, nets]] = True
        a, b = self._ends[:, : self.contacts.shape[1]].transpose(2, 0, 1)
        while True:
            found[:, self.size] = False
            edge = (found[each, a] != found[each, b]) & (np.maximum(a, b) < self.size)
            rows, at = np.nonzero(edge)
            if not len(rows):
                return found[:, : self.nodes]
            found[rows, a[rows, at]] = found[rows, b[rows, at]] = True

    def _solve(self, matrix: Array, inputs: Array, probes: Sequence[int]) -> None:
        netlist, size = self.netlist, self.size
        self._contact_branches = contacts = slice(self.first_contact, self.first_output)
        self._stride = size + 1 + (self.contacts.shape[1] if netlist.cuts else 0)
        Z = np.zeros((p.CORNERS, self.count, self._stride, self._stride), matrix.dtype)
        Z[:, :, :size, :size] = np.linalg.inv(matrix)
        if netlist.cuts:
            Z[:, :, size + 1 :] = self._beyond @ Z[:, :, contacts]
            Z[:, :, :, size + 1 :] = Z[:, :, :, contacts] @ self._beyond.swapaxes(1, 2)
        self._solved = x = Z[:, :, :, :size] @ inputs

        nets = [*netlist.analog_net[self._meters], *netlist.input_net, *probes]
        currents = self.first_output + np.arange(self.outputs.shape[1])
        rows = np.hstack([self.node[:, nets], np.tile(currents, (self.count, 1))])
        self._seen, good = Z[:, self._each, rows], x[:, self._each, rows]
        if netlist.wiring.floats:
            lows = self.node[0, netlist.analog_low[self._meters]]
            self._seen[:, :, : len(lows)] -= Z[:, :, lows]
            good[:, :, : len(lows)] -= x[:, :, lows]
        self._voltage_rows = len(nets)
        # The variants come last, so that each later operation runs along memory.
        self._Z, self.bytes = Z.reshape(p.CORNERS, -1), Z.nbytes
        self._rows = self._seen.transpose(2, 0, 1, 3).reshape(rows.shape[1], p.CORNERS, -1)
        self._x = x.transpose(3, 0, 1, 2).reshape(-1, p.CORNERS, self.count * self._stride)
        self.good = np.ascontiguousarray(good.transpose(2, 3, 0, 1))
        """The fault-free transfer, by row, input, corner and setting."""

    @cached_property
    def _pulls(self) -> Array:
        """Corner, setting, voltage row, contact: what 1 V in series with the contact adds to the row."""
        return self._seen[:, :, : self._voltage_rows, self._contact_branches]

    @cached_property
    def thermal_volts(self) -> Array:
        """Setting, contact: the most thermal voltage that it has."""
        return np.append(self.netlist.thermal_volts, 0.0)[self.contacts]

    def _thermal(self, pulls: Array) -> Array:
        return np.asarray((np.abs(pulls) * self.thermal_volts[:, None]).sum(axis=3)).transpose(
            2, 0, 1
        )

    @cached_property
    def thermal(self) -> Array:
        """Voltage row, corner, setting: the most that the thermal voltages add to it."""
        return self._thermal(self._pulls)

    @cached_property
    def thermal_between(self) -> Array:
        """The same for the difference between each meter and the one before it."""
        return self._thermal(np.diff(self._pulls[:, :, : len(self._meters)], axis=2))

    @cached_property
    def _most_ohms(self) -> Array:
        return np.append(self.netlist.contact_ohms.max(axis=0), 0.0)[self.contacts]

    @cached_property
    def loop_ohms(self) -> Array:
        """For each setting: the most that its closed contacts and one more relay have in series."""
        netlist = self.netlist
        poles = 2 if netlist.first_analog > len(netlist.wiring.relays) else 1
        return np.asarray(self._most_ohms.sum(axis=1) + poles * netlist.contact_ohms.max(initial=0))

    @cached_property
    def uneven(self) -> Array:
        """Voltage row, output, corner, setting: how far uneven contacts can take it beyond the corners.

        The corners have all contacts low or all high. But those before a meter lower its reading,
        and those after it raise it, so a mixture can lie outside both.
        """
        ohms, own = self._most_ohms, np.arange(self.outputs.shape[1])
        amps = self._solved[:, :, self._contact_branches, : len(own)]
        pulls = (self._pulls * ohms[:, None])[..., None] * amps[:, :, None]
        # That is to first order. It falls short as the contacts come to be most of their loop.
        heat = (amps**2 * ohms[:, :, None]).sum(axis=2)
        drawn = np.abs(self.good[own - len(own), own]).transpose(1, 2, 0) + 1e-20
        held_back = np.maximum(drawn[p.LOSSLESS_CORNER] - drawn, 0)
        # Two upper bounds on the share that is left. The first is too high with a load beside the
        # loop, and the second with contacts that have some resistance at their least.
        rest = np.minimum(1 - heat / drawn, (heat + 1e-20) / (held_back + 1e-20))
        rest = np.maximum(rest, _LEAST_SHARE_OF_LOOP)
        rest = np.where(p.LOSSY[:, None, None], rest, 1.0)
        uneven = np.minimum(np.maximum(pulls, 0).sum(axis=3), np.maximum(-pulls, 0).sum(axis=3))
        return np.asarray(np.minimum(uneven / rest[:, :, None], 1.0)).transpose(2, 3, 0, 1)

    @cached_property
    def reaches(self) -> Flags:
        """Setting, site: whether a bridge there would join anything that is solved for."""
        is_idle = (self.first == self.idle) | (self.second == self.idle)
        return np.asarray(~self.in_circuit & (self.first != self.second) & ~is_idle)

    def driver_beside(self, setting: Indices, site: Indices) -> Indices:
        """Return the analog element that drives a net of each open contact, or −1 if none does."""
        nodes = np.array([self.first[setting, site], self.second[setting, site]])
        shares = np.abs(self._solved[0, setting, nodes, : self.outputs.shape[1]]).max(axis=0)
        driver = self.outputs[setting, shares.argmax(axis=1)]
        return np.where(shares.max(axis=1) > 0.5, driver, -1)

    def share_a_net(self, first: Indices, second: Indices, setting: Indices | None = None) -> Flags:
        """Tell whether two sites are relays on one net, which is not otherwise solved for.

        The answer is for each setting and pair, or with `setting`, for each variant.
        """
        netlist = self.netlist
        ends = np.append(netlist.ends, [[netlist.ground] * 2], axis=0)
        a, b = (ends[np.where(site < netlist.first_analog, site, -1)] for site in (first, second))
        shared = np.where((a[:, :, None] == b[:, None]).any(axis=2), a, netlist.ground).min(axis=1)
        node = self.node[:, shared] if setting is None else self.node[setting, shared]
        return np.asarray((node == self.idle) | (node == self.device))

    @cached_property
    def _own_ohms(self) -> Array:
        """Corner, site: the resistance of a fault-free contact, and 0 for any other site."""
        found = np.zeros((p.CORNERS, self.netlist.sites + 1))
        found[:, : self.netlist.first_analog] = self.netlist.contact_ohms
        return found

    def _site(
        self, setting: Indices, edits: Edits, bridged: Flags
    ) -> tuple[tuple[Indices, Indices], Array]:
        """Return the site's unknowns, and 1/δ. `bridged` variants join two nets by way of an idle one."""
        site = edits.site
        first, second = self.first[setting, site], self.second[setting, site]
        own = self._own_ohms.take(site, axis=1)
        added = np.where(own > 0, np.maximum(edits.series_ohms - own, 0), edits.series_ohms)
        bridge = np.where(edits.bridge_ohms > 0, edits.bridge_ohms, np.maximum(own, p.SHORT_OHMS))
        with np.errstate(divide="ignore"):
            inverse = np.where(self.in_circuit[setting, site], -1 / added, bridge)
        # Two relays that are stuck on one terminal join their buses, if the fixture is empty.
        first, second = (
            np.where(bridged & (n == self.device), self.idle, n) for n in (first, second)
        )
        is_idle = ~bridged & ((first == self.idle) | (second == self.idle))
        return (first, second), np.where(is_idle, np.inf, inverse)

    def transfer(self, setting: Indices, faults: Sequence[Sequence[Edits]]) -> Array:
        """Return the transfer by row, input, corner and variant.

        A variant is one setting with one or two faults, each of which makes some edits.
        """
        found, base = self.good.take(setting, axis=3), setting * self._stride
        bridged = np.zeros(len(setting), dtype=bool)
        if len(faults) > 1:
            bridged = self.share_a_net(faults[0][0].site, faults[1][0].site, setting)

        def between(u: tuple[Indices, Indices], v: tuple[Indices, Indices]) -> Array:
            a, b = ((base + end) * self._stride for end in u)
            take = self._Z.take
            first, second = (take(row + v[0], 1) - take(row + v[1], 1) for row in (a, b))
            return np.asarray(first - second)

        done: list[_Update] = []
        for k, edit in ((k, edit) for edits in faults for k, edit in enumerate(edits)):
            if edit.site.max(initial=-1) < 0:
                continue
            u, inverse = self._site(setting, edit, bridged & (k == 0))
            Zu = self._rows.take(base + u[0], axis=2) - self._rows.take(base + u[1], axis=2)
            ux = self._x.take(base + u[0], axis=2) - self._x.take(base + u[1], axis=2)
            uZu = between(u, u)
            mutuals: list[Array] = []
            shares: list[Array] = []
            for earlier in done:
                known = sum(m * s for m, s in zip(mutuals, earlier.shares, strict=True))
                mutual = between(u, earlier.ends) - known
                share = mutual / earlier.denominator
                Zu, ux, uZu = Zu - earlier.Zu * share, ux - earlier.ux * share, uZu - mutual * share
                mutuals.append(mutual)
                shares.append(share)
            done.append(_Update(u, Zu, ux, inverse + uZu, shares))
            found -= Zu[:, None] * (ux / done[-1].denominator)
        if not self.netlist.wiring.floats:
            return found
        high, low = np.abs(found[:, RAIL:]), np.abs(found[:, RAIL - _STRAYS : RAIL])
        both = high + low
        # One charge across a meter is seen from each of its sides.
        both[:, CHARGE] = np.maximum(high[:, CHARGE], low[:, CHARGE])
        return np.concatenate([found[:, : RAIL - _STRAYS], both], axis=1)
