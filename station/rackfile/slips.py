"""What is valid in a rack file, but more likely a slip of the keyboard. Each may cost a terminal its protection."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator

from contours.circuit import components as w
from station.files.shapes import Where
from station.rackfile.topology import entry_of
from station.units import show_ratio

_SPARE = "spare"
_LOOKS_ALIKE = str.maketrans("01l", "oii", "_-. ")
_LOOSEST_GAIN = 0.2
"""A 4-bit converter does better."""


def _folded(net: str) -> str:
    return net.casefold().translate(_LOOKS_ALIKE)


def _letters(net: str) -> str:
    return "".join(sorted(_folded(net)))


def _is_alike(net: str, other: str) -> bool:
    """But for case, punctuation, a digit that looks like a letter, two letters exchanged, or a lost comma."""
    a, b = _folded(net), _folded(other)
    exchanged = (a[:k] + a[k + 1] + a[k] + a[k + 2 :] for k in range(len(a) - 1))
    is_renumbered = re.sub(r"\d", "", net) == re.sub(r"\d", "", other)
    return other in net.split() or (not is_renumbered and (a == b or b in exchanged))


def _names(wiring: w.Wiring) -> Iterator[tuple[Where, str]]:
    """Of the nets that one switching element alone names."""
    users: dict[str, dict[Where, w.Element]] = defaultdict(dict)
    for element in wiring.elements:
        for net in element.nets:
            users[net][entry_of(element)] = element
    real = {*(t.net for t in wiring.terminals), *filter(None, [wiring.ground])}
    real.update(net for meter in wiring.meters for f in meter.functions for net in f.nets)
    real.update(net for net, own in users.items() if len(own) > 1)
    by_letters: dict[str, list[str]] = defaultdict(list)
    for net in sorted(real):
        by_letters[_letters(net)].append(net)
    for net, own in users.items():
        where, relay = next(iter(own.items()))
        if net in real or not isinstance(relay, w.Relay) or net.startswith(f"{relay.name}.no"):
            continue
        near = by_letters[_letters(net)] + [word for word in net.split() if word in real]
        is_bus = relay.crosspoint or (relay.multiplexer and net == relay.between[0])
        if other := next((other for other in near if _is_alike(net, other)), None):
            yield (
                where,
                f'"{net}" leads nowhere, and is another net than "{other}". Did you mean that?',
            )
        elif not (is_bus or net in wiring.low_nets or net.casefold().startswith(_SPARE)):
            yield (
                where,
                f'"{net}" leads nowhere, so a self-test may drive it. If it is a pin of the device, list it under terminals. If it is unused, begin its name with "{_SPARE}".',
            )


def _figures(wiring: w.Wiring) -> Iterator[tuple[Where, str]]:
    for element in (e for e in wiring.analog if e.tolerance.gain >= _LOOSEST_GAIN):
        gain = element.tolerance.gain
        yield (
            (*entry_of(element), "tolerance"),
            f'a gain of {gain:g} is {show_ratio(gain)[1:]}. For a percentage, write "{gain:g} %".',
        )


def slips(wiring: w.Wiring) -> list[tuple[Where, str]]:
    return [*_names(wiring), *_figures(wiring)]
