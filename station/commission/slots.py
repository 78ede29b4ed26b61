"""Cards that are in other slots than the rack file says. Only questions are asked."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import permutations

from contours.circuit import components as w
from drivers import cards
from drivers.described import Described
from station.commission.draft import Draft
from station.errors import InstrumentError
from station.rackfile.model import RackFile, channel_of
from station.runtime.session import Session
from station.words import listed

Used = dict[int, dict[str, str]]
"""For each slot: the rack file's entries on its card, each with what it takes the card for."""


def _used(rack: RackFile, instrument: str, numbered: bool) -> Used:
    found: Used = {}
    for e in (e for e in (*rack.wiring.relays, *rack.wiring.sources) if e.instrument == instrument):
        if isinstance(e, w.Relay) and e.crosspoint:
            found.setdefault(e.crosspoint[0], {})[e.name.rpartition(".")[0]] = cards.MATRIX
        elif numbered:
            use = channel_of(e, rack.wiring).use if isinstance(e, w.Relay) else "source"
            name = getattr(e, "multiplexer", None) or e.name
            found.setdefault((e.channel or 0) // cards.PER_SLOT, {})[name] = use
    return found


def _moves(driver: Described, used: Used, slots: int) -> dict[int, int]:
    """The one least change of slots that gives each its card, or none."""
    driver.link.identify()
    present = {slot: cards.card_in(driver, slot) for slot in range(1, slots + 1)}

    def serves(filed: int, slot: int) -> bool:
        answers = [cards.serves(driver, present.get(slot, ""), use) for use in used[filed].values()]
        return all(answers) or (filed == slot and False not in answers)

    wrong = [slot for slot in used if not serves(slot, slot)]
    free = [slot for slot in present if slot in wrong or slot not in used]
    ways = [
        dict(zip(wrong, to, strict=True))
        for to in permutations(free, len(wrong))
        if all(map(serves, wrong, to))
    ]
    return ways[0] if len(ways) == 1 else {}


def misplaced(session: Session) -> Iterator[tuple[list[str], int, int]]:
    """The entries on each such card, its slot in the file, and its real one."""
    instruments = session.instruments
    for name, driver in instruments.drivers.items():
        switch = driver.description.switch if isinstance(driver, Described) else None
        if (
            switch
            and switch.card
            and switch.slots
            and (used := _used(session.rack, name, bool(switch.cards)))
        ):
            try:
                with instruments.blaming(name):
                    moves = _moves(driver, used, switch.slots)
            except InstrumentError:
                continue  # Opening the rack says what is wrong with it.
            yield from ((list(used[filed]), filed, slot) for filed, slot in moves.items())


def corrected(draft: Draft, names: list[str], filed: int, slot: int) -> tuple[Draft, str]:
    """The file with that card moved, and the difference in words."""
    step = (slot - filed) * cards.PER_SLOT
    for name in names:
        entry = draft.elements[name]
        if "channels" in entry:
            draft = draft.changed(
                {key: str(int(key.value) + step) for key, _ in entry["channels"].value}
            )
        elif "rows" in entry:
            draft = draft.with_key(name, "slot", str(slot))
        else:
            draft = draft.with_key(name, "channel", str(int(float(entry["channel"].value)) + step))
    return draft, f"the card of {listed(names)} is in slot {slot}, not in slot {filed}"
