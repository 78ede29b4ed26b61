"""The plugs that `board_openhtf.py` needs: one for each instrument, with the matrix routed by hand."""

import contextlib
import io

import openhtf as htf
from openhtf.plugs import BasePlug

from station.rackfile.load import load_rack
from station.simulation.rack import Simulation

BENCH = {}
COLUMNS = {
    1: ["smu", "gen", "dmm1", "dmm2", "load", "shunt", "vcc", "v33"],
    2: ["vin", "vout", "sda", "setpoint", "loop", "clock", "nreset", "ready"],
}


class Scpi(BasePlug):
    name, setup = "", ()

    def __init__(self):
        self.port = BENCH["open"](self.name)
        self.write("*RST", "*CLS", *self.setup)

    def query(self, command):
        self.port.write(f"{command}\n".encode())
        reply = b""
        while not reply.endswith((b"\n", b"\r")):
            reply += self.port.read(5.0)
        return reply.decode().strip()

    def write(self, *commands):
        for command in commands:
            self.port.write(f"{command}\n".encode())
        if int((error := self.query("SYST:ERR?")).partition(",")[0]):
            raise OSError(f"{self.name}: {error}")


class Smu(Scpi):
    name = "smu"
    setup = (":SOUR:FUNC VOLT", ":SOUR:VOLT:RANG 20", ":OUTP:SMOD HIMP", ":FORM:ELEM VOLT,CURR")

    def on(self, volts, amps):
        self.write(f":SENS:CURR:PROT {amps}", f":SOUR:VOLT {volts}", ":OUTP ON")

    def current(self):
        return float(self.query(":READ?").split(",")[1])

    def tearDown(self):
        self.write(":SOUR:VOLT 0", ":OUTP OFF")


class Generator(Scpi):
    name, setup = "gen", ("OUTP1:LOAD INF", "SOUR1:VOLT:UNIT VRMS")

    def dc(self, volts):
        self.write("SOUR1:FUNC DC", f"SOUR1:VOLT:OFFS {volts}", "OUTP1 ON")

    def sine(self, volts, hertz, offset):
        self.write("SOUR1:FUNC SIN", f"SOUR1:FREQ {hertz}", f"SOUR1:VOLT {volts}")
        self.write(f"SOUR1:VOLT:OFFS {offset}", "OUTP1 ON")

    def tearDown(self):
        self.write("OUTP1 OFF")


class Switch(Scpi):
    name = "switch"

    def _channels(self, row, nets):
        places = ((s, c.index(n) + 1) for n in nets for s, c in COLUMNS.items() if n in c)
        return ",".join(f"{slot}{row}{column}" for slot, column in places)

    def join(self, row, *nets):
        self.write(f"ROUT:CLOS (@{self._channels(row, nets)})")

    def part(self, row, *nets):
        self.write(f"ROUT:OPEN (@{self._channels(row, nets)})")

    def reset(self, level):
        self.write(f"SOUR:DIG:DATA:BYTE {254 + level},(@301)")

    def wait_for_ready(self, level, timeout):
        start = BENCH["now"]()
        while int(float(self.query("SENS:DIG:DATA:BYTE? (@302)"))) & 1 != level:
            if BENCH["now"]() - start > timeout:
                return float("inf")
            BENCH["sleep"](0.001)
        return BENCH["now"]() - start

    def tearDown(self):
        self.write("*RST")


class Meter(Scpi):
    name = "dmm1"

    def read(self, switch, net, function="VOLT:DC"):
        switch.join(4, "dmm1", net)
        try:
            self.write(f"CONF:{function}")
            return float(self.query("READ?"))
        finally:
            self.write("CONF:VOLT:DC")
            switch.part(4, "dmm1", net)

    def settled(self, switch, net, within):
        readings = [self.read(switch, net)]
        while len(readings) < 3 or max(readings[-3:]) - min(readings[-3:]) > within:
            if len(readings) > 50:
                return float("nan")
            readings.append(self.read(switch, net))
        return readings[-1]


def execute(phases, faults):
    """On the simulated rack. Gives the names of the phases that did not pass."""
    from board import BOARD

    simulation = Simulation(rack := load_rack(BOARD / "rack.yaml"), faults, seed=1)

    def opened(name):
        (port := simulation.transport(rack.instruments[name].connection)).open()
        return port

    BENCH.update(open=opened, now=simulation.now, sleep=simulation.pause)
    test, records = htf.Test(*phases), []
    test.add_output_callbacks(records.append)
    with contextlib.redirect_stdout(io.StringIO()):
        test.execute(test_start=lambda: "SN-0001")
    assert len(records[0].phases) > len(phases), records[0].outcome_details
    return [one.name for one in records[0].phases if one.outcome.name != "PASS"]
