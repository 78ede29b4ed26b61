"""Gate netlists in the `.bench` format, with the checker's gates and its error output marked."""

from __future__ import annotations

import fnmatch
import graphlib
import re
from dataclasses import dataclass
from pathlib import Path

from station.errors import did_you_mean
from station.files.shapes import Mistakes
from station.files.text import read_text

MOST_GATES = 20_000
KINDS = ("AND", "NAND", "OR", "NOR", "XOR", "XNOR", "BUF", "NOT")
_MARK = re.compile(r"#? *(INPUT|OUTPUT|CHECKER|ERROR) *\(([^()]*)\)", re.IGNORECASE)
_GATE = re.compile(r"([^\s=(),]+) *= *(\w+) *\(([^()]*)\)")


@dataclass(frozen=True)
class Gate:
    name: str
    kind: str
    inputs: tuple[str, ...]


@dataclass(frozen=True)
class Netlist:
    inputs: tuple[str, ...]
    gates: tuple[Gate, ...]
    """Each comes after those that feed it."""
    outputs: tuple[str, ...]
    """Of the main circuit."""
    checker: frozenset[str] = frozenset()
    error: str = ""


def _lines(
    path: Path, mistakes: Mistakes
) -> tuple[dict[str, dict[str, int]], dict[str, tuple[Gate, int]]]:
    marks: dict[str, dict[str, int]] = {
        kind: {} for kind in ("INPUT", "OUTPUT", "CHECKER", "ERROR")
    }
    gates: dict[str, tuple[Gate, int]] = {}
    for number, raw in enumerate(read_text(path, 8 << 20).splitlines(), 1):
        line = " ".join(raw.split())
        # CHECKER and ERROR may stand in comments, so that other tools can still read the file.
        line = line if re.match(r"# ?(CHECKER|ERROR)\(", line) else line.partition("#")[0].strip()
        if mark := _MARK.fullmatch(line):
            marks[mark[1].upper()] |= dict.fromkeys(mark[2].replace(",", " ").split(), number)
        elif match := _GATE.fullmatch(line):
            kind = {"BUFF": "BUF", "INV": "NOT"}.get(match[2].upper(), match[2].upper())
            gate = Gate(match[1], kind, tuple(match[3].replace(",", " ").split()))
            if kind not in KINDS:
                mistakes.add(
                    (),
                    f'"{match[2]}" is not a combinational gate.{did_you_mean(kind, KINDS)}',
                    number,
                )
            elif not gate.inputs or (kind in ("BUF", "NOT") and len(gate.inputs) > 1):
                mistakes.add((), f"{kind} cannot have {len(gate.inputs)} inputs.", number)
            if gates.setdefault(gate.name, (gate, number))[1] != number:
                mistakes.add((), f'"{gate.name}" is driven twice.', number)
        elif line:
            mistakes.add((), "expected INPUT(a), OUTPUT(y) or y = GATE(a, b).", number)
        if len(gates) > MOST_GATES:
            mistakes.add((), f"more than the limit of {MOST_GATES:,} gates.", number)
            mistakes.raise_any()
    return marks, gates


def load_netlist(path: Path, marked: bool = True) -> Netlist:
    mistakes = Mistakes(str(path))
    marks, gates = _lines(path, mistakes)
    nets = {*gates, *marks["INPUT"]}
    uses = [(name, line) for gate, line in gates.values() for name in gate.inputs]
    for name, line in (*uses, *marks["OUTPUT"].items(), *marks["ERROR"].items()):
        if name not in nets:
            mistakes.add((), f'nothing drives "{name}".{did_you_mean(name, nets)}', line)
    for name in gates.keys() & marks["INPUT"].keys():
        mistakes.add((), f'"{name}" is both an input and a gate.', gates[name][1])
    checker = set(marks["ERROR"]) & gates.keys()
    for pattern, line in marks["CHECKER"].items():
        if not (found := [pattern] if pattern in gates else fnmatch.filter(gates, pattern)):
            mistakes.add((), f'no gate is called "{pattern}".', line)
        checker.update(found)
    if marked and (len(marks["ERROR"]) != 1 or not marks["ERROR"].keys() <= checker):
        mistakes.add(
            (),
            "mark one gate as ERROR(name) and the checker's other gates as CHECKER(names), or set duplicate: true.",
        )
    for gate, line in gates.values():
        if gate.name not in checker and checker.intersection(gate.inputs):
            mistakes.add(
                (), f'"{gate.name}" is fed by the checker, but is not marked as part of it.', line
            )
    outputs = tuple(name for name in marks["OUTPUT"] if name not in checker)
    if not (outputs and marks["INPUT"] and gates.keys() - checker):
        mistakes.add((), "the main circuit needs an INPUT, a gate and an OUTPUT.")
    try:
        order = list(
            graphlib.TopologicalSorter(
                {name: gate.inputs for name, (gate, _) in gates.items()}
            ).static_order()
        )
    except graphlib.CycleError as error:
        loop = error.args[1]
        mistakes.add((), f"the netlist has a loop: {' -> '.join(loop[:12])}.", gates[loop[0]][1])
    mistakes.raise_any()
    return Netlist(
        tuple(marks["INPUT"]),
        tuple(gates[name][0] for name in order if name in gates),
        outputs,
        frozenset(checker),
        next(iter(marks["ERROR"]), ""),
    )


def duplicated(netlist: Netlist) -> Netlist:
    """The main circuit, checked by a copy of it and a comparator. No name in a file has a space."""
    main = [gate for gate in netlist.gates if gate.name not in netlist.checker]

    def copy(name: str) -> str:
        return name if name in netlist.inputs else f"copy {name}"

    checker = [Gate(copy(g.name), g.kind, tuple(map(copy, g.inputs))) for g in main]
    checker += [Gate(f"differs {name}", "XOR", (name, copy(name))) for name in netlist.outputs]
    checker.append(Gate("any differs", "OR", tuple(f"differs {name}" for name in netlist.outputs)))
    return Netlist(
        netlist.inputs,
        (*main, *checker),
        netlist.outputs,
        frozenset(g.name for g in checker),
        checker[-1].name,
    )
