# Where pymodbus 3.16's server parts from the Modbus specification. See ../generic.md.
format: 1
waivers:
  - check: "*/counts/17H/write-of-none-is-refused"
    reason: It gives exception 01 where 6.17 demands 03
    expires: 2099-12-31
  - check: "*/exceptions/read/function-17-with-one-half-unmapped-is-refused-whole"
    reason: It writes before it has checked the read address
    expires: 2099-12-31
  - check: "*/exceptions/37H/unknown-function-is-refused"
    reason: It stays silent where exception 01 is due
    expires: 2099-12-31
  - check: "*/silence/*/cut-frame-is-ignored"
    reason: It frames by length alone, so a cut frame swallows the next request
    expires: 2099-12-31
  - check: "*/counts/*/frame-shorter-than-its-byte-count-is-refused"
    reason: It frames by length alone, so a short frame swallows the next request
    expires: 2099-12-31
