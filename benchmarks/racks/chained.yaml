# Two matrices that share their rows, and single relays that bring in a source and a terminal.
format: 1
name: chained

instruments:
  smu:    {driver: keithley.2400,   address: /dev/ttyUSB0}
  dac:    {driver: yokogawa.gs200,  address: "TCPIP::127.0.0.1::7655::SOCKET"}
  gen:    {driver: keysight.33500b, address: "TCPIP::127.0.0.1::5025::SOCKET"}
  amp:    {driver: srs.sim983,      address: /dev/ttyUSB1, port: 3}
  dmm1:   {driver: keysight.34461a, address: "TCPIP::127.0.0.1::5026::SOCKET"}
  dmm2:   {driver: keithley.2000,   address: /dev/ttyUSB2}
  switch: {driver: keysight.34970a, address: /dev/ttyUSB3, baud: 57600}

elements:
  smu:  {kind: source, instrument: smu, net: smu_out, range: [-10 V, 10 V], tolerance: {gain: 0.03 %, offset: 2 mV}}
  dac:  {kind: source, instrument: dac, net: dac_out, range: [-10 V, 10 V], tolerance: {gain: 160 ppm, offset: 240 uV}}
  gen:  {kind: source, instrument: gen, net: gen_out, range: [-5 V, 5 V], tolerance: {gain: 1 %, offset: 2 mV}}
  amp:  {kind: normalizer, instrument: amp, input: amp_in, output: amp_out, gain: -0.5, range: [-10 V, 10 V], tolerance: {gain: 0.3 %, offset: 1 mV}}
  dmm1: {kind: meter, instrument: dmm1, net: dmm1_in, range: [-10 V, 10 V], tolerance: {gain: 80 ppm, offset: 120 uV}, noise: 15 uV}
  dmm2: {kind: meter, instrument: dmm2, net: dmm2_in, range: [-10 V, 10 V], tolerance: {gain: 120 ppm, offset: 150 uV}, noise: 25 uV}
  left:  {kind: matrix, instrument: switch, slot: 1, rows: [a, b, c], columns: [smu_out, dac_out, amp_in, spare]}
  right: {kind: matrix, instrument: switch, slot: 2, rows: [a, b, c], columns: [amp_out, dmm1_in, dmm2_in, probe]}
  k1: {kind: switch, instrument: switch, channel: 301, between: [gen_out, a]}
  k2: {kind: switch, instrument: switch, channel: 302, between: [gen_out, c]}
  k3: {kind: switch, instrument: switch, channel: 303, between: [probe, dut]}

terminals:
  dut: {range: [-5 V, 5 V], current_limit: 20 mA, withstand: 8 V}
