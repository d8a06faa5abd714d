# Where a libmodbus 3.1.6 slave parts from the Modbus specification. See ../generic.md.
format: 1
waivers:
  - check: "*/counts/0FH/too-many-bytes/*"
    reason: It takes a byte count that is too large where 6.11 demands exception 03
    expires: 2099-12-31
