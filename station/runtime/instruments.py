"""The rack's drivers, each with the role objects of its elements."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from drivers import described_roles, roles
from drivers.described import Described
from drivers.errors import Disconnected, DriverError, Glitch, Restarted
from drivers.sim900 import BehindMainframe
from drivers.transport import Line, Transport, visa_manager
from station.errors import InputError, InstrumentError
from station.rackfile.instruments import canonical
from station.rackfile.model import Instrument, RackFile
from station.runtime.usercode import UserCode

Transports = Callable[[roles.Connection], Transport]
_ROLES: dict[str, type] = {
    "source": roles.Source,
    "meter": roles.Meter,
    "normalizer": roles.Normalizer,
    "switch": roles.Switch,
}


class SettingsLost(InstrumentError):
    """An instrument was power-cycled. Setting it up again may mend it."""

    def __init__(self, message: str, instrument: str):
        super().__init__(message)
        self.instrument = instrument


class Instruments:
    def __init__(self, rack: RackFile, transports: Transports, code: UserCode):
        self.rack = rack
        self.identities: dict[str, str] = {}
        """Of the instruments that have been identified. No other is ever commanded."""
        self.drivers: dict[str, Any] = {}
        self._lines: dict[str, Line] = {}
        for name, instrument in rack.instruments.items():
            with self.blaming(name):
                self.drivers[name] = self._driver(instrument, transports, code)
        self.analog = [
            self._bind(a.instrument, rack.bindings[a.name]) if a.instrument else None
            for a in rack.wiring.analog
        ]
        self.channels = [
            roles.Channel(relay.channel, relay.crosspoint) for relay in rack.wiring.relays
        ]
        self.relays_of: dict[str, list[int]] = {}
        for index, relay in enumerate(rack.wiring.relays):
            self.relays_of.setdefault(str(relay.instrument), []).append(index)
        self.switches = {
            name: self._bind(
                name, roles.Binding("switch", relays=tuple(self.channels[i] for i in relays))
            )
            for name, relays in self.relays_of.items()
        }

    def _driver(self, instrument: Instrument, transports: Transports, code: UserCode) -> object:
        connection = instrument.connection
        if instrument.is_python:
            return code.find(instrument.driver)(connection)
        address = canonical(connection.address)
        if address not in self._lines:
            self._lines[address] = Line(transports(connection))
        if instrument.description:
            return (BehindMainframe if connection.port else Described)(
                connection, self._lines[address], instrument.description
            )
        from drivers.modbus import Modbus

        return Modbus(connection, self._lines[address], tcp=instrument.driver == "modbus.tcp")

    def _bind(self, name: str, binding: roles.Binding) -> Any:
        driver = self.drivers[name]
        with self.blaming(name):
            if isinstance(driver, Described):
                return described_roles.bind(driver, binding)
            role = driver.bind(binding) if hasattr(driver, "bind") else driver
        if not isinstance(role, _ROLES[binding.kind]):
            raise InputError(
                f"{self.rack.path}: the driver of {name} lacks the methods of station.{_ROLES[binding.kind].__name__}."
            )
        return role

    @contextlib.contextmanager
    def blaming(self, name: str) -> Iterator[None]:
        """Report a driver's failure with the instrument's name, its address and what to check."""
        try:
            yield
        except (InputError, InstrumentError):
            raise
        except Exception as error:
            connection = self.rack.instruments[name].connection
            cause = (
                str(error)
                if isinstance(error, DriverError)
                else f"failed with {type(error).__name__}: {error}"
            )
            message = f"{name} ({connection.address}) {cause}. {_advice(connection, error)}"
            raise (
                SettingsLost(message, name)
                if isinstance(error, Restarted)
                else InstrumentError(message)
            ) from error

    def _identify(self, name: str) -> None:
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

    def identify(self, side_by_side: bool) -> dict[str, str]:
        """Identify every instrument, and give what is wrong with those that fail.

        Side by side, any number of silent instruments cost one timeout.
        """
        lines: dict[str, list[str]] = {}
        for name, instrument in self.rack.instruments.items():
            lines.setdefault(canonical(instrument.connection.address), []).append(name)
        problems: dict[str, str] = {}

        def work(names: list[str]) -> None:
            for name in names:
                try:
                    self._identify(name)
                except InstrumentError as error:
                    problems[name] = str(error)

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

    def verify(self, name: str) -> None:
        with self.blaming(name):
            getattr(self.drivers[name], "verify", bool)()

    def query(self, name: str, command: str, seconds: float = 0.0) -> str:
        with self.blaming(name):
            if not hasattr(self.drivers[name], "query"):
                raise DriverError("has a driver that takes no queries")
            return str(
                self.drivers[name].query(
                    command, self.rack.instruments[name].connection.timeout + 2 * seconds
                )
            )

    def close(self) -> None:
        self.identities = {}
        for driver in self.drivers.values():
            with contextlib.suppress(Exception):
                driver.close()


def _load_visa(rack: RackFile) -> None:
    """pyvisa loads a backend once, and not safely from several threads."""
    for connection in (
        i.connection for i in rack.instruments.values() if "::" in i.connection.address
    ):
        with contextlib.suppress(Disconnected):
            visa_manager(connection.visa)


def _advice(connection: roles.Connection, error: Exception) -> str:
    if isinstance(error, Restarted):
        return "Check its power supply and its cable."
    if isinstance(error, Disconnected):
        return (
            "Check that the port exists, that nothing else has it open, and that you may use it."
            if connection.is_serial
            else "Check that it is on, its cable, and its address."
        )
    if isinstance(error, Glitch):
        return f"Check that it is on, its cable, and {f'that it is set to {connection.baud} baud' if connection.is_serial else 'its address'}."
    return "Check the rack file against what is connected there."
