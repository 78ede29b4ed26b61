"""Relay boards, the Korad supply and the scanning mainframes: their bytes, and their twins."""

import pytest

import station
from tests.drivers.mock import Mock, scpi
from tests.racks import starter

BOARD = """
format: 1
name: board
instruments:
  psu: {{driver: korad.ka3005p, address: "{supply}"}}
  board: {{driver: {driver}, address: "{board}"}}
elements:
  psu: {{kind: source, instrument: psu, net: rail, range: [0 V, 30 V], tolerance: {{gain: 1 %, offset: 20 mV}}}}
  k: {{kind: switch, instrument: board, channel: {channel}, between: [rail, dut]}}
terminals:
  dut: {{range: [0 V, 30 V], current_limit: 250 mA}}
"""


def korad(command):
    return b"KORAD KA3005P V5.8 SN:00000001" if command.endswith("*IDN?") else None


def numato(command):
    return f"{command}\n\r>".encode()


@pytest.mark.parametrize(
    ("driver", "channel", "board", "closes", "opens"),
    [
        ("numato.relay", 11, Mock(numato, b"\r"), "relay on B", "relay off B"),
        ("lcus.relay", 2, Mock(lambda _: None, b""), "\xa0\x02\x01\xa3", "\xa0\x02\x00\xa2"),
    ],
)
def test_a_board_and_a_korad_get_the_bytes_that_they_take(
    write, driver, channel, board, closes, opens
):
    supply = Mock(korad, b"")
    with supply.terminal() as at_supply, board.terminal() as at_board:
        text = BOARD.format(supply=at_supply, board=at_board, driver=driver, channel=channel)
        with station.open(write("rack.yaml", text)) as rack:
            rack.apply(5, to="dut")
    switched, sent = "".join(board.commands), "".join(supply.commands)
    assert switched.rindex(closes) < switched.rindex(opens)
    assert sent.index("ISET1:0.250") < sent.rindex("OUT1") < sent.rindex("OUT0")
    assert "VSET1:05.00" in sent and "\n" not in sent


SCANNER = """
format: 1
name: scanner
ground: gnd
instruments:
  daq: {{driver: {driver}, address: "{address}"}}
  {more}
elements:
  dmm: {{kind: meter, instrument: daq, scans: mux, range: [-10 V, 10 V], tolerance: {{gain: 50 ppm, offset: 100 uV}}}}
  mux: {{kind: multiplexer, instrument: daq, common: [com, com_lo], channels: {{{first}1: [a, gnd], {first}2: [b, gnd], {first}3: [dut, gnd]}}}}
  {sources}
terminals: [dut]
"""
SOURCES = """
  one: {kind: source, instrument: one, net: a, range: [-10 V, 10 V], tolerance: {gain: 200 ppm, offset: 300 uV}}
  two: {kind: source, instrument: two, net: b, range: [-10 V, 10 V], tolerance: {gain: 200 ppm, offset: 300 uV}}
"""
TWO = """
  one: {driver: yokogawa.gs200, address: "TCPIP::127.0.0.1::7655::SOCKET"}
  two: {driver: yokogawa.gs200, address: "TCPIP::127.0.0.1::7656::SOCKET"}
"""


@pytest.mark.parametrize(
    ("driver", "first"),
    [
        ("keysight.daq970a", 10),
        ("keithley.2700", 10),
        ("keithley.daq6510", 10),
        ("keithley.3706a", 100),
    ],
)
def test_a_scanning_twin_takes_part_in_a_cycle(write, driver, first):
    address = "TCPIP::127.0.0.1::5025::SOCKET"
    text = SCANNER.format(driver=driver, address=address, first=first, more=TWO, sources=SOURCES)
    for faults, named in ([], ()), (["mux.{first}1=stuck-closed"], (f"mux.{first}1",)):
        faults = [fault.format(first=first) for fault in faults]
        with station.open(write("rack.yaml", text), sim=True, faults=faults, seed=1) as rack:
            result = rack.selftest()
        assert (result.verdict, result.faults) == ("fault" if named else "healthy", named)


def test_a_34970a_reads_one_channel_and_refuses_the_wrong_card(write):
    def mainframe(card):
        identity = "HEWLETT-PACKARD,34970A,0,13-2-2"
        return scpi(identity, **{"SYST:CTYP? 100": f"HEWLETT-PACKARD,{card},0,1.0"})

    mock = Mock(mainframe("34901A"))
    with mock.port() as address:
        text = SCANNER.format(
            driver="keysight.34970a", address=address, first=10, more="", sources=""
        )
        path = write("rack.yaml", text)
        with station.open(path) as rack:
            assert rack.read("dut") == 1.5
        assert "CONF:VOLT:DC 10,(@103)" in mock.commands
        assert not any(command.startswith("ROUT:CLOS") for command in mock.commands)
        mock.answer = mainframe("34903A")
        with pytest.raises(station.InstrumentError, match=r"34903A.* in slot 1"):
            station.open(path)


def test_a_board_that_never_answers_is_a_suspect_beside_its_relays(write):
    text = starter("changeover").read_text().replace("numato.relay", "lcus.relay")
    path = write("rack.yaml", text.replace("channel: 0,", "channel: 8,"))
    with station.open(path, sim=True, faults=["k0=stuck-closed"], seed=1) as rack:
        result = rack.selftest()
    assert result.verdict == "ambiguous"
    assert {"board", "k0"} <= {suspect.element for suspect in result.suspects}


def test_a_board_is_not_alone_in_the_blame_where_a_stuck_channel_goes_round_it(write):
    text = SCANNER.format(
        driver="keithley.2700",
        address="TCPIP::127.0.0.1::5025::SOCKET",
        first=10,
        more=TWO + "  board: {driver: lcus.relay, address: /dev/ttyUSB0}",
        sources=SOURCES
        + "  k1: {kind: switch, instrument: board, channel: 1, between: [a, rail]}\n"
        + "  k2: {kind: switch, instrument: board, channel: 2, between: [rail, far]}",
    )
    path = write("rack.yaml", text.replace("[dut, gnd]", "[dut, gnd], 104: [far, gnd]"))
    with station.open(path, sim=True, faults=["mux.101=stuck-closed"], seed=1) as rack:
        assert "mux.101" in rack.selftest().message


def test_a_3706a_gives_its_error_in_words(write):
    address = "TCPIP::127.0.0.1::5025::SOCKET"
    text = SCANNER.format(
        driver="keithley.3706a", address=address, first=100, more=TWO, sources=SOURCES
    )
    with pytest.raises(station.InstrumentError, match=r"\d+,Channel list"):
        station.open(write("rack.yaml", text), sim=True, faults=["mux=slot:3"]).close()
