"""Each quantity against the closed form of a device that the test makes."""

import contextlib
import math
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import station
from station.rackfile.model import Measurement
from station.runtime.measurements.settling import settled
from tests.racks import BOARD, FUNCTIONS, watched

TEXT = FUNCTIONS.read_text()
OHMMETER = next(line for line in TEXT.splitlines(True) if "sense: sense" in line)


class Device:
    def __init__(self, update):
        self.update = update


def holds(value, truth, within):
    """The truth is within its uncertainty, and that is no more than this share of it."""
    return abs(value - truth) <= value.uncertainty <= within * abs(truth)


@pytest.fixture
def bench(write):
    def opened(update, *edits, faults=()):
        text = TEXT
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        rack, circuit = stack.enter_context(watched(write("rack.yaml", text), *faults))
        circuit.fit(Device(update))
        return rack

    with contextlib.ExitStack() as stack:
        yield opened


def resistor(ohms):
    return lambda pins: pins["r"].resistor(ohms)


def test_four_wires_leave_out_the_contacts_and_two_cover_them(bench):
    rack = bench(resistor(2.0))
    assert holds(four := rack.read("r", "resistance"), 2.0, 0.02)
    rack.close()
    two = bench(resistor(2.0), (", sense: sense", ""), ("sense, amps_in", "amps_in")).read(
        "r", "resistance"
    )
    assert (holds(two, 2.0, 2), two > 2.3, four.unit) == (True, True, "Ω")


@pytest.mark.parametrize(("ohms", "amps"), [(900, 1e-3), (1500, 1e-4), (15e3, 1e-5), (9e4, 1e-5)])
@pytest.mark.parametrize("volts", [-5e-4, 1e-3, 5e-3])
def test_a_small_level_of_its_own_costs_what_the_test_current_makes_of_it(bench, ohms, amps, volts):
    value = bench(lambda pins: pins["r"].drive(volts, ohms)).read("r", "resistance")
    assert holds(value, ohms, 5e-4 + 2 * abs(volts) / amps / ohms)


@pytest.mark.parametrize("driver", ["keithley.2400", "yokogawa.gs200"])
@pytest.mark.parametrize("ohms", [47, 4700])
def test_with_no_ohmmeter_a_source_gives_the_current(bench, driver, ohms):
    edits = (OHMMETER, ""), ("sense, amps_in", "amps_in"), ("keithley.2400", driver)
    value = bench(resistor(ohms), *edits).read("r", "resistance")
    assert (holds(value, ohms, 0.03), value.elements[0]) == (True, "smu")


def test_a_live_pin_has_the_resistance_behind_it_and_an_open_one_has_none(bench):
    rack = bench(lambda pins: pins["r"].drive(3.3, 4700))
    assert holds(rack.read("r", "resistance"), 4700, 0.01)
    assert "open circuit" in rack.read("out", "resistance").problem


def test_an_ohmmeter_keeps_off_a_pin_that_does_not_withstand_it(bench):
    weak = "r:   {range: [0 V, 10 V], withstand: 12 V}", "r: {range: [0 V, 2 V], withstand: 3 V}"
    value = bench(resistor(1000), weak).read("r", "resistance")
    assert (holds(value, 1000, 0.01), "smu" in value.elements) == (True, True)


def test_a_current_is_read_by_an_ammeter_a_load_or_its_source(bench):
    def update(pins):
        pins["out"].drive(5, 10, 0.012)
        pins["r"].resistor(500)

    rack = bench(update)
    assert holds(rack.read("out", "current"), 0.012, 0.002)
    with rack.connect("out", "load"):
        assert holds(value := rack.read("out", "current"), 0.012, 0.002)
        assert "load" in value.elements
    with rack.apply_current(0.002, to="r", limit=5) as forced:
        assert (holds(forced.current(), 0.002, 0.003), forced.limit) == (True, 5)
        power = rack.read("r") * forced.current()
        assert (power, power.unit) == (pytest.approx(0.002**2 * 500, rel=0.005), "W")


def test_a_source_that_cannot_measure_hands_over_to_one_that_can(bench):
    rack = bench(resistor(500), ("gain: 0.05 %, offset: 2.5 mV", "gain: 5 %, offset: 2.5 mV"))
    stimulus = rack.apply(0.4, to="r")
    with pytest.warns(UserWarning, match="gen, which drives r, cannot measure"):
        amps = stimulus.current()
    assert amps == pytest.approx(rack.read("r") / 500, rel=0.01)
    with pytest.raises(station.InputError, match="a `source` that can"):
        rack.apply(0.1, to="p", source="gen").current()


def test_the_uncertainty_covers_a_meters_load_on_a_weak_pin(bench):
    edits = [("noise: 5 uV", "noise: 5 uV\n    input_resistance: 10 Mohm")]
    edits.append(("output_resistance: 100 ohm", "output_resistance: 100 kohm"))
    value = bench(lambda pins: pins["p"].drive(5, 1e5), *edits).read("p")
    assert (holds(value, 5, 0.012), value < 4.96) == (True, True)


