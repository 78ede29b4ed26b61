"""A fixed divider, whose small output an open net can imitate."""

import json

import pytest

from contours.goal import Goal
from sim.faults import Realism
from station.analysis.reasons import why_not
from station.campaign.trials import Trials
from station.rackfile.load import load_rack
from station.runtime.session import Session
from tests.racks import trials

RACK = """
format: 1
name: divider
instruments:
  smu: {driver: keithley.2400, address: "TCPIP::127.0.0.1::5025::SOCKET"}
  dac: {driver: yokogawa.gs200, address: "TCPIP::127.0.0.1::7655::SOCKET"}
  dmm1: {driver: keysight.34461a, address: "TCPIP::127.0.0.1::5026::SOCKET"}
  dmm2: {driver: keithley.2000, address: "TCPIP::127.0.0.1::5027::SOCKET"}
  sw: {driver: keysight.34970a, address: "TCPIP::127.0.0.1::5028::SOCKET"}
elements:
  smu: {kind: source, instrument: smu, net: smu_out, range: [-10, 10], tolerance: {gain: 0.05 %, offset: 1 mV}}
  dac: {kind: source, instrument: dac, net: dac_out, range: [-10, 10], tolerance: {gain: 200 ppm, offset: 300 uV}}
  dmm1: {kind: meter, instrument: dmm1, net: dmm1_in, range: [-10, 10], tolerance: {gain: 100 ppm, offset: 100 uV}}
  dmm2: {kind: meter, instrument: dmm2, net: dmm2_in, range: [-10, 10], tolerance: {gain: 100 ppm, offset: 100 uV}}
  div:
    kind: normalizer
    input: div_in
    output: div_out
    gain: GAIN
    range: [-10, 10]
    tolerance: {gain: 0.1 %, offset: 100 uV}
    input_resistance: 100 kohm
    output_resistance: 9 kohm
  mx:
    kind: matrix
    instrument: sw
    slot: 1
    rows: [bus1, bus2, bus3]
    columns: [smu_out, dac_out, dmm1_in, dmm2_in, div_in, div_out]
"""


@pytest.fixture
def tenth(write):
    return write("tenth.yaml", RACK.replace("GAIN", "0.1"))


@pytest.fixture
def hundredth(write):
    """Its relays are far more reliable than its divider."""
    return write("hundredth.yaml", RACK.replace("GAIN", "0.01") + "    prior: 0.00001\n")


def test_a_slow_contour_clears_a_divider_and_replays(tenth, cli, tmp_path):
    trace = tmp_path / "trace.jsonl"
    result = json.loads(cli("selftest", tenth, "--sim", "--seed", 1, "--json", "--trace", trace)[1])
    assert result["verdict"] == "healthy" and "div" not in result["untested"]
    assert any(step["contour"].endswith(",slow") for step in result["steps"])
    replayed = json.loads(cli("selftest", tenth, "--replay", trace, "--json")[1])
    assert (replayed["verdict"], replayed["steps"]) == ("healthy", result["steps"])


def test_a_slow_contour_waits_at_each_of_its_three_levels(tenth, monkeypatch):
    pauses = []
    monkeypatch.setattr(Session, "pause", lambda _, seconds: pauses.append(seconds))
    result, _ = trials(tenth).cycle([], 1)
    slow = [step for step in result.steps if step.contour.endswith(",slow")]
    assert slow and pauses == [0.5] * 3 * len(slow)


@pytest.mark.parametrize(
    ("spec", "element", "mode"),
    [("div=gain:+1%", "div", "gain"), ("mx.r2c6=leak:1Mohm", "mx.r2c6", "leaky")],
)
def test_a_divider_that_works_is_not_called_dead(tenth, spec, element, mode):
    result, _ = trials(tenth).cycle([spec], 1)
    assert (result.faults, result.suspects[0].mode) == ((element,), mode)


def test_a_death_that_nothing_can_refute_names_nobody(hundredth):
    result, _ = Trials(load_rack(hundredth), Goal(0.95), Realism()).cycle(
        ["mx.r2c6=leak:100kohm"], 1
    )
    assert not result.faults
    assert result.confidence < 0.95


def test_such_a_death_is_listed_when_it_is_the_truth(hundredth):
    results = [trials(hundredth).cycle(["div=dead"], seed)[0] for seed in range(4)]
    assert {result.verdict for result in results} == {"fault", "ambiguous"}
    assert [result.suspects[0].element for result in results] == ["div"] * 4


def test_such_a_divider_is_still_named_for_a_drift(hundredth):
    result, _ = trials(hundredth).cycle(["div=gain:+5%"], 1)
    assert (result.faults, result.suspects[0].mode) == (("div",), "gain")


def test_check_lists_what_a_selftest_leaves_untested(hundredth, cli):
    untested = json.loads(cli("check", hundredth, "--json")[1])["untested"]
    assert "div" in untested
    assert untested == list(trials(hundredth).cycle([], 1)[0].untested)


def test_the_analysis_gives_the_small_signal_as_the_reason(hundredth):
    catalog = trials(hundredth).catalogs.get(frozenset(), False)
    elements = {element.name: element for element in catalog.network.wiring.elements}
    for name, mode in (("div", "dead"), ("mx.r1c6", "stuck-open")):
        assert "the signal there is too small" in why_not(catalog, elements[name], [mode])
