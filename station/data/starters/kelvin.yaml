# A source-meter and a meter, switched to three four-wire (Kelvin) sites.
# Edit it to match your rack, then:
#   station selftest rack.yaml --sim     try it with no hardware
#   station check rack.yaml --connect    identify each instrument
#   station commission rack.yaml         with the fixture empty, check the wiring against this file
#   station selftest rack.yaml           test the rack
format: 1
name: my-rack
instruments:
  smu:    {driver: keithley.2400,   address: /dev/serial/by-id/your-smu-adapter}
  dmm:    {driver: keysight.34461a, address: "TCPIP::127.0.0.1::5025::SOCKET"}
  board:  {driver: numato.relay,    address: /dev/serial/by-id/your-relay-board}

elements:
  smu:
    kind: source
    instrument: smu
    net: smu_hi
    low: smu_lo
    range: [-10 V, 10 V]
    tolerance: {gain: 0.05 %, offset: 2.5 mV}
    current: {range: [-100 mA, 100 mA], tolerance: {gain: 0.1 %, offset: 2 uA}}
  dmm: {kind: meter, instrument: dmm, net: dmm_hi, low: dmm_lo, range: [-10 V, 10 V], tolerance: {gain: 100 ppm, offset: 100 uV}}
  # Each relay has two poles, [high, low]. The meter rests on the source, so that they can check each other.
  remote: {kind: switch, instrument: board, channel: 1, common: [dmm_hi, dmm_lo], normally_closed: [smu_hi, smu_lo], normally_open: [sense_p, sense_n]}
  force1: {kind: switch, instrument: board, channel: 2, between: [[smu_hi, smu_lo], [f1_p, f1_n]]}
  sense1: {kind: switch, instrument: board, channel: 3, between: [[sense_p, sense_n], [s1_p, s1_n]]}
  force2: {kind: switch, instrument: board, channel: 4, between: [[smu_hi, smu_lo], [f2_p, f2_n]]}
  sense2: {kind: switch, instrument: board, channel: 5, between: [[sense_p, sense_n], [s2_p, s2_n]]}
  force3: {kind: switch, instrument: board, channel: 6, between: [[smu_hi, smu_lo], [f3_p, f3_n]]}
  sense3: {kind: switch, instrument: board, channel: 7, between: [[sense_p, sense_n], [s3_p, s3_n]]}

terminals:
  f1_p: &pin {range: [-5 V, 5 V], current_limit: 100 mA, withstand: 12 V}
  f1_n: *pin
  s1_p: *pin
  s1_n: *pin
  f2_p: *pin
  f2_n: *pin
  s2_p: *pin
  s2_n: *pin
  f3_p: *pin
  f3_n: *pin
  s3_p: *pin
  s3_n: *pin

# The jaws of an empty Kelvin clip touch, so the empty fixture is the plug: `station selftest --plug`.
plug: [[f1_p, s1_p], [f1_n, s1_n], [f2_p, s2_p], [f2_n, s2_n], [f3_p, s3_p], [f3_n, s3_n]]

measurements:
  drop1: {at: f1_p, force: 10 mA, limit: 5 V, read: voltage, read_at: s1_p}

simulation:
  parts:             # A 10 ohm part on the first site, with a sense lead on each of its ends.
    f1_p: {resistor: 10 ohm, to: f1_n, spread: 0.01}
    s1_p: {resistor: 0.1 ohm, to: f1_p}
    s1_n: {resistor: 0.1 ohm, to: f1_n}
