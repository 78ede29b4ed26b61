format: 1
title: Numato USB relay boards of up to 32 channels
verified: commands read against public scripts
network: false
serial_ending: cr
echo: true
prompt: ">"
# It has only a firmware version, which does not say what it is.
identify: ""
wait: ""
errors: ""
clear: ""
status: ""
switch:
  close: "relay on {channel:Z}"
  open: "relay off {channel:Z}"
  channel_range: [0, 31]
