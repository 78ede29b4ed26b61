import csv
import json
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import station
from station.campaign.trials import drift
from tests.racks import DEMO, FLOOR, REFERENCED, SMALL, trials

TIMES = {"mtbf": 50.0, "period": 8.0, "selftest": 0.5, "latency": 3.0, "repair": 4.0}


def transitions(t):
    return {
        (0, 2): 1 / t["mtbf"],
        (0, 1): 1 / t["period"],
        (1, 0): 1 / t["selftest"],
        (2, 3): 1 / t["latency"],
        (3, 0): 1 / t["repair"],
        (1, 2): 1 / t.get("mtbf_diagnosing", np.inf),
    }


@given(
    st.fixed_dictionaries(
        dict.fromkeys(TIMES, st.floats(0.01, 1e4)),
        optional={"mtbf_diagnosing": st.floats(0.01, 1e4)},
    )
)
def test_the_states_solve_the_chain(times):
    rates = np.zeros((4, 4))
    for move, rate in transitions(times).items():
        rates[move] = rate
    balance = np.vstack([(rates - np.diag(rates.sum(axis=1))).T[:3], np.ones(4)])
    assert list(station.analyze_availability(times).states.values()) == pytest.approx(
        np.linalg.solve(balance, [0, 0, 0, 1]), rel=1e-6, abs=1e-12
    )


def test_availability_agrees_with_the_closed_form_and_with_an_event_simulation():
    working = 1 / (1 + 0.5 / 8 + 3 / 50 + 4 / 50)
    assert station.analyze_availability(TIMES).availability == pytest.approx(
        working * (1 + 0.5 / 8)
    )
    times, rng, state, spent = TIMES | {"mtbf_diagnosing": 5.0}, Random(1), 0, np.zeros(4)
    for _ in range(100_000):
        wait, after = min(
            (rng.expovariate(rate), b) for (a, b), rate in transitions(times).items() if a == state
        )
        spent[state], state = spent[state] + wait, after
    assert list(station.analyze_availability(times).states.values()) == pytest.approx(
        spent / spent.sum(), rel=0.05
    )


@pytest.mark.parametrize("more", [{}, {"mtbf_diagnosing": 5}])
def test_technical_use_peaks_at_the_best_period(more):
    times = {key: value for key, value in TIMES.items() if key != "latency"} | more
    best = station.analyze_availability(times).best_period
    use = [
        station.analyze_availability(times | {"period": best * k}).technical_use
        for k in (0.99, 1, 1.01)
    ]
    assert use[0] < use[1] > use[2]


def test_a_negative_time_is_refused():
    with pytest.raises(station.InputError, match=r"repair.*at least 0"):
        station.analyze_availability(TIMES | {"repair": "-1 h"})


def test_a_racks_times_come_from_its_history_once_there_is_enough():
    assert station.analyze_availability(FLOOR, sim=True).origins["selftest"].startswith("assumed")
    with station.open(FLOOR, sim=True) as rack:
        seconds = [rack.selftest().rack_seconds for _ in range(3)]
    found = station.analyze_availability(FLOOR, sim=True)
    assert (found.origins["selftest"], found.times.selftest) == (
        "history, 3 cycles",
        pytest.approx(np.mean(seconds)),
    )


def test_the_score_shares_importance_by_quality_and_counts_no_unrun_test():
    found = station.analyze_score({
        "elements": {"a": {"importance": 3, "subsystem": "power"}, "b": {}, "c": {}},
        "tests": {"t1": {"covers": ["a"], "result": "pass"}, "t2": {"covers": ["a", "b"], "beta": 0.5, "result": "fail"}, "t3": {"covers": ["b"], "beta": 0.5}},
    })  # fmt: skip
    assert [t.weight for t in found.tests] == pytest.approx([0.75 * 2 / 3, 0.75 / 3 + 0.125, 0.125])
    assert (found.score, found.not_run, found.uncovered) == (0.5, 0.125, ("c",))
    assert [level.weight for level in found.subsystems] == [0.75, 0.25]
    assert [action.action for action in found.actions] == ["repair b", "repair a", "run t3"]


