# A rack for an amplifier with a supply, an input and an output. `simulation` stands in for the device.
format: 1
name: amplifier-rig

instruments:
  smu:    {driver: keithley.2400,   address: /dev/ttyUSB0, baud: 9600}
  dac:    {driver: yokogawa.gs200,  address: "TCPIP::127.0.0.1::7655::SOCKET"}
  dmm1:   {driver: keysight.34461a, address: "TCPIP::127.0.0.1::5026::SOCKET"}
  dmm2:   {driver: keithley.2000,   address: /dev/ttyUSB2, baud: 9600}
  switch: {driver: keysight.34970a, address: /dev/ttyUSB3, baud: 57600}

elements:
  smu:  {kind: source, instrument: smu, net: smu_out, range: [-10 V, 10 V], tolerance: {gain: 0.05 %, offset: 2.5 mV}}
  dac:  {kind: source, instrument: dac, net: dac_out, range: [-10 V, 10 V], tolerance: {gain: 200 ppm, offset: 300 uV}}
  dmm1: {kind: meter, instrument: dmm1, net: dmm1_in, range: [-10 V, 10 V], tolerance: {gain: 100 ppm, offset: 100 uV}, noise: 20 uV}
  dmm2: {kind: meter, instrument: dmm2, net: dmm2_in, range: [-10 V, 10 V], tolerance: {gain: 100 ppm, offset: 100 uV}, noise: 20 uV}
  mx:
    kind: matrix
    instrument: switch
    slot: 1
    rows: [bus1, bus2, bus3, bus4]
    columns: [smu_out, dac_out, dmm1_in, dmm2_in, vcc, vin, vout]

terminals:
  vcc:  {range: [0 V, 5.5 V], current_limit: 50 mA, withstand: 7 V}
  vin:  {range: [0 V, 3 V], current_limit: 10 mA, withstand: 7 V}
  vout: {range: [0 V, 5.5 V], withstand: 7 V}

measurements:
  midscale: {at: vin, force: 1.25 V, read: voltage, read_at: vout}

simulation:
  devices:
    - {input: vin, output: vout, supply: vcc, gain: 2, offset: 1 mV}
