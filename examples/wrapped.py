"""A PyMeasure instrument as a meter. In the rack file: `driver: "wrapped:Meter2000"`."""

from pymeasure.instruments.keithley import Keithley2000


class Meter2000:
    def __init__(self, connection):
        self.connection = connection

    def identify(self):
        address = f"ASRL{self.connection.address}::INSTR"
        self.dmm = Keithley2000(address, visa_library="@py", read_termination="\n")
        return self.dmm.id

    def setup(self):
        self.dmm.measure_voltage(10)

    def read(self):
        return self.dmm.voltage

    def close(self):
        self.dmm.adapter.close()
