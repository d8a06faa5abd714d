"""Testbeds as dictionaries, and benches opened on them in this process."""

import json

from harness.drivers.rack import Rack
from harness.plugin.opening import open_bench
from harness.testbed.loading import load

SLAVE_PORTS = {
    "KV-N40DT": ("port1", {"adapter": "KV-N11L"}),
    "CZK3": ("rs485", {}),
    "KCE": ("rs485", {}),
}


def bus(name="field", **keys):
    return {"port": f"/nonexistent/{name}", "interface": "rs485-2w", "baud": 115200, "framing": "8E1", **keys}


def slave(model, station=1, on="field", port=None, **keys):
    name, extra = SLAVE_PORTS[model]
    settings = {"bus": on, "mode": "modbus-slave", "station": station, **extra, **(port or {})}
    return {"model": model, "response_ms": 100, "allow": ["all"], "ports": {name: settings}, **keys}


def host(model, on="console", adapter=None, station=None, **keys):
    """A PLC with one host link port. `bench_of` gives it a bus of the right kind."""
    name, port = "port0", {"bus": on, "mode": "host-link"}
    if station is not None:
        name, port = "port1", port | {"adapter": "KV-N11L", "station": station}
    elif adapter or not model.startswith("KV-N"):
        name, port = "ethernet", port | {"adapter": adapter}
    return {"model": model, "response_ms": 100, "allow": ["all"], "ports": {name: port}, **keys}


def fitting_bus(name, port, number):
    if name == "ethernet":
        return {"port": f"socket://127.0.0.1:{number}", "interface": "ethernet"}
    if name == "port0" or port.get("adapter") == "KV-N10L":
        return bus(port["bus"], interface="rs232")
    return bus(port["bus"], interface="rs485-4w" if port["mode"] == "host-link" else "rs485-2w")


def powered(channel=1, supply="psu", **keys):
    return {"supply": supply, "channel": channel, "volts": 24, **keys}


def bench_of(buses=None, **devices):
    """Declares whatever buses and supplies the devices name."""
    ports = [item for device in devices.values() for item in device["ports"].items()]
    supplies = [device["power"]["supply"] for device in devices.values() if "power" in device]
    return {
        "format": 1,
        "name": "bench",
        "supplies": {name: {"driver": "scpi", "resource": f"ASRL/nonexistent/{name}::INSTR"} for name in supplies},
        "buses": {port["bus"]: fitting_bus(name, port, number) for number, (name, port) in enumerate(ports, 1)}
        | (buses or {}),
        "devices": devices,
    }


def saved(folder, testbed):
    path = folder / "bench.yaml"
    path.write_text(testbed if isinstance(testbed, str) else json.dumps(testbed, indent=1), encoding="utf-8")
    return path


def rack_of(folder, testbed, *, simulate=True):
    return Rack(open_bench(load(saved(folder, testbed)), simulate=simulate, traffic=folder / "traffic"))


def driver(rack, device, port=0):
    return rack.ready(rack.layout.of_device(device)[port])


def simulated(rack, device):
    return rack.bench.equipment.rack.devices[device]
