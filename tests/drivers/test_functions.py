"""Every shipped driver's further functions, through its simulated instrument."""

import pytest

from station.rackfile.descriptions import shipped, shipped_names
from tests.racks import watched

DRIVERS = {name: shipped(name) for name in shipped_names()}
RATED = "{range: [0 %s, %s], tolerance: {gain: 0.1 %%, offset: %s}%s}"
AC = "ac: " + RATED % ("V", "1 V", "1 mV", ", band: [20 Hz, 20 kHz]")
AMPS = "current: {range: [0 A, 50 mA], tolerance: {gain: 0.1 %%, offset: 20 uA}%s}"
DC = "range: [0 V, 5 V], tolerance: {gain: 0.1 %, offset: 2 mV}"
HEAD = """
format: 1
name: one
instruments:
  it: {{driver: {name}, address: "TCPIP::127.0.0.1::5025::SOCKET"}}
  dmm: {{driver: keysight.34461a, address: "TCPIP::127.0.0.1::5026::SOCKET"}}
terminals: [t, u]
elements:
"""


class Device:
    def __init__(self, update):
        self.update = update


def having(test):
    return pytest.mark.parametrize("name", [name for name, one in DRIVERS.items() if test(one)])


@having(lambda d: d.meter)
def test_a_meter_reads_each_function_and_then_volts_again(write, name):
    meter = DRIVERS[name].meter
    scans = meter.scan and meter.scan.only
    first = 1001 if name == "keithley.3706a" else 101
    functions = [
        AC,
        "frequency: " + RATED % ("Hz", "1 MHz", "0 Hz", ""),
        "resistance: " + RATED % ("ohm", "1 Mohm", "1 ohm", ""),
    ]
    functions.append(AMPS % (", net: u" + ", channel: 121" * bool(scans)))
    text = HEAD.format(name=name).replace("  dmm:", "  #")
    text += f"  m: {{kind: meter, instrument: it, {'scans: mux' if scans else 'net: t'}, {DC}, {', '.join(functions)}}}\n"
    text += (
        f"  mux: {{kind: multiplexer, instrument: it, common: c, channels: {{{first}: t}}}}\n"
        * bool(scans)
    )

    def sine(pins):
        pins["t"].drive(2.0)
        pins["t"].oscillate(0.5, 1234)
        pins["u"].drive(5, 10, 0.01)

    with watched(write("rack.yaml", text)) as (rack, circuit):
        circuit.fit(Device(sine))
        found = [
            rack.read("t", "ac"),
            rack.read("t", "frequency"),
            rack.read("u", "current"),
            rack.read("t"),
        ]
        circuit.fit(Device(lambda pins: pins["t"].resistor(3300)))
        found.append(rack.read("t", "resistance"))
    assert found == pytest.approx([0.5, 1234, 0.01, 2.0, 3300], rel=0.005)


@having(lambda d: d.source and (d.source.sine or d.source.current or d.source.read_current))
def test_a_source_gives_or_reads_what_its_description_says(write, name):
    source = DRIVERS[name].source
    text = HEAD.format(name=name) + f"  m: {{kind: meter, instrument: dmm, net: t, {DC}, {AC}}}\n"
    text += (
        f"  s: {{kind: source, instrument: it, net: t, {DC}, {AC if source.sine else AMPS % ''}}}\n"
    )
    with watched(write("rack.yaml", text.replace("[t, u]", "[t]"))) as (rack, circuit):
        circuit.fit(Device(lambda pins: pins["t"].resistor(200)))
        if source.sine:
            with rack.apply_sine(0.5, hertz=1e3, offset=1, to="t"):
                assert [rack.read("t", "ac"), rack.read("t")] == pytest.approx([0.4, 0.8], rel=0.01)
        if source.current:
            with rack.apply_current(0.01, to="t", limit=5):
                assert rack.read("t") == pytest.approx(2, rel=0.005)
        with rack.apply(4, to="t", limit=None if source.sine else 0.05) as level:
            assert rack.read("t") == pytest.approx(3.2 if source.sine else 4, rel=0.01)
            if source.read_current or (source.current and source.current.sense):
                assert level.current() == pytest.approx(0.02, rel=0.05)


@having(lambda d: d.line_commands)
def test_the_lines_of_one_port_are_set_apart(write, name):
    text = HEAD.format(name=name).replace("  dmm:", "  #").replace("terminals: [t, u]\n", "")
    for bit in (0, 5):
        text += f"  o{bit}: {{kind: line, instrument: it, channel: 301, bit: {bit}, net: n{bit}, direction: out}}\n"
        text += f"  i{bit}: {{kind: line, instrument: it, channel: 302, bit: {7 - bit}, net: n{bit}, direction: in}}\n"
    with watched(write("rack.yaml", text)) as (rack, _):
        rack.line("o5").set(True)
        assert (rack.line("i0").get(), rack.line("i5").get()) == (False, True)
        assert rack.selftest().verdict == "healthy"
