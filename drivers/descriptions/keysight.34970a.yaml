format: 1
title: Keysight 34970A or 34972A, with 34904A matrix cards or single relays
identity: "^(HEWLETT-PACKARD|Agilent|Keysight)[^,]*, *3497[02]A"
verified: SYST:CTYP? as in public scripts; ROUT:CLOS and ROUT:OPEN as in the QCoDeS 34980A driver
line: {flow_control: xonxoff}
factory: "57600 baud, and GPIB selected"
# With a card in a scan list, closing one of its channels opens another.
greeting: [ABOR, "ROUT:SCAN (@)"]
slow: {"*TST?": 30 s}
switch:
  close: "ROUT:CLOS (@{channels})"
  open: "ROUT:OPEN (@{channels})"
  crosspoint: "{slot}{row}{column}"
  size: [4, 8]
  card: "SYST:CTYP? {slot}00"
  card_identity: 34904A
