format: 1
waivers:
  - check: oven/rs485/registers/SERI/*
    reason: It takes 0, which our recipes never send
    firmware: {from: "901", to: "905"}
    expires: 2099-12-31
