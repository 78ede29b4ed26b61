# Floating instruments around a matrix that switches the high and the low wire together.
# Edit it to match your rack, then:
#   station selftest rack.yaml --sim     try it with no hardware
#   station check rack.yaml --connect    identify each instrument
#   station commission rack.yaml         with the fixture empty, check the wiring against this file
#   station selftest rack.yaml           test the rack
format: 1
name: my-rack
instruments:
  smu:    {driver: keithley.2400,   address: /dev/serial/by-id/your-smu-adapter, jacks: rear}
  dac:    {driver: yokogawa.gs200,  address: "TCPIP::127.0.0.1::7655::SOCKET"}
  dmm:    {driver: keysight.34461a, address: "TCPIP::127.0.0.1::5025::SOCKET"}
  switch: {driver: keysight.34970a, address: /dev/serial/by-id/your-switch-adapter, baud: 57600}

elements:
  smu: {kind: source, instrument: smu, net: smu_hi, low: smu_lo, range: [-10 V, 10 V], tolerance: {gain: 0.05 %, offset: 2.5 mV}}
  dac: {kind: source, instrument: dac, net: dac_hi, low: dac_lo, range: [-10 V, 10 V], tolerance: {gain: 200 ppm, offset: 300 uV}}
  dmm: {kind: meter, instrument: dmm, net: dmm_hi, low: dmm_lo, range: [-10 V, 10 V], tolerance: {gain: 100 ppm, offset: 100 uV}}
  mx:                # Each row and column is [high, low]. A relay's two poles are blamed as one.
    kind: matrix
    instrument: switch
    slot: 1
    rows: [[a, a_lo], [b, b_lo], [c, c_lo]]
    columns: [[smu_hi, smu_lo], [dac_hi, dac_lo], [dmm_hi, dmm_lo], [in_p, in_n], [out_p, out_n]]

# A stimulus on in_p returns by in_n, and out_p is read against out_n.
terminals:
  in_p: {range: [-5 V, 5 V], current_limit: 20 mA, withstand: 12 V}
  in_n: {range: [-5 V, 5 V], current_limit: 20 mA, withstand: 12 V}
  out_p: {range: [-5 V, 5 V], withstand: 12 V}
  out_n: {range: [-5 V, 5 V], withstand: 12 V}
