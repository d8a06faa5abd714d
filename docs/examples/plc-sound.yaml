# A PLC with sound firmware.
format: 1
name: line-plc
supplies:
  psu: {driver: scpi, resource: "TCPIP::192.0.2.20::5025::SOCKET"}
buses:
  field: {port: /dev/ttyUSB0, interface: rs485-2w, baud: 19200, framing: 8E1, terminator: on}
devices:
  plc:
    model: CZK3
    response_ms: 100
    allow: [power]
    power: {supply: psu, volts: 24}
    ports:
      rs485: {bus: field, mode: modbus-slave, station: 1, terminator: on}
