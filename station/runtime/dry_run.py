"""`check --connect`: try every command that a run will need, with the outputs off.

Where an instrument fails, it is tried again with each key that might mend it, so that what is
suggested has been seen to work.
"""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from contours.circuit import components as w
from contours.circuit.graph import Network
from drivers import habits
from drivers.described import Described
from drivers.errors import Exchange
from station.errors import InstrumentError, UnsafeError
from station.rackfile.instruments import canonical
from station.rackfile.model import Instrument
from station.runtime.connections import signals
from station.runtime.connections.failures import exchange_of, what_happened
from station.runtime.connections.instruments import Instruments
from station.runtime.safety.guard import Guard
from station.runtime.session import Session

_MOST_KEYS = 10
_TRIAL_TIMEOUT = 0.5
"""For each guess at an instrument that has said nothing yet. An identity comes at once."""


def _harmless_relay(guard: Guard, relays: Collection[int]) -> None:
    """Close and open one that joins no two outputs, and leads to no terminal."""
    for relay in relays:
        with contextlib.suppress(UnsafeError):
            guard.switch(frozenset([relay]))
            guard.switch(frozenset())
            return


def _each_function(guard: Guard, meter: int) -> None:
    """Ohms only if that drives no terminal and no output."""
    is_idle = not guard.joins(guard.closed).with_port(meter) & guard.network.device_mask
    for function in guard.network.analog[meter].functions:
        if function.reads and (is_idle or function.name != w.RESISTANCE):
            with contextlib.suppress(UnsafeError):
                guard.measure(meter, function.name)


def _scan_once(guard: Guard, meter: int, relays: Collection[int]) -> None:
    """By the first channel that leads to no terminal."""
    for closed in (frozenset([relay]) for relay in relays):
        if guard.network.can_read(meter, closed) and not guard.refusal(closed):
            guard.switch(closed)
            guard.read([meter])
            _each_function(guard, meter)
            guard.switch(frozenset())
            return


def _rehearse(instruments: Instruments, network: Network, name: str, may_close: bool) -> None:
    guard = Guard(instruments, network)
    guard.in_selftest = True
    own = [i for i, element in enumerate(network.analog) if element.instrument == name]
    relays = instruments.relays_of.get(name, [])
    if isinstance(driver := instruments.drivers[name], Described):
        driver.is_on_trial = True
    try:
        guard.secure(name)
        instruments.setup(name)
        for i in own:
            if i in network.sources and hasattr(role := instruments.analog[i], "rehearse"):
                with instruments.blaming(name):
                    role.rehearse(w.DEFAULT_LIMIT_AMPS)
            elif i in network.meters:
                if not network.can_read(i, ()):
                    _scan_once(guard, i, relays if may_close else ())
                    continue
                guard.load([i] if network.wiring.meters[i - network.first_meter].load else [])
                guard.load(())
                guard.read([i])
                _each_function(guard, i)
        for k, line in enumerate(network.wiring.lines):
            if line.instrument == name and line.direction != "out":
                guard.line_level(k)
        _harmless_relay(guard, relays if may_close else ())
        instruments.verify(name)
    finally:
        if guard.closed:
            with contextlib.suppress(InstrumentError), signals.deferred():
                guard.secure(name)


def blind_spots(instrument: Instrument) -> list[str]:
    """What a source or a switch gives up with the questions that its description lacks."""
    d, name = instrument.description, instrument.connection.name
    if d is None or not (d.source or d.switch):
        return []
    if not (d.identify or d.wait or d.errors or d.status or d.echo or d.prompt or d.acknowledge):
        return [f"{name} never answers, so it cannot be known to be safe."]
    if not (d.errors or d.has_event_register or d.acknowledge):
        return [
            f"{name} has no `errors`, `status` or `acknowledge`, so a limit or an off that it refuses goes unseen."
        ]
    return []


def _with(instrument: Instrument, keys: Iterable[habits.Suggestion]) -> Instrument:
    for key in keys:
        assert instrument.description
        instrument = replace(instrument, description=key.applied(instrument.description))
        if key.key == "timeout" and isinstance(key.value, float):
            slower = replace(instrument.connection, timeout=key.value)
            instrument = replace(instrument, connection=slower)
    return instrument


