format: 1
title: Keithley 2450 SourceMeter, in its SCPI language
identity: "^KEITHLEY[^,]*, *MODEL 2450"
example_identity: KEITHLEY INSTRUMENTS,MODEL 2450,04000001,1.7.12b
verified: commands read against PyMeasure and QCoDeS
network: true
setup: ["*RST"]
# *RST selects the front ones.
jacks: {front: ROUT:TERM FRON, rear: ROUT:TERM REAR}
source:
  setup: ["SOUR:FUNC VOLT", "SOUR:VOLT:RANG {range}"]
  limit: "SOUR:VOLT:ILIM {amps}"
  limit_range: [1 nA, 1.05 A]
  level: "SOUR:VOLT {volts}"
  on: OUTP ON
  off: OUTP OFF
  sinks: true
  range: [-200 V, 200 V]
  ranges: [0.02 V, 0.2 V, 2 V, 20 V, 200 V]
  outputs:
    - {range: [-20 V, 20 V]}
    - {limit_range: [1 nA, 105 mA]}
  current:
    setup: ["SOUR:FUNC CURR", "SOUR:CURR:RANG:AUTO 1"]
    limit: "SOUR:CURR:VLIM {volts}"
    limit_range: [20 mV, 210 V]
    level: "SOUR:CURR {amps}"
    range: [-1.05 A, 1.05 A]
    sense: "MEAS:VOLT?;:MEAS:CURR?"
