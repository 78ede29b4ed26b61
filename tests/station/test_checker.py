import numpy as np
import pytest

import station
from station.analysis import faultsim
from station.analysis.checker import count_faults
from station.analysis.netlist import duplicated, load_netlist
from tests import plain_gates
from tests.racks import ROOT

DECODER = ROOT / "examples/checker/parity.bench"
CHANCES = {"p_main": 0.1, "p_checker": 0.2, "kc": 0.5}


def c17(write):
    """The six NAND gates of Brglez and Fujiwara's c17."""
    gates = {"e": "1, 3", "f": "3, 6", "g": "2, f", "h": "f, 7", "y": "e, g", "z": "g, h"}
    text = "INPUT(1, 2, 3, 6, 7)\nOUTPUT(y, z)\n" + "".join(
        f"{name} = nand({inputs})\n" for name, inputs in gates.items()
    )
    return duplicated(load_netlist(write("c17.bench", text), marked=False))


@pytest.mark.parametrize("circuit", [c17, lambda _: load_netlist(DECODER)], ids=["c17", "decoder"])
def test_the_counts_equal_those_of_a_plain_simulator(circuit, write):
    netlist = circuit(write)
    for where, counts in count_faults(netlist).items():
        for count in counts:
            assert (count.detected, count.total, count.interval) == (
                *plain_gates.count(netlist, where, count.multiplicity),
                None,
            )


def test_a_sampled_interval_holds_the_exact_share(monkeypatch):
    netlist = load_netlist(DECODER)
    detected, total = plain_gates.count(netlist, "both", 2)
    monkeypatch.setattr(faultsim, "_MOST_SETS", 0)
    monkeypatch.setattr(faultsim, "_SAMPLED_SETS", 2000)
    intervals = [
        faultsim.Simulator(netlist).count("both", 2, np.random.default_rng(seed)).interval
        for seed in range(40)
    ]
    assert sum(low < detected / total < high for low, high in intervals) >= 35
    assert max(high - low for low, high in intervals) < 0.1


def test_the_figures_follow_the_papers_formulas():
    def row(multiplicity, detected, weight):
        return {"multiplicity": multiplicity, "detected": detected, "total": 100, "weight": weight}

    found = station.analyze_checker(
        CHANCES
        | {
            "counts": {
                "main": [row(1, 100, 3), row(2, 60, 1)],
                "checker": [row(1, 80, 1)],
                "both": [row(2, 50, 7)],
            }
        }
    )
    E, quiet = 0.8 * 0.9 + 0.2 * 0.5, 0.8 + 0.2 * (1 - 0.8 * 0.5)
    assert (found.efficiency, found.D0, found.D1) == pytest.approx(
        (E, 0.9 * quiet / (0.9 * quiet + 0.1 * (1 - E)), 0.1 * E / (0.1 * E + 0.9 * (1 - quiet)))
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("na = NOT(a)", "na = NOT(y0)", "loop"),
        ("NOT(b)", "NOT(bb)", 'nothing drives "bb"'),
        ("NOT(c)", "DFF(c)", "combinational"),
        ("XNOR", "XOR", "with no fault"),
        ("# ERROR(error)", "", "mark one gate"),
    ],
)
def test_an_impossible_netlist_gets_its_cause(write, old, new, cause):
    path = write("bad.bench", DECODER.read_text().replace(old, new))
    with pytest.raises(station.InputError, match=cause):
        station.analyze_checker(CHANCES | {"netlist": str(path)})
