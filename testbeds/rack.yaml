# The rack that `hil run` simulates when it is given no testbed. It has one of everything.
format: 1
name: rack

supplies:
  psu: {driver: scpi, resource: "TCPIP::192.0.2.20::5025::SOCKET", dialect: generic}

buses:
  field:
    usb: {serial: FT000001}
    interface: rs485-2w
    baud: 115200
    framing: 8E1
    terminator: on
    order: [converter, nano, czk, oven]
  console: {port: /dev/ttyUSB2, interface: rs232, baud: 115200, framing: 8E1}
  ascii: {port: /dev/ttyUSB1, interface: rs232, baud: 115200, framing: 7E1}

devices:
  nano:
    model: KV-N40DT
    firmware: "2.10"
    response_ms: 100
    allow: [all]
    power: {supply: psu, channel: 1, volts: 24, amps: 1}
    keep_out: [DM0-DM99]
    program:
      uses: [T0-T64, C0-C64, CTH0-CTH2, CTC0-CTC5]
      comments: {DM0: Belt speed, DM1: ""}
      units: {1: 1000-1299}
    ports:
      port0: {bus: console, mode: host-link}
      port1: {bus: field, adapter: KV-N11L, mode: modbus-slave, station: 1}
  czk:
    model: CZK3
    response_ms: 100
    allow: [all]
    keep_out: [D100-D199]
    power: {supply: psu, channel: 2, volts: 24, amps: 1}
    ports:
      rs485: {bus: field, mode: modbus-slave, station: 3}
      port0: {bus: ascii, mode: modbus-slave, encoding: ascii, station: 3}
  oven:
    model: KCE
    response_ms: 100
    allow: [all]
    power: {supply: psu, channel: 3, volts: 24, amps: 1}
    ports:
      rs485: {bus: field, mode: modbus-slave, station: 2, terminator: on}
