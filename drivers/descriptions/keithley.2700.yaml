format: 1
title: Keithley 2700, 2701 or 2750, with its meter and its 77xx cards
identity: "^KEITHLEY[^,]*, *MODEL 27(0[01]|50)"
verified: ROUT:MULT commands read against PyMeasure and public scripts, the meter's as for the 2000; FORM:ELEM is recalled
serial_ending: crlf
setup: ["*RST", "INIT:CONT OFF", "FORM:ELEM READ"]
jacks: {ask: "SYST:FRSW?", front: "1", rear: "0"}
meter:
  setup: ["SENS:FUNC 'VOLT:DC'", "SENS:VOLT:RANG {range}", "SENS:VOLT:NPLC 1", "SENS:VOLT:DC:IDIV OFF"]
  read: READ?
  ranges: [0.1 V, 1 V, 10 V, 100 V, 1000 V]
  input_resistance: 10 GΩ
  load: {on: SENS:VOLT:DC:IDIV ON, off: SENS:VOLT:DC:IDIV OFF, resistance: 10 MΩ}
  loaded_above: 10 V
  functions:
    ac: {setup: ["SENS:FUNC 'VOLT:AC'", "SENS:VOLT:AC:DET:BAND {hertz}"], seconds: 8 s}
    frequency: {setup: "SENS:FUNC 'FREQ'", seconds: 3 s}
    current: {setup: "SENS:FUNC 'CURR:DC'", seconds: 2 s}
    resistance: {setup: "SENS:FUNC 'RES'", seconds: 3 s, volts: 14 V}
    four_wire: {setup: "SENS:FUNC 'FRES'", seconds: 3 s, volts: 14 V}
  scan:
    setup: ["SENS:FUNC 'VOLT:DC'", "SENS:VOLT:RANG {range}", "SENS:VOLT:NPLC 1", "SENS:VOLT:DC:IDIV ON"]
    select: ["ROUT:CLOS (@{channel})"]
    # ROUT:OPEN:ALL would open the other cards' relays too.
    leave: ["ROUT:MULT:OPEN (@{channel})"]
    input_resistance: 10 MΩ
    functions:
      # A channel is joined to the meter for the function that it has then.
      current: {setup: ["SENS:FUNC 'CURR:DC'", "ROUT:CLOS (@{channel})"], seconds: 2 s}
      four_wire: {setup: ["SENS:FUNC 'FRES'", "ROUT:CLOS (@{channel})"], seconds: 3 s, volts: 14 V}
switch:
  # ROUT:CLOS would join a channel to the meter, and open the one before it.
  close: "ROUT:MULT:CLOS (@{channels})"
  open: "ROUT:MULT:OPEN (@{channels})"
  # The 7709 matrix card.
  crosspoint: "{slot}{index:02d}"
  numbering: [1, 8]
  size: [6, 8]
  slots: 2
