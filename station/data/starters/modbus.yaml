# A Modbus analog module whose outputs loop back to its inputs, and a relay module.
# Edit it to match your rack, then:
#   station selftest rack.yaml --sim     try it with no hardware
#   station check rack.yaml --connect    identify each instrument
#   station commission rack.yaml         with the fixture empty, check the wiring against this file
#   station selftest rack.yaml           test the rack
format: 1
name: my-rack
instruments:         # Both are on one RS-485 line.
  analog: {driver: modbus.rtu, address: /dev/serial/by-id/your-rs485-adapter, baud: 38400, unit: 1}
  relays: {driver: modbus.rtu, address: /dev/serial/by-id/your-rs485-adapter, baud: 38400, unit: 2}

elements:
  ao1: &output {kind: source, instrument: analog, register: 0, scale: 1 mV, net: ao1_out, range: [0 V, 10 V], tolerance: {gain: 0.3 %, offset: 10 mV}}
  ao2: {<<: *output, register: 1, net: ao2_out}
  ai1: &input {kind: meter, instrument: analog, register: 0, scale: 1 mV, net: ai1_in, range: [0 V, 10 V], tolerance: {gain: 0.1 %, offset: 5 mV}, input_resistance: 1 Mohm}
  ai2: {<<: *input, register: 1, net: ai2_in}
  # Each input rests on its own output. It can cross over to the other, or turn to the unit.
  k0: {kind: switch, instrument: relays, channel: 0, common: loop1, normally_closed: ao1_out, normally_open: ao2_out}
  k1: {kind: switch, instrument: relays, channel: 1, common: loop2, normally_closed: ao2_out, normally_open: ao1_out}
  k2: {kind: switch, instrument: relays, channel: 2, common: ai1_in, normally_closed: loop1, normally_open: out1}
  k3: {kind: switch, instrument: relays, channel: 3, common: ai2_in, normally_closed: loop2, normally_open: out2}
  k4: {kind: switch, instrument: relays, channel: 4, between: [ao1_out, in1]}
  k5: {kind: switch, instrument: relays, channel: 5, between: [ao2_out, in2]}

terminals:
  in1: &pin {range: [0 V, 10 V], withstand: 15 V}
  in2: *pin
  out1: *pin
  out2: *pin

# A plug that stands in for the unit, for `station selftest --plug`.
plug: [[in1, out1], [in2, out2]]
