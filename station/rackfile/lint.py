"""Warnings about a valid rack file that are given whenever it is used, as they bear on safety."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from contours.circuit import components as w
from station.files.shapes import Where
from station.files.tree import spelled
from station.rackfile.topology import entry_of
from station.units import show_ratio
from station.words import listed

_LOOKS_ALIKE = str.maketrans("01l", "oii", "_-. ")
_LOOSEST_GAIN = 0.2
"""A 4-bit converter does better."""


def _folded(net: str) -> str:
    return net.casefold().translate(_LOOKS_ALIKE)


def _is_alike(net: str, other: str) -> bool:
    """Tell whether two names differ only by a typing mistake.

    That is case, punctuation, a digit that looks like a letter, two letters exchanged, or a lost comma.
    """
    a, b = _folded(net), _folded(other)
    exchanged = (a[:k] + a[k + 1] + a[k] + a[k + 2 :] for k in range(len(a) - 1))
    is_renumbered = re.sub(r"\d", "", net) == re.sub(r"\d", "", other)
    return other in net.split() or (not is_renumbered and (a == b or b in exchanged))


def _mistyped_nets(wiring: w.Wiring, unaccounted: Sequence[str]) -> Iterator[tuple[Where, str]]:
    first_user = {net: element for element in wiring.elements[::-1] for net in element.nets}
    by_letters: dict[str, list[str]] = {}
    for net in sorted({*first_user, wiring.ground or ""}.difference(unaccounted)):
        by_letters.setdefault("".join(sorted(_folded(net))), []).append(net)
    for net in unaccounted:
        near = by_letters.get("".join(sorted(_folded(net))), [])
        words = [word for word in net.split() if word in first_user and word != net]
        if other := next((other for other in near + words if _is_alike(net, other)), None):
            yield (
                entry_of(first_user[net]),
                f'"{net}" leads nowhere, and is another net than "{other}". Did you mean that?',
            )


def _unaccounted_nets(nets: Sequence[str]) -> tuple[Where, str]:
    names = [spelled(net) for net in nets]
    limits = "{range: [0 V, 3.3 V], withstand: 3.6 V}"
    return (
        (),
        f"nothing shows that the rack may drive {listed(nets)}, so a self-test keeps away, as from a terminal. "
        f"For a pin of the unit under test, add its own limits under `terminals`, as in `{names[0]}: {limits}`. "
        f"For nets that lead nowhere else, add `internal: [{', '.join(names)}]`.",
    )


def _loose_tolerances(wiring: w.Wiring) -> Iterator[tuple[Where, str]]:
    for element in (e for e in wiring.analog if e.tolerance.gain >= _LOOSEST_GAIN):
        gain = element.tolerance.gain
        yield (
            (*entry_of(element), "tolerance"),
            f'a gain of {gain:g} is {show_ratio(gain)[1:]}. For a percentage, write "{gain:g} %".',
        )


def lint(wiring: w.Wiring, unaccounted: Sequence[str]) -> list[tuple[Where, str]]:
    """Return each warning with its place. `unaccounted` are the nets that are taken for terminals."""
    found = list(_mistyped_nets(wiring, unaccounted))
    if unaccounted:
        found.append(_unaccounted_nets(unaccounted))
    return [*found, *_loose_tolerances(wiring)]
