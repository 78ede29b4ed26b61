"""A cycle's result as an event, with the parts that it puts in doubt."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from contours.circuit import components as w
from contours.goal import Goal
from station.history.events import Ended
from station.history.rack_status import TROUBLE, UNPROVEN, Standing
from station.rackfile.model import RackFile
from station.results import Result

_STAYS_OPEN = (w.STUCK_OPEN, w.HIGH_RESISTANCE, w.INTERMITTENT)


def shows_trouble(result: Result) -> bool:
    """Whether it has evidence of a fault, as against too little evidence of none."""
    if result.verdict in ("aborted", "inconclusive"):
        is_suspected = any(suspect.probability >= 0.5 for suspect in result.suspects)
        return is_suspected or any(step.result == "fail" for step in result.steps)
    return result.verdict != "healthy"


def terminal_relays(wiring: w.Wiring) -> set[str]:
    nets = {terminal.net for terminal in wiring.terminals}
    return {relay.name for relay in wiring.relays if not nets.isdisjoint(relay.nets)}


def spoiled(
    wiring: w.Wiring, causes: Mapping[str, str | None], before: Standing
) -> tuple[tuple[str, str], ...]:
    """Each element whose parts a cause can have spoiled, with the cause that was cleared longest ago.

    A relay that conducts when it should not can load or feed either of its nets, and so every route
    that touches one. So can anything that is wired straight to a terminal. A mode of None is any.
    """
    on_net: dict[str, list[str]] = {}
    for element in wiring.elements:
        for net in element.nets:
            on_net.setdefault(net, []).append(element.name)

    def since(name: str) -> int:
        return before.mark(name).since

    terminals = {terminal.net for terminal in wiring.terminals}
    by_name, found = {element.name: element for element in wiring.elements}, dict[str, str]()
    for cause, mode in causes.items():
        element, reached = by_name[cause], [cause]
        if isinstance(element, w.Unit):
            reached += element.members
        elif not element.nets:
            # Nothing says which routes it takes part in.
            reached += [other.name for other in wiring.analog]
        elif isinstance(element, w.Relay):
            joins = mode not in _STAYS_OPEN or element.changes_over
            reached += [
                o for net in element.nets for o in on_net[net] if joins and net != wiring.ground
            ]
        else:
            reached += [o for net in terminals.intersection(element.nets) for o in on_net[net]]
        for other in reached:
            if other not in found or since(cause) < since(found[other]):
                found[other] = cause
    if any(before.mark(cause).verified is None for cause in causes):
        # It may have been renamed, and earlier parts have the old name in their routes.
        found |= {old: old for old in before.marks if old not in by_name}
    return tuple(sorted(found.items()))


def _in_doubt(
    rack: RackFile, result: Result, named: Collection[str], names: Collection[str]
) -> list[str]:
    """The elements, other than the named, that may be the fault."""
    suspects = [s.element for s in result.suspects if s.element not in named]
    if result.verdict == "ambiguous" and set(suspects) <= set(names):
        likely = (name for name, D in result.posterior.items() if D > 1 - rack.confidence)
        return list(dict.fromkeys([*suspects, *likely]))
    if (named and not suspects) or not shows_trouble(result):
        return [name for name in suspects if name in names]
    spared = {*result.cleared, *result.untested} - set(suspects)
    return [name for name in names if name not in spared and name not in named]


def ended(
    rack: RackFile,
    before: Standing,
    result: Result,
    goal: Goal,
    time: float,
    setup: str,
    around: bool,
    staged: bool,
) -> Ended:
    wiring = rack.wiring
    names = dict.fromkeys(element.name for element in wiring.elements)
    modes = {s.element: s.mode for s in result.suspects[::-1] if s.element in names}
    sure = {s.element for s in result.suspects if s.probability >= rack.confidence}
    binding = result.target >= rack.confidence and result.verdict != "aborted"
    named = {
        name: modes[name]
        for name in result.faults
        if name in sure or result.target >= rack.confidence
    }
    rest_clear = result.verdict == "healthy" or (
        goal.find_all
        and result.verdict == "fault"
        and result.posterior.keys() <= {*result.cleared, *result.faults, *result.untested}
    )
    outcome = (
        "clear"
        if binding and rest_clear
        else TROUBLE
        if shows_trouble(result)
        else UNPROVEN
        if result.verdict == "inconclusive"
        else "nothing"
    )
    quiet = outcome in ("clear", "nothing")
    suspects = {name: mode for name, mode in modes.items() if name not in named and not quiet}
    doubted = [] if quiet else _in_doubt(rack, result, named, names)
    causes = dict[str, str | None].fromkeys(doubted) | named
    return Ended(
        time,
        message=result.message,
        named=named,
        suspects=suspects,
        hidden=tuple(sorted(terminal_relays(wiring) & suspects.keys()))
        if goal.terminals_open and outcome == TROUBLE
        else (),
        spoiled=spoiled(wiring, causes, before),
        staged=staged,
        setup=setup,
        outcome=outcome,
        looked_at=tuple(names) if outcome != "nothing" else (),
        cleared=tuple(
            n for n in result.cleared if binding and n not in suspects and n not in named
        ),
        untested=tuple(name for name in result.untested if binding and name in names),
        functions=tuple(
            w.function_name(f.element, f.function)
            for f in result.functions
            if binding and f.element in result.cleared
        ),
        around=around,
        terminals_open=goal.terminals_open,
    )
