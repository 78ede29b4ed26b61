"""Instruments as they are: each habit from YAML alone, and what `check --connect` makes of it."""

import json
import math
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

import station
from drivers import spelling
from tests.drivers.mock import METER, SOURCE, Mock, one_element, scpi
from tests.racks import FLOOR, served, trials

PLAIN = scpi()


def without(*questions):
    return lambda command: None if command in questions else PLAIN(command)


HABITS = {
    "echo: true": lambda c: c.encode() + b"\r\n" + (PLAIN(c) or b""),
    "prompt: '>'": lambda c: (PLAIN(c) or b"") + b"> ",
    "prompt: '=>'": lambda c: (PLAIN(c) or b"") + b"=>\r\n",
    "acknowledge: OK": lambda c: PLAIN(c) or b"OK\r\n",
    "acknowledge: '0'": lambda c: PLAIN(c) or b"0\r\n",
    "acknowledge: '1'": lambda c: PLAIN(c) or b"1\r\n",
    "reply_ending: none": lambda c: (PLAIN(c) or b"").strip(),
    "identify: 'ID?'": lambda c: PLAIN({"ID?": "*IDN?", "*IDN?": ""}.get(c, c)),
    "wait: ''": without("*OPC?"),
    "errors: []": without("SYST:ERR?"),
    r"reply: '^V\s*(.+)'": scpi(**{"READ?": "V 1.50"}),
}


@pytest.mark.parametrize("key", HABITS)
def test_a_habit_is_named_with_its_bytes_and_the_suggested_key_mends_it(key, write, cli):
    with Mock(HABITS[key]).port() as address:
        code, _, error = cli("check", one_element(write, address, timeout=0.15), "--connect")
        assert (code, f"add `{key}`" in error, "Sent '" in error) == (4, True, True)
        assert "every command works" in error
        with station.open(one_element(write, address, METER + key)) as rack:
            assert rack.read("dut") == 1.5


def test_several_habits_are_found_in_one_go(write, cli):
    def shell(command):
        return command.encode() + b"\r\n" + (PLAIN(command.strip()) or b"OK\r\n") + b"acme> "

    with Mock(shell, b"\r").terminal() as address:
        error = cli("check", one_element(write, address, timeout=0.2), "--connect")[2]
        keys = ["serial_ending: crlf", "echo: true", "prompt: 'acme>'"]
        assert [key for key in keys if f"`{key}`" in error] == keys, error
        with station.open(one_element(write, address, keys=", ".join(keys))) as rack:
            assert rack.read("dut") == 1.5


@pytest.mark.parametrize("reply", ["V 1,50000", "V 1500.00 mV", "CH1 +1.5E+00 V, OK"])
def test_the_suggested_pattern_keeps_all_of_the_number(write, cli, reply):
    with Mock(scpi(**{"READ?": reply})).port() as address:
        key = cli("check", one_element(write, address), "--connect")[2].split("`")[1]
        with station.open(one_element(write, address, METER + key)) as rack:
            assert rack.read("dut") == 1.5


@pytest.mark.parametrize("text", ["-1.50", "1.50E-3", "1.50 mV"])
def test_a_pattern_that_cuts_the_number_short_gives_no_reading(text):
    with pytest.raises(ValueError):
        spelling.reading(text, r"(\d+\.\d+)")


def test_an_acknowledgement_is_found_on_an_instrument_that_is_not_scpi(write, cli):
    def plain(command):
        known = command.split()[0] in ("VOLT", "CURR", "OUT")
        return PLAIN(command) if command == "*IDN?" else b"OK\n" if known else b"ERR\n"

    with Mock(plain).port() as address:
        error = cli("check", one_element(write, address, SOURCE, timeout=0.2), "--connect")[2]
    assert "acknowledge: ERR" not in error
    assert ("`acknowledge: OK`" in error, "`clear: ''`" in error, "works" in error) == (True,) * 3


def test_a_pattern_is_suggested_for_a_meter_with_no_identity(write, cli):
    description = METER.replace('identity: "^ACME, *DM1"', "identify: ''")
    with Mock(scpi(**{"READ?": "V 1.50"})).port() as address:
        error = cli("check", one_element(write, address, description, timeout=0.1), "--connect")[2]
    assert r"add `reply: '^V\s*(.+)'`" in error


def test_a_slow_answer_is_put_down_to_the_timeout(write, cli):
    def slow(command):
        time.sleep(0.25 * (command == "READ?"))
        return PLAIN(command)

    with Mock(slow).port() as address:
        error = cli("check", one_element(write, address, timeout=0.15), "--connect")[2]
    assert "add `timeout: 450 ms`" in error


