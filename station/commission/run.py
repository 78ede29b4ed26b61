"""`station commission`: from a rack file that may be wrong to the wiring that is there."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from random import Random

from contours.circuit.graph import Network
from contours.inference.places import NOWHERE, Places
from contours.inference.rewirings import Rewiring, Rewirings, Sighting
from contours.planning.wiring_search import Finder
from sim.miswiring import SWAPPED, Miswire
from station.commission import corrections, slots
from station.commission.draft import Draft
from station.commission.exploring import Exploring, gentled, probe
from station.commission.figures import Figures, compare
from station.commission.guesses import Line, guess, undecided
from station.errors import InputError, InstrumentError
from station.files.tree import UNKNOWN
from station.rackfile.model import RackFile
from station.runtime.cycles import miswiring
from station.runtime.cycles.steps import run_contour
from station.runtime.session import Session
from station.simulation.rack import Simulation
from station.words import listed

_BASE_CONTOURS, _CONTOURS_PER_LEAD = 40, 12
"""Contours before it gives up, and more for each lead, besides one for each contact. A lead takes three to six."""


@dataclass(frozen=True, kw_only=True)
class Commissioned:
    format: int = 1
    rack: str
    matches: bool
    settled: bool
    """Whether one wiring was found. If not, `wiring` is the rack file's, or empty if that has a `?`."""
    differences: tuple[str, ...]
    wiring: Mapping[str, Mapping[str, object]]
    unconfirmed: tuple[str, ...]
    """The elements whose place no reading bears out."""
    elements: tuple[Figures, ...] = ()
    warnings: tuple[str, ...] = ()
    contours: int
    """Those that it took to find the wiring."""
    rack_seconds: float = 0.0
    message: str


@dataclass(frozen=True)
class Outcome:
    found: Commissioned
    draft: Draft | None
    """The corrected file, unless no file could say what was found."""
    is_contradicted: bool
    """Whether the file said something that is not so."""


def simulated(
    draft: Draft, guessed: Sequence[Line], faults: Sequence[str], seed: int | None
) -> Simulation:
    """Where the file does not say, the simulated rack is wired at random."""
    rack = _without_declared_checks(draft.load())
    rng, nets = Random(seed), [line[0] for line in guessed]
    pairs = ((net, rng.choice(nets[k:])) for k, net in enumerate(nets))
    return Simulation(rack, [*(Miswire(a, SWAPPED, b) for a, b in pairs if a != b), *faults], seed)


def _without_declared_checks(rack: RackFile) -> RackFile:
    return replace(rack, checks={}, wiring=replace(rack.wiring, declared=()))


@contextlib.contextmanager
def _open_session(
    rack: RackFile, simulation: Simulation | None, connect: bool = True
) -> Iterator[Session]:
    if simulation:
        simulation.rack = replace(simulation.rack, wiring=rack.wiring, bindings=rack.bindings)
    session = Session(rack, simulation)
    (session.open if connect else session.hold)()
    try:
        yield session
    finally:
        problems = session.close()
    if problems:
        raise InstrumentError("\n".join(problems))


def _find(session: Session, guessed: Sequence[Line]) -> Finder:
    wiring = gentled(session.rack.wiring)
    network, places = Network(wiring, terminals_open=True), Places(wiring)
    rewirings = Rewirings(places, (), [line[0] for line in guessed], may_be_lost=True)
    most = _BASE_CONTOURS + _CONTOURS_PER_LEAD * len(places.homes) + len(wiring.contacts)
    finder = Finder(rewirings, partial(probe, network), most)
    guard = session.guard = Exploring(session.instruments, network)
    while contour := finder.next():
        finder.seen.append(Sighting.of(wiring, contour, run_contour(guard, contour)))
    return finder


def _with_silent_leads(finder: Finder) -> Rewiring | None:
    """Return the nearest rewiring if a lead answers nowhere in it.

    A place that no contour reaches is as silent as none, so a lead is not said to have moved there.
    """
    rewirings, nearest = finder.rewirings, finder.fitting[0]
    if NOWHERE in nearest.placement:
        return nearest
    if not (nearest.is_of_leads and rewirings.distance(nearest)):
        return None
    homes = rewirings.as_filed.placement
    lost = Rewiring(
        tuple(p if p == home else NOWHERE for p, home in zip(nearest.placement, homes, strict=True))
    )
    return lost if rewirings.fitting([lost], finder.seen) else None


