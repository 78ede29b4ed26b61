import json

import pytest

from sim.faults import PASSING_GLITCHES, TOLERATED
from tests.racks import BENCH, DEMO, trials


@pytest.mark.parametrize("mode", [*PASSING_GLITCHES, *TOLERATED])
@pytest.mark.parametrize("instrument", ["dmm1", "smu", "switch"])
def test_a_link_fault_does_not_change_the_verdict(instrument, mode):
    result, simulation = trials().cycle([f"{instrument}=link:{mode}@9", "mx.r2c3=stuck-open"], 1)
    assert result.faults == ("mx.r2c3",)
    assert not simulation.watch.unsafe()


@pytest.mark.parametrize("mode", ["timeout", "late", "garbled"])
def test_a_modbus_line_recovers(mode):
    assert trials(BENCH).cycle([f"relays=link:{mode}@9"], 1)[0].verdict == "healthy"


@pytest.mark.parametrize("instrument", ["dmm1", "dmm2", "amp"])
def test_a_silent_instrument_aborts_the_cycle_blames_nothing_and_the_rest_is_made_safe(instrument):
    result, simulation = trials().cycle([f"{instrument}=link:silent@14"], 1)
    assert (result.verdict, result.faults) == ("aborted", ())
    assert instrument in result.message
    assert simulation.watch.unsafe().keys() <= {instrument}


def test_a_trace_replays_to_the_same_result(cli, tmp_path):
    trace = tmp_path / "cycle.trace"
    first = cli(
        "selftest",
        DEMO,
        "--sim",
        "--fault",
        "dac=gain:1%",
        "--fault",
        "dmm1=link:late@8",
        "--trace",
        trace,
        "--json",
    )
    again = cli("selftest", DEMO, "--replay", trace, "--json")
    assert first[0] == again[0] == 1
    assert json.loads(again[1])["steps"] == json.loads(first[1])["steps"]


def test_settings_that_did_not_change_are_not_sent_again(cli, tmp_path):
    cli("selftest", DEMO, "--sim", "--trace", tmp_path / "trace")
    text = (tmp_path / "trace").read_text()
    assert text.count("VOLT:DC:NPLC 1") == text.count("OUTP1:LOAD INF") == 1
    assert text.count("READ?") > 10


def test_a_module_behind_a_sim900_recovers_from_a_glitch(write):
    path = write("rack.yaml", DEMO.read_text().replace("srs.sim983,", "srs.sim983, port: 3,"))
    assert trials(path).cycle(["amp=link:late@9", "amp=gain:3%"], 1)[0].faults == ("amp",)
