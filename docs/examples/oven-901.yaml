# The same bench with a candidate that has one known deviation, and holds other values.
format: 1
name: oven-bench
buses:
  field: {port: /dev/ttyUSB0, interface: rs485-2w, baud: 19200, framing: 8E1, terminator: on}
devices:
  oven:
    model: KCE
    firmware: "901"
    response_ms: 100
    allow: [outputs, mode, settings]
    ports:
      rs485: {bus: field, mode: modbus-slave, station: 2, terminator: on}
    simulation: {seed: 1, defects: [seri-takes-zero]}
