format: 1
title: Keithley 2000 meter
identity: "^KEITHLEY[^,]*, *(MODEL )?2000"
verified: commands read against PyMeasure; its driver runs on the simulated instrument
network: false
serial_ending: crlf
setup: ["*RST", "INIT:CONT OFF"]
jacks: {ask: "SYST:FRSW?", front: "1", rear: "0"}
meter:
  setup: ["CONF:VOLT:DC", "SENS:VOLT:RANG {range}", "SENS:VOLT:NPLC 1"]
  read: READ?
  ranges: [0.1 V, 1 V, 10 V, 100 V, 1000 V]
  input_resistance: 10 GΩ
  # Only its divider loads the input. The 100 V range is good to 45 ppm and 0.6 mV over a year.
  load:
    on: SENS:VOLT:RANG 100
    off: "SENS:VOLT:RANG {range}"
    resistance: 10 MΩ
    tolerance: {gain: 100 ppm, offset: 1 mV}
  loaded_above: 10 V
  # Each ranges by itself. The slowest AC filter takes seconds to settle.
  functions:
    ac: {setup: ["CONF:VOLT:AC", "SENS:VOLT:AC:DET:BAND {hertz}"], seconds: 8 s}
    frequency: {setup: "CONF:FREQ", seconds: 3 s}
    current: {setup: "CONF:CURR:DC", seconds: 2 s}
    resistance: {setup: "CONF:RES", seconds: 3 s, volts: 14 V}
    four_wire: {setup: "CONF:FRES", seconds: 3 s, volts: 14 V}
