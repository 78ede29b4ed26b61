format: 1
title: Stanford Research SIM983 scaling amplifier
identity: "^Stanford_Research_Systems, *SIM983"
verified: GAIN and OFST as in the MX driver; LCME? and LEXE? as in drivers of other SRS modules
network: false
errors: ["LCME?", "LEXE?"]
normalizer:
  # No *RST, which would raise the gain to 1.
  setup: ["OFST 0"]
  gain: "GAIN {gain}"
  gain_range: [0.01, 19.99]
  gain_step: 0.01
  input_resistance: 1 MΩ
  output_resistance: 50 Ω
