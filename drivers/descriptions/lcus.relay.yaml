format: 1
title: LCUS USB relay boards, with a CH340
verified: frames as in a public bug report
frames: {checksum: sum}
switch:
  close: "A0 {channel} 01"
  open: "A0 {channel} 00"
  channel_range: [1, 255]
