# The rack of trace-1.jsonl.
format: 1
name: traced
instruments:
  dmm: {driver: description-1.yaml, address: "TCPIP::127.0.0.1::5025::SOCKET"}
elements:
  board: {}
contours:
  builtin: {covers: [board], alpha: 1e-8, beta: 1e-3, query: {instrument: dmm, command: "*TST?", reply: "0"}}
