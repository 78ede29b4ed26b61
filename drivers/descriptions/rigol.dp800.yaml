format: 1
title: Rigol DP821, DP831 and DP832 bench supplies
identity: "^RIGOL[^,]*, *DP8[23][12]"
example_identity: RIGOL TECHNOLOGIES,DP832,DP8C000000001,00.01.16
verified: commands read against QCoDeS
network: true
source:
  limit: "INST:NSEL {channel};:SOUR:CURR {amps}"
  limit_range: [1 mA, 3 A]
  level: "INST:NSEL {channel};:SOUR:VOLT {volts}"
  on: "INST:NSEL {channel};:OUTP:STAT ON"
  off: "INST:NSEL {channel};:OUTP:STAT OFF"
  read_current: "INST:NSEL {channel};:MEAS:CURR:DC?"
  range: [0 V, 30 V]
  settle: 500 ms
  outputs:
    - {channel: 1, model: DP832}
    - {channel: 2, model: DP832}
    - {channel: 3, model: DP832, range: [0 V, 5 V]}
    - {channel: 1, model: DP831, range: [0 V, 8 V], limit_range: [1 mA, 5 A]}
    - {channel: 2, model: DP831, limit_range: [1 mA, 2 A]}
    - {channel: 3, model: DP831, range: [-30 V, 0 V], limit_range: [1 mA, 2 A]}
    - {channel: 1, model: DP821, range: [0 V, 60 V], limit_range: [1 mA, 1 A]}
    - {channel: 2, model: DP821, range: [0 V, 8 V], limit_range: [1 mA, 10 A]}
    - {channel: 1, model: DP822, range: [0 V, 20 V], limit_range: [1 mA, 5 A]}
    - {channel: 2, model: DP822, range: [0 V, 5 V], limit_range: [1 mA, 16 A]}
