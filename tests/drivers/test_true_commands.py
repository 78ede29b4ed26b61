"""What is sent is what the rack file means, and what would not be is refused."""

import contextlib
import subprocess
import sys
import time
from subprocess import PIPE

import pytest
import pyvisa
from pymodbus.framer import FramerRTU

import station
from drivers import transport
from drivers.roles import Connection
from station.rackfile.load import load_rack
from tests.drivers.mock import METER, SOURCE, Mock, one_element, scpi
from tests.racks import BENCH, DEMO, FLOOR, ROOT, served, trials


def edited(write, path, *pairs):
    text = path.read_text()
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    return write("rack.yaml", text)


def test_channel_2_of_a_generator_drives_output_2(write):
    table = scpi("Agilent Technologies,33512B,1,1")
    mock = Mock(table)
    with mock.port() as address:
        path = edited(
            write,
            one_element(write, address, SOURCE, element="channel: 2"),
            "acme.yaml",
            "keysight.33500b",
        )
        with station.open(path) as rack:
            rack.apply(1.5, to="dut")
        assert {"SOUR2:VOLT:OFFS 1.5", "OUTP2 ON", "OUTP2:LOAD INF"} <= set(mock.commands)
        mock.answer = scpi("Agilent Technologies,33511B,1,1")
        with pytest.raises(station.InstrumentError, match="channel 2 is missing"):
            station.open(path)


@pytest.mark.parametrize(
    ("path", "old", "new", "cause"),
    [
        (DEMO, "instrument: gen", "instrument: gen\n    channel: 3", "only channel 1, 2"),
        (DEMO, "instrument: dac", "instrument: dac\n    channel: 2", "no {channel}"),
        (DEMO, "instrument: dmm1", "instrument: dmm1\n    channel: 2", "no {channel}"),
        (DEMO, "slot: 1", "channel: 201", 'by its "slot"'),
        (DEMO, "keysight.33500b,", "keysight.33500b, baud: 9600,", "serial line"),
        (DEMO, "keysight.33500b,", "keysight.33500b, jacks: rear,", "jacks"),
        (DEMO, "keithley.2400,", "keithley.2400, unit: 2,", "Modbus"),
        (DEMO, "keithley.2400,", "keithley.2400, visa: '@ivi',", "VISA"),
        (DEMO, "keithley.2400,", "keithley.2400, options: {nplc: 10},", "class"),
        (DEMO, "keithley.2400,", "keithley.2400, gpib: 24,", "adapter"),
        (BENCH, "channel: 2", "channel: 1", "0 V to 6 V of channel 1"),
        (BENCH, "unit: 1,", "unit: 1, echo: true,", "description"),
        (FLOOR, "force: 1 mA, limit: 2 V,", "limit: 2 V,", 'without "force"'),
    ],
)
def test_check_refuses_what_a_driver_would_ignore(path, old, new, cause, write, cli):
    code, _, error = cli("check", edited(write, path, old, new))
    assert (code, cause in error, "rack.yaml:" in error) == (2, True, True)


def test_a_harmless_idle_key_does_not_stop_a_stored_rack_file_from_opening(write):
    assert load_rack(edited(write, DEMO, "keithley.2400,", "keithley.2400, unit: 2,")).idle_keys


def test_a_description_whose_commands_disagree_about_the_channel_is_refused(write, cli):
    description = SOURCE.replace("VOLT {volts}", "VOLT{channel} {volts}")
    code, _, error = cli("check", one_element(write, "/dev/null", description))
    assert (code, "source.on: has no {channel}" in error) == (2, True)


CLASS = """
class Supply:
    calls, limit_range = [], (0.001, 0.5)
    def __init__(self, connection): pass
    def identify(self): return "supply"
    def drive(self, volts, *, limit_amps): self.calls.append((volts, limit_amps))
    setup = close = off = lambda self: None
"""


def test_a_class_is_given_the_current_limit_and_cannot_ignore_a_channel(write, cli):
    write("own.py", CLASS)
    path = edited(write, one_element(write, "own-1", SOURCE), "acme.yaml", "'own:Supply'")
    with station.open(path) as rack:
        rack.apply(2, to="dut", limit=0.25).remove()
        rack.apply(1, to="dut")
        assert rack._session.instruments.drivers["box"].calls == [(2, 0.25), (1, 0.5)]
    code, _, error = cli("check", edited(write, path, "net: dut", "net: dut, channel: 2"))
    assert (code, "bind()" in error) == (2, True)


