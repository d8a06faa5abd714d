"""One fully allowed device for each thing that the suites verify. Each takes a name, and gives buses and a device."""

from tests.support.benches import bus, powered, slave


def modbus(model, encoding="rtu"):
    return lambda name: (
        {name: bus(name)},
        slave(model, on=name, port={"encoding": encoding}, power=powered(supply=name)),
    )


SUBJECTS = {
    "kv-slave": modbus("KV-N40DT"),
    "czk-ascii": modbus("CZK3", "ascii"),
    "kce": modbus("KCE"),
}
