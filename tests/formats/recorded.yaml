# The rack of history-1.sqlite.
format: 1
name: floor
valid_for: 8 h

instruments:
  smu:    {driver: keithley.2400,   address: /dev/ttyUSB0, baud: 9600}
  dac:    {driver: yokogawa.gs200,  address: "TCPIP::127.0.0.1::7655::SOCKET"}
  dmm1:   {driver: keysight.34461a, address: "TCPIP::127.0.0.1::5026::SOCKET"}
  dmm2:   {driver: keithley.2000,   address: /dev/ttyUSB2, baud: 9600}
  switch: {driver: keysight.34970a, address: /dev/ttyUSB3, baud: 57600}

elements:
  smu:
    kind: source
    instrument: smu
    net: smu_out
    range: [-10 V, 10 V]
    tolerance: {gain: 0.05 %, offset: 2.5 mV}
    current: {range: [-100 mA, 100 mA], tolerance: {gain: 0.05 %, offset: 0.3 nA}}
    mtbf: 5 y
  dac:  {kind: source, instrument: dac, net: dac_out, range: [-10 V, 10 V], tolerance: {gain: 200 ppm, offset: 300 uV}}
  dmm1: {kind: meter, instrument: dmm1, net: dmm1_in, range: [-10 V, 10 V], tolerance: {gain: 100 ppm, offset: 100 uV}, noise: 20 uV}
  dmm2: {kind: meter, instrument: dmm2, net: dmm2_in, range: [-10 V, 10 V], tolerance: {gain: 100 ppm, offset: 100 uV}, noise: 20 uV}
  mx:
    kind: matrix
    instrument: switch
    slot: 1
    rows: [bus1, bus2, bus3, bus4]
    columns: [smu_out, dac_out, dmm1_in, dmm2_in, dut]

terminals:
  dut: {range: [-5 V, 2 V], current_limit: 20 mA, withstand: 12 V}

measurements:
  forward: {at: dut, force: 1 mA, limit: 2 V, read: voltage}
  leakage: {at: dut, force: -5 V, limit: 1 mA, read: current, magnitude: true, settle: 20 ms}

simulation:
  parts:
    dut: {diode: 0.65 V, leakage: 20 nA, spread: 0.1}
