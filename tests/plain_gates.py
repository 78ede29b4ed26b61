"""A plain fault simulator, one gate and one vector at a time, to compare the product's with."""

import itertools

_GATES = {"AND": all, "OR": any, "XOR": lambda v: sum(v) % 2 == 1, "BUF": any}
_INVERTED = {"NAND": "AND", "NOR": "OR", "XNOR": "XOR", "NOT": "BUF"}


def evaluate(netlist, vector, stuck):
    nets = dict(zip(netlist.inputs, vector, strict=True))
    for gate in netlist.gates:
        value = _GATES[_INVERTED.get(gate.kind, gate.kind)]([nets[name] for name in gate.inputs])
        nets[gate.name] = stuck.get(gate.name, value != (gate.kind in _INVERTED))
    return nets


def outcome(netlist, good, vector, stuck):
    """Whether an error is detected, and whether there is one."""
    faulty = evaluate(netlist, vector, stuck)
    watched = stuck if netlist.checker.issuperset(stuck) else netlist.outputs
    error = any(good[name] != faulty[name] for name in watched)
    return error and faulty[netlist.error], error


def count(netlist, where, multiplicity):
    wanted = {"main": {False}, "checker": {True}, "both": {False, True}}[where]
    sets = [
        s
        for s in itertools.combinations([g.name for g in netlist.gates], multiplicity)
        if {n in netlist.checker for n in s} == wanted
    ]
    found = [(0, 0)]
    for vector in itertools.product((False, True), repeat=len(netlist.inputs)):
        good = evaluate(netlist, vector, {})
        for names, levels in itertools.product(
            sets, itertools.product((False, True), repeat=multiplicity)
        ):
            found.append(outcome(netlist, good, vector, dict(zip(names, levels, strict=True))))
    return tuple(map(sum, zip(*found, strict=True)))
