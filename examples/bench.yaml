# A small rack: a bench supply, a meter, and Modbus modules on one RS-485 line, with single relays.
format: 1
name: bench
confidence: 0.999

instruments:
  psu:    {driver: keysight.e36312a, address: "TCPIP::127.0.0.1::5025::SOCKET"}
  dmm:    {driver: keysight.34401a,  address: /dev/ttyUSB0, baud: 9600}
  analog: {driver: modbus.rtu, address: /dev/ttyUSB1, baud: 19200, unit: 1, timeout: 0.5 s}
  relays: {driver: modbus.rtu, address: /dev/ttyUSB1, baud: 19200, unit: 2, timeout: 0.5 s}

elements:
  psu:
    kind: source
    instrument: psu
    channel: 2
    net: psu_out
    range: [0 V, 10 V]
    tolerance: {gain: 0.05 %, offset: 8 mV}
  dac:
    kind: source
    instrument: analog
    register: 0
    scale: 1 mV
    net: dac_out
    range: [0 V, 10 V]
    tolerance: {gain: 0.1 %, offset: 5 mV}
  adc:
    kind: meter
    instrument: analog
    register: 0
    type: int16
    scale: 0.5 mV
    net: adc_in
    range: [-10 V, 10 V]
    tolerance: {gain: 0.1 %, offset: 3 mV}
    noise: 0.3 mV
    input_resistance: 1 MΩ
  dmm:
    kind: meter
    instrument: dmm
    net: dmm_in
    range: [-10 V, 10 V]
    tolerance: {gain: 100 ppm, offset: 200 uV}
    noise: 20 uV
  k_psu_a: {kind: switch, instrument: relays, channel: 0, between: [psu_out, bus_a]}
  k_psu_b: {kind: switch, instrument: relays, channel: 1, between: [psu_out, bus_b]}
  k_dac_a: {kind: switch, instrument: relays, channel: 2, between: [dac_out, bus_a]}
  k_dac_b: {kind: switch, instrument: relays, channel: 3, between: [dac_out, bus_b]}
  k_dmm_a: {kind: switch, instrument: relays, channel: 4, between: [dmm_in, bus_a]}
  k_dmm_b: {kind: switch, instrument: relays, channel: 5, between: [dmm_in, bus_b]}
  k_adc_a: {kind: switch, instrument: relays, channel: 6, between: [adc_in, bus_a]}
  k_adc_b: {kind: switch, instrument: relays, channel: 7, between: [adc_in, bus_b]}
  k_dut:   {kind: switch, instrument: relays, channel: 8, between: [bus_a, dut]}

terminals:
  dut: {range: [0 V, 5 V], current_limit: 100 mA, withstand: 6 V}
