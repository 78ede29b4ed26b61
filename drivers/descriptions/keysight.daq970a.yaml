format: 1
title: Keysight DAQ970A or DAQ973A, with its meter and its multiplexer, relay, matrix and multifunction cards
identity: "^Keysight[^,]*, *DAQ97[03]A"
verified: the commands of the 34970A, which it is sold as taking; its cards' names and its DAC's limit are recalled
network: true
# With a card in a scan list, closing one of its channels opens another.
greeting: [ABOR, "ROUT:SCAN (@)"]
slow: {"*TST?": 30 s}
source:
  # A DAC of the multifunction card. It has no off state.
  level: "SOUR:VOLT {volts:.3f},(@{channel})"
  on: ""
  off: ""
  range: [-12 V, 12 V]
  fixed_limit: 15 mA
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
  card: "SYST:CTYP? {slot}"
  card_identity: DAQM904A
  cards:
    - {identity: "DAQM90[012]A", uses: [relay, multiplexer, exclusive, scanned]}
    - {identity: DAQM908A, uses: [exclusive, scanned]}
    - {identity: DAQM903A, uses: [relay, changeover, multiplexer, exclusive]}
    - {identity: DAQM904A, uses: [relay, multiplexer, exclusive]}
    - {identity: DAQM907A, uses: [source, line]}
    - {identity: "^[^,]*, *0 *,", uses: []}
