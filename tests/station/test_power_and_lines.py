"""The order of power, digital lines, and commands of the user's own."""

import pytest

import station
from tests.racks import BOARD, LOGIC, watched

TWO_SUPPLIES = (
    BOARD.read_text()
    .replace(
        "  dmm1:   {driver",
        '  psu: {driver: keysight.e36312a, address: "TCPIP::127.0.0.1::5030::SOCKET"}\n  dmm1:   {driver',
    )
    .replace(
        "  dmm1: &dmm",
        "  psu: {kind: source, instrument: psu, net: load_in, range: [0 V, 6 V], withstand: 10 V, tolerance: {gain: 0.1 %, offset: 5 mV}}\n  dmm1: &dmm",
    )
    .replace(
        "  load:  {kind: resistor, net: load_in, resistance: 100 ohm, tolerance: 0.1 %, power: 1 W}\n",
        "",
    )
    .replace("setpoint:  {range", "setpoint:  {supply: true, range")
)


def log_of(circuit):
    """Each output, as it comes on (+) and goes off (-)."""
    log, on = [], set()

    def note(_):
        now = {name for name, output in circuit.outputs.items() if output.on and output.volts}
        now |= {name for name, level in circuit.levels.items() if level}
        log.extend([*(f"+{name}" for name in now - on), *(f"-{name}" for name in on - now)])
        on.clear(), on.update(now)

    circuit.observers.append(note)
    return log


def power_up(rack):
    first = rack.apply(5, to="vcc", limit=0.1, source="smu")
    rack.apply(0.5, to="vin", source="gen")
    rack.apply(3, to="setpoint", source="psu")
    rack.line("reset").set(True)
    return first


def test_signals_go_first_and_supplies_in_reverse(write):
    with watched(write("rack.yaml", TWO_SUPPLIES)) as (rack, circuit):
        power_up(rack)
        log = log_of(circuit)
        rack.read("v33")
        log.clear()
    assert log == ["-reset", "-gen", "-psu", "-smu"]


@pytest.mark.parametrize("way", ["set", "remove"])
def test_a_power_cycle_takes_all_that_came_later_with_it(write, way):
    with watched(write("rack.yaml", TWO_SUPPLIES)) as (rack, circuit):
        log = log_of(circuit)
        first = power_up(rack)
        first.set(0) if way == "set" else first.remove()
        assert log[4:] == ["-reset", "-gen", "-psu", "-smu"]
        first.set(5) if way == "set" else rack.apply(5, to="vcc", limit=0.1, source="smu")
        assert log[8:] == log[:4] == ["+smu", "+gen", "+psu", "+reset"]


def test_a_selftest_is_refused_while_a_stimulus_may_not_be_interrupted():
    with watched(BOARD) as (rack, circuit):
        rack.apply(5, to="vcc", limit=0.1, interruptible=False)
        with pytest.raises(station.InputError, match="would interrupt what is held on vcc"):
            rack.selftest()
        assert circuit.volts("vcc") > 4.9


@pytest.mark.parametrize("after", [0.05, 0.4, 2.0])
def test_an_edge_is_timed_within_its_uncertainty(after):
    with watched(BOARD, f"board.ready.after={after}") as (rack, _):
        rack.apply(5, to="vcc", limit=0.1)
        rack.line("reset").set(False)
        with pytest.raises(TimeoutError, match="ready did not go high within"):
            rack.line("ready").wait_for(True, timeout=0.1)
        rack.line("reset").set(True)
        took = rack.line("ready").wait_for(True, timeout=3)
    assert abs(took - after) <= took.uncertainty < 0.04 + 0.02 * after


def test_lines_drive_a_converter_and_end_at_rest():
    with watched(LOGIC) as (rack, _):
        for number in (0b0110, 0b1011):
            for bit in range(4):
                rack.line(f"o{bit}").set(number >> bit & 1)
            assert (
                sum(rack.line(f"i{bit}").get() << bit for bit in range(4)) == number ^ number >> 1
            )


@pytest.mark.parametrize(
    ("act", "cause"),
    [
        (lambda rack: rack.line("ready").set(True), "is an input"),
        (lambda rack: rack.line("reset").set("low"), "True or False"),
        (lambda rack: rack.line("redy"), 'Did you mean "ready"'),
        (lambda rack: (rack.line("reset").set(False), rack.apply(1, to="nreset")), "output"),
        (lambda rack: (rack.apply(1, to="nreset"), rack.line("reset").set(True)), "another output"),
        (lambda rack: rack.read("vcc", "ohms"), "resistance"),
        (lambda rack: rack.read("vcc", settled=True), "the most that it may move by"),
        (lambda rack: rack.send("smu", ":OUTP ON", safe=":OUTP OFF"), "has to know its state"),
        (lambda rack: rack.send("dmm1", "DISP OFF"), "Say what ends"),
        (lambda rack: rack.send("dmm1", "A\nB", safe=""), "one line"),
        (lambda rack: rack.send("dmm1", "A;B?", safe=""), "asks a question"),
    ],
)
def test_what_would_go_wrong_is_refused(act, cause):
    with watched(BOARD) as (rack, _), pytest.raises(station.InputError, match=cause):
        act(rack)


CHAMBER = """
class Chamber:
    def __init__(self, connection): self.path = connection.address
    def identify(self): return "chamber"
    def setup(self): pass
    def close(self): pass
    def read(self): return 0.0
    def send(self, command):
        with open(self.path, "a") as file: print(command, file=file)
        if command == "BAD": raise OSError("no")
"""


@pytest.mark.parametrize("ending", ["with", "close", "failure"])
def test_a_command_of_ones_own_is_always_undone(write, tmp_path, ending):
    write("chamber.py", CHAMBER)
    log = tmp_path / "log"
    text = f"""
format: 1
name: own
instruments:
  oven: {{driver: "chamber:Chamber", address: "{log}", safe: [IDLE]}}
elements:
  probe: {{kind: meter, instrument: oven, net: t, range: [0 V, 1 V], tolerance: {{offset: 1 mV}}}}
terminals: [t]
"""
    with station.open(write("rack.yaml", text)) as rack:
        hold = rack.send("oven", "HEAT", safe=["COOL", "VENT"])
        if ending == "with":
            hold.remove()
        elif ending == "failure":
            with pytest.raises(station.InstrumentError):
                rack.send("oven", "BAD", safe="UNDO")
    failure = ["BAD", "UNDO", "COOL", "VENT", "IDLE"] if ending == "failure" else ["COOL", "VENT"]
    assert log.read_text().split() == ["IDLE", "HEAT", *failure, "IDLE"]


def test_a_supply_that_began_at_zero_takes_its_place_when_it_gets_a_level(write):
    with watched(write("rack.yaml", TWO_SUPPLIES)) as (rack, circuit):
        late = rack.apply(0, to="setpoint", source="psu")
        first, log = rack.apply(5, to="vcc", limit=0.1, source="smu"), log_of(circuit)
        late.set(3)
        first.remove()
    assert log[-2:] == ["-psu", "-smu"]
