format: 1
title: Keithley 3706A, with its meter and its multiplexer, relay and 6x16 matrix cards
identity: "^Keithley[^,]*, *Model 3706A?"
verified: channel commands read against QCoDeS, the meter's and the error queue's against public scripts
network: true
errors: ["print(string.format('%d,%s', errorqueue.next()))"]
meter:
  setup: ["dmm.func = 'dcvolts'", "dmm.range = {range}", "dmm.nplc = 1", "dmm.inputdivider = dmm.OFF"]
  read: print(dmm.measure())
  ranges: [0.1 V, 1 V, 10 V, 100 V, 300 V]
  input_resistance: 10 GΩ
  load: {on: dmm.inputdivider = dmm.ON, off: dmm.inputdivider = dmm.OFF, resistance: 10 MΩ}
  loaded_above: 10 V
  functions:
    ac: {setup: ["dmm.func = 'acvolts'", "dmm.detectorbandwidth = {hertz}"], seconds: 8 s}
    frequency: {setup: "dmm.func = 'frequency'", seconds: 3 s}
    current: {setup: "dmm.func = 'dccurrent'", seconds: 2 s}
    resistance: {setup: "dmm.func = 'twowireohms'", seconds: 3 s, volts: 15 V}
    four_wire: {setup: "dmm.func = 'fourwireohms'", seconds: 3 s, volts: 15 V}
  scan:
    setup:
      - dmm.func = 'dcvolts'
      - dmm.range = {range}
      - dmm.nplc = 1
      - dmm.inputdivider = dmm.ON
      - dmm.configure.set('station')
    select: ["dmm.setconfig('{channel}', 'station')", "dmm.close('{channel}')"]
    leave: ["dmm.open('{channel}')"]
    input_resistance: 10 MΩ
    functions:
      # A channel's configuration decides which backplane relays close with it.
      current: {setup: ["dmm.setconfig('{channel}', 'dccurrent')", "dmm.close('{channel}')"], seconds: 2 s}
      four_wire: {setup: ["dmm.setconfig('{channel}', 'fourwireohms')", "dmm.close('{channel}')"], seconds: 3 s, volts: 15 V}
switch:
  close: "channel.close('{channels}')"
  open: "channel.open('{channels}')"
  crosspoint: "{slot}{row}{column:02d}"
  size: [6, 16]
  slots: 6
  card: "print(slot[{slot}].idn)"
  card_identity: "373[01]"
