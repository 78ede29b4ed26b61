format: 1
identity: "^ACME, *DM1"
example_identity: ACME,DM1,7,1.0
meter: {setup: ["MEAS:RANGE {range}"], read: "MEAS:VOLT?"}
