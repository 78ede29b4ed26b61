"""What can only be checked once the whole wiring is known. Above all, that its safe state is safe."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from contours.circuit import components as w
from contours.circuit.graph import Network, bits
from contours.circuit.joins import Joins
from contours.circuit.moves import fights
from drivers.described_roles import channel_name
from drivers.roles import Channel
from station.errors import did_you_mean
from station.files.shapes import Mistakes, Where
from station.rackfile.model import Instrument

_GROUND_NAMES = ("gnd", "ground", "agnd", "earth", "0v")


def entry_of(element: w.Element) -> Where:
    is_part = isinstance(element, w.Relay) and (element.crosspoint or element.multiplexer)
    return "elements", element.name.rpartition(".")[0] if is_part else element.name


def plug(
    groups: Sequence[tuple[str, ...]],
    terminals: Mapping[str, w.Terminal],
    ground: str | None,
    mistakes: Mistakes,
) -> tuple[tuple[str, ...], ...]:
    seen: set[str] = set()
    for net in (net for group in groups for net in group if net != ground):
        if net not in terminals:
            mistakes.add(("plug",), f'"{net}" is not a terminal.{did_you_mean(net, terminals)}')
        elif net in seen:
            mistakes.add(
                ("plug",), f'"{net}" is there twice. List all that is joined in one group.'
            )
        seen.add(net)
    if ground and ground in terminals:
        mistakes.add(("terminals", ground), "is ground, which every unit shares. Leave it out.")
    return tuple(groups)


def _at_rest(wiring: w.Wiring, mistakes: Mistakes) -> None:
    """The safe state releases every relay, as a card does when it loses power."""
    network = Network(wiring)
    joins, told = Joins(network, frozenset()), set[int]()
    for contact in sorted(joins.contacts):
        if (mask := joins.with_contact(contact)) in told:
            continue
        told.add(mask)
        where = entry_of(wiring.relays[network.relay_of[contact]])
        outputs = [network.analog[i].name for i in bits(mask & network.output_mask)]
        fed = [
            n for n in network.normalizers if mask >> n & 1 and mask >> network.input_port[n] & 1
        ]
        if fights(joins, contact):
            joined = " and ".join(outputs) if outputs[1:] else f"{outputs[0]} and ground"
            mistakes.add(
                where, f"released, it joins {joined}, so the rack would have no safe state."
            )
        elif fed:
            name = network.analog[fed[0]].name
            mistakes.add(
                where,
                f"released, it joins the output of {name} to its input, so the rack would have no safe state.",
            )
        terminals = [
            wiring.guarded[p - network.first_terminal] for p in bits(mask & network.fixture_mask)
        ]
        for high, weak in ((a, b) for a in terminals for b in terminals if a is not b):
            if not weak.survives[0] <= high.range[0] <= high.range[1] <= weak.survives[1]:
                mistakes.warn(
                    where,
                    f"released, it joins the terminals {high.net} and {weak.net}, which does not withstand the range of {high.net}. That is safe only if the unit never drives {high.net}.",
                )
                break


def check_slots(
    wiring: w.Wiring, instruments: Mapping[str, Instrument], mistakes: Mistakes
) -> None:
    """A matrix card is nothing else besides, but for a spare crosspoint that is used as a plain relay."""
    for name, instrument in instruments.items():
        switch = instrument.description and instrument.description.switch
        if not (switch and switch.crosspoint):
            continue
        own = [e for e in (*wiring.relays, *wiring.sources, *wiring.lines) if e.instrument == name]
        points = {
            channel_name(switch, Channel(None, e.crosspoint)): e
            for e in own
            if isinstance(e, w.Relay) and e.crosspoint
        }
        cards = {(number[0], len(number)): relay for number, relay in points.items()}
        for e in (e for e in own if not getattr(e, "crosspoint", None)):
            number = str(e.channel)
            is_plain = isinstance(e, w.Relay) and not (e.multiplexer or e.changes_over)
            other = cards.get((number[0], len(number)))
            if other and not (is_plain and (switch.layout or number not in points)):
                mistakes.add(
                    entry_of(e),
                    f'its channels are in slot {number[0]}, and so is the matrix "{entry_of(other)[1]}". A matrix is in slot 1 unless it gives its "slot".',
                )


def check_own_instruments(
    wiring: w.Wiring, instruments: Mapping[str, Instrument], mistakes: Mistakes
) -> None:
    for name in wiring.commanded:
        if instruments[name].safe:
            mistakes.add(
                ("instruments", name, "safe"),
                "is for an instrument of your own. The rack makes this one safe by its elements.",
            )


def plug_is_safe(wiring: w.Wiring) -> bool:
    joins = Joins(Network(wiring.plugged()), frozenset())
    return not any(fights(joins, contact) for contact in joins.contacts)


def check(wiring: w.Wiring, mistakes: Mistakes) -> None:
    for meter in (meter for meter in wiring.meters if meter.scans):
        for other in wiring.elements:
            own = other is meter or getattr(other, "multiplexer", None) == meter.scans
            if not own and (shared := set(meter.nets) & set(other.nets)):
                mistakes.add(
                    entry_of(other),
                    f'"{min(shared)}" is the common of {meter.scans}, which is closed only while {meter.name} reads. Wire nothing else to it.',
                )
    nets = {net for element in wiring.elements for net in element.nets}
    terminals = {terminal.net for terminal in wiring.terminals}
    for net in sorted(nets - terminals) if wiring.ground is None else ():
        if net.casefold() in _GROUND_NAMES:
            mistakes.warn(
                (),
                f'"{net}" is taken for a net like any other. If it is ground, add `ground: {net}`.',
            )
    if wiring.resting:
        _at_rest(wiring, mistakes)
    if wiring.plug and not mistakes.found and not plug_is_safe(wiring):
        mistakes.add(
            ("plug",),
            "with the relays released, it joins two outputs, or an amplifier's to ground.",
        )
