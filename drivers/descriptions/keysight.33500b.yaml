format: 1
title: Keysight 33500B series generator
identity: "^(Keysight|Agilent)[^,]*, *335[0-9]{2}[AB]"
verified: commands read against PyMeasure; its driver runs on the simulated instrument
network: true
setup: ["*RST"]
source:
  # Until told INF it assumes a 50 Ω load, and a meter reads double.
  setup: ["OUTP{channel}:LOAD INF", "SOUR{channel}:FUNC DC"]
  level: "SOUR{channel}:VOLT:OFFS {volts}"
  on: "OUTP{channel} ON"
  off: "OUTP{channel} OFF"
  sinks: true
  isolates_when_off: true
  range: [-10 V, 10 V]
  output_resistance: 50 Ω
  outputs:
    - {channel: 1}
    - {channel: 2, model: "335[12][02]"}
  sine:
    setup: ["SOUR{channel}:FUNC SIN", "SOUR{channel}:VOLT:UNIT VRMS"]
    level: ["SOUR{channel}:FREQ {hertz}", "SOUR{channel}:VOLT {volts}", "SOUR{channel}:VOLT:OFFS {offset}"]
    range: [1 mV, 7.07 V]
    band: [1 uHz, 20 MHz]
