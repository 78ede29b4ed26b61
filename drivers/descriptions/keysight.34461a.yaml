format: 1
title: Keysight 34460A, 34461A, 34465A and 34470A meters
identity: "^(Keysight|Agilent)[^,]*, *344(6[015]|70)A"
verified: commands read against QCoDeS and public scripts
network: true
setup: ["*RST"]
jacks: {ask: "ROUT:TERM?", front: FRON, rear: REAR}
meter:
  # CONF resets the two settings after it.
  setup: ["CONF:VOLT:DC", "VOLT:DC:RANG {range}", "VOLT:DC:NPLC 1", "VOLT:IMP:AUTO ON"]
  read: READ?
  ranges: [0.1 V, 1 V, 10 V, 100 V, 1000 V]
  input_resistance: 10 GΩ
  load: {on: VOLT:IMP:AUTO OFF, off: VOLT:IMP:AUTO ON, resistance: 10 MΩ}
  loaded_above: 10 V
  # Each ranges by itself. The slowest AC filter takes seconds to settle.
  functions:
    ac: {setup: ["CONF:VOLT:AC", "VOLT:AC:BAND {hertz}"], seconds: 8 s}
    frequency: {setup: "CONF:FREQ", seconds: 3 s}
    current: {setup: "CONF:CURR:DC", seconds: 2 s}
    resistance: {setup: "CONF:RES", seconds: 3 s}
    four_wire: {setup: "CONF:FRES", seconds: 3 s}
