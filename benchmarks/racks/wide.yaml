# Described instruments on a 34980A: a supply that cannot go negative, three meters, and a divider.
format: 1
name: wide

instruments:
  smu:    {driver: keithley.2450,    address: "TCPIP::127.0.0.1::5025::SOCKET"}
  psu:    {driver: keysight.e36312a, address: "TCPIP::127.0.0.1::5026::SOCKET"}
  dmm1:   {driver: keysight.34401a,  address: /dev/ttyUSB0}
  dmm2:   {driver: siglent.sdm3000,  address: "TCPIP::127.0.0.1::5027::SOCKET"}
  dmm3:   {driver: keysight.34461a,  address: "TCPIP::127.0.0.1::5028::SOCKET"}
  switch: {driver: keysight.34980a,  address: "TCPIP::127.0.0.1::5029::SOCKET"}

elements:
  smu:  {kind: source, instrument: smu, net: smu_out, range: [-10 V, 10 V], tolerance: {gain: 0.02 %, offset: 1 mV}}
  psu:  {kind: source, instrument: psu, channel: 2, net: psu_out, range: [0 V, 10 V], tolerance: {gain: 0.1 %, offset: 5 mV}}
  div:  {kind: normalizer, input: div_in, output: div_out, gain: 0.25, range: [-10 V, 10 V], tolerance: {gain: 0.2 %, offset: 1 mV}}
  dmm1: {kind: meter, instrument: dmm1, net: dmm1_in, range: [-10 V, 10 V], tolerance: {gain: 100 ppm, offset: 150 uV}, noise: 20 uV}
  dmm2: {kind: meter, instrument: dmm2, net: dmm2_in, range: [-10 V, 10 V], tolerance: {gain: 150 ppm, offset: 300 uV}, noise: 40 uV}
  dmm3: {kind: meter, instrument: dmm3, net: dmm3_in, range: [-10 V, 10 V], tolerance: {gain: 100 ppm, offset: 100 uV}, noise: 15 uV}
  mx:
    kind: matrix
    instrument: switch
    rows: [r1, r2, r3, r4]
    columns: [dmm1_in, smu_out, in, div_in, dmm2_in, psu_out, spare, div_out, dmm3_in, out]

terminals: [in, out]
