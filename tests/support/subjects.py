"""One fully allowed device for each thing that the suites verify. Each takes a name, and gives its rig's devices."""

from tests.support.benches import host, powered, slave

PROGRAM = {
    "uses": ["T0-T64", "C0-C1", "CTH0", "CTC0"],
    "comments": {"DM0": "Speed", "DM1": ""},
    "units": {1: "0-1099"},
}


def modbus(model, encoding="rtu"):
    return lambda name: {name: slave(model, on=name, port={"encoding": encoding}, power=powered(supply=name))}


def linked(model, **keys):
    return lambda name: {name: host(model, on=name, power=powered(supply=name), **keys)}


SUBJECTS = {
    "kv-slave": modbus("KV-N40DT"),
    "czk-ascii": modbus("CZK3", "ascii"),
    "kce": modbus("KCE"),
    "host-link": linked("KV-N60", program=PROGRAM),
    "multi-drop": linked("KV-N14", station=1, program={"error": 52}),
    "ethernet": linked("KV-5500", program={"write_protected": True, "uses": ["T0"]}),
    "no-program": linked("KV-N14", program={"present": False}),
}