def test_the_uncertainty_covers_a_contact_that_the_meter_shares_with_a_current(write):
    text = BOARD.read_text().replace("[bus1, bus2, bus3, bus4]", "[bus1]")
    with watched(write("rack.yaml", text)) as (rack, circuit):
        rack.apply(5, to="vcc", limit=0.1)
        rack.wait(0.1)
        value, truth = rack.read("vcc"), circuit.volts("vcc")
    assert (holds(value, truth, 0.01), value - truth > 1e-3) == (True, True)


def test_a_sine_is_read_within_the_band_and_refused_beyond_it(bench):
    def update(pins):
        pins["p"].resistor(1e6)
        pins["n"].drive(2.5, 10)
        pins["n"].amplify("p", 2, 5e3, 5)

    rack = bench(
        update,
        (
            "band: [20 Hz, 20 kHz], tolerance: {gain: 1 %",
            "band: [20 Hz, 1 MHz], tolerance: {gain: 1 %",
        ),
    )
    sine = rack.apply_sine(0.5, hertz=5e3, to="p")
    assert holds(rack.read("n", "ac") / rack.read("p", "ac"), math.sqrt(2), 0.02)
    assert holds(rack.read("n", "frequency"), 5e3, 2e-4)
    sine.set(hertz=1e5)
    with pytest.raises(station.InputError, match="band that covers the sine of 100 kHz"):
        rack.read("n", "ac")
    with pytest.raises(station.UnsafeError, match="crest"):
        rack.apply_sine(0.5, hertz=1e3, to="out")


def test_a_floating_meter_reads_across_two_terminals_and_another_subtracts(bench):
    def update(pins):
        pins["p"].drive(4.01, 100)
        pins["n"].drive(4.0, 100)

    rack = bench(update)
    assert holds(rack.read("p", against="n"), 0.01, 0.03)
    with pytest.raises(station.NoRouteError, match="against n"):
        rack.read("p", "ac", against="n")
    rack.close()
    edits = ("net: dmm2_in", "net: dmm2_in\n    low: dmm2_lo"), ("load_in]", "load_in, dmm2_lo]")
    value = bench(update, *edits).read("p", against="n")
    assert (holds(value, 0.01, 0.015), value.elements[0]) == (True, "dmm2")


class Clock:
    """Stands in for the fixture. A reading takes 50 ms."""

    is_on_paper, time = False, 0.0

    def now(self):
        return self.time

    def pause(self, seconds):
        self.time += seconds


@settings(max_examples=150)
@given(st.floats(-2, 2), st.floats(-2.5, 0.7), st.floats(-4, -1))
def test_a_settled_reading_is_near_the_end_of_an_exponential_or_has_no_value(tau, size, within):
    tau, size, within, clock = 10**tau, 10**size, 10**within, Clock()

    def read():
        clock.pause(0.05)
        return station.Value(3 - size * math.exp(-clock.time / tau), "V", 1e-9)

    what = Measurement("x", "x", "voltage", settled=within, timeout=1000)
    value = settled(clock, what, read(), read)
    assert value.problem or abs(value - 3) <= max(within, value.uncertainty) or clock.time >= 1000
    assert not value.problem or tau > 30


def test_a_level_that_keeps_moving_has_no_value(bench):
    value = bench(lambda pins: (pins["p"].drive(pins.time / 10), pins.wake(0.01))).read(
        "p", settled=1e-3, timeout=1
    )
    assert (math.isnan(value), "had not settled after 1 s" in value.problem) == (True, True)


@pytest.mark.parametrize(
    ("edit", "ends", "cause"),
    [
        (("power: 1 W", "power: 0.25 W"), ("out", "load"), "past half of its power"),
        (("out: {range: [0 V, 5 V], ", "out: {"), ("out", "load_in"), "out has 9 V"),
        (
            ("r:   {range: [0 V, 10 V], withstand: 12 V}", "r: {withstand: 3 V}"),
            ("p", "r"),
            "harm it",
        ),
        (("", ""), ("out", "lead"), 'Did you mean "load"'),
    ],
)
def test_a_connection_that_could_do_harm_is_refused(bench, edit, ends, cause):
    rack = bench(lambda pins: pins["out"].drive(9), edit)
    with pytest.raises(station.InputError, match=cause):
        rack.connect(*ends)


MEASUREMENTS = """
measurements:
  idle:   {at: vcc, force: 5 V, limit: 100 mA, settle: 100 ms, read: current}
  loaded: {at: vcc, force: 5 V, limit: 100 mA, settle: 100 ms, read: current, connect: [v33, load]}
  rail:   {at: v33, read: voltage, settled: 1 mV, hold: {vcc: {force: 5 V, limit: 100 mA}}}
  gain:   {at: vin, force: 0.2 V, hertz: 1 kHz, offset: 0.4 V, read: ac, read_at: vout, hold: {vcc: 5 V}}
  pull:   {at: sda, read: resistance}
  held:   {at: ready, read: line, settle: 1 s, hold: {vcc: 5 V}, lines: {reset: low}}
  starved: {at: v33, read: voltage, hold: {vcc: {force: 5 V, limit: 5 mA}}}
simulation:"""


