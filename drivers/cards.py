"""The cards in a mainframe's slots, against what the rack file takes them for."""

from __future__ import annotations

import re
from collections.abc import Iterable

from drivers.described import Described
from drivers.errors import DriverError

MATRIX = "matrix"
PER_SLOT = 100
USES = {
    "relay": "relays",
    "changeover": "changeover relays",
    "multiplexer": "a multiplexer that closes several channels",
    "exclusive": "a multiplexer",
    "scanned": "a multiplexer that its meter reads",
    "source": "a source",
    "line": "digital lines",
}


def card_in(instrument: Described, slot: int) -> str:
    """Its identity, or nothing if the description has no way to ask."""
    switch = instrument.description.switch
    return instrument.ask(switch.card.format(slot=slot)) if switch and switch.card else ""


def serves(instrument: Described, card: str, use: str) -> bool | None:
    """None for a card that the description does not know."""
    switch = instrument.description.switch
    if switch is None or not card:
        return None
    if use == MATRIX:
        return bool(re.search(switch.card_identity, card, re.IGNORECASE))
    known = (c for c in switch.cards if re.search(c.identity, card, re.IGNORECASE))
    return next((use in c.uses for c in known), None)


def check(instrument: Described, slot: int, uses: Iterable[str]) -> None:
    switch = instrument.description.switch
    assert switch is not None
    card = card_in(instrument, slot)
    for use in sorted(uses):
        if serves(instrument, card, use) is False:
            wanted = (
                f"not a {switch.card_identity} matrix card"
                if use == MATRIX
                else f"which cannot be {USES[use]}"
            )
            raise DriverError(f'has "{card}" in slot {slot}, {wanted}')


def check_channels(instrument: Described, channels: Iterable[tuple[int, str]]) -> None:
    """Each is a number and its use. Any card refuses a plain relay that it lacks by itself."""
    switch, uses = instrument.description.switch, dict[int, set[str]]()
    for number, use in channels:
        if use != "relay" and switch and switch.cards:
            uses.setdefault(number // PER_SLOT, set()).add(use)
    for slot in sorted(uses):
        check(instrument, slot, uses[slot])