def _unsettled(finder: Finder, draft: Draft, guessed: Sequence[Line]) -> str | None:
    """Why no one wiring was found."""
    rewirings, fitting, unknown = finder.rewirings, finder.fitting, [line[0] for line in guessed]

    def circuit(one: Rewiring) -> object:
        try:
            return corrections.circuit_of(
                corrections.rewired(draft, rewirings.places, one, guessed)
            )
        except InputError:
            return one  # No file can say it, so it is like no other.

    if not fitting:
        return "No wiring fits the readings. A relay may be stuck, the fixture may not be empty, or there may be several mistakes at the switches. `station selftest --terminals-open` looks for a fault."
    if finder.has_given_up:
        return f"The wiring was not settled in {len(finder.seen)} contours. Follow some of the cables, put them in the rack file, and run this again."
    describe = partial(miswiring.differences, rewirings.places, unknown=unknown)
    if lost := _with_silent_leads(finder):
        return f"The readings fit this: {'; '.join(describe(lost))}. What does not answer may be dead or unplugged, or have no route to a source or a meter. A unipolar input also stays silent with its leads reversed."
    if not rewirings.reversals(fitting[0], finder.seen):
        return "The signs of the readings fit no reversed leads. Check the sign of each normalizer's gain."
    ties = [one for one in fitting if rewirings.distance(one) == rewirings.distance(fitting[0])]
    if rewirings.distance(fitting[0]):
        ties += (
            one
            for one in fitting
            if one not in ties
            and not one.is_of_leads
            and rewirings.distance(one) < rewirings.distance(fitting[0]) + 1
            and circuit(one) != circuit(fitting[0])
        )
    if len(ties) > 1 and (unknown or fitting[0] != rewirings.as_filed):
        ways = ". Or: ".join("; ".join(describe(one)) for one in ties[:2])
        return f"No reading tells two wirings apart. Either: {ways}. Follow one cable, put it in the rack file, and run this again."
    return None


def commission(
    draft: Draft,
    sim: bool = False,
    faults: Sequence[str] = (),
    seed: int | None = None,
) -> Outcome:
    if faults and not sim:
        raise InputError("A fault can be injected only into a simulated rack. Add --sim.")
    asked, (draft, guessed) = draft, guess(draft)
    simulation = simulated(draft, guessed, faults, seed) if sim else None
    with simulation.exploring() if simulation else contextlib.nullcontext():
        return _commission(draft, guessed, undecided(asked, guessed), simulation)


def _commission(
    draft: Draft,
    guessed: Sequence[Line],
    unverifiable: Sequence[str],
    simulation: Simulation | None,
) -> Outcome:
    clauses, unknown = list[str](), [line[0] for line in guessed]
    with _open_session(
        _without_declared_checks(draft.load()), simulation, connect=False
    ) as session:
        start = session.now()
        for card in list(slots.misplaced(session)):
            draft, clause = slots.corrected(draft, *card)
            clauses.append(clause)
    rack = _without_declared_checks(draft.load())
    with _open_session(rack, simulation) as session:
        finder = _find(session, guessed)
    rewirings, places = finder.rewirings, finder.rewirings.places
    report = partial(Commissioned, rack=rack.name, contours=len(finder.seen))
    if why := _unsettled(finder, draft, guessed):
        found = report(
            matches=False,
            settled=False,
            differences=tuple(clauses),
            wiring={} if guessed else corrections.wiring_of(draft),
            unconfirmed=tuple(name for names in places.owners for name in names),
            rack_seconds=round(session.now() - start, 4),
            message=why,
        )
        return Outcome(found, None, True)
    best, signs = finder.fitting[0], rewirings.reversals(finder.fitting[0], finder.seen)
    is_contradicted = bool(clauses or rewirings.distance(best) or any(signs))
    clauses += miswiring.differences(places, best, unknown) + miswiring.reversed_leads(
        places.wiring, signs
    )
    draft = corrections.rewired(draft, places, best, guessed)
    # Reversed leads have to be turned round, so no file is written for them.
    is_writable = not any(signs)
    unconfirmed = [
        name
        for lead, seen in enumerate(finder.witnesses(best))
        if not seen
        or any(one.placement[lead] not in (best.placement[lead], NOWHERE) for one in finder.fitting)
        for name in places.owners[lead]
    ]
    figures, warnings = list[Figures](), list[str]()
    if is_writable:
        with _open_session(
            corrected := _without_declared_checks(draft.load()), simulation
        ) as session:
            guard = session.guard = Exploring(session.instruments, session.guard.network)
            figures, warnings = compare(corrected, guard)
    highs = [net for net in unverifiable if net in unknown]
    silent = miswiring.where(draft.load().wiring, *highs) if highs else ""
    draft = draft.renamed(dict.fromkeys(unverifiable, UNKNOWN))
    found = report(
        matches=not (clauses or guessed),
        settled=True,
        differences=tuple(clauses),
        wiring=corrections.wiring_of(draft),
        unconfirmed=tuple(unconfirmed),
        elements=tuple(figures),
        warnings=tuple(warnings),
        rack_seconds=round(session.now() - start, 4),
        message=_message(
            differs=bool(clauses or guessed),
            is_wrong=is_contradicted,
            is_writable=is_writable,
            unconfirmed=unconfirmed,
            has_terminals=bool(rack.wiring.terminals),
            silent=silent,
        ),
    )
    return Outcome(found, draft if is_writable else None, is_contradicted)


def _message(
    *,
    differs: bool,
    is_wrong: bool,
    is_writable: bool,
    unconfirmed: Sequence[str],
    has_terminals: bool,
    silent: str,
) -> str:
    text = (
        "The wiring differs from the rack file."
        if is_wrong
        else f"The {'instruments were' if silent else 'wiring was'} found."
        if differs
        else "The wiring matches the rack file."
    )
    if not is_writable:
        text += " See which leads are reversed, turn them round, and run this again."
    if unconfirmed:
        text += f" No reading shows where {listed(unconfirmed)} {'is' if len(unconfirmed) == 1 else 'are'}, so check that by eye."
    if silent:
        return f"{text} Nothing answers on {silent}, so each is left as ?. Follow its wire, and write in its terminal, or a name that begins with spare."
    if has_terminals:
        text += " Nothing answers on a terminal, so check by eye which is which."
    return text
