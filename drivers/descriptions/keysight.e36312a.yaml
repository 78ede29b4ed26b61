format: 1
title: Keysight E36311A, E36312A and E36313A bench supplies
identity: "^(Keysight|Agilent)[^,]*, *E3631[123]A"
example_identity: Keysight Technologies,E36312A,MY00000001,2.1.0
verified: commands read against PyMeasure
network: true
setup: ["*RST"]
source:
  limit: "CURR {amps}, (@{channel})"
  limit_range: [2 mA, 1 A]
  level: "VOLT {volts}, (@{channel})"
  on: "OUTP 1, (@{channel})"
  off: "OUTP 0, (@{channel})"
  read_current: "MEAS:CURR? (@{channel})"
  range: [0 V, 25 V]
  settle: 150 ms
  outputs:
    - {channel: 1, model: "E3631[12]A", range: [0 V, 6 V], limit_range: [2 mA, 5 A]}
    - {channel: 1, model: E36313A, range: [0 V, 6 V], limit_range: [2 mA, 10 A]}
    - {channel: 2, model: "E3631[12]A"}
    - {channel: 3, model: E36312A}
    - {channel: 2, model: E36313A, limit_range: [2 mA, 2 A]}
    - {channel: 3, model: E36313A, limit_range: [2 mA, 2 A]}
