"""The rack's drivers, each with the role objects of its elements."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from contours.circuit import components as w
from drivers import described_roles, roles
from drivers.described import Described
from drivers.description import Span
from drivers.errors import Disconnected, DriverError
from drivers.transport import Line, Transport, visa_manager
from station.errors import InputError, InstrumentError
from station.rackfile.instruments import canonical
from station.rackfile.model import Instrument, RackFile, channel_of
from station.rackfile.usercode import UserCode
from station.runtime.connections.failures import Blaming

Transports = Callable[[roles.Connection], Transport]
_ROLES: dict[str, type] = {
    "source": roles.Source,
    "meter": roles.Meter,
    "normalizer": roles.Normalizer,
    "switch": roles.Switch,
    "line": roles.DigitalLine,
}


class Instruments:
    def __init__(self, rack: RackFile, transports: Transports, code: UserCode):
        self.rack = rack
        self._blaming = {name: Blaming(one) for name, one in rack.instruments.items()}
        self.identities: dict[str, str] = {}
        """Of the instruments that have been identified. No other is ever commanded."""
        self.stale: set[str] = set()
        """Those that have had a user's own exchange since they were set up."""
        self.drivers: dict[str, Any] = {}
        self._lines: dict[str, Line] = {}
        for name, instrument in rack.instruments.items():
            with self.blaming(name):
                self.drivers[name] = self._driver(instrument, transports, code)
        self.analog: list[Any] = [
            self._bind(a.instrument, rack.bindings[a.name])
            if a.instrument in self.drivers
            else None
            for a in rack.wiring.analog
        ]
        self.lines: list[Any] = [
            self._bind(line.instrument, rack.bindings[line.name])
            if line.instrument in self.drivers
            else None
            for line in rack.wiring.lines
        ]
        self.channels = [channel_of(relay, rack.wiring) for relay in rack.wiring.relays]
        self.relays_of: dict[str, list[int]] = {}
        for index, relay in enumerate(rack.wiring.relays):
            self.relays_of.setdefault(str(relay.instrument), []).append(index)
        self.switches = {
            name: self._bind(
                name, roles.Binding("switch", relays=tuple(self.channels[i] for i in relays))
            )
            for name, relays in self.relays_of.items()
            if name in self.drivers
        }

    def _driver(self, instrument: Instrument, transports: Transports, code: UserCode) -> object:
        connection = instrument.connection
        if instrument.is_python:
            return code.find(instrument.driver)(connection)
        address = canonical(connection.address)
        if address not in self._lines:
            bits = 1 + connection.data_bits + (connection.parity != "none") + connection.stop_bits
            self._lines[address] = Line(
                transports(connection), bits / connection.baud if connection.is_serial else 0.0
            )
        if instrument.description:
            return Described(connection, self._lines[address], instrument.description)
        from drivers.modbus import Modbus

        return Modbus(connection, self._lines[address], tcp=instrument.driver == "modbus.tcp")

    def _bind(self, name: str, binding: roles.Binding) -> Any:
        driver = self.drivers[name]
        with self.blaming(name):
            if isinstance(driver, Described):
                return described_roles.bind(driver, binding)
            role = driver.bind(binding) if hasattr(driver, "bind") else driver
        if not hasattr(driver, "bind"):
            check_single_channel(self.rack, name)
        if not isinstance(role, _ROLES[binding.kind]):
            raise InputError(
                f"{self.rack.path}: the driver of {name} lacks the methods of station.{_ROLES[binding.kind].__name__}."
            )
        return role

    def can(self, element: int, method: str) -> bool:
        """Whether the role of an analog element has a method that not all have."""
        role = self.analog[element]
        return hasattr(role, method) and method not in getattr(role, "lacks", ())

    def _as_able(self, index: int, element: Any) -> Any:
        if self.analog[index] is None or isinstance(element, w.Normalizer):
            return element
        functions = []
        for f in element.functions:
            if isinstance(element, w.Meter):
                f = replace(f, reads=f.reads and self.can(index, "measure"))
            else:
                method = "drive_sine" if f.name in (w.AC, w.FREQUENCY) else "drive_current"
                gives, reads = self.can(index, method), self.senses_current(index)
                f = replace(f, gives=f.gives and gives, reads=f.reads and reads)
            functions.append(f)
        return replace(element, functions=tuple(functions))

    def as_able(self, wiring: w.Wiring) -> w.Wiring:
        """With no function promised for which a driver's class has no method."""
        analog = [self._as_able(k, element) for k, element in enumerate(wiring.analog)]
        if tuple(analog) == wiring.analog:
            return wiring
        meters = analog[len(analog) - len(wiring.meters) :]
        return replace(wiring, sources=tuple(analog[: len(wiring.sources)]), meters=tuple(meters))

    def senses_current(self, source: int) -> bool:
        return self.can(source, "sense") or self.can(source, "read_current")

    def blaming(self, name: str) -> Blaming:
        return self._blaming[name]

    def identify_one(self, name: str) -> None:
        instrument = self.rack.instruments[name]
        self.identities.pop(name, None)
        with self.blaming(name):
            identity = str(self.drivers[name].identify())
            wanted = instrument.serial_number
            if wanted and wanted.casefold() not in re.split(
                r"\s*,\s*(?:s/n)?|\s+", identity.casefold()
            ):
                raise DriverError(f'is "{identity}", not the one with serial number {wanted}')
        self.identities[name] = identity

    def identify(self, side_by_side: bool) -> dict[str, InstrumentError]:
        """Identify every instrument, and give what is wrong with those that fail.

        Side by side, any number of silent instruments cost one timeout.
        """
        lines: dict[str, list[str]] = {}
        for name, instrument in self.rack.instruments.items():
            lines.setdefault(canonical(instrument.connection.address), []).append(name)
        problems: dict[str, InstrumentError] = {}

        def work(names: list[str]) -> None:
            for name in names:
                try:
                    self.identify_one(name)
                except InstrumentError as error:
                    problems[name] = error

        ours = [
            names for address, names in lines.items() if address in self._lines and side_by_side
        ]
        if any("::" in address for address in self._lines) and side_by_side:
            _load_visa(self.rack)
        with ThreadPoolExecutor(max(1, len(ours))) as pool:
            running = [pool.submit(work, names) for names in ours]
            for names in lines.values():
                if names not in ours:
                    work(names)
            for job in running:
                job.result()
        return {name: problems[name] for name in self.rack.instruments if name in problems}

    def setup(self, name: str) -> None:
        with self.blaming(name):
            self.drivers[name].setup()
        self.stale.discard(name)

    def reassert(self, name: str) -> None:
        """Mend what can be mended of a stale instrument while it carries a signal."""
        with self.blaming(name):
            getattr(self.drivers[name], "reassert", bool)()

    def verify(self, name: str) -> None:
        with self.blaming(name):
            getattr(self.drivers[name], "verify", bool)()

    def limit_range(self, source: int) -> Span | None:
        """The current limits that a source can keep. A class is taken at its word unless it says."""
        return getattr(self.analog[source], "limit_range", (0.0, math.inf))

    def query(
        self, name: str, command: str, timeout: float | None = None, seconds: float = 0.0
    ) -> str:
        """`seconds` is how long it is expected to take. Whatever it does, it leaves `name` stale."""
        instrument = self.rack.instruments[name]
        slow = instrument.description.slow if instrument.description else {}
        known = next((s for text, s in slow.items() if text.upper() == command.upper()), 0.0)
        with self.blaming(name):
            if not hasattr(self.drivers[name], "query"):
                raise DriverError("has a driver that takes no queries")
            self.stale.add(name)
            usual = instrument.connection.timeout + max(2 * seconds, known)
            return str(self.drivers[name].query(command, timeout or usual))

    def send(self, name: str, command: str) -> None:
        with self.blaming(name):
            if not hasattr(self.drivers[name], "send"):
                raise DriverError("has a driver with no send(), so it takes no commands")
            self.stale.add(name)
            self.drivers[name].send(command)

    def close(self) -> None:
        self.identities = {}
        for driver in self.drivers.values():
            with contextlib.suppress(Exception):
                driver.close()


def check_single_channel(rack: RackFile, name: str) -> None:
    """A class with no `bind` is never told which of its channels is meant."""
    elements: tuple[w.Element, ...] = (*rack.wiring.analog, *rack.wiring.lines)
    own = [element for element in elements if element.instrument == name]
    for element in own:
        alike = [other for other in own if type(other) is type(element)]
        if element.channel not in (None, 1) or len(alike) > 1:
            raise InputError(
                f"{rack.path}: elements.{element.name}.channel: the driver of {name} has no bind(), so it would ignore the channel."
            )


def _load_visa(rack: RackFile) -> None:
    """pyvisa loads a backend once, and not safely from several threads."""
    for connection in (
        i.connection for i in rack.instruments.values() if "::" in i.connection.address
    ):
        with contextlib.suppress(Disconnected):
            visa_manager(connection.visa)
