"""Whole cycles through the real drivers. The truth is the fault that the simulator was given."""

from random import Random

import pytest

from contours.circuit import components as w
from sim.faults import Fault
from station.campaign.trials import drift
from tests.racks import BENCH, CHAINED, DEMO, WIDE, trials

TERMINAL_RELAYS = tuple(f"mx.r{row}c8" for row in range(1, 5))


def test_a_good_rack_is_healthy_in_few_contours_with_the_terminal_relays_untested():
    result, simulation = trials().cycle([], 1)
    assert (result.verdict, result.untested) == ("healthy", TERMINAL_RELAYS)
    assert result.confidence >= 0.999
    assert len(result.steps) <= 14
    assert not simulation.watch.violations


@pytest.mark.parametrize(
    ("rack", "count"),
    [(DEMO, 74), (CHAINED, None), (BENCH, None)],
    ids=["demo", "chained", "bench"],
)
def test_gross_faults_are_named_and_no_safety_rule_is_broken(rack, count):
    faults = [
        drift(element, mode, (-1) ** k * 20)
        if mode in (w.GAIN, w.OFFSET)
        else Fault(element.name, mode)
        for k, (element, mode) in enumerate(trials(rack).modes)
        if mode in (w.STUCK_OPEN, w.STUCK_CLOSED, w.DEAD)
        or (rack == DEMO and mode in (w.GAIN, w.OFFSET))
    ]
    assert len(faults) == count or (count is None and len(faults) > 20)
    done = [trials(rack).run([fault], seed) for seed, fault in enumerate(faults)]
    assert [t for t in done if t.named != (t.faults[0].target,) or not t.safe] == []


@pytest.mark.parametrize("element", ["gen", "dac", "amp", "dmm1"])
@pytest.mark.parametrize("form", ["open", "zero"])
def test_both_forms_of_a_dead_element_are_named(element, form):
    assert trials().cycle([f"{element}=dead:{form}"], 2)[0].faults == (element,)


@pytest.mark.parametrize("seed", range(4))
def test_a_normalizers_moderate_gain_drift_is_named_and_estimated(seed):
    result, _ = trials().cycle(["amp=gain:+2%"], seed)
    estimate = next(e for e in result.estimates if e.element == "amp")
    assert result.faults == ("amp",)
    assert estimate.gain == pytest.approx(0.02, abs=0.005)
    assert estimate.tolerance_used > 2


def test_two_meters_that_no_source_can_settle_convict_neither_wrongly():
    verdicts = [trials().cycle(["dmm1=gain:+250ppm"], seed)[0] for seed in range(12)]
    assert all(result.faults in ((), ("dmm1",)) for result in verdicts)
    ambiguous = next(result for result in verdicts if result.verdict == "ambiguous")
    assert {"dmm1", "dmm2"} <= {suspect.element for suspect in ambiguous.suspects}
    assert "would tell them apart" in ambiguous.message


@pytest.mark.parametrize("at", [1, 2, 5, 8])
def test_one_wild_reading_convicts_nobody(at):
    assert trials().cycle([f"dmm1=wild@{at}"], at)[0].verdict == "healthy"


@pytest.mark.parametrize("row", ["bus1", "bus2", "bus3", "bus4"])
def test_a_cut_row_gives_neither_a_name_nor_a_clean_bill(row):
    assert trials().cycle([f"{row}=cut"], 1)[0].verdict in ("inconclusive", "ambiguous")


def test_two_stuck_relays_give_one_name_or_with_all_both():
    rng = Random(5)
    for seed in range(6):
        pair = [
            Fault(f"mx.r{row}c{rng.randint(1, 7)}", w.STUCK_OPEN)
            for row in rng.sample(range(1, 5), 2)
        ]
        names = {fault.target for fault in pair}
        assert set(trials().run(pair, seed).named) < names
        assert set(trials(find_all=True).run(pair, seed).named) == names


@pytest.mark.parametrize(
    ("first", "second", "seed"),
    [
        ("mx.r4c2=leak:1572ohm", "mx.r3c5=leak:71976ohm", 103514053134328),
        ("mx.r4c3=resistance:2108ohm", "mx.r4c2=resistance:544ohm", 173438525937),
        ("mx.r2c6=leak:99568ohm", "mx.r2c5=resistance:188246ohm", 108243740013425),
    ],
    ids=["two leaks", "two contacts", "one of each"],
)
def test_two_worn_relays_that_mimic_a_third_do_not_convict_it(first, second, seed):
    result, _ = trials().cycle([first, second], seed)
    assert result.faults
    assert set(result.faults) <= {spec.partition("=")[0] for spec in (first, second)}