def test_named_measurements_use_every_function(write):
    path = write("rack.yaml", BOARD.read_text().replace("\nsimulation:", MEASUREMENTS))
    with watched(path) as (rack, _):
        found = {
            name: rack.measure(name) for name in ("idle", "loaded", "rail", "gain", "pull", "held")
        }
        assert "at its limit of 5 mA" in rack.measure("starved").problem
    expected = {
        "idle": (0.012 + 3.3 / 1000),
        "loaded": (0.012 + 3.3 / 1000) + 3.3 / 101,
        "rail": 3.3,
        "gain": 1,
        "pull": 5700,
        "held": 0,
    }
    assert found == pytest.approx(expected, rel=0.02)


def test_a_part_is_screened_by_ac_and_an_open_pin_leaves_it_unscreened(write):
    from station.screening.rule import Rule, Signal

    path = write("rack.yaml", BOARD.read_text().replace("\nsimulation:", MEASUREMENTS))
    rule, found = Rule(features=(Signal("gain", "V", at_least=0.9),), accept_at=1), []
    for fault in ("amplifier.gain=5", "amplifier.gain=4", "vout=open"):
        with watched(path, f"board.{fault}") as (rack, _):
            if not found:
                rack.selftest()
            found.append(rack.screen(rule, fault))
    assert [part.class_ for part in found] == ["K1", "K2", None]
    assert not [name for name in found[0].unverified if " " in name]


@pytest.mark.parametrize("meters", ["ohmmeter", "source"])
def test_no_open_relay_on_the_way_passes_for_a_resistance(bench, meters):
    edits = [(OHMMETER, ""), ("sense, amps_in", "amps_in")] * (meters == "source")
    with bench(resistor(47), *edits) as rack:
        relays = [name for name in rack.read("r", "resistance").elements if "x.r" in name]
    assert len(relays) == 4
    for relay in relays:
        with bench(resistor(47), *edits, faults=[f"{relay}=stuck-open"]) as rack:
            assert rack.read("r", "resistance").problem, relay


def test_a_meter_that_is_off_its_load_does_not_pass_for_a_small_current(bench):
    def update(pins):
        pins["out"].drive(5, 10, 0.012)

    edit = (
        "terminals:",
        "measurements:\n  loop: {at: out, read: current, connect: [out, load]}\nterminals:",
    )
    with bench(update, edit) as rack:
        good = rack.measure("loop")
    for relay in (name for name in good.elements if "x.r" in name):
        with (
            bench(update, edit, faults=[f"{relay}=stuck-open"]) as rack,
            warnings.catch_warnings(record=True) as said,
        ):
            assert rack.measure("loop").problem or "open contact" in str(said[0].message), relay


def test_what_the_racks_own_parts_would_spoil_is_covered_or_has_no_value(bench):
    def update(pins):
        pins["p"].drive(1, 100)
        pins["n"].drive(2, 100)
        pins["n"].oscillate(0.5, 2.5e5)
        pins["r"].drive(0.002, 100)

    rack = bench(update)
    assert holds(rack.read("p", "current"), 0.01, 0.8)
    assert holds(rack.read("r", "resistance"), 100, 0.03)
    assert "250 kHz, which is outside the band" in rack.read("n", "ac").problem


SCANNED = """
format: 1
name: scanned
ground: gnd
instruments:
  daq: {driver: keysight.34970a, address: /dev/ttyUSB0}
  psu: {driver: rigol.dp800, address: /dev/ttyUSB1}
elements:
  psu: {kind: source, instrument: psu, net: out, range: [0 V, 9 V], tolerance: {offset: 10 mV}, current: {range: [0 A, 1 A], tolerance: {offset: 1 mA}}}
  dmm: {kind: meter, instrument: daq, scans: mux, range: [-10 V, 10 V], tolerance: {offset: 50 uV}}
  mux: {kind: multiplexer, instrument: daq, common: [com, lo], channels: {101: [a, gnd], 102: [a, b], 103: [b, gnd]}}
  k1: {kind: switch, instrument: daq, channel: 201, between: [out, ref_in]}
  k2: {kind: switch, instrument: daq, channel: 202, between: [ref_in, b]}
  k3: {kind: switch, instrument: daq, channel: 203, between: [out, c]}
  ref: {kind: resistor, net: ref_in, resistance: 250 ohm, tolerance: 0.1 %, power: 2 W}
  far: {kind: resistor, between: [c, a], resistance: 1 ohm, tolerance: 1 %, power: 2 W}
terminals: [a, b]
"""


def test_a_differential_channel_is_used_and_a_current_through_a_reference_refused(write):
    with watched(write("rack.yaml", SCANNED)) as (rack, _):
        assert rack.read("a", against="b").elements == ("dmm", "mux.102")
        with (
            rack.apply(2, to="b", limit=0.05) as level,
            pytest.raises(station.InputError, match="feeds the resistor ref"),
        ):
            level.current()
