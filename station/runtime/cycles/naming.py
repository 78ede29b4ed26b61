"""A contour's short name, its description in plain words, and the elements that it runs through."""

from __future__ import annotations

from typing import NamedTuple

from contours.circuit import components as w
from contours.circuit.contour import Choice, Contour, Functional, Ladder, Logical
from contours.circuit.graph import Network, bits
from contours.circuit.joins import Joins
from station.units import show
from station.words import listed

_LONGEST_NAME, _MOST_NETS = 96, 4
_FUNCTIONS = {w.AC: "AC", w.RESISTANCE: "ohms"}


class Name(NamedTuple):
    short: str
    words: str
    elements: tuple[str, ...]


def _short(joins: Joins, contour: Contour, nets: dict[int, str]) -> str:
    """Return a name such as `dac>bus2>dmm1|dmm2>bus3@4V`: the live nets, and then the quiet meters.

    A side branch stands in brackets, and a long name is cut short in the middle. `hi-Z` marks
    a contour in which a meter is not set to its low input resistance, and `slow` one that waits.
    """
    network, seen = joins.network, set[int]()

    def walk(node: int, depth: int = 0) -> str:
        seen.add(node)
        ports = list(bits(network.ports[node]))
        own = [network.analog[port].name for port in ports if port in contour.analog]
        fed = [n for p in ports if (n := network.fed_by_port.get(p, -1)) in contour.normalizers]
        onward = [*joins.links[node], *(network.port_node[n] for n in fed)]
        unseen = (other for other in onward if other not in seen and depth < _LONGEST_NAME)
        branches = sorted((walk(other, depth + 1) for other in unseen), key=len)
        here = "+".join(own) or ("" if fed and len(branches) == 1 else nets[node])
        here += "".join(f"({branch})" for branch in branches[:-1])
        return ">".join(filter(None, [here, *branches[-1:]]))

    starts = [network.port_node[element] for element in (contour.source, *contour.meters)]
    name = "|".join(walk(start) for start in starts if start not in seen)
    if len(name) > _LONGEST_NAME:
        name = f"{name[: _LONGEST_NAME - 23]}...{name[-20:]}"
    name += f"@{contour.levels[1]:.3g}V"
    if contour.wait:
        name += ",slow"
    able = (m for m in contour.meters if network.wiring.meters[m - network.first_meter].load)
    return name if contour.loaded.issuperset(able) else f"{name},hi-Z"


def _loads(network: Network, joins: Joins, driver: int) -> list[str]:
    live = sum(joins.live(driver)) >> network.first_resistor
    return [r.name for k, r in enumerate(network.wiring.resistors) if live >> k & 1]


def _direct(network: Network, contour: Contour) -> Name:
    joins, names = Joins(network, contour.closed), [element.name for element in network.analog]
    nets = {node: net for net, node in reversed(network.node_of.items())}
    live, loads = joins.live(contour.source), _loads(network, joins, contour.source)
    groups = {joins.port_group[path[-1]] for path in live.values()}
    bare = (n for n, group in joins.group.items() if group in groups and not network.ports[n])
    way = [*sorted(nets[node] for node in bare), *(names[k] for k in contour.normalizers)]
    driven = [names[m] for m in contour.meters if joins.with_port(m) in live]
    quiet = [names[m] for m in contour.meters if joins.with_port(m) not in live]
    sinks = [] if contour.sink is None else [names[contour.sink]]
    words = f"{show(abs(contour.levels[1]), 'V', 2)} from {names[contour.source]}"
    for phrase, some in ((" via {}", way), (" into {}", loads + sinks), (", read by {}", driven)):
        if some:
            words += phrase.format(listed(some, _MOST_NETS))
    if contour.wait:
        words += f" after {show(contour.wait, 's', 2)}"
    if quiet:
        words += f"; {listed(quiet, _MOST_NETS)} must stay quiet"
    relays = (network.wiring.relays[k].name for k in sorted(contour.closed))
    elements = (*(names[k] for k in contour.analog), *relays, *loads)
    return Name(_short(joins, contour, nets), words, elements)


def _ladder(network: Network, ladder: Ladder) -> Name:
    relays = [network.wiring.relays[k].name for k in ladder.relays]
    elements = dict.fromkeys(e for tap in ladder.taps for e in _direct(network, tap).elements)
    return Name(
        f"{'>'.join(relays)}:contacts", f"the contact resistance of {listed(relays)}", (*elements,)
    )


def _signals(network: Network, contour: Functional) -> Name:
    analog = [network.analog[k].name for k in contour.analog]
    relays = (network.wiring.relays[k].name for k in sorted(contour.closed))
    loads = _loads(network, Joins(network, contour.closed), contour.checks[0].driver)
    functions = list(dict.fromkeys(check.function for check in contour.checks))
    words = f"the {listed([_FUNCTIONS.get(f, f) for f in functions])} of {listed(analog)}"
    if loads:
        words += f", against {listed(loads)}"
    return Name(
        f"{'>'.join([*analog, *loads])}:{'+'.join(functions)}", words, (*analog, *relays, *loads)
    )


def _vectors(network: Network, contour: Logical) -> Name:
    wiring, joins = network.wiring, Joins(network, contour.closed)
    analog = [network.analog[k].name for k in contour.analog]
    ends = joins.made() | {joins.with_port(k) for k in contour.analog}
    nets = [net for net in wiring.pins if joins.with_port(network.port_of[net]) in ends]
    path = [*nets, *analog] if contour.source is None else [*analog, *nets]
    lines = (wiring.lines[k].name for k in (*contour.lines, *contour.inputs))
    relays = (wiring.relays[k].name for k in sorted(contour.closed))
    elements = dict.fromkeys([*analog, *lines, *relays, *(c.name for c in wiring.converters)])
    words = f"{len(contour.vectors)} vectors on the digital lines"
    if path:
        words += f", with {' joined to '.join(path)}"
    return Name(f"{'>'.join(path) or 'lines'}:{len(contour.vectors)} vectors", words, (*elements,))


def describe(network: Network, contour: Choice) -> Name:
    match contour:
        case int():
            declared = network.wiring.declared[contour]
            return Name(declared.name, f"the declared contour {declared.name}", declared.covers)
        case Contour():
            return _direct(network, contour)
        case Ladder():
            return _ladder(network, contour)
        case Functional():
            return _signals(network, contour)
        case Logical():
            return _vectors(network, contour)
    causes = tuple(sorted({element for element, _ in contour.causes}))
    return Name("comparison", "two readings of the unit under test", causes)
