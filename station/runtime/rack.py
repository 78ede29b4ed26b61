"""An open rack, as users' programs see it."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from types import TracebackType

from contours.cycle import Goal
from station.errors import InputError, InstrumentError, StationError, did_you_mean
from station.rackfile.load import load_rack
from station.results import Result, Step
from station.runtime.fixture import Drive, Fixture
from station.runtime.selftest import Watchers
from station.runtime.session import Session
from station.runtime.value import Value


class Stimulus:
    """A level held on a terminal, until `remove` or the end of its `with` block."""

    def __init__(self, fixture: Fixture, drive: Drive):
        self._fixture, self._drive = fixture, drive

    def set(self, volts: float) -> None:
        """Change the level without rerouting."""
        self._fixture.set(self._drive, float(volts))

    def remove(self) -> None:
        self._fixture.remove(self._drive)

    def __enter__(self) -> Stimulus:
        return self

    def __exit__(self, *exception: object) -> None:
        self.remove()


def check_confidence(confidence: float) -> float:
    if not 0.5 < confidence < 1:
        raise InputError(
            f"The confidence must be above 0.5 and below 1, as in 0.999, not {confidence:g}."
        )
    return confidence


class Rack:
    """Made by `station.open`. It is safe when opened, and is made safe again when closed."""

    def __init__(self, session: Session):
        self._session = session
        self._fixture = Fixture(session)

    @property
    def name(self) -> str:
        return self._session.rack.name

    def selftest(
        self,
        *,
        confidence: float | None = None,
        find_all: bool = False,
        terminals_open: bool = False,
        full: bool = False,
        on_step: Callable[[Step], object] | None = None,
    ) -> Result:
        """Run one cycle. Stimuli come off for it and go back afterwards, around any fault it names."""
        target = (
            self._session.rack.confidence if confidence is None else check_confidence(confidence)
        )
        return self._cycle(Goal(target, find_all, terminals_open, full), Watchers(on_step))

    def _cycle(self, goal: Goal, watchers: Watchers) -> Result:
        session, fixture = self._session, self._fixture
        if not session.is_open or session.guard.in_selftest:
            raise StationError(
                "A self-test is running already." if session.is_open else "The rack is closed."
            )
        with fixture.interrupted():
            result = session.selftest(goal, watchers, self)
            found = {(s.element, s.mode) for s in result.suspects if s.element in result.faults}
            fixture.drives.clear()
            fixture.known = frozenset(
                {fault for fault in fixture.known if fault[0] not in result.cleared} | found
            )
        return result

    def apply(
        self, volts: float, *, to: str, limit: float | None = None, source: str | None = None
    ) -> Stimulus:
        """Hold the terminal `to` at `volts`, with the current within `limit` amps."""
        return Stimulus(self._fixture, self._fixture.apply(volts, to, limit, source))

    def read(self, terminal: str) -> Value:
        """The voltage on a terminal."""
        return self._fixture.read(terminal)

    def measure(self, name: str) -> Value:
        """Take one of the rack file's `measurements`."""
        measurements = self._session.rack.measurements
        if name not in measurements:
            raise InputError(
                f'{self._session.rack.path} has no measurement "{name}".{did_you_mean(name, measurements)}'
            )
        return self._fixture.measure(measurements[name])

    def query(self, instrument: str, command: str) -> str:
        """Ask an instrument one question. A command that is not a question is refused."""
        instruments = self._session.instruments
        if instrument not in instruments.identities:
            raise InputError(
                f'No open instrument is called "{instrument}".{did_you_mean(instrument, instruments.identities)}'
            )
        if ";" in command or not (
            command.isascii() and command.isprintable() and command.partition(" ")[0].endswith("?")
        ):
            raise InputError(f"{command!r} is not a single question, such as *TST?.")
        return instruments.query(instrument, command)

    def close(self) -> None:
        """Make the rack safe and let it go. Raises if an instrument could not be made safe."""
        self._fixture.drives.clear()
        if problems := self._session.close():
            raise InstrumentError("\n".join(problems))

    def __enter__(self) -> Rack:
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            self.close()
        except InstrumentError as unsafe:
            if error is None:
                raise
            error.add_note(str(unsafe))


def open_rack(
    path: str | os.PathLike[str],
    *,
    sim: bool = False,
    faults: Iterable[str] = (),
    seed: int | None = None,
    trace: str | os.PathLike[str] | None = None,
) -> Rack:
    """Open the rack that a rack file describes. With `sim`, open its simulated twin, with `faults`."""
    session = prepare(
        Path(path),
        sim,
        [faults] if isinstance(faults, str) else list(faults),
        seed,
        Path(trace) if trace else None,
    )
    session.open()
    return Rack(session)


def prepare(
    path: Path,
    sim: bool,
    faults: list[str],
    seed: int | None,
    trace: Path | None = None,
    replay: Path | None = None,
) -> Session:
    """A session that has touched no instrument yet."""
    if faults and not sim:
        raise InputError(
            "A fault can be injected only into a simulated rack. Add --sim, or sim=True."
        )
    if sim and replay:
        raise InputError("A replay needs no simulator. Leave out --sim.")
    rack = load_rack(path)
    if not sim:
        return Session(rack, trace=trace, replay=replay)
    from station.simulation.rack import Simulation

    return Session(rack, Simulation(rack, faults, seed), trace=trace)
