format: 1
name: loaded
instruments:
  dac:    {driver: yokogawa.gs200,  address: "TCPIP::127.0.0.1::7655::SOCKET"}
  dmm:    {driver: keysight.34461a, address: "TCPIP::127.0.0.1::5026::SOCKET"}
  switch: {driver: keysight.34970a, address: /dev/ttyUSB3, baud: 57600}
elements:
  dac: {kind: source, instrument: dac, net: dac_out, range: [-10 V, 10 V], tolerance: {gain: 200 ppm, offset: 300 uV}}
  dmm: {kind: meter, instrument: dmm, net: dmm_in, range: [-10 V, 10 V], tolerance: {gain: 100 ppm, offset: 100 uV}}
  mx:  {kind: matrix, instrument: switch, contact_resistance: 1.5 ohm, isolation: 2 Gohm, thermal_voltage: 3 uV, rows: [a, b, c], columns: [dac_out, dmm_in, spare]}
  ref: {kind: resistor, net: spare, resistance: 100 ohm, tolerance: 0.1 %, power: 0.25 W}
