"""The rack's one standing: a state machine over events. It has no I/O and no clock.

1. A cycle clears an element for one set-up, for `valid_for`, and while the clock only goes forward.
2. A named element stays faulty until it has been repaired, and a cycle has cleared it after that.
   Its record follows the hardware when names are exchanged.
   If the rack file no longer has its name, it may be any element, so that cycle must clear them all.
3. Trouble, a cycle that ran out, and a cycle that never ended each leave doubt. A cycle that clears
   the rack lifts it, but while an element stands named, only one that was meant to go around it.
4. Parts may be screened while there is no doubt, and every element is cleared, named or out of reach.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from contours.circuit.graph import Known
from station.history.events import Began, Blamed, Ended, Event, Faint, Located, Repaired, Unstaged
from station.units import show_seconds
from station.words import listed

CLOCK_SLACK = 2.0
"""Seconds by which a time service may step the clock back."""
TROUBLE, UNPROVEN = "trouble", "unproven"
_KILLED = "the last self-test did not finish, or could not be recorded, so what it found is unknown"
_LOST = "the status that this computer's users share was lost, with whatever they found. Run a self-test"
_MOST_NOTICES = 20


@dataclass(frozen=True)
class Mark:
    state: str = "unknown"
    """`sound`, `untested`, `faulty`, `suspect`, `doubtful`, `repaired` or `unknown`."""
    mode: str | None = None
    setup: str | None = None
    looked: float | None = None
    """When a cycle last cleared it, or found it out of reach."""
    verified: float | None = None
    since: int = 0
    """The serial of the event that last cleared it."""
    repaired: bool = False
    hidden: bool = False
    staged: bool = False
    place: str | None = None
    """Which piece of hardware is held, whatever the rack file calls it."""

    @property
    def is_held(self) -> bool:
        """Whether an ordinary cycle that passes leaves it as it is."""
        return self.state == "faulty" or self.hidden


_UNKNOWN = Mark()


@dataclass(frozen=True)
class Notice:
    """A finding, kept so that another user's history can recall its own parts."""

    serial: int
    since: int
    time: float
    message: str
    faults: tuple[str, ...]
    spoiled: tuple[tuple[str, str], ...]
    faint: tuple[Faint, ...] = ()


@dataclass(frozen=True)
class Terms:
    """What a standing is asked about: the rack as it is now."""

    names: Collection[str]
    setup: str
    valid_for: float
    now: float


