# A mainframe with its own meter and DAC, and a bench supply.
# Edit it to match your rack, then:
#   station selftest rack.yaml --sim     try it with no hardware
#   station check rack.yaml --connect    identify each instrument
#   station commission rack.yaml         with the fixture empty, check the wiring against this file
#   station selftest rack.yaml           test the rack
format: 1
name: my-rack
ground: gnd          # The name by which contacts are wired to ground.

instruments:
  daq: {driver: keysight.34970a, address: /dev/serial/by-id/your-daq-adapter, baud: 57600}
  psu: {driver: keysight.e36312a, address: "TCPIP::127.0.0.1::5025::SOCKET"}

# Slot 1 has a 34901A multiplexer, slot 2 a 34903A with changeover relays, slot 3 a 34907A with the DAC.
elements:
  psu: {kind: source, instrument: psu, channel: 2, net: psu_out, range: [0 V, 25 V], tolerance: {gain: 0.03 %, offset: 5 mV}}
  dac: {kind: source, instrument: daq, channel: 304, net: dac_out, range: [-10 V, 10 V], tolerance: {gain: 0.015 %, offset: 6 mV}}
  dmm: {kind: meter, instrument: daq, scans: mux, range: [-30 V, 30 V], tolerance: {gain: 50 ppm, offset: 600 uV}}
  mux:               # Stands for its relays, mux.101 to mux.107.
    kind: multiplexer
    instrument: daq
    common: [com, com_lo]
    channels:        # Each switches a high and a low wire.
      101: [psu_out, gnd]
      102: [dac_out, gnd]
      103: [rail, gnd]
      104: [drive, gnd]
      105: [vcc, gnd]
      106: [vin, gnd]
      107: [vout, gnd]
  # Released, a changeover relay joins common to normally_closed.
  k1: {kind: switch, instrument: daq, channel: 201, common: rail, normally_closed: gnd, normally_open: psu_out}
  k2: {kind: switch, instrument: daq, channel: 202, common: drive, normally_closed: gnd, normally_open: dac_out}
  k3: {kind: switch, instrument: daq, channel: 203, between: [rail, vcc]}
  k4: {kind: switch, instrument: daq, channel: 204, between: [drive, vin]}

# Nets that lead to your unit under test, with what it survives.
terminals:
  vcc: {range: [0 V, 12 V], current_limit: 500 mA, withstand: [-0.3 V, 15 V]}
  vin: {range: [0 V, 3.3 V], current_limit: 10 mA, withstand: [-0.3 V, 4 V]}
  vout: {range: [0 V, 3.3 V], withstand: [-0.3 V, 15 V]}

# A plug that stands in for the unit, for `station selftest --plug`.
plug: [[vin, vout]]
