format: 1
title: Korad KA and KD supplies of one channel, also sold by Tenma, Velleman and RND
identity: "^(KORAD ?K[AD](300[35]|600[235])P|TENMA ?72-25(35|40|45|50)|VELLEMAN ?(LAB)?PS3005D|RND ?320-K[AD]3005P)"
example_identity: KORAD KA3005P V5.8 SN:03379314
verified: commands and identities read against public drivers; the pause and the settling time are assumed
network: false
serial_ending: none
reply_ending: none
gap: 80 ms
wait: ""
errors: ""
clear: ""
status: ""
source:
  # With its over-current protection on, it would switch off in place of limiting.
  setup: [OCP0]
  limit: "ISET1:{amps:05.3f}"
  limit_range: [1 mA, 5 A]
  level: "VSET1:{volts:05.2f}"
  on: OUT1
  off: OUT0
  read_current: IOUT1?
  range: [0 V, 30 V]
  settle: 300 ms
  outputs:
    - {model: "3005[PD]|72-2540"}
    - {model: "3003P|72-2535", limit_range: [1 mA, 3 A]}
    - {model: "6005P", range: [0 V, 60 V]}
    - {model: "6003P|72-2550", range: [0 V, 60 V], limit_range: [1 mA, 3 A]}
    - {model: "6002P|72-2545", range: [0 V, 60 V], limit_range: [1 mA, 2 A]}
