"""Why a level is refused: what it would reach, by which relay, and the way out."""

from __future__ import annotations

from contours.circuit.graph import Network
from contours.circuit.limits import Hazard
from contours.planning.access import route
from station.units import show
from station.words import listed


def owner(network: Network, port: int) -> str:
    """The terminal or the element that a port belongs to."""
    if port >= network.first_terminal:
        return network.wiring.guarded[port - network.first_terminal].net
    lows = {low: element for element, low in network.low_port.items()}
    return network.analog[(lows | network.fed_by_port).get(port, port)].name


def bound(hazard: Hazard, volts: float) -> str:
    return show(hazard.span[volts > 0], "V")


def cause(network: Network, hazard: Hazard) -> str:
    if hazard.unpowered:
        return f"{hazard.unpowered} lost power and released its relays"
    names = listed([network.wiring.relays[relay].name for relay in hazard.relays], word="or")
    return f"{names} were stuck"


def _is_watched(network: Network, hazard: Hazard) -> bool:
    """Whether a meter reaches the terminal by a relay of its own, other than those in question."""
    node = network.port_node[hazard.port]
    others = {network.relay_of[c] for _, c in network.links[node]} - {*hazard.relays}
    routes = (route(network, meter, node, (), hazard.relays) for meter in network.meters)
    return any(relays and relays & others for relays in routes)


def way_out(network: Network, hazard: Hazard, is_busy: bool = False) -> str:
    """`is_busy` says that a stimulus is on already."""
    name = owner(network, hazard.port)
    if hazard.port < network.first_terminal:
        return f"Keep {name} off the buses that carry such levels, or correct its withstand."
    nodes = {network.port_node[meter] for meter in network.meters}
    is_own = any(far in nodes for far, _ in network.links[network.port_node[hazard.port]])
    scanned = {meter.scans for meter in network.wiring.meters if meter.scans}
    mend = f"Give a meter a {'second ' if is_own else ''}relay to {name}, from another bus, so that the rack can show it open"
    if hazard.unpowered:
        mend = f"Move {name} to a contact that is open at rest"
    elif any(network.wiring.relays[relay].multiplexer in scanned for relay in hazard.relays):
        mend = f"Put {name} and that level on different multiplexers"
    elif is_busy and _is_watched(network, hazard):
        mend = (
            "It cannot be shown open beside the stimuli that are on, so try them in another order"
        )
    return f"{mend}, or add `accept_risk: true` to the terminal {name}."


def objection(
    network: Network, hazard: Hazard, source: int, volts: float, why: str, is_busy: bool
) -> str:
    """`why` says why the relay has not been shown open."""
    name, what = owner(network, hazard.port), f"{volts:g} V from {network.analog[source].name}"
    if not (hazard.relays or hazard.unpowered):
        return f"{what} is beyond the range of {name}, which is on its path and allows {bound(hazard, volts)}."
    risk = f"{what} would be beyond the withstand of {name} if {cause(network, hazard)}, which allows {bound(hazard, volts)}."
    return " ".join([risk, why or way_out(network, hazard, is_busy)])
