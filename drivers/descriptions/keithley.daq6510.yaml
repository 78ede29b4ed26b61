format: 1
title: Keithley DAQ6510 in its SCPI language, with its meter and its 77xx cards
identity: "^KEITHLEY[^,]*, *MODEL DAQ6510"
verified: commands read against public scripts
network: true
setup: ["*RST"]
jacks: {ask: "ROUT:TERM?", front: FRON, rear: REAR}
meter:
  setup: ['SENS:FUNC "VOLT"', "SENS:VOLT:RANG {range}", "SENS:VOLT:NPLC 1", "SENS:VOLT:INP AUTO"]
  read: READ?
  ranges: [0.1 V, 1 V, 10 V, 100 V, 1000 V]
  input_resistance: 10 GΩ
  load: {on: SENS:VOLT:INP MOHM10, off: SENS:VOLT:INP AUTO, resistance: 10 MΩ}
  loaded_above: 10 V
  functions:
    ac: {setup: ['SENS:FUNC "VOLT:AC"', "SENS:VOLT:AC:DET:BAND {hertz}"], seconds: 8 s}
    frequency: {setup: 'SENS:FUNC "FREQ"', seconds: 3 s}
    current: {setup: 'SENS:FUNC "CURR"', seconds: 2 s}
    resistance: {setup: 'SENS:FUNC "RES"', seconds: 3 s, volts: 14 V}
    four_wire: {setup: 'SENS:FUNC "FRES"', seconds: 3 s, volts: 14 V}
  scan:
    # Each channel has settings of its own.
    select:
      - 'SENS:FUNC "VOLT",(@{channel})'
      - "SENS:VOLT:RANG {range},(@{channel})"
      - "SENS:VOLT:NPLC 1,(@{channel})"
      - "SENS:VOLT:INP MOHM10,(@{channel})"
      - "ROUT:CLOS (@{channel})"
    leave: ["ROUT:OPEN (@{channel})"]
    input_resistance: 10 MΩ
    functions:
      ac:
        setup: ['SENS:FUNC "VOLT:AC",(@{channel})', "SENS:VOLT:AC:DET:BAND {hertz},(@{channel})", "ROUT:CLOS (@{channel})"]
        seconds: 8 s
      frequency: {setup: ['SENS:FUNC "FREQ",(@{channel})', "ROUT:CLOS (@{channel})"], seconds: 3 s}
      current: {setup: ['SENS:FUNC "CURR",(@{channel})', "ROUT:CLOS (@{channel})"], seconds: 2 s}
      resistance: {setup: ['SENS:FUNC "RES",(@{channel})', "ROUT:CLOS (@{channel})"], seconds: 3 s, volts: 14 V}
      four_wire: {setup: ['SENS:FUNC "FRES",(@{channel})', "ROUT:CLOS (@{channel})"], seconds: 3 s, volts: 14 V}
switch:
  # ROUT:CLOS would join a channel to the meter, and open the one before it.
  close: "ROUT:MULT:CLOS (@{channels})"
  open: "ROUT:MULT:OPEN (@{channels})"
  # The 7709 matrix card.
  crosspoint: "{slot}{index:02d}"
  numbering: [1, 8]
  size: [6, 8]
  slots: 2
