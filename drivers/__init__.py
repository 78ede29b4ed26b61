"""Talk to instruments: transports, one protocol for each role, and the drivers."""
