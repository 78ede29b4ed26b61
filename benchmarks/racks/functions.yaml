# A meter with every function, and its sense and current inputs on columns of their own.
format: 1
name: functions

instruments:
  smu:    {driver: keithley.2400,   address: /dev/ttyUSB0}
  gen:    {driver: keysight.33500b, address: "TCPIP::127.0.0.1::5025::SOCKET"}
  dmm1:   {driver: keysight.34461a, address: "TCPIP::127.0.0.1::5026::SOCKET"}
  dmm2:   {driver: keithley.2000,   address: /dev/ttyUSB2}
  switch: {driver: keysight.34970a, address: /dev/ttyUSB3, baud: 57600}

elements:
  smu:
    kind: source
    instrument: smu
    net: smu_out
    range: [-10 V, 10 V]
    tolerance: {gain: 0.05 %, offset: 2.5 mV}
    current: {range: [-50 mA, 50 mA], tolerance: {gain: 0.1 %, offset: 2 uA}}
  gen:
    kind: source
    instrument: gen
    net: gen_out
    range: [-5 V, 5 V]
    withstand: 10 V
    tolerance: {gain: 1 %, offset: 2 mV}
    ac: {range: [0 V, 3 V], band: [20 Hz, 20 kHz], tolerance: {gain: 1 %, offset: 1 mV}}
    frequency: {range: [20 Hz, 20 kHz], tolerance: {gain: 10 ppm}}
  dmm1:
    kind: meter
    instrument: dmm1
    net: dmm1_in
    range: [-10 V, 10 V]
    tolerance: {gain: 100 ppm, offset: 100 uV}
    noise: 5 uV
    ac: &ac {range: [0 V, 7 V], band: [20 Hz, 20 kHz], tolerance: {gain: 0.1 %, offset: 3 mV}}
    frequency: &counter {range: [3 Hz, 300 kHz], tolerance: {gain: 100 ppm}}
    current: {range: [-100 mA, 100 mA], tolerance: {gain: 0.05 %, offset: 5 uA}, net: amps_in}
    resistance: {range: [0 ohm, 10 Mohm], tolerance: {gain: 0.02 %, offset: 10 mohm}, sense: sense}
  dmm2:
    kind: meter
    instrument: dmm2
    net: dmm2_in
    range: [-10 V, 10 V]
    tolerance: {gain: 100 ppm, offset: 100 uV}
    noise: 5 uV
    ac: *ac
    frequency: *counter
  mx: &card
    kind: matrix
    instrument: switch
    slot: 1
    contact_resistance: 1.5 ohm
    isolation: 10 Gohm
    thermal_voltage: 3 uV
    rows: [bus1, bus2, bus3, bus4]
    columns: [smu_out, gen_out, dmm1_in, dmm2_in, sense, amps_in, load_in]
  fx: {<<: *card, slot: 2, columns: [p, n, out, r]}
  load: {kind: resistor, net: load_in, resistance: 100 ohm, tolerance: 0.1 %, power: 1 W}

terminals:
  p:   {range: [-7 V, 7 V], withstand: 12 V, output_resistance: 100 ohm}
  n:   {range: [-7 V, 7 V], withstand: 12 V, output_resistance: 100 ohm}
  out: {range: [0 V, 5 V], withstand: 12 V}
  r:   {range: [0 V, 10 V], withstand: 12 V}
