"""The linear part of the circuit, solved for many contours and many faults at once.

Each contour is one matrix of modified nodal analysis: a voltage for each net, and a current for
each closed contact, output, meter and resistor. With Z its inverse, changing the site u by δ gives

    x′ = x − Z·u (uᵀx) / (1/δ + uᵀZu)

where δ is a conductance added across two nets, or minus a resistance added to a branch. A contact
that opens is a resistance added to its branch, and uᵀZu is then minus the admittance of its loop.
So the denominator does not cancel when the only path is broken.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from contours.circuit import parasitics as p
from contours.circuit.contour import Array, Contour, Flags, Indices
from contours.circuit.netlist import Netlist

RAIL, CHARGE, STRAY = -3, -2, -1
"""The inputs after the outputs' voltages: 1 V on the rail, 1 V on every capacitance, bias currents."""
_STRAYS = 3
"""Where a low terminal floats, these are solved for the high nets and for the low ones apart. Nothing
says that they act alike on both, so they must not cancel."""


@dataclass(frozen=True)
class Edits:
    """One change to the passive circuit for each variant. The site −1 is none."""

    site: Indices
    series_ohms: Array
    """Added if the site is in circuit."""
    bridge_ohms: Array
    """Put across it if it is not. A leak bypasses the contact, and 0 closes that."""


