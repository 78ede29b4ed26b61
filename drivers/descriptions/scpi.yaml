format: 1
title: Any SCPI instrument, for commands of your own
identity: ","
example_identity: Any maker,Any model,0,1.0
verified: it has only the commands that SCPI requires of every instrument
safe: []
