format: 1
title: Rigol DG800 series generator
identity: "^RIGOL[^,]*, *DG8[0-9]{2}"
example_identity: Rigol Technologies,DG812,DG8A000000001,00.02.06
verified: commands read against PyMeasure
network: true
source:
  setup: ["OUTP{channel}:IMP INF"]
  level: "SOUR{channel}:APPL:DC 1,1,{volts}"
  on: "OUTP{channel} ON"
  off: "OUTP{channel} OFF"
  sinks: true
  range: [-10 V, 10 V]
  output_resistance: 50 Ω
  settle: 20 ms
  outputs:
    - {channel: 1}
    - {channel: 2, model: "DG8[0-9]2"}
  sine:
    level: "SOUR{channel}:APPL:SIN {hertz},{peak_to_peak},{offset},0"
    range: [1 mV, 7.07 V]
    band: [1 uHz, 10 MHz]