class Passive:
    """Rows are the meters' voltages, the normalizers' inputs, then the outputs' currents.

    The outputs are the contour's source, then every normalizer.
    """

    def __init__(self, netlist: Netlist, contours: Sequence[Contour]):
        self.netlist, self.count = netlist, len(contours)
        wiring = netlist.wiring
        self.source = np.array([c.source for c in contours], dtype=np.intp)
        self.loaded = np.zeros((self.count, len(wiring.analog)), dtype=bool)
        for k, contour in enumerate(contours):
            self.loaded[k, list(contour.loaded)] = True
        self._closed = [netlist.conducting(c.closed) for c in contours]
        self._number()
        self._solve(*self._stamp())

    def _number(self) -> None:
        """Unknowns: core nets, an idle net, a device, the contour's other nets, then the branches."""
        netlist, count = self.netlist, self.count
        wiring, core, each = netlist.wiring, len(netlist.core), np.arange(count)[:, None]
        conducting = [sorted(own.union(netlist.open_ohms)) for own in self._closed]
        width = max(map(len, conducting))
        self.relays = np.array([r + [-1] * (width - len(r)) for r in conducting], np.intp).reshape(
            count, width
        )
        used = np.zeros((count, netlist.ground + 1), dtype=bool)
        ends = np.append(netlist.ends, [[netlist.ground] * 2], axis=0)[self.relays]
        used[each, ends.reshape(count, -1)] = True
        used[:, [*netlist.core, netlist.ground]] = False
        self.idle, self.device = core, core + 1
        self.first_contact = self.nodes = core + 2 + int(used.sum(axis=1).max())
        self.first_analog = self.first_contact + width
        self.first_resistor = self.first_analog + 1 + len(wiring.analog) - len(wiring.sources)
        self.size = self.first_resistor + len(wiring.resistors)
        self.node = np.where(
            used,
            core + 1 + used.cumsum(axis=1),
            np.where(netlist.has_device, self.device, self.idle),
        )
        self.node[:, netlist.core] = np.arange(core)
        self.node[:, netlist.ground] = self.size
        self.net = np.full((count, self.nodes), netlist.idle_net)
        self.net[:, :core], self.net[:, self.device] = netlist.core, netlist.device_net
        rows, nets = np.nonzero(used)
        self.net[rows, self.node[rows, nets]] = nets
        others = np.arange(len(wiring.sources), len(wiring.analog))
        self.analog = np.column_stack([self.source, np.broadcast_to(others, (count, len(others)))])
        leads = np.stack([netlist.analog_low[self.analog], netlist.analog_net[self.analog]], axis=2)
        fixed = np.broadcast_to(netlist.resistor_ends, (count, *netlist.resistor_ends.shape))
        self._ends = self.node[each[:, None], np.concatenate([ends, leads, fixed], axis=1)]
        self._sites()

    def _sites(self) -> None:
        """For each contour and site: the unknowns whose difference is uᵀx, and whether it is a branch."""
        netlist, each, none = self.netlist, np.arange(self.count)[:, None], self.size
        sites = netlist.first_cut + len(netlist.cuts) + 1
        self.first, self.second = np.full((2, self.count, sites), none)
        self.in_circuit = np.zeros((self.count, sites), dtype=bool)
        self.first[:, : netlist.first_analog] = self.node[:, netlist.ends[:, 0]]
        self.second[:, : netlist.first_analog] = self.node[:, netlist.ends[:, 1]]
        analog = slice(netlist.first_analog, netlist.first_resistor)
        self.first[:, analog] = self.node[:, netlist.analog_net]
        self.second[:, analog] = self.node[:, netlist.analog_low]
        resistors = np.arange(netlist.first_resistor, netlist.first_cut)
        for branches, start in (
            (self.relays, self.first_contact),
            (netlist.first_analog + self.analog, self.first_analog),
            (resistors[None], self.first_resistor),
        ):
            self.first[each, branches] = start + np.arange(branches.shape[1])
            self.second[each, branches], self.in_circuit[each, branches] = none, True
        # The current through a cut is the sum of those of the closed contacts beyond it.
        rows = netlist.row[self.relays]
        self._beyond = (rows[:, :, None] == rows[:, None]) & np.triu(
            np.ones((rows.shape[1],) * 2, dtype=bool)
        )
        if netlist.cuts and rows.size:
            past = (rows[:, None] == netlist.row[netlist.cut_relay, None]) & (
                self.relays[:, None] >= netlist.cut_relay[:, None]
            )
            self.first[:, netlist.first_cut : -1] = np.where(
                past.any(axis=2), none + 1 + past.argmax(axis=2), none
            )
            self.in_circuit[:, netlist.first_cut : -1] = past.any(axis=2)
        self.first[:, -1], self.in_circuit[:, -1] = none, False

    def _stamp(self) -> tuple[Array, Array]:
        netlist, count, size = self.netlist, self.count, self.size
        each = np.arange(count)[:, None]
        contacts = np.append(netlist.closed_ohms, np.ones((p.CORNERS, 1)), axis=1)[:, self.relays]
        for relay, ohms in netlist.open_ohms.items():
            apart = np.array([relay not in closed for closed in self._closed])[:, None]
            contacts[:, apart & (self.relays == relay)] = ohms[:, None]
        analog = np.where(
            self.loaded[each, self.analog],
            netlist.loaded_ohms[:, self.analog],
            netlist.analog_ohms[:, self.analog],
        )
        resistors = np.repeat(netlist.resistor_ohms[:, None], count, axis=1)
        to_rail = self._to_rail()
        siemens = to_rail + netlist.to_ground[:, self.net]
        matrix = np.zeros((p.CORNERS, count, size + 1, size + 1))
        branches, diagonal = np.arange(self.nodes, size), np.arange(size)
        for end, sign in ((0, 1.0), (1, -1.0)):
            nodes = self._ends[:, :, end]
            matrix[:, each, nodes, branches] = matrix[:, each, branches, nodes] = sign
        matrix[:, :, diagonal, diagonal] = np.concatenate(
            [siemens, -contacts, -analog, -resistors], axis=2
        )
        outputs = np.arange(1 + len(netlist.input_net))
        strays = _STRAYS * (1 + netlist.wiring.floats)
        inputs = np.zeros((p.CORNERS, count, size + 1, len(outputs) + strays))
        inputs[:, :, self.first_analog + outputs, outputs] = -1
        inputs[:, :, : self.nodes, RAIL] = to_rail
        for k, values in enumerate((netlist.charging, netlist.stray_amps), RAIL + 1):
            inputs[:, :, : self.nodes, k] = values[:, self.net]
        if netlist.wiring.floats:
            low = self._low_side()[:, :, None]
            inputs[:, :, : self.nodes, -strays:RAIL] = inputs[:, :, : self.nodes, RAIL:] * low
            inputs[:, :, : self.nodes, RAIL:] *= ~low
        for source in np.flatnonzero(netlist.off_siemens.any(axis=0)):
            off = self.source != source
            ends = self.node[0, [netlist.analog_net[source], netlist.analog_low[source]]]
            hold = netlist.off_siemens[:, source, None] * off
            matrix[:, :, ends[:, None], ends] += hold[:, :, None, None] * [[1, -1], [-1, 1]]
            stray = netlist.off_stray_amps[:, source, None] * off
            inputs[:, :, ends, STRAY] += stray[:, :, None] * [1, -1]
        return matrix[:, :, :size, :size], inputs[:, :, :size]

    def _to_rail(self) -> Array:
        """Corner, contour, node. In both leaking corners, a source that is off holds its net.

        So what contacts join to one leaks in the last corner too, in which it does not.
        """
        netlist = self.netlist
        found = netlist.to_rail[:, self.net]
        for source in np.flatnonzero(
            netlist.off_siemens.any(axis=0) & (not netlist.wiring.is_plain)
        ):
            idle = self._joined(netlist.analog_net[[source]]) & (self.source != source)[:, None]
            found[-1] = np.where(idle, found[-2], found[-1])
        return np.asarray(found)

    def _low_side(self) -> Flags:
        """Contour, node: whether it leads to a meter's low terminal, or is a low net that leads to no high one."""
        netlist, meters = self.netlist, self.analog[0, 1:]
        high, low = (
            self._joined(nets[meters]) for nets in (netlist.analog_net, netlist.analog_low)
        )
        return np.asarray(low | netlist.is_low[self.net] & ~high)

    def _joined(self, nets: Indices) -> Flags:
        """Contour, node: whether contacts join it to one of these nets, other than by ground."""
        each, found = np.arange(self.count)[:, None], np.zeros((self.count, self.size + 1), bool)
        found[:, self.node[0, nets]] = True
        a, b = self._ends[:, : self.relays.shape[1]].transpose(2, 0, 1)
        while True:
            found[:, self.size] = False
            edge = (found[each, a] != found[each, b]) & (np.maximum(a, b) < self.size)
            rows, at = np.nonzero(edge)
            if not len(rows):
                return found[:, : self.nodes]
            found[rows, a[rows, at]] = found[rows, b[rows, at]] = True

    def _solve(self, matrix: Array, inputs: Array) -> None:
        netlist, size, width = self.netlist, self.size, self.relays.shape[1]
        self._stride = size + 1 + width * bool(netlist.cuts)
        Z = np.zeros((p.CORNERS, self.count, self._stride, self._stride))
        Z[:, :, :size, :size] = np.linalg.inv(matrix)
        contacts = slice(self.first_contact, self.first_analog)
        if netlist.cuts:
            Z[:, :, size + 1 :] = self._beyond @ Z[:, :, contacts]
            Z[:, :, :, size + 1 :] = Z[:, :, :, contacts] @ self._beyond.swapaxes(1, 2)
        x = Z[:, :, :, :size] @ inputs
        outputs = 1 + len(netlist.input_net)
        meters = slice(len(netlist.wiring.sources) + outputs - 1, None)
        nets = [*netlist.analog_net[meters], *netlist.input_net]
        rows = [*self.node[0, nets], *range(self.first_analog, self.first_analog + outputs)]
        seen, sound = Z[:, :, rows], x[:, :, rows]
        if netlist.wiring.floats:
            lows = self.node[0, netlist.analog_low[meters]]
            seen[:, :, : len(lows)] -= Z[:, :, lows]
            sound[:, :, : len(lows)] -= x[:, :, lows]
        # The variants come last, so that each later operation runs along memory.
        self._Z, self.bytes = Z.reshape(p.CORNERS, -1), Z.nbytes
        self._rows = seen.transpose(2, 0, 1, 3).reshape(len(rows), p.CORNERS, -1)
        self._x = x.transpose(3, 0, 1, 2).reshape(-1, p.CORNERS, self.count * self._stride)
        self.sound = np.ascontiguousarray(sound.transpose(2, 3, 0, 1))
        """Row, input, corner, contour."""
        pulled = seen[:, :, : len(nets), contacts]
        volts = np.append(netlist.thermal_volts, 0.0)[self.relays]
        self.thermal = (np.abs(pulled) * volts[:, None]).sum(axis=3).transpose(2, 0, 1)
        """The most that the contacts' thermal voltages add to each voltage row."""
        self.all_thermal = volts.sum(axis=1)
        ohms = np.append(netlist.contact_ohms.max(axis=0), 0.0)[self.relays]
        poles = 1 + (netlist.first_analog > len(netlist.wiring.relays))
        self.loop_ohms = ohms.sum(axis=1) + poles * netlist.contact_ohms.max(initial=0)
        """For each contour: the most that its closed contacts and one more relay can have in series."""
        pulls = (pulled * ohms[:, None])[..., None] * x[:, :, None, contacts, :outputs]
        # That is to first order. It falls short as the contacts come to be most of their loop.
        heat = (x[:, :, contacts, :outputs] ** 2 * ohms[:, :, None]).sum(axis=2)
        drawn = np.abs(sound[:, :, len(nets) + np.arange(outputs), np.arange(outputs)]) + 1e-20
        rest = np.where(p.LOSSY[:, None, None], np.maximum(1 - heat / drawn, 1e-3), 1.0)
        uneven = np.minimum(np.maximum(pulls, 0).sum(axis=3), np.maximum(-pulls, 0).sum(axis=3))
        self.uneven = np.minimum(uneven / rest[:, :, None], 1.0).transpose(2, 3, 0, 1)
        """Voltage row, output, corner, contour. The corners have all contacts low or all high. But those
        before a meter lower its reading and those after it raise it, so a mixture can lie this much outside."""

    def reaches(self) -> Flags:
        """For each contour and site: whether a bridge there would join anything that is solved for."""
        ends = self.first, self.second
        return np.asarray(
            ~self.in_circuit
            & (ends[0] != ends[1])
            & (ends[0] != self.idle)
            & (ends[1] != self.idle)
        )

    def _site(
        self, contour: Indices, edits: Edits, bridged: Flags
    ) -> tuple[Indices, Indices, Array]:
        """The site's unknowns, and 1/δ. `bridged` are the variants that join two nets by an idle one."""
        netlist, site = self.netlist, edits.site
        first, second = self.first[contour, site], self.second[contour, site]
        in_circuit = self.in_circuit[contour, site]
        relay = np.where(site < netlist.first_analog, site, -1)
        own = np.append(netlist.contact_ohms, np.full((p.CORNERS, 1), p.SHORT_OHMS), axis=1)[
            :, relay
        ]
        bridge = np.where(edits.bridge_ohms > 0, edits.bridge_ohms, own)
        with np.errstate(divide="ignore"):
            inverse = np.where(in_circuit, -1 / edits.series_ohms, bridge)
        # Two relays stuck on one terminal join their buses if the fixture is empty.
        first, second = (
            np.where(bridged & (n == self.device), self.idle, n) for n in (first, second)
        )
        alone = ~bridged & ((first == self.idle) | (second == self.idle))
        return first, second, np.where(alone, np.inf, inverse)

    def share_a_net(self, first: Indices, second: Indices, contour: Indices | None = None) -> Flags:
        """Whether two sites are relays on one net, which is not otherwise solved for.

        The answer is for each contour and pair, or with `contour`, for each variant.
        """
        netlist = self.netlist
        ends = np.append(netlist.ends, [[netlist.ground] * 2], axis=0)
        a, b = (ends[np.where(site < netlist.first_analog, site, -1)] for site in (first, second))
        shared = np.where((a[:, :, None] == b[:, None]).any(axis=2), a, netlist.ground).min(axis=1)
        node = self.node[:, shared] if contour is None else self.node[contour, shared]
        return np.asarray((node == self.idle) | (node == self.device))

    def transfer(self, contour: Indices, faults: Sequence[Sequence[Edits]]) -> Array:
        """Row, input, corner, variant. A variant is a contour with one or two faults, each of some edits."""
        found, base = self.sound.take(contour, axis=3), contour * self._stride
        bridged = np.zeros(len(contour), dtype=bool)
        if len(faults) > 1:
            bridged = self.share_a_net(faults[0][0].site, faults[1][0].site, contour)

        def between(u: tuple[Indices, Indices], v: tuple[Indices, Indices]) -> Array:
            a, b = ((base + end) * self._stride for end in u)
            take = self._Z.take
            return (take(a + v[0], 1) - take(a + v[1], 1)) - (take(b + v[0], 1) - take(b + v[1], 1))

        done: list[tuple[tuple[Indices, Indices], Array, Array, Array, list[Array]]] = []
        for k, edit in ((k, edit) for edits in faults for k, edit in enumerate(edits)):
            if k and edit.site.max(initial=-1) < 0:
                continue
            *ends, inverse = self._site(contour, edit, bridged & (k == 0))
            u = ends[0], ends[1]
            Zu = self._rows.take(base + u[0], axis=2) - self._rows.take(base + u[1], axis=2)
            ux = self._x.take(base + u[0], axis=2) - self._x.take(base + u[1], axis=2)
            uZu = between(u, u)
            # An LDLᵀ factorisation, a row at a time: each edit acts on the circuit that those before it left.
            mutuals: list[Array] = []
            shares: list[Array] = []
            for v, Zv, vx, denominator, earlier in done:
                mutual = between(u, v) - sum(m * e for m, e in zip(mutuals, earlier, strict=True))
                share = mutual / denominator
                Zu, ux, uZu = Zu - Zv * share, ux - vx * share, uZu - mutual * share
                mutuals.append(mutual)
                shares.append(share)
            done.append((u, Zu, ux, inverse + uZu, shares))
            found -= Zu[:, None] * (ux / done[-1][3])
        if not self.netlist.wiring.floats:
            return found
        high, low = np.abs(found[:, RAIL:]), np.abs(found[:, RAIL - _STRAYS : RAIL])
        both = high + low
        # One charge across a meter is seen from each of its sides.
        both[:, CHARGE] = np.maximum(high[:, CHARGE], low[:, CHARGE])
        return np.concatenate([found[:, : RAIL - _STRAYS], both], axis=1)
