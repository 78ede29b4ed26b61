format: 1
title: Keysight 34980A, with 34934A cards wired as four rows, or single relays
identity: "^(Agilent|Keysight)[^,]*, *34980A"
example_identity: Agilent Technologies,34980A,MY44000001,2.43-2.42-1.19
verified: commands and channel numbers read against QCoDeS
switch:
  close: "ROUT:CLOS (@{channels})"
  open: "ROUT:OPEN (@{channels})"
  # Rows are 200 channels apart: 101, 301, 501, 701.
  crosspoint: "{slot}{index:03d}"
  numbering: [101, 200]
  size: [4, 128]
  card: "SYST:CTYP? {slot}"
  card_identity: 34934A
  # By default a crosspoint has 100 to 200 Ω of protection in its path.
  contact_resistance: 220 Ω
