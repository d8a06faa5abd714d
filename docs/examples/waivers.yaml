format: 1
waivers:
  - check: oven/rs485/registers/LOCK/*
    reason: Lock code 0110 is not used on our ovens
    firmware: {from: "901", to: "905"}
    expires: 2099-12-31