@pytest.mark.parametrize("keys", ["", "errors: [], status: ''", "errors: [], wait: ''"])
@pytest.mark.parametrize("reach", ["port", "terminal"])
def test_a_stray_line_is_not_taken_for_a_reading(write, keys, reach):
    stray = [b"0\n"]
    mock = Mock(lambda c: b"".join(stray * (c == "READ?")) + (scpi(**{"READ?": "1"})(c) or b""))
    with (
        getattr(mock, reach)() as address,
        station.open(one_element(write, address, keys=keys, timeout=0.1)) as rack,
    ):
        with pytest.raises(station.InstrumentError):
            rack.read("dut")
        stray.clear()
        assert rack.read("dut") == 1


def test_an_echo_is_not_taken_for_an_acknowledgement(write, cli):
    def board(command):
        return command.encode() + b"\n\r" + (PLAIN(command) if command == "*IDN?" else b"") + b">"

    with Mock(board).port() as address:
        error = cli("check", one_element(write, address, SOURCE, timeout=0.1), "--connect")[2]
    assert ("add `acknowledge" in error, "every command works" in error) == (False, True)
    assert "refuses goes unseen" in error


BARE = "wait: '', errors: [], status: '', clear: ''"


def test_a_supply_with_only_an_identity_cannot_go_deaf_unnoticed(write):
    mock = Mock(PLAIN)
    with mock.port() as address:
        rack = station.open(one_element(write, address, SOURCE, BARE, timeout=0.1))
        rack.apply(3, to="dut")
        mock.answer = lambda command: None
        with pytest.raises(station.InstrumentError, match="could not be made safe"):
            rack.close()


@pytest.mark.parametrize("steps", [1, 2, 4, None])
def test_a_mute_board_that_goes_deaf_in_mid_cycle_convicts_nothing(write, steps):
    write(
        "board.yaml",
        'format: 1\nframes: {checksum: sum}\nswitch: {close: "A0 {channel} 01", open: "A0 {channel} 00"}',
    )
    text = (
        FLOOR.read_text().replace("keysight.34970a", "board.yaml").replace("slot: 1", "channel: 1")
    )
    with station.open(
        write("rack.yaml", text), sim=True, seed=1, faults=[] if steps else ["mx.r3c2=stuck-open"]
    ) as rack:
        done = []

        def deafen(step):
            done.append(step)
            if len(done) == steps:
                rack._session.simulation.inject("switch=link:silent")

        result = rack.selftest(on_step=deafen)
    assert (result.verdict, result.faults) == (
        ("aborted", ()) if steps else ("fault", ("mx.r3c2",))
    )


def test_a_very_late_reply_does_not_shift_the_readings_of_a_meter_with_no_identity(write):
    level, delays = [1], [0.5]

    def meter(command):
        reply = f"{level[0]}\n".encode() if command == "READ?" else None
        time.sleep(bool(reply) * (delays.pop() if delays else 0.05))
        return reply

    description = METER.replace('identity: "^ACME, *DM1"', 'identify: ""')
    with (
        Mock(meter).terminal() as address,
        station.open(one_element(write, address, description, BARE, timeout=0.2)) as rack,
    ):
        for level[0] in (1, 2, 3):
            assert rack.read("dut") == level[0]


def test_a_level_is_not_rounded_past_what_is_safe(write):
    mock = Mock(PLAIN)
    with mock.port() as address:
        path = one_element(
            write, address, SOURCE.replace("{volts}", "{volts:.0f}").replace("{amps}", "{amps:.2f}")
        )
        path.write_text(
            path.read_text().replace("{range: [-10 V, 10 V], current", "{range: [0, 3.6], current")
        )
        with station.open(path) as rack, pytest.warns(UserWarning, match="lowered to 10 mA"):
            assert rack.apply(3.6, to="dut", limit=0.019).limit == 0.01
    assert ("VOLT 3" in mock.commands, "VOLT 4" in mock.commands) == (True, False)


def test_a_supply_with_no_terminators_no_status_and_two_decimals(write):
    description = """
format: 1
identity: KORAD
serial_ending: none
reply_ending: none
gap: 60 ms
wait:
errors:
clear:
status:
source: {level: "VSET1:{volts:05.2f}", limit: "ISET1:{amps:.3f}", on: OUT1, off: OUT0}
"""
    mock = Mock(lambda command: b"KORAD KA3005P V5.8" * (command == "*IDN?"), b"")
    with mock.terminal() as address, station.open(one_element(write, address, description)) as rack:
        rack.apply(3.304, to="dut", limit=0.0129)
    assert [c for c in mock.commands if c != "*IDN?"][-5:] == [
        "ISET1:0.012",
        "VSET1:03.30",
        "OUT1",
        "VSET1:00.00",
        "OUT0",
    ]


