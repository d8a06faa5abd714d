# Where pymodbus 3.16's server parts from the Modbus specification. See ../generic.md.
format: 1
waivers:
  - check: "*/counts/17H/write-of-none-is-refused"
    reason: It gives exception 01 where 6.17 demands 03
    expires: 2099-12-31
  - check: "*/overruns/17H/survives-byte-count-ff-with-its-data"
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
  - check: "*/overruns/*/too-short/*"
    reason: It frames by length alone, so a short frame swallows the next request
    expires: 2099-12-31
  - check: "*/overruns/*/survives-byte-count-ff-without-its-data"
    reason: It frames by length alone, so a short frame swallows the next request
    expires: 2099-12-31
  - check: "*/shared-bus/one-coil/*"
    reason: It frames by length alone, so a short frame swallows the next request
    expires: 2099-12-31
  - check: "*/shared-bus/unknown-function/*"
    reason: It keeps bytes that it cannot decode, and misses the next request
    expires: 2099-12-31
  - check: "*/overruns/*/survives-long-noise"
    reason: It keeps bytes that it cannot decode, and misses the next request
    expires: 2099-12-31
  - check: "*/overruns/*/survives-a-long-frame-of-its-own"
    reason: It keeps bytes that it cannot decode, and misses the next request
    expires: 2099-12-31
  - check: "*/shared-bus/exception/*"
    reason: It refuses a frame that it cannot decode before it looks at the station
    expires: 2099-12-31
  - check: "*/shared-bus/count-0/invalid-request-*"
    reason: It refuses a frame that it cannot decode before it looks at the station
    expires: 2099-12-31
  - check: "*/lengths/17H/write-of-a-huge-count-is-refused"
    reason: It gives exception 01 where 6.17 demands 03
    expires: 2099-12-31
  - check: "*/damage/damaged-unknown-function-is-not-answered"
    reason: It keeps bytes that it cannot decode, and misses the next request
    expires: 2099-12-31
  - check: "*/damage/*/tiny-frame-is-ignored"
    reason: It keeps bytes that it cannot decode, and misses the next request
    expires: 2099-12-31
  - check: "*/leftovers/*/invalid-function-code-is-not-carried-out"
    reason: It keeps bytes that it cannot decode, and misses the next request
    expires: 2099-12-31
  - check: "*/shared-bus/holding/write-to-another-station-is-not-stored"
    reason: It takes another slave's reply to function 10H for the start of a request, and waits for its data
    expires: 2099-12-31
