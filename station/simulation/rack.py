"""The simulated twin of a rack file."""

from __future__ import annotations

import contextlib
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from random import Random

from contours.circuit.components import Declared, Unit
from drivers.errors import Disconnected
from drivers.roles import Connection
from sim.circuit import Circuit
from sim.clock import Clock
from sim.faults import Fault, Realism
from sim.instrument import Instrument, Mount
from sim.miswiring import Miswire, miswired
from sim.modbus import Bus
from sim.parts import Device, Part
from sim.prologix import Prologix
from sim.srs import Sim900
from sim.watch import Watch
from sim.wire import Wire
from station.errors import InputError
from station.rackfile.instruments import canonical
from station.rackfile.model import Instrument as Entry
from station.rackfile.model import Query, RackFile
from station.simulation.boards import FittedBoard
from station.simulation.instruments import habits_of, own_questions, simulate, with_stand_ins
from station.simulation.specs import parse_fault, parse_miswire

_USUAL = Realism()


class Simulation:
    def __init__(
        self,
        rack: RackFile,
        faults: Iterable[str | Fault | Miswire] = (),
        seed: int | None = None,
        realism: Realism = _USUAL,
    ):
        self.rack = rack = with_stand_ins(rack)
        self.clock = Clock()
        realism = replace(realism, card=realism.card or rack.simulation.get("card"))
        self.board = board = FittedBoard(rack) if "board" in rack.simulation else None
        faults = [f for f in faults if not (board and isinstance(f, str) and board.takes(f))]
        given = [(isinstance(f, str) and parse_miswire(f, rack)) or f for f in faults]
        wiring = miswired(rack.wiring, (f for f in given if isinstance(f, Miswire)))
        self.circuit = Circuit(wiring, self.clock, Random(seed), realism)
        self.watch = Watch(self.circuit, rack.wiring)
        self.watch.selftest = False
        self.draws_results = False
        """Whether contours that call the user's code are drawn from their alpha and beta instead."""
        self.wires: dict[str, Wire] = {}
        """By instrument. Those that share an address share a wire."""
        self.instruments: dict[str, Instrument] = {}
        self._wire_up()
        self.circuit.devices = tuple(
            Device(**device) for device in rack.simulation.get("devices", ())
        )
        self.next_part()
        self.circuit.fit(board)
        for fault in (f for f in given if not isinstance(f, Miswire)):
            self.inject(fault)
        self.clock.finish(within=1.0)

    def _wire_up(self) -> None:
        rack = self.rack
        mounts = {name: self._mount(name, entry) for name, entry in rack.instruments.items()}
        for element in self.circuit.wiring.elements:
            if element.instrument and not isinstance(element, Unit):
                mounts[element.instrument].elements.append(element)
        for contour in rack.wiring.declared:
            if isinstance(query := rack.checks[contour.name], Query) and self.answers(query):
                mounts[query.instrument].checks[query.command] = (
                    contour.seconds,
                    partial(self._reply, contour, query),
                )
        lines: dict[str, list[str]] = defaultdict(list)
        for name, instrument in rack.instruments.items():
            lines[canonical(instrument.connection.address)].append(name)
        for names in lines.values():
            first = rack.instruments[names[0]]
            connection = first.connection
            self.instruments |= {n: simulate(mounts[n], rack.instruments[n], rack) for n in names}
            members = [(rack.instruments[n].connection, self.instruments[n]) for n in names]
            front: Instrument = members[0][1]
            shared = Mount(f"line of {names[0]}", self.circuit, self.watch, connection.is_serial)
            if first.is_modbus:
                front = Bus(
                    shared, {c.unit: member for c, member in members}, first.driver == "modbus.tcp"
                )
            elif connection.adapter:
                front = Prologix(shared, {c.gpib or 0: member for c, member in members})
            elif connection.port:
                front = Sim900(shared, {c.port or 0: member for c, member in members})
            wire = Wire(
                front,
                self.clock,
                connection.baud if connection.is_serial else None,
                connection.timeout,
                bool(first.description and not first.description.frames),
            )
            wire.messages = not connection.is_stream
            self.wires |= dict.fromkeys(names, wire)

    def _mount(self, name: str, entry: Entry) -> Mount:
        connection, description = entry.connection, entry.description
        scans = any(m.scans and m.instrument == name for m in self.rack.wiring.meters)
        return Mount(
            name,
            self.circuit,
            self.watch,
            description.on_serial_port(connection) if description else connection.is_serial,
            habits=habits_of(entry),
            jacks=connection.jacks or ("rear" if scans else "front"),
            gpib=bool(connection.adapter) or not connection.is_stream,
        )

    def answers(self, query: Query) -> bool:
        """Whether a declared contour's reply can be made up: its question must serve nothing else."""
        description = self.rack.instruments[query.instrument].description
        same = [
            other
            for other in self.rack.checks.values()
            if isinstance(other, Query)
            and (other.instrument, other.command) == (query.instrument, query.command)
        ]
        return len(same) == 1 and not any(
            re.fullmatch(
                re.sub(r"\\{.*?}", ".+", re.escape(template)), query.command, re.IGNORECASE
            )
            for template in (own_questions(description) if description else ())
        )

    @property
    def unmodelled(self) -> list[str]:
        """The questions that got a made-up answer."""
        return [text for one in self.instruments.values() for text in one.unmodelled]

    def _reply(self, contour: Declared, query: Query) -> str:
        return (
            query.reply
            if self.circuit.passes(contour)
            else "1"
            if query.reply.lstrip("+") != "1"
            else "0"
        )

    def inject(self, fault: str | Fault) -> None:
        fault = parse_fault(fault, self.rack) if isinstance(fault, str) else fault
        if fault.link:
            self.wires[fault.target].faults.append(fault)
            return
        earlier = self.circuit.faults.get(fault.target)
        if earlier and {earlier.mode, fault.mode} != {"gain", "offset"}:
            raise InputError(f"{fault.target} is given two faults that it cannot have at once.")
        self.draws_results |= any(
            element.name == fault.target for element in self.rack.wiring.others
        )
        self.circuit.inject(fault)

    def next_part(self) -> None:
        """Put a new part on each terminal that the rack file gives one for."""
        parts = self.rack.simulation.get("parts", {})
        self.circuit.changing()
        self.circuit.parts = {
            net: Part(**values).draw(self.circuit.rng) for net, values in parts.items()
        }

    def transport(self, connection: Connection) -> _Cable:
        return _Cable(self.wires[connection.name])

    def now(self) -> float:
        return self.clock.now

    def pause(self, seconds: float) -> None:
        self.clock.run(self.clock.now + seconds)

    @contextlib.contextmanager
    def selftesting(self, terminals_open: bool, plug: bool = False) -> Iterator[None]:
        """Hold the rack to a self-test's stricter rules, with the fixture empty if it is said to be."""
        circuit, fixture = self.circuit, (self.circuit.parts, self.circuit.devices)
        self.watch.selftest, self.watch.terminals_open = True, terminals_open
        if terminals_open:
            circuit.changing()
            circuit.parts, circuit.devices, circuit.plugged = {}, (), plug
            circuit.fit(None)
        try:
            yield
        finally:
            self.watch.selftest = False
            circuit.changing()
            (circuit.parts, circuit.devices), circuit.plugged = fixture, False
            if terminals_open:
                circuit.fit(self.board)

    @contextlib.contextmanager
    def exploring(self) -> Iterator[None]:
        """Hold the rack to the rules for an unknown wiring, with the fixture empty."""
        self.watch.exploring = True
        try:
            with self.selftesting(terminals_open=True):
                yield
        finally:
            self.watch.exploring = False


class _Cable:
    """A wire as a transport: a dropped socket fails as a real one does."""

    def __init__(self, wire: Wire):
        self._wire = wire
        self.open, self.close, self.now, self.pause = wire.open, wire.close, wire.now, wire.pause

    def _connected(self) -> Wire:
        if self._wire.dropped:
            raise Disconnected("closed the connection")
        return self._wire

    def write(self, data: bytes) -> None:
        self._connected().write(data)

    def read(self, timeout: float) -> bytes:
        return self._connected().read(timeout)
