format: 1
title: Keysight E36311A, E36312A and E36313A bench supplies
identity: "^(Keysight|Agilent)[^,]*, *E3631[123]A"
example_identity: Keysight Technologies,E36312A,MY00000001,2.1.0
verified: commands read against PyMeasure
setup: ["*RST"]
source:
  limit: "CURR {amps}, (@{channel})"
  limit_range: [2 mA, 1 A]
  level: "VOLT {volts}, (@{channel})"
  on: "OUTP 1, (@{channel})"
  off: "OUTP 0, (@{channel})"
  range: [0 V, 25 V]
  settle: 150 ms