def test_relays_cut_off_by_a_dead_element_are_untested():
    result, _ = trials(find_all=True).cycle(["smu=dead"], 1)
    assert result.faults == ("smu",)
    assert "mx.r1c2" not in result.cleared
    assert "mx.r1c2" in result.untested


def test_an_empty_fixture_lets_the_terminal_relays_be_tested():
    assert trials().cycle(["mx.r2c8=stuck-open"], 1)[0].verdict == "healthy"
    assert trials(terminals_open=True).cycle(["mx.r2c8=stuck-open"], 1)[0].faults == ("mx.r2c8",)


def test_the_full_sweep_takes_five_times_the_rack_time():
    full, quick = (trials(full=flag).run([], 1) for flag in (True, False))
    assert full.verdict == "healthy"
    assert full.contours >= 56 + 6
    assert full.rack_seconds > 5 * quick.rack_seconds


@pytest.mark.parametrize("pair", [("r2c2", "r3c2"), ("r2c6", "r2c7"), ("r1c7", "r2c5")])
def test_two_stuck_closed_relays_that_act_together_are_not_taken_for_a_third(pair):
    names = {f"mx.{relay}" for relay in pair}
    result, _ = trials(find_all=True).cycle([f"{name}=stuck-closed" for name in names], 1)
    assert set(result.faults) == names


@pytest.mark.parametrize(
    "specs",
    [
        ("mx.r2c1=stuck-open", "mx.r4c7=stuck-open"),
        ("mx.r1c2=stuck-closed", "mx.r2c6=stuck-open"),
        ("mx.r3c4=stuck-closed", "mx.r1c8=stuck-open"),
    ],
)
def test_relays_that_could_join_two_outputs_do_not_explain_everything(specs):
    result, _ = trials(WIDE, find_all=True).cycle(specs, 73)
    assert set(result.faults) == {spec.partition("=")[0] for spec in specs}


@pytest.mark.parametrize(
    ("specs", "seed"),
    [
        (("left.r1c4=stuck-closed", "right.r2c2=stuck-open"), 251757780820484),
        (("left.r1c2=stuck-open", "k2=stuck-closed"), 137532187698454),
    ],
)
def test_a_pass_that_a_second_fault_caused_convicts_no_third(specs, seed):
    (named,) = trials(CHAINED).cycle(specs, seed)[0].faults
    assert named in {spec.partition("=")[0] for spec in specs}


@pytest.mark.parametrize(
    ("closed", "opened"), [("r1c4", "r3c5"), ("r1c5", "r2c4"), ("r2c4", "r4c5")]
)
def test_an_amplifier_that_could_latch_does_not_hide_a_second_relay(closed, opened):
    specs = f"mx.{closed}=stuck-closed", f"mx.{opened}=stuck-open"
    result, simulation = trials(find_all=True).cycle(specs, 61)
    assert set(result.faults) == {f"mx.{closed}", f"mx.{opened}"}
    assert not simulation.watch.violations


def test_a_cut_between_two_chained_matrices_is_noticed():
    assert trials(CHAINED).cycle(["a=cut"], 1)[0].verdict == "inconclusive"


def test_an_intermittent_relay_that_shows_itself_is_named_and_convicts_no_other():
    shown = named = 0
    for seed in range(12):
        relay = f"mx.r{seed % 4 + 1}c{seed % 7 + 1}"
        result, _ = trials().cycle([f"{relay}=intermittent"], seed)
        has_failed = any(step.result == "fail" for step in result.steps)
        assert result.faults in ((), (relay,))
        assert (result.verdict == "healthy") == (not has_failed)
        shown += has_failed
        named += result.faults == (relay,)
    assert named == shown >= 6


@pytest.mark.parametrize("seed", [19856, 38614, 39902])
def test_a_relay_that_fits_a_drift_by_predicting_nothing_is_put_to_the_test(seed):
    assert trials(WIDE).cycle(["div=gain:4%"], seed)[0].faults == ("div",)


def test_an_amplifier_that_is_fed_back_may_take_a_sink_to_its_limit():
    faults = [Fault("mx.r4c5", "stuck-closed"), Fault("mx.r4c7", "stuck-open")]
    result, _ = trials(find_all=True).cycle(faults, 32912578571540)
    assert set(result.faults) == {"mx.r4c5", "mx.r4c7"}