@pytest.mark.parametrize(
    ("driver", "identity", "element", "works"),
    [
        ("keithley.2400", "KEITHLEY INSTRUMENTS INC.,MODEL 2401,1,1", "range: [0, 50]", False),
        ("keithley.2400", "KEITHLEY INSTRUMENTS INC.,MODEL 2400,1,1", "range: [0, 50]", True),
        ("rigol.dp800", "RIGOL TECHNOLOGIES,DP831,1,1", "range: [0, 12]", False),
        ("rigol.dp800", "RIGOL TECHNOLOGIES,DP831,1,1", "channel: 3, range: [0, 5]", False),
        ("rigol.dp800", "RIGOL TECHNOLOGIES,DP831,1,1", "channel: 3, range: [-9, 0]", True),
    ],
)
def test_the_model_that_answers_must_have_the_range(write, cli, driver, identity, element, works):
    with Mock(scpi(identity)).port() as address:
        path = edited(
            write,
            one_element(write, address, SOURCE),
            "acme.yaml",
            driver,
            "range: [-10 V, 10 V]",
            element,
        )
        assert cli("check", path, "--connect")[0] == (0 if works else 4)
    assert cli("check", path, "--connect", "--sim")[0] == 0


def test_a_2400_on_its_200_volt_range_is_not_asked_for_more_than_105_ma(write):
    path = edited(
        write,
        one_element(write, "/dev/null", SOURCE),
        "acme.yaml",
        "keithley.2400",
        "[-10 V, 10 V]",
        "[0, 50]",
    )
    with station.open(path, sim=True) as rack:
        rack.apply(5, to="dut")
        assert rack._session.simulation.circuit.outputs["box"].limit_amps == 0.105


@pytest.mark.parametrize("driver", ["keithley.2400", "keithley.2450"])
def test_the_rear_jacks_are_selected_after_each_reset(write, driver):
    path = edited(
        write,
        FLOOR,
        "keithley.2400,",
        f"{driver}, jacks: rear,",
        "keithley.2000,",
        "keithley.2000, jacks: rear,",
    )
    assert trials(path).cycle(["smu=link:power-cycle@22"], 1)[0].verdict == "healthy"
    with station.open(path, sim=True) as rack:
        rack._session.simulation.instruments["dmm2"].mount.jacks = "front"
        with pytest.raises(station.InstrumentError, match="not switched to its rear jacks"):
            rack._session.instruments.setup("dmm2")


@pytest.mark.parametrize(
    "address", ["socket://127.0.0.1:1", "TCPIP::127.0.0.1::1::SOCKET", "GPIB::22::INSTR"]
)
def test_a_34401a_is_put_in_remote_through_a_bridge_and_not_on_gpib(write, address):
    path = edited(write, BENCH, "/dev/ttyUSB0, baud: 9600", f'"{address}"')
    result, simulation = trials(path).cycle([], 1)
    assert (result.verdict, simulation.instruments["dmm"].refusals) == ("healthy", 0)


@pytest.mark.parametrize(
    ("model", "element", "needed"),
    [
        ("34401A", "kind: meter, net: a, range: [0 V, 9 V], tolerance: {offset: 1 mV}", "SYST:REM"),
        ("34970A", "kind: switch, channel: 101, between: [a, b]", "ROUT:SCAN (@)"),
    ],
)
def test_what_an_instrument_needs_first_is_sent_through_a_bridge(write, model, element, needed):
    mock = Mock(scpi(f"HEWLETT-PACKARD,{model},0,1"))
    with mock.port() as address:
        text = f'format: 1\nname: x\ninstruments:\n  box: {{driver: keysight.{model.lower()}, address: "{address}"}}\n'
        station.open(
            write("rack.yaml", f"{text}elements:\n  e: {{instrument: box, {element}}}")
        ).close()
    assert needed in map(str.strip, mock.commands)


def test_a_34401a_is_never_sent_more_than_it_can_hold_and_has_time_for_its_own_test():
    with station.open(BENCH, sim=True) as rack:
        simulation = rack._session.simulation
        assert rack.query("dmm", "*TST?") == "+0"
        assert simulation.instruments["dmm"].refusals == 0
        simulation.wires["dmm"].write(b"*RST\n" + b"VOLT:NPLC 1\n" * 10)
        assert simulation.instruments["dmm"].errors[0][0] == 521


