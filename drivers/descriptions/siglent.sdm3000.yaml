format: 1
title: Siglent SDM3055 and SDM3065X meters
identity: "^Siglent[^,]*, *SDM30[56]5"
example_identity: Siglent Technologies,SDM3065X,SDM36000000001,3.02.01.13
verified: commands read against public scripts, but for the completion and error queries
network: true
setup: ["*RST"]
meter:
  setup: ["CONF:VOLT:DC {range}", "VOLT:DC:NPLC 1"]
  read: READ?
  ranges: [0.2 V, 2 V, 20 V, 200 V, 1000 V]
  input_resistance: 10 MΩ
  # Each ranges by itself. The slowest AC filter takes seconds to settle.
  functions:
    ac: {setup: ["CONF:VOLT:AC"], seconds: 8 s}
    frequency: {setup: "CONF:FREQ", seconds: 3 s}
    current: {setup: "CONF:CURR:DC", seconds: 2 s}
    resistance: {setup: "CONF:RES", seconds: 3 s}
    four_wire: {setup: "CONF:FRES", seconds: 3 s}