def test_a_cycles_score_stands_beside_its_fault():
    with station.open(DEMO, sim=True, seed=1) as rack:
        rack.selftest()
        assert station.analyze_score(DEMO, sim=True).score == 1
        rack._session.simulation.inject("mx.r1c6=stuck-closed")
        rack.selftest()
    found = station.analyze_score(DEMO, sim=True)
    assert found.faults == ("mx.r1c6",)
    assert found.score + found.failed + found.not_run == pytest.approx(1)
    assert "repair mx.r1c6" in [action.action for action in found.actions]


def test_the_worked_example_needs_two_contours():
    assert station.analyze_rack(DEMO.parent / "three-contours.yaml").elements[0].contours == (
        "y1",
        "y2",
    )


def test_what_is_predicted_for_a_rack_is_what_its_cycles_do():
    found, demo, rng = station.analyze_rack(DEMO), trials(), Random(8)
    assert found.untested == demo.cycle([], 1)[0].untested
    assert found.coverage == pytest.approx(34 / 38)
    (advice,) = found.floor_advice
    assert advice.change.startswith("a 100 Ω resistor on column 8")
    assert demo.cycle([], 1)[0].floors.contact_resistance <= advice.before
    assert trials(REFERENCED).cycle([], 1)[0].floors.contact_resistance <= advice.after < 100
    for element, predicted in zip(demo.rack.wiring.analog, found.elements, strict=False):
        for mode, limit in predicted.drift.items():
            sign = rng.choice((-1, 1))
            assert (
                demo.run([drift(element, mode, sign * 1.1 * limit.detected)], 1).verdict
                != "healthy"
            )
            assert demo.run([drift(element, mode, sign * 1.3 * limit.pinned)], 1).named == (
                element.name,
            )


def test_relays_in_series_cannot_be_told_apart_and_a_relay_is_proposed(write, cli, tmp_path):
    text = (
        FLOOR.read_text()
        .replace("net: dac_out", "net: lead")
        .replace(
            "terminals:",
            "  k: {kind: switch, instrument: switch, channel: 201, between: [lead, dac_out]}\nterminals:",
        )
    )
    path = write("rack.yaml", text)
    found = json.loads(cli("analyze", "rack", path, "--json", "--csv", tmp_path / "table.csv")[1])
    assert found["indistinguishable"] == [["k=stuck-open", "dac=dead"]]
    assert {s.element for s in trials(path).cycle(["k=stuck-open"], 1)[0].suspects} == {"k", "dac"}
    assert found["improvement"]["change"].startswith("a relay between lead and")
    rows = list(csv.reader((tmp_path / "table.csv").read_text().splitlines()))
    assert [row[0] for row in rows[1:] if not any(row[1:])] + ["smu current"] == found["untested"]


def test_the_report_leads_with_the_fault_and_needs_nothing_else(cli, write, tmp_path):
    rack = write("rack.yaml", SMALL.read_text().replace("name: measured", "name: <b>floor"))
    cli("selftest", rack, "--sim", "--fault", "mx.r2c3=stuck-open")
    assert cli("report", rack, "--sim", "-o", tmp_path / "report.html")[0] == 0
    page = (tmp_path / "report.html").read_text()
    assert page.index("mx.r2c3") < page.index("<svg")
    assert not any(text in page for text in ("<b>floor", "http", "<script", "src="))


def test_the_report_claims_no_more_than_it_knows(cli, write, tmp_path):
    pins = [f"p{k}" for k in range(4)]
    text = (
        SMALL.read_text().replace("columns: [", f"columns: [{', '.join(pins)}, ")
        + f"terminals: {pins}\n"
    )
    rack = write("rack.yaml", text)
    for _ in range(2):
        assert cli("selftest", rack, "--sim", "--seed", 1)[0] == 0
    cli("report", rack, "--sim", "-o", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    order = [
        page.index(part)
        for part in ('id="verdict"', "<svg", "What is not covered", "What to do", "<details>")
    ]
    assert order == sorted(order)
    assert "--terminals-open</code>" in page
    for claim in ("Availability is", "The health score is", "cycles before the last"):
        assert claim not in page
