"""The live part of one setting at one frequency, solved whole at the corners of its parasitics.

The four corners are contacts of no resistance or of the most, each with the lightest and the
heaviest load. A way back through relays counts as more resistance in front of each load.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from contours.circuit import components as w
from contours.circuit import parasitics as p
from contours.circuit.contour import Array
from contours.circuit.graph import Network
from contours.circuit.joins import Joins
from contours.circuit.strays import node_strays

_LOSSY, _HEAVY = np.array([[0, 0, 1, 1], [0, 1, 0, 1]], dtype=bool)
_AC_SPREAD = 0.95
_GROUNDING = 1e-11
"""Siemens from each net. Beside contacts of a milliohm, less would be lost in rounding."""
Edit = tuple[int, float, float]
"""A site as `Netlist` numbers them, the ohms added to it while it is in circuit, and those across it."""
_Branch = tuple[int, int, Array]


class Live:
    """With `hertz` the driver gives 1 V, and without it 1 A."""

    def __init__(self, network: Network, joins: Joins, driver: int, hertz: float):
        self.network, self._joins, wiring = network, joins, network.wiring
        self.paths = joins.live(driver)
        self.mask = sum(self.paths)
        nodes = [n for n, group in joins.group.items() if joins.masks[group] in self.paths]
        self.place = {node: k for k, node in enumerate(nodes)}
        self._first_resistor = len(wiring.contacts) + len(wiring.analog)
        self._branches: dict[int, _Branch] = {}
        for contact in joins.contacts:
            if (ends := network.ends[contact])[0] in self.place:
                relay = wiring.relays[network.relay_of[contact]]
                ohms = p.either(_LOSSY, relay.contact_resistance * relay.poles, p.SHORT_OHMS)
                self._branches[contact] = *self._ends(*ends), ohms
        self.relays = {network.relay_of[contact] for contact in self._branches}
        self.returns = joins.closed - self.relays
        """The closed relays that carry no live net, and so may be on the way back."""
        back = p.either(_LOSSY, wiring.ohms_of(self.returns) * wiring.floats, 0.0)
        self.resistors = []
        for k, r in enumerate(wiring.resistors):
            a, b = self._ends(*(network.node_of[net] for net in r.between))
            if (a, b) != (-1, -1):
                ohms = r.resistance * p.either(_HEAVY, 1 - r.tolerance, 1 + r.tolerance)
                self._branches[self._first_resistor + k] = a, b, ohms + back * (-1 in (a, b))
                self.resistors.append(r)
        self._matrix = np.zeros((p.CORNERS, len(nodes) + 1, len(nodes) + 1), complex)
        self._amps = np.zeros((p.CORNERS, len(nodes)), complex)
        for a, b, ohms in self._branches.values():
            _stamp(self._matrix, a, b, 1 / ohms)
        self._load(driver, hertz)
        self._drive(driver, hertz)
        self.sound = self.solve([()])[0]

    def _ends(self, a: int, b: int = -1) -> tuple[int, int]:
        return self.place.get(a, -1), self.place.get(b, -1)

    def _at(self, port: int) -> int:
        return self.place.get(self.network.port_node[port], -1)

    def _load(self, driver: int, hertz: float) -> None:
        network, wiring = self.network, self.network.wiring
        for node, k in self.place.items():
            strays = node_strays(self._joins, [node])
            most = strays.siemens + 2j * math.pi * hertz * strays.farads
            self._matrix[:, k, k] += _HEAVY * most
        inputs: list[tuple[int, w.Meter | w.Normalizer]] = [
            *enumerate(wiring.meters, network.first_meter),
            *zip(network.input_port.values(), wiring.normalizers, strict=True),
        ]
        for port, element in inputs:
            least = p.input_ohms(element.input_resistance).min()
            if hertz and isinstance(element, w.Meter):
                least = min(least, _AC_SPREAD * p.AC_INPUT_OHMS)
            _stamp(self._matrix, self._at(port), -1, _HEAVY * (port != driver) / least)
            current = element.function(w.CURRENT)
            for net in current.nets if current else ():
                _stamp(self._matrix, *self._ends(network.node_of[net]), 1 / self.shunt)

    @property
    def shunt(self) -> Array:
        return p.either(_HEAVY, *p.SHUNT_OHMS)

    def _drive(self, driver: int, hertz: float) -> None:
        network = self.network
        self._amps[:, self._at(driver)] = 1
        for output in {path[-1] for path in self.paths.values()} if hertz else ():
            element, k = network.analog[output], self._at(output)
            assert isinstance(element, w.Source | w.Normalizer)
            ohms = p.output_ohms(element)
            siemens = 1 / p.either(_LOSSY, ohms.max(), ohms.min())
            self._matrix[:, k, k] += siemens
            if isinstance(element, w.Normalizer):
                self._matrix[:, k, self._at(network.input_port[output])] -= element.gain * siemens
            else:
                self._amps[:, k] = siemens

    def site_of(self, site: int) -> int:
        """A worn low pole is in series with its high one."""
        if site in self._branches or site not in self._joins.contacts:
            return site
        own = self.network.wiring.contacts_of[self.network.relay_of[site]]
        return next((contact for contact in own if contact in self._branches), site)

    def changes(self, edit: Edit) -> tuple[float, ...] | None:
        """What it does here, if anything: the same for edits that do the same."""
        site, series, bridge = edit
        if (own := self.site_of(site)) in self._branches:
            return (own, series) if series else None
        is_contact = 0 <= site < len(self.network.ends)
        if is_contact and math.isfinite(bridge) and site not in self._joins.contacts:
            # Whatever is beyond it holds its net at 0 V, at the worst.
            ends = self._ends(*self.network.ends[site])
            return None if ends == (-1, -1) else (*sorted(ends), bridge)
        return None

    def solve(self, variants: Sequence[Sequence[tuple[float, ...]]]) -> Array:
        """Variant, corner, node: the size of its voltage. Each variant is some `changes`."""
        matrix = np.repeat(self._matrix[None], len(variants), axis=0)
        for own, changes in zip(matrix, variants, strict=True):
            for *where, size in changes:
                if len(where) == 1:
                    a, b, ohms = self._branches[int(where[0])]
                    _stamp(own, a, b, 1 / np.maximum(ohms + size, p.SHORT_OHMS) - 1 / ohms)
                else:
                    _stamp(own, int(where[0]), int(where[1]), 1 / max(size, p.SHORT_OHMS))
        square = matrix[..., :-1, :-1] + _GROUNDING * np.eye(len(self.place))
        return np.asarray(np.abs(np.linalg.solve(square, self._amps[None, :, :, None])[..., 0]))


def _stamp(
    matrix: np.typing.NDArray[np.complex128], a: int, b: int, siemens: Array | float
) -> None:
    """The place −1 is ground."""
    for row, column, sign in ((a, a, 1), (b, b, 1), (a, b, -1), (b, a, -1)):
        matrix[:, row, column] += sign * siemens
