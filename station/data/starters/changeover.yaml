# One supply, one meter and a board of 8 changeover relays.
# Edit it to match your rack, then:
#   station selftest rack.yaml --sim     try it with no hardware
#   station check rack.yaml --connect    identify each instrument
#   station commission rack.yaml         with the fixture empty, check the wiring against this file
#   station selftest rack.yaml           test the rack
format: 1
name: my-rack
ground: gnd          # The name by which contacts are wired to ground.

instruments:
  psu:   {driver: korad.ka3005p,   address: /dev/serial/by-id/your-supply}
  dmm:   {driver: keysight.34461a, address: "TCPIP::127.0.0.1::5025::SOCKET"}
  board: {driver: numato.relay,    address: /dev/serial/by-id/your-relay-board}

elements:
  psu: {kind: source, instrument: psu, net: psu_out, range: [0 V, 30 V], tolerance: {gain: 0.5 %, offset: 20 mV}}
  dmm: {kind: meter, instrument: dmm, net: dmm_in, range: [-30 V, 30 V], tolerance: {gain: 100 ppm, offset: 1 mV}}
  # Released, a changeover relay joins common to normally_closed. So each input rests on ground.
  k0: {kind: switch, instrument: board, channel: 0, common: rail, normally_closed: gnd, normally_open: psu_out}
  k1: {kind: switch, instrument: board, channel: 1, common: vcc, normally_closed: gnd, normally_open: rail}
  k2: {kind: switch, instrument: board, channel: 2, common: enable, normally_closed: gnd, normally_open: rail}
  # The meter rests on the supply, at the end of a chain. Each relay turns it aside to one net.
  k3: {kind: switch, instrument: board, channel: 3, common: dmm_in, normally_closed: next1, normally_open: vout}
  k4: {kind: switch, instrument: board, channel: 4, common: next1, normally_closed: next2, normally_open: vcc}
  k5: {kind: switch, instrument: board, channel: 5, common: next2, normally_closed: next3, normally_open: enable}
  k6: {kind: switch, instrument: board, channel: 6, common: next3, normally_closed: next4, normally_open: ready}
  k7: {kind: switch, instrument: board, channel: 7, common: next4, normally_closed: psu_out, normally_open: rail}

# Nets that lead to your unit under test, with what it survives.
terminals:
  vcc: {range: [0 V, 12 V], current_limit: 500 mA, withstand: [-0.3 V, 15 V]}
  enable: {range: [0 V, 12 V], current_limit: 500 mA, withstand: [-0.3 V, 15 V]}
  vout: {range: [0 V, 12 V], withstand: [-0.3 V, 15 V]}
  ready: {range: [0 V, 12 V], withstand: [-0.3 V, 15 V]}

# A plug that stands in for the unit, for `station selftest --plug`.
plug: [[vcc, vout], [enable, ready]]
