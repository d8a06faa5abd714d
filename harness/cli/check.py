"""`hil check` and `hil schema`."""

import json

from harness.cli.console import TestbedFile, load_testbed, say


def check(file: TestbedFile) -> None:
    """Validate a testbed. Touches no hardware."""
    loaded = load_testbed(file)
    if any(device.simulation.defects for device in loaded.testbed.devices.values()):
        from harness.sim.rack import SimulatedRack

        SimulatedRack(loaded)
    say(f"{file}: testbed {loaded.testbed.name} is valid")
    for endpoint in loaded.layout.endpoints:
        bus = endpoint.bus
        line = " ".join(str(each) for each in (bus.interface.label, bus.baud, bus.framing) if each)
        allowed = ", ".join(endpoint.device.allow) or "nothing hazardous"
        say(f"  {endpoint} {endpoint.port_name}: {endpoint.port.mode}, {line}; allows {allowed}")


def schema() -> None:
    """Print the JSON Schema of testbed files, for editors."""
    from harness.testbed.schema import Testbed

    say(
        json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema", **Testbed.model_json_schema()}, indent=2)
    )
