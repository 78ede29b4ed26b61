format: 1
title: Keithley 2400 SourceMeter
identity: "^KEITHLEY[^,]*, *(MODEL )?240[01]"
verified: commands read against PyMeasure; its driver runs on the simulated instrument
network: false
serial_ending: crlf
# NORM keeps the output relay closed while off. HIMP would wear it out.
setup: ["*RST", "OUTP:SMOD NORM", "FORM:ELEM VOLT,CURR"]
# *RST selects the front ones.
jacks: {front: ROUT:TERM FRON, rear: ROUT:TERM REAR}
source:
  setup: ["OUTP OFF", "SOUR:FUNC VOLT", "SOUR:VOLT:RANG {range}"]
  limit: "SENS:CURR:PROT {amps}"
  limit_range: [1 nA, 1.05 A]
  level: "SOUR:VOLT {volts}"
  on: OUTP ON
  off: OUTP OFF
  sinks: true
  range: [-200 V, 200 V]
  ranges: [0.2 V, 2 V, 20 V, 200 V]
  outputs:
    - {range: [-20 V, 20 V]}
    - {model: MODEL 2400, limit_range: [1 nA, 105 mA]}
  current:
    setup: ["SOUR:FUNC CURR", "SOUR:CURR:RANG:AUTO 1", "SENS:FUNC 'VOLT'"]
    limit: "SENS:VOLT:PROT {volts}"
    level: "SOUR:CURR {amps}"
    sense: READ?
    range: [-1.05 A, 1.05 A]
