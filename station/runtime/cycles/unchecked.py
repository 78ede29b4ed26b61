"""What a rack lacks to check a function, a line or a converter."""

from __future__ import annotations

from collections.abc import Collection

from contours.circuit import components as w

_RESISTOR = "a reference resistor on a spare column"
_OF_SOURCE = {
    w.AC: "a meter with `ac` in its band, which it can reach",
    w.FREQUENCY: "a meter with `frequency`, which it can reach",
    w.CURRENT: f"{_RESISTOR}, which a meter reaches too, and whose current at 10 V or less it can resolve",
}
_OF_OTHERS = {
    w.AC: "a source with `ac` in its band, and a meter with `ac`, which reach it",
    w.FREQUENCY: "a source with `ac` and `frequency`, which reaches it",
    w.CURRENT: "a source that forces a current, with `current`, and a relay from it to the current input, named as `current.net`",
    w.RESISTANCE: f"{_RESISTOR}, within its range",
}


def _of_function(element: w.Analog, function: w.Function) -> str:
    if not (function.gives or function.reads or isinstance(element, w.Normalizer)):
        return "a driver that has commands for it"
    if isinstance(element, w.Source):
        return _OF_SOURCE.get(function.name, _OF_SOURCE[w.CURRENT])
    return _OF_OTHERS[function.name]


def _of_pins(element: w.Line | w.Converter, terminals: set[str]) -> str:
    if isinstance(element, w.Converter):
        need = "an output line on each input, and an input line or a meter on each output"
    elif element.direction == "in":
        need = "an output line or a source that is wired or switched to its net"
    else:
        need = "an input line or a meter that is wired or switched to its net"
    return (
        "an empty fixture, with --terminals-open or --plug, and "
        if not terminals.isdisjoint(element.nets)
        else ""
    ) + need


def would_check(
    wiring: w.Wiring, untested: Collection[str], terminals_open: bool
) -> dict[str, str]:
    terminals = {terminal.net for terminal in wiring.terminals if not terminals_open}
    found = {
        w.function_name(element.name, function.name): _of_function(element, function)
        for element in wiring.analog
        for function in element.functions
    }
    found |= {element.name: _of_pins(element, terminals) for element in wiring.logic}
    return {name: need for name, need in found.items() if name in untested}
