# A rack for a small microcontroller board. `simulation` stands in for the board.
format: 1
name: board-rig

instruments:
  smu:    {driver: keithley.2400,   address: /dev/ttyUSB0, baud: 9600}
  gen:    {driver: keysight.33500b, address: "TCPIP::127.0.0.1::5025::SOCKET"}
  dmm1:   {driver: keysight.34461a, address: "TCPIP::127.0.0.1::5026::SOCKET"}
  dmm2:   {driver: keysight.34461a, address: "TCPIP::127.0.0.1::5027::SOCKET"}
  switch: {driver: keysight.34970a, address: /dev/ttyUSB1, baud: 57600}

elements:
  smu:
    kind: source
    instrument: smu
    net: smu_out
    range: [-10 V, 10 V]
    tolerance: {gain: 0.05 %, offset: 2.5 mV}
    current: {range: [-1 A, 1 A], tolerance: {gain: 0.1 %, offset: 6 uA}}
  gen:
    kind: source
    instrument: gen
    net: gen_out
    withstand: 10 V
    range: [-5 V, 5 V]
    tolerance: {gain: 1 %, offset: 2 mV}
    ac: {range: [0 V, 3 V], band: [20 Hz, 50 kHz], tolerance: {gain: 1 %, offset: 1 mV}}
    frequency: {range: [20 Hz, 50 kHz], tolerance: {gain: 10 ppm}}
  dmm1: &dmm
    kind: meter
    instrument: dmm1
    net: dmm1_in
    range: [-10 V, 10 V]
    tolerance: {gain: 100 ppm, offset: 100 uV}
    noise: 20 uV
    ac: {range: [0 V, 7 V], band: [20 Hz, 50 kHz], tolerance: {gain: 0.15 %, offset: 0.5 mV}}
    frequency: {range: [3 Hz, 300 kHz], tolerance: {gain: 100 ppm}}
    resistance: {range: [0 ohm, 10 Mohm], tolerance: {gain: 0.05 %, offset: 0.1 ohm}, volts: 7 V}
  dmm2: {<<: *dmm, instrument: dmm2, net: dmm2_in}

  # Two 34904A cards with their rows wired together, and a 34907A.
  mx:
    kind: matrix
    instrument: switch
    slot: 1
    contact_resistance: 1 ohm
    rows: [bus1, bus2, bus3, bus4]
    columns: [smu_out, gen_out, dmm1_in, dmm2_in, load_in, shunt_in, vcc, v33]
  fx:
    kind: matrix
    instrument: switch
    slot: 2
    contact_resistance: 1 ohm
    rows: [bus1, bus2, bus3, bus4]
    columns: [vin, vout, sda, setpoint, loop, clock, nreset, ready_pin]
  reset: {kind: line, instrument: switch, channel: 301, net: nreset, direction: both, high: 5 V, withstand: 7 V}
  ready: {kind: line, instrument: switch, channel: 302, net: ready_pin, direction: in, high: 3.3 V, withstand: 7 V}

  load:  {kind: resistor, net: load_in, resistance: 100 ohm, tolerance: 0.1 %, power: 1 W}
  shunt: {kind: resistor, net: shunt_in, resistance: 150 ohm, tolerance: 0.05 %, power: 0.6 W}

terminals:
  vcc:       {range: [0 V, 5.5 V], withstand: 7 V, current_limit: 200 mA, supply: true}
  v33:       {range: [0 V, 5.5 V], withstand: 7 V}
  vin:       {range: [0 V, 1 V], withstand: 7 V}
  vout:      {range: [0 V, 5.5 V], withstand: 7 V, output_resistance: 10 ohm}
  sda:       {range: [0 V, 5.5 V], withstand: 7 V, output_resistance: 10 kohm}
  setpoint:  {range: [0 V, 3.3 V], withstand: 7 V}
  loop:      {range: [0 V, 5.5 V], withstand: 7 V}
  clock:     {range: [0 V, 5.5 V], withstand: 7 V, output_resistance: 50 ohm}
  nreset:    {range: [0 V, 5.5 V], withstand: 7 V}
  ready_pin: {range: [0 V, 5.5 V], withstand: 7 V}

simulation:
  board:
    supply: vcc
    idle_current: 12 mA
    regulator: {output: v33, volts: 3.3 V, start_up: 20 ms, resistance: 0.2 ohm, load: 1 kohm}
    amplifier: {input: vin, output: vout, gain: 5, bandwidth: 30 kHz}
    pull_up:   {pin: sda, resistance: 4.7 kohm}
    loop:      {input: setpoint, output: loop, full_scale: 3 V}
    clock:     {pin: clock, hertz: 32768 Hz}
    reset:     {pin: nreset, active: low}
    ready:     {pin: ready_pin, after: 400 ms}
