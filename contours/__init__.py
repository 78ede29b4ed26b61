"""Self-control as mathematics: wiring, contours, the posterior and the next choice. No I/O."""
