# 128 relays: a matrix for the instruments, and three multiplexers to the 96 pins of a unit.
# Edit it to match your rack, then:
#   station selftest rack.yaml --sim     try it with no hardware
#   station check rack.yaml --connect    identify each instrument
#   station commission rack.yaml         with the fixture empty, check the wiring against this file
#   station selftest rack.yaml           test the rack
format: 1
name: my-rack
instruments:
  smu:     {driver: keithley.2400,    address: /dev/serial/by-id/your-smu-adapter}
  dac:     {driver: yokogawa.gs200,   address: "TCPIP::127.0.0.1::7655::SOCKET"}
  dmm1:    {driver: keysight.34461a,  address: "TCPIP::127.0.0.1::5025::SOCKET"}
  dmm2:    {driver: keysight.34461a,  address: "TCPIP::127.0.0.1::5026::SOCKET"}
  switch:  {driver: keysight.daq970a, address: "TCPIP::127.0.0.1::5027::SOCKET"}
  scanner: {driver: keysight.daq970a, address: "TCPIP::127.0.0.1::5028::SOCKET"}

elements:
  smu:  {kind: source, instrument: smu, net: smu_out, range: [-10 V, 10 V], tolerance: {gain: 0.05 %, offset: 2.5 mV}}
  dac:  {kind: source, instrument: dac, net: dac_out, range: [-10 V, 10 V], tolerance: {gain: 200 ppm, offset: 300 uV}}
  dmm1: {kind: meter, instrument: dmm1, net: dmm1_in, range: [-10 V, 10 V], tolerance: {gain: 100 ppm, offset: 100 uV}}
  dmm2: {kind: meter, instrument: dmm2, net: dmm2_in, range: [-10 V, 10 V], tolerance: {gain: 100 ppm, offset: 100 uV}}
  mx:
    kind: matrix
    instrument: switch
    slot: 1
    rows: [bus1, bus2, bus3, bus4]
    columns: [smu_out, dac_out, dmm1_in, dmm2_in, bank_a, bank_b, bank_c, spare]
  mux_a:
    kind: multiplexer
    instrument: scanner
    common: bank_a
    channels: {
      101: a1, 102: a2, 103: a3, 104: a4, 105: a5, 106: a6, 107: a7, 108: a8,
      109: a9, 110: a10, 111: a11, 112: a12, 113: a13, 114: a14, 115: a15, 116: a16,
      117: a17, 118: a18, 119: a19, 120: a20, 121: a21, 122: a22, 123: a23, 124: a24,
      125: a25, 126: a26, 127: a27, 128: a28, 129: a29, 130: a30, 131: a31, 132: a32,
    }
  mux_b:
    kind: multiplexer
    instrument: scanner
    common: bank_b
    channels: {
      201: b1, 202: b2, 203: b3, 204: b4, 205: b5, 206: b6, 207: b7, 208: b8,
      209: b9, 210: b10, 211: b11, 212: b12, 213: b13, 214: b14, 215: b15, 216: b16,
      217: b17, 218: b18, 219: b19, 220: b20, 221: b21, 222: b22, 223: b23, 224: b24,
      225: b25, 226: b26, 227: b27, 228: b28, 229: b29, 230: b30, 231: b31, 232: b32,
    }
  mux_c:
    kind: multiplexer
    instrument: scanner
    common: bank_c
    channels: {
      301: c1, 302: c2, 303: c3, 304: c4, 305: c5, 306: c6, 307: c7, 308: c8,
      309: c9, 310: c10, 311: c11, 312: c12, 313: c13, 314: c14, 315: c15, 316: c16,
      317: c17, 318: c18, 319: c19, 320: c20, 321: c21, 322: c22, 323: c23, 324: c24,
      325: c25, 326: c26, 327: c27, 328: c28, 329: c29, 330: c30, 331: c31, 332: c32,
    }

terminals: {
  a1: &pin {range: [0 V, 5 V], current_limit: 20 mA, withstand: [-0.5 V, 6 V]},
  a2: *pin, a3: *pin, a4: *pin, a5: *pin, a6: *pin, a7: *pin, a8: *pin,
  a9: *pin, a10: *pin, a11: *pin, a12: *pin, a13: *pin, a14: *pin, a15: *pin, a16: *pin,
  a17: *pin, a18: *pin, a19: *pin, a20: *pin, a21: *pin, a22: *pin, a23: *pin, a24: *pin,
  a25: *pin, a26: *pin, a27: *pin, a28: *pin, a29: *pin, a30: *pin, a31: *pin, a32: *pin,
  b1: *pin, b2: *pin, b3: *pin, b4: *pin, b5: *pin, b6: *pin, b7: *pin, b8: *pin,
  b9: *pin, b10: *pin, b11: *pin, b12: *pin, b13: *pin, b14: *pin, b15: *pin, b16: *pin,
  b17: *pin, b18: *pin, b19: *pin, b20: *pin, b21: *pin, b22: *pin, b23: *pin, b24: *pin,
  b25: *pin, b26: *pin, b27: *pin, b28: *pin, b29: *pin, b30: *pin, b31: *pin, b32: *pin,
  c1: *pin, c2: *pin, c3: *pin, c4: *pin, c5: *pin, c6: *pin, c7: *pin, c8: *pin,
  c9: *pin, c10: *pin, c11: *pin, c12: *pin, c13: *pin, c14: *pin, c15: *pin, c16: *pin,
  c17: *pin, c18: *pin, c19: *pin, c20: *pin, c21: *pin, c22: *pin, c23: *pin, c24: *pin,
  c25: *pin, c26: *pin, c27: *pin, c28: *pin, c29: *pin, c30: *pin, c31: *pin, c32: *pin,
}

# Each pin has one relay, so only a plug lets it be tested: `station selftest --plug`.
plug: [
  [a1, b1, c1], [a2, b2, c2], [a3, b3, c3], [a4, b4, c4],
  [a5, b5, c5], [a6, b6, c6], [a7, b7, c7], [a8, b8, c8],
  [a9, b9, c9], [a10, b10, c10], [a11, b11, c11], [a12, b12, c12],
  [a13, b13, c13], [a14, b14, c14], [a15, b15, c15], [a16, b16, c16],
  [a17, b17, c17], [a18, b18, c18], [a19, b19, c19], [a20, b20, c20],
  [a21, b21, c21], [a22, b22, c22], [a23, b23, c23], [a24, b24, c24],
  [a25, b25, c25], [a26, b26, c26], [a27, b27, c27], [a28, b28, c28],
  [a29, b29, c29], [a30, b30, c30], [a31, b31, c31], [a32, b32, c32],
]
