"""Self-control as mathematics: wiring, contours, the belief and the next choice. No I/O."""
