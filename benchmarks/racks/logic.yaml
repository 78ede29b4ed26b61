# Lines of a 34907A that relays lead to, and a Gray encoder between the lines of a Modbus module.
format: 1
name: logic
instruments:
  smu:  {driver: keithley.2400,   address: /dev/ttyUSB0}
  dmm:  {driver: keysight.34461a, address: "TCPIP::127.0.0.1::5026::SOCKET"}
  sw:   {driver: keysight.34970a, address: /dev/ttyUSB1}
  io:   {driver: modbus.tcp, address: "socket://127.0.0.1:5020"}
elements:
  smu: {kind: source, instrument: smu, net: smu_out, range: [-10 V, 10 V], tolerance: {gain: 0.05 %, offset: 2.5 mV}}
  dmm: {kind: meter, instrument: dmm, net: dmm_in, range: [-10 V, 10 V], tolerance: {gain: 100 ppm, offset: 100 uV}}
  mx: {kind: matrix, instrument: sw, slot: 1, rows: [b1, b2, b3], columns: [smu_out, dmm_in, p, q]}
  lp: {kind: line, instrument: sw, channel: 301, net: p, direction: out, high: 5 V}
  lq: {kind: line, instrument: sw, channel: 302, net: q, direction: in, high: 5 V}
  o0: {kind: line, instrument: io, channel: 0, net: a0, direction: out}
  o1: {kind: line, instrument: io, channel: 1, net: a1, direction: out}
  o2: {kind: line, instrument: io, channel: 2, net: a2, direction: out}
  o3: {kind: line, instrument: io, channel: 3, net: a3, direction: out}
  i0: {kind: line, instrument: io, channel: 0, net: g0, direction: in}
  i1: {kind: line, instrument: io, channel: 1, net: g1, direction: in}
  i2: {kind: line, instrument: io, channel: 2, net: g2, direction: in}
  i3: {kind: line, instrument: io, channel: 3, net: g3, direction: in}
  conv: {kind: code_converter, inputs: [a0, a1, a2, a3], outputs: [g0, g1, g2, g3], code: gray}
