# Two sources and two meters around a relay matrix.
# Edit it to match your rack, then:
#   station selftest rack.yaml --sim     try it with no hardware
#   station check rack.yaml --connect    identify each instrument
#   station commission rack.yaml         with the fixture empty, check the wiring against this file
#   station selftest rack.yaml           test the rack
format: 1
name: my-rack        # Identifies the rack, and its history.
confidence: 0.999    # A verdict is given only at this probability.

# `station drivers` lists the drivers. An address with :: is a VISA resource, and any other is a
# serial port. USB ports renumber, so use the names in /dev/serial/by-id, or add a serial_number.
instruments:
  smu:    {driver: keithley.2400,   address: /dev/serial/by-id/your-smu-adapter, baud: 9600}
  dac:    {driver: yokogawa.gs200,  address: "TCPIP::127.0.0.1::7655::SOCKET"}
  dmm1:   {driver: keysight.34461a, address: "TCPIP::127.0.0.1::5025::SOCKET"}
  dmm2:   {driver: keithley.2000,   address: /dev/serial/by-id/your-dmm-adapter, baud: 9600}
  switch: {driver: keysight.34970a, address: /dev/serial/by-id/your-switch-adapter, baud: 57600}

# The things that can be blamed. Elements that name the same net are wired together.
# Copy each tolerance from the data sheet: the error at v stays within gain x |v| + offset.
elements:
  smu:
    kind: source
    instrument: smu
    net: smu_out
    range: [-10 V, 10 V]
    tolerance: {gain: 0.05 %, offset: 2.5 mV}
  dac:
    kind: source
    instrument: dac
    net: dac_out
    range: [-10 V, 10 V]
    tolerance: {gain: 200 ppm, offset: 300 uV}
  dmm1:
    kind: meter
    instrument: dmm1
    net: dmm1_in
    range: [-10 V, 10 V]
    tolerance: {gain: 100 ppm, offset: 100 uV}
    noise: 20 uV     # The standard deviation of one reading.
  dmm2:
    kind: meter
    instrument: dmm2
    net: dmm2_in
    range: [-10 V, 10 V]
    tolerance: {gain: 100 ppm, offset: 100 uV}
    noise: 20 uV
  mx:                # Stands for its relays, mx.r1c1 to mx.r4c5.
    kind: matrix
    instrument: switch
    slot: 1
    rows: [bus1, bus2, bus3, bus4]
    columns: [smu_out, dac_out, dmm1_in, dmm2_in, dut]
    # contact_resistance: 1.5 ohm   # The most that a good contact has, from the card's data sheet.
  # With a resistor on one more column, worn contacts show from about 20 ohm, and --full measures each.
  # ref: {kind: resistor, net: ref_in, resistance: 100 ohm, tolerance: 0.1 %, power: 0.25 W}

# Nets that lead to your unit under test. A self-test never closes a path to them.
terminals:
  dut: {range: [0 V, 3.6 V], current_limit: 50 mA, withstand: 5 V}

# Contours are derived from the wiring. You can add your own:
# contours:
#   dmm1_builtin:
#     covers: [dmm1]
#     query: {instrument: dmm1, command: "*TST?", reply: "0"}
#     alpha: 1e-4    # The chance that it fails on a good element.
#     beta: 0.5      # The chance that it passes on a faulty one.
#     duration: 5 s