def test_dsr_holds_a_write_back():
    class Port:
        def __init__(self):
            self.written, self.ready_at = [], 0.0

        @property
        def dsr(self):
            return time.monotonic() >= self.ready_at

        def write(self, data):
            assert self.dsr
            self.written.append(data)
            self.ready_at = time.monotonic() + 0.02

        flush = close = bool

    serial = transport.SerialTransport(Connection("dmm", "loop://", flow_control="dsrdtr"))
    serial.open()
    serial._port = port = Port()
    serial.write(b"CONF:VOLT:DC 10\nREAD?\n")
    assert (b"".join(port.written), max(map(len, port.written))) == (b"CONF:VOLT:DC 10\nREAD?\n", 8)


def test_a_scan_list_that_was_left_in_a_34970a_is_cleared(tmp_path):
    with served(FLOOR, tmp_path / "twin.yaml") as simulation:
        simulation.instruments["switch"].execute("ROUT:SCAN (@111)")
        with station.open(tmp_path / "twin.yaml") as rack:
            assert rack.selftest().verdict == "healthy"
    assert load_rack(FLOOR).instruments["switch"].connection.flow_control == "xonxoff"


@pytest.mark.parametrize(
    ("layout", "channel"), [("4x32", 1301), ("8x64", 1201), ("16x32", 1151), ("NONE", None)]
)
def test_a_34934a_is_numbered_by_its_layout(write, layout, channel):
    cards = {"SYST:CTYP? 1": "Agilent,34934A,0,1", "SYST:MOD:TERM:TYPE? 1": layout}
    mock = Mock(scpi("Agilent Technologies,34980A,1,1", **cards))
    with mock.port() as address:
        path = write(
            "rack.yaml",
            f'format: 1\nname: x\ninstruments:\n  box: {{driver: keysight.34980a, address: "{address}"}}\n'
            "elements:\n  mx: {kind: matrix, instrument: box, rows: [a, b], columns: [c]}",
        )
        if channel is None:
            with pytest.raises(station.InstrumentError, match='layout "NONE"'):
                station.open(path)
        else:
            station.open(path).close()
            assert f"ROUT:OPEN (@1101,{channel})" in mock.commands


def test_an_output_goes_on_only_after_its_settings_were_accepted(write):
    plain, errors = scpi(), []

    def strict(command):
        errors.extend([b'-222,"Data out of range"\n'] * (command == "CURR 2"))
        return errors.pop() if errors and command == "SYST:ERR?" else plain(command)

    mock = Mock(strict)
    with (
        mock.port() as address,
        station.open(one_element(write, address, SOURCE)) as rack,
        pytest.raises(station.InstrumentError, match="-222"),
    ):
        rack.apply(5, to="dut", limit=2)
    assert "OUT 1" not in mock.commands


def refusing(bad):
    """A supply that shows a refusal of the commands in `bad` only in its event register."""
    bits = 0

    def answer(command):
        nonlocal bits
        bits |= 16 * command.startswith(tuple(bad))
        if command == "*ESR?":
            reply, bits = f"{bits}\n".encode(), 0
            return reply
        return scpi()(command)

    return Mock(answer)


def test_with_no_error_queue_a_refusal_is_read_from_the_event_register(write, cli):
    mock = refusing(["CURR"])
    with mock.port() as address:
        with (
            station.open(one_element(write, address, SOURCE, "errors: []")) as rack,
            pytest.raises(station.InstrumentError, match='refused "CURR'),
        ):
            rack.apply(1, to="dut")
        blind = one_element(write, address, SOURCE, "errors: [], status: ''")
    assert "OUT 1" not in mock.commands
    assert "refuses goes unseen" in cli("check", blind)[2]


def test_with_no_status_the_limit_is_sent_each_time(write):
    mock = Mock(scpi())
    with (
        mock.port() as address,
        station.open(one_element(write, address, SOURCE, "status: ''")) as rack,
    ):
        for _ in range(2):
            rack.apply(1, to="dut", limit=0.01).remove()
    assert mock.commands.count("CURR 0.01") == 2


def test_a_source_with_no_limit_claims_none(write):
    description = SOURCE.replace('limit: "CURR {amps}", ', "")
    path = edited(write, one_element(write, "/dev/null", description), ", current_limit: 3 A", "")
    with station.open(path, sim=True) as rack:
        assert rack.apply(1, to="dut").limit == float("inf")


@pytest.mark.parametrize(
    "ending", ["pass", "with rack: signal.raise_signal(signal.SIGTERM)", "1 / 0"]
)
def test_a_script_that_cannot_turn_an_output_off_says_so(write, ending):
    bad = []
    mock = refusing(bad)
    with mock.port() as address:
        path = one_element(write, address, SOURCE, "errors: []")
        program = f"import signal, station\nrack = station.open({str(path)!r})\nrack.apply(1, to='dut')\nprint(flush=True)\ninput()\n{ending}"
        with subprocess.Popen(
            [sys.executable, "-c", program], stdin=PIPE, stdout=PIPE, stderr=PIPE, text=True
        ) as process:
            process.stdout.readline()
            bad.append("OUT 0")
            assert "box could not be made safe" in process.communicate("\n")[1]


