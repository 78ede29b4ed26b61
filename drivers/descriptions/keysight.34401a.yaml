format: 1
title: Keysight 34401A meter
identity: "^(HEWLETT-PACKARD|Agilent|Keysight)[^,]*, *34401A"
example_identity: HEWLETT-PACKARD,34401A,0,11-5-2
verified: commands read against PyMeasure
network: false
# It holds a host off by DTR, which few cables and bridges carry. One command never fills its buffer.
one_at_a_time: true
line: {stop_bits: 2}
factory: "9600 baud with `data_bits: 7` and `parity: even`, and GPIB selected"
serial_setup: ["SYST:REM"]
setup: ["*RST"]
jacks: {ask: "ROUT:TERM?", front: FRON, rear: REAR}
slow: {"*TST?": 20 s}
meter:
  setup: ['FUNC "VOLT"', "VOLT:RANG {range}", "VOLT:NPLC 1", "INP:IMP:AUTO 1"]
  read: READ?
  ranges: [0.1 V, 1 V, 10 V, 100 V, 1000 V]
  input_resistance: 10 GΩ
  load: {on: INP:IMP:AUTO 0, off: INP:IMP:AUTO 1, resistance: 10 MΩ}
  loaded_above: 10 V
  # Each ranges by itself. The slowest AC filter takes seconds to settle.
  functions:
    ac: {setup: ["CONF:VOLT:AC", "DET:BAND {hertz}"], seconds: 8 s}
    frequency: {setup: "CONF:FREQ", seconds: 3 s}
    current: {setup: "CONF:CURR:DC", seconds: 2 s}
    resistance: {setup: "CONF:RES", seconds: 3 s}
    four_wire: {setup: "CONF:FRES", seconds: 3 s}
