format: 1
name: functions
instruments:
  gen: {driver: keysight.33500b, address: "TCPIP::127.0.0.1::5025::SOCKET"}
  dmm: {driver: keysight.34461a, address: "TCPIP::127.0.0.1::5026::SOCKET"}
  io:  {driver: modbus.tcp, address: "socket://127.0.0.1:5020"}
elements:
  gen:
    kind: source
    instrument: gen
    net: wire
    range: [-5 V, 5 V]
    tolerance: {gain: 1 %, offset: 2 mV}
    ac: &ac {range: [0 V, 3 V], band: [20 Hz, 20 kHz], tolerance: {gain: 1 %, offset: 1 mV}}
  dmm: {kind: meter, instrument: dmm, net: wire, range: [-10 V, 10 V], tolerance: {gain: 100 ppm, offset: 100 uV}, ac: *ac}
  out: {kind: line, instrument: io, channel: 0, net: a, direction: out}
  back: {kind: line, instrument: io, channel: 0, net: b, direction: in}
  inverter: {kind: code_converter, inputs: [a], outputs: [b], code: {"0": "1", "1": "0"}}
