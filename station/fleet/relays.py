"""The life of each type of card, and the relays to change next."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from station.fleet import weibull
from station.fleet.answers import answer, label, picked
from station.fleet.floor import Floor
from station.fleet.streams import Entry
from station.plain import plain
from station.words import counted

_NEVER_WORKED = 100
"""Operations. One that fails sooner, and that no cycle ever cleared, was not worn: it was not mended."""
_DAY = 86400.0


def observed(relay: Entry) -> tuple[float, float, float, str] | None:
    """For the fit: the counts from and up to which it is known to have worked, by which it had failed, and its rack."""
    start, cleared, operations = relay["watched_from"], relay["sound_at"], relay["operations"]
    if not relay["failure"]:
        # One that no cycle reaches may have failed unseen, so it is no survivor.
        return (start, cleared, math.nan, relay["rack"]) if cleared and cleared > start else None
    if operations <= start or (cleared is None and operations < start + _NEVER_WORKED):
        return None
    return start, min(max(cleared or 0, start), operations - 1), operations, relay["rack"]


def _round(estimate: weibull.Estimate) -> str:
    low, value, high = (
        f"{float(f'{n:.2g}'):,.0f}" if n < 1e13 else "no end"
        for n in sorted((estimate.value, *estimate.interval))
    )
    return f"{value} operations ({low} to {high})"


def _life_in_words(fit: weibull.Fit | None) -> str:
    if fit is None:
        return f"A life is fitted from {weibull.LEAST_FAILURES} failures on."
    low, high = fit.shape.interval
    ageing = (
        "They wear out"
        if fit.wears_out
        else "They fail young, so changing old ones does not help"
        if high < 1
        else "It is not shown that they wear out, so changing old ones may not help"
    )
    return f"A tenth fail by {_round(fit.b10)}, and half by {_round(fit.median)}. {ageing}: the shape is {fit.shape.value:.2g} ({low:.2g} to {high:.2g})."


def _card(name: str, simulated: bool, relays: Sequence[Entry]) -> tuple[Entry, weibull.Fit | None]:
    lives = list(filter(None, map(observed, relays)))
    failures = sum(not math.isnan(life[2]) for life in lives)
    fit = weibull.fit(*zip(*lives, strict=True)) if lives else None
    return {
        "card": name,
        "simulated": simulated,
        "racks": len({relay["rack"] for relay in relays}),
        "failures": failures,
        "survivors": len(lives) - failures,
        "left_out": len(relays) - len(lives),
        "most_operations": max(relay["operations"] for relay in relays),
        **(plain(fit) or dict.fromkeys(("shape", "b10", "median", "characteristic"))),
        "wears_out": fit and fit.wears_out,
        "message": f"{label({'rack': name, 'simulated': simulated})}: {counted(failures, 'failure')} and {counted(len(lives) - failures, 'survivor')}. {_life_in_words(fit)}",
    }, fit


class Outlook(NamedTuple):
    advised: bool
    """Whether a new relay would do better."""
    chance: float
    """That it has failed within the days ahead. Below 0 if that is unknown."""
    why: str
    per_day: float


def _outlook(relay: Entry, fit: weibull.Fit | None, days: float, now: datetime) -> Outlook:
    age = (now - (relay["new_since"] or now)).total_seconds() / _DAY
    # A relay that is hours old has no daily rate yet.
    rate, left = relay["operations"] / max(age, 1.0), relay["operations_left"]
    if relay["failure"]:
        return Outlook(True, 1.0, f"it has failed: {relay['failure']}", rate)
    if left is not None and left <= rate * days:
        return Outlook(
            True, 1.0, f"its contact reaches its limit in about {left:,.0f} operations", rate
        )
    if fit is None:
        return Outlook(False, -1.0, "too few of its type have failed to fit a life", rate)
    why = "its type wears out" if fit.wears_out else "its type is not shown to wear out, so keep it"
    chance = fit.chance(relay["sound_at"] or 0, relay["operations"] + rate * days)
    return Outlook(
        fit.wears_out,
        chance,
        why + (", and no cycle has cleared it" if not relay["sound_at"] else ""),
        rate,
    )


def relays(floor: Floor, days: float, most: int) -> Entry:
    racks, by_card, now = floor.racks(), defaultdict(list), datetime.now(UTC)
    in_use = {rack["history"] for rack in racks if rack["state"] != "retired"}
    for relay in floor.relays():
        by_card[relay["card"], relay["simulated"]].append(relay)
    cards = {key: _card(*key, by_card[key]) for key in sorted(by_card)}
    soonest = heapq.nlargest(
        most,
        (
            (_outlook(relay, cards[key][1], days, now), relay)
            for key, found in by_card.items()
            for relay in found
            if relay["in_use"] and relay["history"] in in_use
        ),
        key=lambda one: (
            *one[0][:2],
            bool(one[1]["failure"]),
            *(one[1][key] for key in ("operations", "rack", "element")),
        ),
    )
    rows = [
        picked(relay, "rack", "simulated", "element", "card", "operations")
        | outlook._asdict()
        | {"chance": None if outlook.chance < 0 else outlook.chance}
        for outlook, relay in soonest
    ]
    return answer(floor, days=days, cards=[card for card, _ in cards.values()], relays=rows)