@dataclass(frozen=True)
class Standing:
    marks: Mapping[str, Mark] = field(default_factory=dict)
    doubt: str = ""
    why: str = ""
    running: bool = False
    latest: float = 0.0
    """The latest time that it has seen."""
    serial: int = 0
    notices: tuple[Notice, ...] = ()
    proven: str = ""
    """The wiring that has passed, unless something has been repaired since."""

    def after(self, event: Event) -> Standing:
        now = replace(self, latest=max(self.latest, event.time), serial=self.serial + 1)
        if self.clock_went_back(event.time):
            marks = {name: replace(mark, looked=None) for name, mark in self.marks.items()}
            now = replace(now, marks=marks, latest=event.time)
        match event:
            case Began() if now.running:
                return replace(now, doubt=TROUBLE, why=_KILLED)
            case Began():
                return replace(now, running=True)
            case Repaired(names=names):
                now = replace(now, proven="")
                return now._marking({name: _repaired(now.mark(name)) for name in names})
            case Located(places=places):
                return now._marking(now.located(places))
            case Unstaged():
                return now._marking({name: Mark() for name, m in now.marks.items() if m.staged})
            case Ended():
                return now._ended(event)._blamed(event)
            case Blamed():
                now = replace(now, doubt=TROUBLE, why=event.message) if event.suspects else now
                return now._blamed(event)
        return now

    def mark(self, name: str) -> Mark:
        return self.marks.get(name, _UNKNOWN)

    def _marking(self, marks: Mapping[str, Mark]) -> Standing:
        return replace(self, marks={**self.marks, **marks})

    def _ended(self, event: Ended) -> Standing:
        cleared, untested = set(event.cleared), set(event.untested)
        good = Mark("sound", None, event.setup, event.time, event.time, self.serial)
        marks = dict.fromkeys(event.functions, good)
        for name in event.looked_at:
            old = self.mark(name)
            # A cycle with the fixture empty is all that can be done for one that it cannot reach.
            released = event.terminals_open and event.outcome == "clear" and name in untested
            if old.state == "faulty" and not old.repaired:
                continue
            if name in cleared:
                marks[name] = good
            elif old.is_held and not released:
                continue
            elif name in untested:
                kept = old.state == "sound" and old.setup == event.setup and old.looked is not None
                state = "sound" if kept else "untested"
                marks[name] = Mark(state, None, event.setup, event.time, old.verified, old.since)
            elif event.outcome in (TROUBLE, UNPROVEN):
                marks[name] = Mark("doubtful", verified=old.verified, since=old.since)
        if event.outcome == "clear" and (event.terminals_open or not untested):
            seen = {*cleared, *untested, *event.named, *dict(self.known(event.looked_at))}
            for name in self.gone(event.looked_at) if seen.issuperset(event.looked_at) else ():
                if self.mark(name).repaired:
                    marks[name] = Mark(since=self.serial)
        now = replace(self._marking(marks), running=False, proven=event.proves or self.proven)
        if event.outcome == TROUBLE or (event.outcome == UNPROVEN and self.doubt != TROUBLE):
            return replace(now, doubt=event.outcome, why=event.message)
        if event.outcome == "clear" and (event.around or not now.known(event.looked_at)):
            return replace(now, doubt="", why="")
        return now

    def _blamed(self, event: Blamed) -> Standing:
        marks = {}
        for name, mode in {**event.suspects, **event.named}.items():
            old = self.mark(name)
            if name in event.named or old.state != "faulty":
                marks[name] = Mark(
                    "faulty" if name in event.named else "suspect",
                    mode,
                    verified=old.verified,
                    since=old.since,
                    hidden=name not in event.named and (old.hidden or name in event.hidden),
                    place=event.places.get(name),
                    staged=event.staged and (old.staged or not old.is_held),
                )
        if not event.spoiled:
            return self._marking(marks)
        since = 0 if event.faint else min(self.mark(cause).since for _, cause in event.spoiled)
        notice = Notice(
            self.serial,
            since,
            event.time,
            event.message,
            (*event.named,),
            event.spoiled,
            event.faint,
        )
        earlier = [n for n in self.notices if (n.since, n.spoiled) != (since, notice.spoiled)]
        return replace(self._marking(marks), notices=(*earlier, notice)[-_MOST_NOTICES:])

    @property
    def holds_anything(self) -> bool:
        return bool(self.doubt or self.running or any(m.is_held for m in self.marks.values()))

    def alone(self) -> Standing:
        """Once the shared record has gone. It may have held what another user found."""
        return self if self.doubt else replace(self, doubt=UNPROVEN, why=_LOST)

    def joined(self, other: Standing) -> Standing:
        """With a record that went its own way. Whatever either holds against the rack stays."""
        held = {name: replace(mark, since=0) for name, mark in other.marks.items() if mark.is_held}
        worst = max(self, other, key=lambda one: (one.doubt == TROUBLE, bool(one.doubt)))
        unanswered = [
            replace(notice, serial=self.serial + 1, since=0)
            for notice in other.notices
            if any(other.mark(cause).since < notice.serial for _, cause in notice.spoiled)
        ]
        return replace(
            self._marking(held),
            notices=(*self.notices, *unanswered)[-_MOST_NOTICES:],
            doubt=worst.doubt,
            why=worst.why,
            running=self.running or other.running,
            serial=self.serial + 1,
        )

    def clock_went_back(self, now: float) -> bool:
        return now < self.latest - CLOCK_SLACK

    def known(self, names: Collection[str]) -> Known:
        """The faults that stand named, repaired or not."""
        return frozenset(
            (name, str(mark.mode))
            for name, mark in self.marks.items()
            if mark.state == "faulty" and name in names
        )

    def mended(self) -> Known:
        """Return those of them whose repair is on record, and has yet to be verified."""
        return frozenset(fault for fault in self.known(self.marks) if self.mark(fault[0]).repaired)

    def located(self, places: Mapping[str, str]) -> dict[str, Mark]:
        """Return the marks that change once each held one is with the element that is at its place."""
        name_at = {place: name for name, place in places.items()}
        held = {name: mark for name, mark in self.marks.items() if mark.is_held and name in places}
        moved = {name: name_at.get(mark.place or places[name], name) for name, mark in held.items()}
        marks = {name: Mark() for name, new in moved.items() if new != name}
        marks |= {new: replace(held[name], place=places[new]) for name, new in moved.items()}
        return {name: mark for name, mark in marks.items() if mark != self.mark(name)}

    def gone(self, names: Collection[str]) -> list[str]:
        """The elements that it holds against the rack, and that were since renamed or taken out."""
        return sorted(n for n, mark in self.marks.items() if mark.is_held and n not in names)

    def _current(self, name: str, terms: Terms) -> bool:
        mark = self.mark(name)
        return (
            mark.looked is not None
            and mark.setup == terms.setup
            and terms.now - mark.looked <= terms.valid_for
            and not self.clock_went_back(terms.now)
        )

    def verified(self, terms: Terms) -> set[str]:
        return {
            name
            for name in terms.names
            if (mark := self.mark(name)).state == "sound"
            and self._current(name, terms)
            and terms.now - (mark.verified or 0.0) <= terms.valid_for
        }

    def unsettled(self, terms: Terms) -> set[str]:
        """The elements that stand neither cleared, nor named, nor out of reach."""
        return {
            name
            for name in terms.names
            if self.mark(name).state != "faulty" and not self._current(name, terms)
        }

    def trouble(self, names: Collection[str]) -> str | None:
        """Why the rack cannot be trusted at all, as against merely not being verified."""
        if self.running:
            return f"{_KILLED}. Run another"
        if gone := self.gone(names):
            return f"a self-test blamed {listed(gone)}, which the rack file no longer has. With the fixture empty, record what was done: station repair RACK {gone[0]} --terminals-open"
        if hidden := sorted(name for name in names if self.mark(name).hidden):
            return f"{listed(hidden)} may be faulty. With the fixture empty, run a self-test with --terminals-open"
        if self.doubt != TROUBLE:
            return None
        if named := sorted(name for name, _ in self.known(names)):
            return f"a self-test found {listed(named)} faulty. Record the repair, or clear the rest of the rack with a self-test that goes on after a fault (--all)"
        return f"{self.why if self.why == _KILLED else 'the last self-test did not clear the rack'}. Run another"

    def refusal(self, terms: Terms) -> str | None:
        """Why parts may not be screened."""
        if trouble := self.trouble(terms.names):
            return trouble
        if self.doubt:
            return (
                self.why
                if self.why == _LOST
                else f"the last self-test did not clear the rack. {self.why}"
            ).rstrip(". ")
        lacking = sorted(self.unsettled(terms))
        marks = [self.mark(name) for name in lacking]
        if not lacking and self.verified(terms):
            return None
        if not any(self.mark(name).state == "sound" for name in terms.names):
            return "no self-test has cleared the rack. Run one"
        if self.clock_went_back(terms.now) or any(m.setup and m.looked is None for m in marks):
            return "the clock has been set back since the last self-test. Run another"
        if any(mark.setup not in (None, terms.setup) for mark in marks):
            return (
                "the rack file or an instrument has changed since the last self-test. Run another"
            )
        if unseen := [
            name for name, mark in zip(lacking, marks, strict=True) if mark.setup is None
        ]:
            return f"no self-test has cleared {listed(unseen)}. Run one"
        times = [mark.looked for mark in marks] or [m.verified for m in self.marks.values()]
        age = terms.now - max(time or 0.0 for time in times)
        return f"the last self-test was {show_seconds(age)} ago, and one is valid for {show_seconds(terms.valid_for)}. Run another"


def _repaired(old: Mark) -> Mark:
    if old.is_held:
        return replace(old, repaired=True)
    return Mark("repaired", verified=old.verified, since=old.since, repaired=True)
