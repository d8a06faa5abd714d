# Where uModbus 1.0.4's server parts from the Modbus specification. See ../generic.md.
format: 1
waivers:
  - check: "*/broadcast/*"
    reason: It answers every station number, and 0 too
    expires: 2099-12-31
  - check: "*/shared-bus/*"
    reason: It answers every station number, and 0 too
    expires: 2099-12-31
  - check: "*/silence/*/other-station-is-ignored"
    reason: It answers every station number, and 0 too
    expires: 2099-12-31
  - check: "*/silence/*/broadcast-read-is-ignored"
    reason: It answers every station number, and 0 too
    expires: 2099-12-31
  - check: "*/counts/*/byte-count-that-disagrees-with-the-count-is-refused"
    reason: It goes by the byte count where 6.11 and 6.12 demand exception 03
    expires: 2099-12-31
  - check: "*/counts/*/frame-shorter-than-its-byte-count-is-refused"
    reason: It gives exception 04 to a wrong length where section 7 demands 03
    expires: 2099-12-31
  - check: "*/overruns/*/request-of-the-wrong-length-is-refused"
    reason: It gives exception 04 to a wrong length where section 7 demands 03
    expires: 2099-12-31
  - check: "*/overruns/*/survives-byte-count-ff-without-its-data"
    reason: It gives exception 04 to a wrong length where section 7 demands 03
    expires: 2099-12-31
  - check: "*/exceptions/0001H/coil-value-that-is-neither-on-nor-off"
    reason: It takes 0001H for ON where 6.5 demands exception 03
    expires: 2099-12-31
  - check: "*/map/*/write-beyond-the-end-is-refused"
    reason: It writes before it has checked the last address
    expires: 2099-12-31
  - check: "*/lengths/unused-bits-of-a-request-are-not-stored"
    reason: It goes by the data where 6.11 makes the count decide
    expires: 2099-12-31
  - check: "*/lengths/*/write-of-a-huge-count-is-refused"
    reason: It goes by the byte count where 6.11 and 6.12 demand exception 03
    expires: 2099-12-31
  - check: "*/overruns/end-of-an-overlong-frame-is-no-request"
    reason: It takes every 256 bytes for a frame, with no silence between them
    expires: 2099-12-31
