format: 1
title: Keysight 34980A, with 34934A cards or single relays
identity: "^(Agilent|Keysight)[^,]*, *34980A"
example_identity: Agilent Technologies,34980A,MY44000001,2.43-2.42-1.19
verified: commands and channel numbers read against QCoDeS
network: true
switch:
  close: "ROUT:CLOS (@{channels})"
  open: "ROUT:OPEN (@{channels})"
  # The rows share 800 channels: four begin at 101, 301, 501 and 701.
  crosspoint: "{slot}{index:03d}"
  numbering: [101, 800]
  layout: "SYST:MOD:TERM:TYPE? {slot}"
  size: [16, 128]
  card: "SYST:CTYP? {slot}"
  card_identity: 34934A
  # By default a crosspoint has 100 to 200 Ω of protection in its path.
  contact_resistance: 220 Ω