@pytest.mark.parametrize("deaf", ["switch", "smu"])
def test_after_a_failed_safe_state_nothing_is_driven_until_it_has_been_entered(deaf):
    with station.open(ROOT / "examples/device/rack.yaml", sim=True, seed=1) as rack:
        simulation = rack._session.simulation
        stimulus = rack.apply(5, to="vcc", source="smu")
        wire = simulation.wires[deaf]
        hearing, wire.write = wire.write, lambda data: None
        for act in (stimulus.remove, lambda: rack.apply(1, to="vin", source="smu")):
            with pytest.raises(station.InstrumentError):
                act()
        wire.write, seen = hearing, []
        simulation.circuit.observers.append(lambda _: seen.append(simulation.circuit.volts("vin")))
        rack.apply(1, to="vin", source="smu")
        assert simulation.circuit.commanded == {"mx.r1c1", "mx.r1c6"}
        assert max(seen) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("held", [False, True])
def test_a_switch_that_is_reset_does_not_drop_a_stimulus_in_silence(held):
    with station.open(ROOT / "examples/device/rack.yaml", sim=True, seed=1) as rack:
        simulation = rack._session.simulation
        if held:
            rack.apply(5, to="vcc", source="smu")
        simulation.instruments["switch"].power_cycle()
        with pytest.raises(station.InstrumentError) if held else contextlib.nullcontext():
            rack.apply(1, to="vin")
        assert bool(simulation.watch.unsafe()) != held
        assert held or rack.read("vin") == pytest.approx(1, abs=0.01)


def test_a_query_after_which_a_source_cannot_be_put_right_ends_every_stimulus():
    with station.open(ROOT / "examples/device/rack.yaml", sim=True, seed=1) as rack:
        simulation = rack._session.simulation
        rack.apply(5, to="vcc", source="smu")
        rack.apply(1, to="vin")
        wire = simulation.wires["smu"]
        hearing, wire.write = wire.write, lambda data: None
        with pytest.raises(station.InstrumentError):
            rack.query("smu", "*TST?")
        wire.write = hearing
        rack.selftest()
        assert not simulation.watch.unsafe()


def test_a_wait_is_no_read_on_a_bus_with_messages(write):
    path = edited(write, BENCH, "TCPIP::127.0.0.1::5025::SOCKET", "TCPIP::127.0.0.1::INSTR")
    result, simulation = trials(path).cycle([], 1)
    assert (result.verdict, simulation.instruments["psu"].refusals) == ("healthy", 0)
    simulation.wires["psu"].read(0.1)
    assert simulation.instruments["psu"].errors[0][0] == -420


def test_a_leftover_line_feed_does_not_cut_a_wait_short(write):
    plain = scpi()
    mock = Mock(lambda command: (plain(command) or b"").replace(b"\n", b"\r\n"))
    description = SOURCE.replace("off: OUT 0", "off: OUT 0, settle: 300 ms")
    with mock.port() as address, station.open(one_element(write, address, description)) as rack:
        rack.apply(5, to="dut")
        assert time.monotonic() - next(t for t, c in mock.heard if c == "OUT 1") >= 0.3


def test_a_write_does_not_inherit_the_timeout_of_a_read():
    with Mock(scpi()).port() as address:
        port = transport.VisaTransport(Connection("box", address, timeout=2))
        port.open()
        assert port.read(0.02) == b""
        port.write(b"OUT 0\n")
        assert isinstance(port._port, pyvisa.Resource) and port._port.timeout == 2000
        port.close()


@pytest.mark.parametrize(("trouble", "says"), [("dead", "echoed"), ("stuck", r"holds 1\.5 V")])
def test_a_modules_safe_state_is_read_back_past_its_adapters_echo(write, trouble, says):
    module = {"is": "sound", "holds": b"\0\0"}

    def answer(request):
        reply = frame = request.encode("latin-1")
        if frame[1] == 6 and module["is"] == "sound":
            module["holds"] = frame[4:6]
        elif frame[1] == 3:
            reply = b"\1\3\2" + module["holds"]
            reply += FramerRTU.compute_CRC(reply).to_bytes(2)
        return frame + reply * (module["is"] != "dead")

    with Mock(answer, ending=b"").terminal() as address:
        path = one_element(write, address, SOURCE, "unit: 1", "register: 0, scale: 1 mV", 0.1)
        edits = "acme.yaml", "modbus.rtu", "[-10 V", "[0 V", ", current_limit: 3 A", ""
        rack = station.open(edited(write, path, *edits))
        rack.apply(1.5, to="dut")
        module["is"] = trouble
        with pytest.raises(station.InstrumentError, match=f"box could not be made safe.*{says}"):
            rack.close()