def test_an_instrument_with_no_identity(write):
    description = METER.replace('identity: "^ACME, *DM1"', 'identify: ""')
    mock = Mock(without("*IDN?"))
    with mock.port() as address, station.open(one_element(write, address, description)) as rack:
        assert rack.read("dut") == 1.5
    assert "*IDN?" not in mock.commands


def test_a_setting_that_is_not_acknowledged_is_refused_and_the_output_stays_off(write):
    mock = Mock(lambda c: PLAIN(c) or (b"E07\n" if c == "CURR 0.5" else b"OK\n"))
    with (
        mock.port() as address,
        station.open(one_element(write, address, SOURCE + "acknowledge: OK")) as rack,
        pytest.raises(station.InstrumentError, match=r'refused "CURR 0\.5": E07'),
    ):
        rack.apply(1, to="dut", limit=0.5)
    assert "OUT 1" not in mock.commands


def test_an_instrument_that_takes_most_of_its_timeout_for_everything_never_fails(write):
    mock = Mock(lambda command: time.sleep(0.18) or PLAIN(command))
    with mock.port() as address, station.open(one_element(write, address, timeout=0.3)) as rack:
        assert rack.read("dut") == 1.5


def test_chatter_and_other_spellings_need_no_key(write):
    odd = {"*OPC?": "+1.000E+00", "SYST:ERR?": "No error", "*ESR?": "*ESR #H00", "READ?": "1500 mV"}
    mock = Mock(scpi("\xff\xfeboot v2\r\nready\r\n\xf8ACME,DM1,7,1.0", **odd))
    with mock.port() as address, station.open(one_element(write, address)) as rack:
        assert rack.read("dut") == 1.5


@pytest.mark.parametrize(
    ("checksum", "frame"),
    [("sum", "06"), ("xor", "fa"), ("crc16", "ddfa"), ("none", "")],
)
def test_a_relay_board_that_takes_frames(write, checksum, frame):
    write(
        "board.yaml",
        f"format: 1\nframes: {{checksum: {checksum}}}\n"
        'switch: {close: "01 05 00 {channel} FF 00", open: "01 05 00 {channel} 00 00"}',
    )
    board = Mock(lambda command: None, b"")
    with board.terminal() as relays, Mock(PLAIN).port() as meter:
        path = one_element(write, meter)
        path.write_text(
            path.read_text()
            .replace("net: dut", "net: in")
            .replace("elements:", f"  board: {{driver: board.yaml, address: {relays}}}\nelements:")
            .replace(
                "terminals:",
                "  k: {kind: switch, instrument: board, channel: 1, between: [in, dut]}\nterminals:",
            )
        )
        with station.open(path) as rack:
            assert rack.read("dut") == 1.5
    assert f"01050001ff00{frame}0105" in "".join(board.commands).encode("latin-1").hex()
    with station.open(path, sim=True) as rack:
        rack.read("dut")
        assert rack._session.simulation.instruments["board"]._relays.cycles == {0: 1}


KEYS = {
    "echo": "echo: true",
    "prompt": "prompt: '>'",
    "ok": "acknowledge: OK",
    "unterminated": "reply_ending: none",
    "gap": "gap: 50 ms",
    "boot": "boot: 3000 ms",
    "id": "identify: 'ID?'",
    "no-opc": "wait: ''",
    "prefix": r"reply: '^V\s*(.+)'",
}


@pytest.mark.parametrize("mode", KEYS)
def test_the_simulator_plays_each_habit(mode, cli, write):
    fault = ("--sim", "--fault", f"dmm2=link:{mode}")
    path = write(
        "rack.yaml", FLOOR.read_text().replace("keithley.2000,", "keithley.2000, timeout: 1,")
    )
    code, _, error = cli("check", path, "--connect", *fault)
    assert (code, f"`{KEYS[mode]}`" in error, "every command works" in error) == (4, True, True)


@pytest.mark.parametrize("keys", [", ".join(KEYS.values()), "serial_ending: none, identify: ID?"])
def test_a_rack_whose_instruments_have_such_habits_finds_a_fault(keys, write):
    text = FLOOR.read_text().replace("keithley.2000,", f"keithley.2000, {keys},")
    for driver in ("keithley.2400,", "keysight.34970a,"):
        text = text.replace(driver, f"{driver} {keys.partition(', reply:')[0]},")
    result, simulation = trials(write("rack.yaml", text)).cycle(["mx.r2c3=stuck-open"], 1)
    assert result.faults == ("mx.r2c3",)
    assert not (simulation.watch.unsafe() or simulation.watch.violations)


