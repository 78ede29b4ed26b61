"""Give each `?` of a rack file some net, so that the file loads. Which net is really there is found later."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from yaml.nodes import Node, ScalarNode, SequenceNode

from station.commission.draft import Draft, entries, scalars
from station.errors import InputError
from station.files.tree import is_unknown, spelled
from station.rackfile.descriptions import shipped, shipped_names
from station.rackfile.switches import NET_KEYS
from station.words import listed

Line = tuple[str, ...]
"""A high net, and any low one."""


def _asks(node: Node) -> bool:
    """A pair is as unknown as its high net."""
    return all(is_unknown(scalar.value) for scalar in itertools.islice(scalars(node), 1))


def _written_out(draft: Draft) -> Draft:
    """`columns: ?` stands for every column of the card."""
    edits, drivers = dict[Node, str](), entries(draft.top.get("instruments"))
    for name, entry in draft.elements.items():
        if isinstance(node := entry.get("columns"), ScalarNode) and _asks(node):
            instrument = entries(drivers.get(str(getattr(entry.get("instrument"), "value", ""))))
            driver = str(getattr(instrument.get("driver"), "value", "")).lower()
            switch = shipped(driver).switch if driver in shipped_names() else None
            if not (switch and switch.size) or switch.layout:
                raise InputError(
                    f"{draft.path}:{node.start_mark.line + 1}: elements.{name}.columns: this driver does not say how many there are. Give a ? for each, as in [?, ?, ?, ?]."
                )
            edits[node] = f"[{', '.join('?' * switch.size[1])}]"
    return draft.changed(edits) if edits else draft


def _gaps(draft: Draft) -> Iterator[tuple[Node, int]]:
    """Each unknown column or channel, with its number of poles."""
    for entry in draft.elements.values():
        for key, beside in (("columns", "rows"), ("channels", "common")):
            if key in entry and beside in entry and not isinstance(entry[key], ScalarNode):
                like = entry[beside]
                like = (
                    like.value[0]
                    if key == "columns" and isinstance(like, SequenceNode) and like.value
                    else like
                )
                lines = (
                    entry[key].value
                    if isinstance(entry[key], SequenceNode)
                    else entries(entry[key]).values()
                )
                yield from (
                    (line, 1 + isinstance(like, SequenceNode)) for line in lines if _asks(line)
                )


def _loose(draft: Draft) -> tuple[list[Line], list[str], set[str]]:
    """The leads, and the terminals, that no switch is said to reach. Then every name that is in use."""
    switched, leads = set[str](), list[Line]()
    for entry in draft.elements.values():
        nets = {key: tuple(str(s.value) for s in scalars(node)) for key, node in entry.items()}
        if "instrument" in entry and not entry.keys().isdisjoint(NET_KEYS):
            switched.update(net for key in NET_KEYS for net in nets.get(key, ()))
        else:
            leads += [nets.get("net", ()) + nets.get("low", ()), nets.get("between", ())]
            leads += [nets.get("input", ()), nets.get("output", ())]
    names = _terminals(draft)
    found = {line[0]: line for line in leads if line and line[0] not in switched}
    taken = switched | {net for line in leads for net in line}
    return list(found.values()), [name for name in names if name not in taken], taken | {*names}


def _terminals(draft: Draft) -> list[str]:
    node = draft.top.get("terminals")
    return list(entries(node)) or [str(s.value) for s in (scalars(node) if node else ()) if s.value]


def _on_relays_alone(draft: Draft, ground: str | None) -> list[str]:
    """The nets of single relays that no matrix or multiplexer is said to reach."""
    single, lines = list[str](), {ground}
    for entry in (entry for entry in draft.elements.values() if "instrument" in entry):
        nets = (str(s.value) for key in NET_KEYS if key in entry for s in scalars(entry[key]))
        (single.extend if entry.keys().isdisjoint(("columns", "channels")) else lines.update)(nets)
    return [net for net in dict.fromkeys(single) if net not in lines]


def guess(draft: Draft) -> tuple[Draft, list[Line]]:
    """The file with no `?`, and the lines that were guessed, in order."""
    draft = _written_out(draft)
    if not (gaps := list(dict.fromkeys(_gaps(draft)))):
        return draft, []
    leads, terminals, taken = _loose(draft)
    if len(leads) > len(gaps):
        raise InputError(
            f"{draft.path}: {len(leads)} nets of its instruments are on no switch, but only {len(gaps)} places are left as ?. Give a ? for each."
        )
    ground = getattr(draft.top.get("ground"), "value", None)
    if len(leads) + len(terminals) < len(gaps) and (others := _on_relays_alone(draft, ground)):
        raise InputError(
            f"{draft.path}:{gaps[0][0].start_mark.line + 1}: this ? may stand for {listed(others, word='or')}, which single relays reach. Such a net cannot be looked for. Write in the net that you take it for, and that is checked."
        )
    spares = (name for k in itertools.count(1) if (name := f"spare{k}") not in taken)
    lines: list[Line] = []
    for node, poles in gaps:
        stated = tuple(str(s.value) for s in scalars(node) if not is_unknown(s.value))
        in_pairs = poles > 1 and not stated and len(terminals) > len(gaps) - len(lines)
        line = leads.pop(0) if leads else tuple(terminals[: 1 + in_pairs])
        terminals = [net for net in terminals if net not in line]
        line = line or (next(spares),)
        lines.append((*line, *stated, ground or f"{line[0]}_lo")[:poles])
    edits = {
        node: spelled(line if line[1:] else line[0])
        for (node, _), line in zip(gaps, lines, strict=True)
    }
    return draft.changed(edits), lines


def undecided(asked: Draft, guessed: Sequence[Line]) -> list[str]:
    """The guessed nets that no reading can bear out. To write them down could let a self-test drive a device.

    Nothing answers on a terminal, so only the last place that is left is known to have the last terminal.
    """
    leads, terminals, taken = _loose(_written_out(asked))
    silent = [line for line in guessed if line[0] not in {lead[0] for lead in leads}]
    if not _terminals(asked) or len(silent) == len(terminals) == 1:
        return []
    return [net for line in silent for net in line if net in terminals or net not in taken]
