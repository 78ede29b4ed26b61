format: 1
title: Yokogawa GS200 source
identity: "^YOKOGAWA[^,]*, *GS2[01][01]"
verified: commands read against QCoDeS; its driver runs on the simulated instrument
network: true
setup: ["*RST"]
source:
  setup: ["SOUR:FUNC VOLT", "SOUR:RANG {range}"]
  limit: "SOUR:PROT:CURR {amps}"
  limit_range: [1 mA, 200 mA]
  level: "SOUR:LEV {volts}"
  on: OUTP ON
  off: OUTP OFF
  sinks: true
  isolates_when_off: true
  range: [-30 V, 30 V]
  # The two millivolt ranges are dividers, with no current limit.
  ranges: [1 V, 10 V, 30 V]
  # It measures its output only with the monitor option.
  current:
    setup: ["SOUR:FUNC CURR"]
    limit: "SOUR:PROT:VOLT {volts:d}"
    limit_range: [1 V, 30 V]
    level: "SOUR:LEV:AUTO {amps}"
    range: [-200 mA, 200 mA]