def behind_an_adapter(write):
    text = FLOOR.read_text()
    for gpib, old in enumerate(
        (
            "/dev/ttyUSB0, baud: 9600",
            '"TCPIP::127.0.0.1::5026::SOCKET"',
            "/dev/ttyUSB2, baud: 9600",
        ),
        7,
    ):
        text = text.replace(old, f"/dev/ttyUSB9, adapter: prologix, gpib: {gpib}")
    return write("rack.yaml", text)


@pytest.mark.parametrize("glitch", ["cr", "late@9", "timeout@12", "garbled@10"])
def test_instruments_share_a_gpib_adapter(write, glitch):
    faults = ["dmm2=gain:1%", f"dmm1=link:{glitch}"]
    result, simulation = trials(behind_an_adapter(write)).cycle(faults, 1)
    assert result.faults == ("dmm2",)
    assert simulation.instruments["smu"].refusals == 0


def test_an_adapter_over_a_pseudo_terminal(write, tmp_path, cli):
    with served(behind_an_adapter(write), tmp_path / "twin.yaml"):
        code, out, _ = cli("check", tmp_path / "twin.yaml", "--connect", "--json")
    assert (code, "MODEL 2000" in json.loads(out)["instruments"]["dmm2"]) == (0, True)


def test_check_tries_every_command_and_turns_no_output_on(cli, tmp_path):
    with served(FLOOR, tmp_path / "twin.yaml") as simulation:
        states = []
        simulation.circuit.observers.append(lambda _: states.append(simulation.watch.unsafe()))
        assert cli("check", tmp_path / "twin.yaml", "--connect")[0] == 0
    assert {state for seen in states for state in seen.values()} == {"closed"}
    assert not simulation.watch.unsafe()


def test_check_finds_a_command_that_the_instrument_refuses(write, cli):
    errors = []

    def strict(command):
        errors.extend([b'-113,"Undefined header"\n'] * command.startswith("CURR"))
        return errors.pop() if errors and command == "SYST:ERR?" else PLAIN(command)

    with Mock(strict).port() as address:
        code, _, error = cli("check", one_element(write, address, SOURCE), "--connect")
    assert (code, "CURR 0.01" in error, "-113" in error) == (4, True, True)


def test_usb_has_its_library_and_gpib_says_what_to_install(monkeypatch, write, cli):
    from pyvisa.constants import InterfaceType
    from pyvisa_py.highlevel import PyVisaLibrary  # noqa: F401
    from pyvisa_py.sessions import Session

    from drivers import transport

    transport.visa_manager("@py")
    assert Session.get_session_class(InterfaceType.usb, "INSTR").__name__ == "USBInstrSession"

    class Bare:
        def open_resource(self, *_, **__):
            raise ValueError("Please install linux-gpib (Linux) or gpib-ctypes (Windows, Linux)")

    monkeypatch.setattr(transport, "visa_manager", lambda _: Bare())
    error = cli("check", one_element(write, "GPIB0::5::INSTR"), "--connect")[2]
    assert ("pip install gpib-ctypes" in error, "cable" in error) == (True, False)


@given(
    st.floats(-999, 999).map(lambda v: round(v, 6)),
    st.sampled_from(
        ["{:+.9E}", "{:.6f}", ' "{:.6f}" ', "{:.6f} V", "{:+.9e}VDC,+12.5SECS", "{:.6f};"]
    ),
    st.booleans(),
)
def test_a_reading_in_any_spelling(volts, form, comma):
    text = form.format(volts)
    text = text.replace(".", ",") if comma and "," not in text else text
    assert spelling.reading(text) == pytest.approx(volts)
    assert spelling.reading(f"{volts * 1000:.4f}mV") == pytest.approx(volts)


@pytest.mark.parametrize(
    "text", ["", "1.5 A", "1.5 OHM", "ERR 113", "1.5,2.5", "1,500 mV", "1.5.2", "1_5"]
)
def test_what_is_not_one_voltage_is_no_reading(text):
    with pytest.raises(ValueError):
        spelling.reading(text)


@pytest.mark.parametrize(
    ("text", "overload", "value"),
    [
        ("-9.9E37", None, -math.inf),
        ("OVLD", None, math.inf),
        ("-1E9", "1E9", -math.inf),
        ("1.5", "1E9", 1.5),
        ("V ----", "----", math.inf),
    ],
)
def test_overloads(text, overload, value):
    assert spelling.reading(text, overload=overload) == value


@given(
    st.integers(0, 255),
    st.sampled_from(
        ["{}", "+{}", "{:03d}", "{}.0", "{:.4E}", "#H{:X}", "0x{:x}", "#B{:b}", "*ESR {}"]
    ),
)
def test_a_code_in_any_spelling(number, form):
    assert spelling.code(form.format(number)) == number
    assert (spelling.error(form.format(number) + ', "words"') is None) == (number == 0)
