format: 1
title: Keysight 34970A or 34972A, with its meter and its multiplexer, relay, matrix and multifunction cards
identity: "^(HEWLETT-PACKARD|Agilent|Keysight)[^,]*, *3497[02]A"
verified: the meter's and the DAC's commands and SYST:CTYP? as in public scripts; ROUT:CLOS and ROUT:OPEN as in the QCoDeS 34980A driver
line: {flow_control: xonxoff}
factory: "57600 baud, and GPIB selected"
# With a card in a scan list, closing one of its channels opens another.
greeting: [ABOR, "ROUT:SCAN (@)"]
slow: {"*TST?": 30 s}
source:
  # A DAC of the multifunction card. It has no off state.
  level: "SOUR:VOLT {volts:.3f},(@{channel})"
  on: ""
  off: ""
  range: [-12 V, 12 V]
  fixed_limit: 10 mA
  settle: 20 ms
  outputs:
    - {channel: 104}
    - {channel: 105}
    - {channel: 204}
    - {channel: 205}
    - {channel: 304}
    - {channel: 305}
meter:
  read: READ?
  ranges: [0.1 V, 1 V, 10 V, 100 V, 300 V]
  scan:
    # CONF makes the channel the whole scan list, so READ? closes it, reads and opens it again.
    # The delay lets the input take the charge off a net that nothing drives.
    select:
      - "CONF:VOLT:DC {range},(@{channel})"
      - "VOLT:DC:NPLC 1,(@{channel})"
      - "INP:IMP:AUTO OFF,(@{channel})"
      - "ROUT:CHAN:DEL 0.04,(@{channel})"
    leave: ["ROUT:SCAN (@)"]
    input_resistance: 10 MΩ
    only: true
    functions:
      ac: {setup: ["CONF:VOLT:AC (@{channel})", "VOLT:AC:BAND {hertz},(@{channel})"], seconds: 8 s}
      frequency: {setup: "CONF:FREQ (@{channel})", seconds: 3 s}
      current: {setup: "CONF:CURR:DC (@{channel})", seconds: 2 s}
      resistance: {setup: "CONF:RES (@{channel})", seconds: 3 s}
      four_wire: {setup: "CONF:FRES (@{channel})", seconds: 3 s}
lines:
  # The two ports of the multifunction card.
  write: "SOUR:DIG:DATA:BYTE {bits},(@{channel})"
  read: "SENS:DIG:DATA:BYTE? (@{channel})"
  width: 8
  reading_releases: true
  channels: [101, 102, 201, 202, 301, 302]
switch:
  close: "ROUT:CLOS (@{channels})"
  open: "ROUT:OPEN (@{channels})"
  crosspoint: "{slot}{row}{column}"
  size: [4, 8]
  slots: 3
  card: "SYST:CTYP? {slot}00"
  card_identity: 34904A
  cards:
    - {identity: "3490[012]A", uses: [relay, multiplexer, exclusive, scanned]}
    - {identity: 34908A, uses: [exclusive, scanned]}
    - {identity: 34903A, uses: [relay, changeover, multiplexer, exclusive]}
    - {identity: 34904A, uses: [relay, multiplexer, exclusive]}
    - {identity: 34907A, uses: [source, line]}
    - {identity: "^[^,]*, *0 *,", uses: []}