def test_the_simulator_plays_an_adapter_that_echoes():
    rack = station.open(BENCH, sim=True, faults=["analog=link:echo"], seed=1)
    assert rack.selftest().verdict == "healthy"
    rack._session.simulation.inject("analog=link:silent")
    with pytest.raises(station.InstrumentError, match=r"analog could not be made safe.*echoed"):
        rack.close()


def test_modbus_frames_keep_their_gap():
    with station.open(BENCH, sim=True) as rack:
        wire = rack._session.simulation.wires["analog"]
        for _ in range(3):
            before = wire.replies["analog"], wire.now()
            rack._session.guard.read([2])
            assert wire.replies["analog"] == before[0] + 1 and wire.now() - before[1] < 0.1
        wire.write(bytes.fromhex("01040000000131ca"))
        assert wire.read(0.5) == b"", "a module ignores a frame that follows at once"


@pytest.mark.parametrize(
    ("instrument", "question"),
    [
        ("dmm1", "MEAS:VOLT:DC? 0.1"),
        ("dmm2", "MEAS:RES?"),
        ("smu", "MEAS:VOLT?"),
        ("switch", "DIAG:REL:CYCL? (@111)"),
    ],
)
def test_an_instrument_is_set_up_again_after_a_query(instrument, question):
    with station.open(FLOOR, sim=True, seed=1) as rack:
        rack.query(instrument, question)
        assert not rack._session.simulation.watch.unsafe()
        assert rack.measure("leakage") == pytest.approx(20e-9, rel=0.5)
        assert rack.selftest().verdict == "healthy"


def test_a_query_does_not_interrupt_a_stimulus():
    with station.open(FLOOR, sim=True, seed=1) as rack, rack.apply(0.3, to="dut", source="smu"):
        circuit, seen = rack._session.simulation.circuit, set()
        circuit.observers.append(lambda _: seen.add(circuit.outputs["smu"].on))
        rack.query("smu", "MEAS:CURR?")
        rack.query("dmm1", "MEAS:VOLT:DC? 0.1")
        assert (rack.read("dut"), False in seen) == (pytest.approx(0.3, abs=0.005), False)


def test_valid_queries_neither_abort_nor_blame_a_simulated_rack(write):
    write("own.py", "def warm(rack): return float(rack.query('dmm1', 'SYST:TEMP?')) > 15")
    checks = [
        f"query: {{instrument: dmm1, command: '{command}', reply: '{reply}'}}"
        for command, reply in (
            ("*IDN?", "Keysight,mine"),
            ("READ?", "0"),
            ("SYST:ERR?", "0"),
            ("MEAS:RES?", "5"),
        )
    ]
    contours = "".join(
        f"\n  c{k}: {{covers: [u{k}], alpha: 1e-9, beta: 1e-4, {check}}}"
        for k, check in enumerate([*checks, "call: 'own:warm'"])
    )
    units = "".join(f"  u{k}: {{prior: 0.01}}\n" for k in range(5))
    text = FLOOR.read_text().replace("elements:\n", "elements:\n" + units) + "contours:" + contours
    with station.open(write("rack.yaml", text), sim=True, seed=1) as rack:
        result = rack.selftest()
        assert (result.verdict, {"u0", "u4"} <= set(result.cleared)) == ("healthy", True)
        with pytest.warns(UserWarning, match="does not model"):
            rack.query("dmm1", "CAL:COUN?")
        with pytest.raises(station.InstrumentError):
            rack.query("dmm1", "NONSENSE?")
    assert trials().cycle([], 1)[1].unmodelled == [], "the drivers ask only what is modelled"


def test_a_query_has_a_timeout_of_its_own(write):
    plain = scpi(**{"CAL?": "0"})
    mock = Mock(lambda command: time.sleep(0.5 * (command == "CAL?")) or plain(command))
    with (
        mock.port() as address,
        station.open(one_element(write, address, METER, timeout=0.2)) as rack,
    ):
        assert rack.query("box", "CAL?", timeout=3) == "0"
