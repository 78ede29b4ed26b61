format: 1
title: Rigol DP821, DP831 and DP832 bench supplies
identity: "^RIGOL[^,]*, *DP8[23][12]"
example_identity: RIGOL TECHNOLOGIES,DP832,DP8C000000001,00.01.16
verified: commands read against QCoDeS
source:
  limit: "INST:NSEL {channel};:SOUR:CURR {amps}"
  limit_range: [1 mA, 3 A]
  level: "INST:NSEL {channel};:SOUR:VOLT {volts}"
  on: "INST:NSEL {channel};:OUTP:STAT ON"
  off: "INST:NSEL {channel};:OUTP:STAT OFF"
  range: [0 V, 30 V]
  settle: 500 ms