class _Search:
    """For the keys that one instrument's description lacks."""

    def __init__(self, session: Session, name: str):
        self._session, self._name = session, name

    def _failure(self, instrument: Instrument) -> InstrumentError | None:
        session, name = self._session, self._name
        network = session.guard.network
        alone = replace(session.instruments.rack, instruments={name: instrument})
        instruments = Instruments(alone, session.transports, session.code)
        instruments.drivers[name].link.attempts = 1
        try:
            instruments.identify_one(name)
            _rehearse(instruments, network, name, may_close=False)
        except InstrumentError as error:
            return error
        finally:
            instruments.close()
        return None

    def _next_key(
        self, instrument: Instrument, exchange: Exchange
    ) -> tuple[habits.Suggestion, InstrumentError | None] | None:
        """A key that gets past this exchange, and what fails then."""
        assert instrument.description
        description, connection = instrument.description, instrument.connection
        for shown in habits.shown_by(exchange, description)[:1]:
            return shown, self._failure(_with(instrument, [shown]))
        is_mute = not exchange.is_identified
        hasty = replace(connection, timeout=min(connection.timeout, _TRIAL_TIMEOUT))
        for guess in habits.worth_trying(exchange, description, connection):
            trial = _with(instrument, [guess])
            failure = self._failure(replace(trial, connection=hasty) if is_mute else trial)
            assert trial.description
            again = exchange_of(failure)
            past = again and (again.is_identified if is_mute else again.command != exchange.command)
            if (
                failure is None
                or past
                or (
                    again
                    and habits.shown_by(again, trial.description)
                    and again.heard != exchange.heard
                )
            ):
                return guess, self._failure(trial) if failure and is_mute else failure
        return None

    def advice(self, first: InstrumentError) -> str:
        instrument = start = self._session.instruments.rack.instruments[self._name]
        found: list[habits.Suggestion] = []
        failure: InstrumentError | None = first
        while (exchange := exchange_of(failure)) and len(found) < _MOST_KEYS:
            if (step := self._next_key(instrument, exchange)) is None or step[0] in found:
                break
            instrument = _with(instrument, [step[0]])
            found, failure = [*(s for s in found if s.key != step[0].key), step[0]], step[1]
        if not found:
            return str(first)
        # An early guess may only have stood in for a key that came later.
        for key in found[:-1] if failure is None else ():
            fewer = [other for other in found if other is not key]
            found = fewer if self._failure(_with(start, fewer)) is None else found
        return "\n  ".join(
            [
                what_happened(start, first.__cause__ or first),
                *(f"{str(key)[0].upper()}{str(key)[1:]}." for key in found),
                f"With that, it gets further: {failure}"
                if failure
                else f"With that, under instruments.{self._name}, every command works.",
                *(spot for spot in blind_spots(instrument) if spot not in blind_spots(start)),
            ]
        )


def rehearse(session: Session) -> tuple[dict[str, str], dict[str, str]]:
    """Each instrument's identity, and what is wrong with those that fail."""
    instruments, network = session.instruments, session.guard.network
    rack = instruments.rack
    session.hold()
    try:
        for driver in instruments.drivers.values():
            if isinstance(driver, Described):
                driver.link.attempts = 2
        errors = instruments.identify(side_by_side=session.is_real)
        identities = dict(instruments.identities)
        sources = [
            str(source.instrument) for source in (*rack.wiring.sources, *rack.wiring.normalizers)
        ]
        for name in dict.fromkeys([*sources, *rack.instruments]):
            try:
                if name not in errors:
                    # No relay closes unless every output is known to be off.
                    _rehearse(instruments, network, name, not errors.keys() & set(sources))
            except InstrumentError as error:
                errors[name] = error
        instruments.close()
        return identities, _advise(session, errors)
    finally:
        session.close()


def _advise(session: Session, errors: dict[str, InstrumentError]) -> dict[str, str]:
    rack, lines = session.instruments.rack, dict[str, list[str]]()
    found = {name: str(errors[name]) for name in rack.instruments if name in errors}
    for name in (name for name in found if rack.instruments[name].description):
        lines.setdefault(canonical(rack.instruments[name].connection.address), []).append(name)

    def search(names: list[str]) -> None:
        for name in names:
            found[name] = _Search(session, name).advice(errors[name])

    with ThreadPoolExecutor(max(1, len(lines) if session.is_real else 0)) as pool:
        list(pool.map(search, lines.values()))
    return found
