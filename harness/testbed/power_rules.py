"""What the supplies need, and what one channel can give."""

import shlex
from collections.abc import Iterator

from harness.catalog.supplies import dialects
from harness.testbed.problems import KeyPath, Problem, suggest
from harness.testbed.schema import Supply, SupplyDriver, Testbed

_REQUIRED = {SupplyDriver.SCPI: ("resource",), SupplyDriver.COMMAND: ("on", "off"), SupplyDriver.PROMPT: ()}
_OPTIONAL = {SupplyDriver.SCPI: ("dialect", "baud"), SupplyDriver.COMMAND: ("status",), SupplyDriver.PROMPT: ()}


def power_problems(testbed: Testbed, declared_supplies: list[str]) -> Iterator[Problem]:
    resources: dict[str, str] = {}
    for name, each in testbed.supplies.items():
        yield from _supply_problems(("supplies", name), each)
        if each.resource and (first := resources.setdefault(each.resource, name)) != name:
            yield Problem(("supplies", name, "resource"), f"supply {first} is the same instrument; merge the two")
    voltages: dict[tuple[str, int], tuple[str, float]] = {}
    for name, device in testbed.devices.items():
        if not (power := device.power):
            continue
        path: KeyPath = ("devices", name, "power")
        supply = testbed.supplies.get(power.supply)
        if power.supply not in declared_supplies:
            message = f"no supply is called {power.supply}; {suggest(power.supply, declared_supplies)}"
            yield Problem((*path, "supply"), message)
        elif supply and supply.driver is SupplyDriver.SCPI:
            if power.volts is None:
                yield Problem((*path, "volts"), "a programmable supply must be told the voltage; add volts")
            if (dialect := dialects().get(supply.dialect)) and power.channel > dialect.channels:
                message = f"a {dialect.name} supply has no programmable channel {power.channel}"
                yield Problem((*path, "channel"), f"{message}; use 1 to {dialect.channels}")
        if power.volts is not None:
            other, volts = voltages.setdefault((power.supply, power.channel), (name, power.volts))
            if volts != power.volts:
                message = f"channel {power.channel} of {power.supply} gives {other} {volts:g} V, and cannot give "
                yield Problem((*path, "volts"), f"{message}{power.volts:g} V too; use one voltage, or another channel")


def _supply_problems(path: KeyPath, supply: Supply) -> Iterator[Problem]:
    required, optional = _REQUIRED[supply.driver], _OPTIONAL[supply.driver]
    for key in required:
        if not (getattr(supply, key) or "").strip():
            yield Problem((*path, key), f"the {supply.driver} driver needs this key; add it")
    for key in sorted(supply.model_fields_set - {"driver", *required, *optional}):
        yield Problem((*path, key), f"the {supply.driver} driver has no use for this key; remove it")
    if supply.dialect not in dialects():
        yield Problem(
            (*path, "dialect"), f"{supply.dialect} is no known dialect; {suggest(supply.dialect, dialects())}"
        )
    for key in ("on", "off", "status"):
        try:
            shlex.split((getattr(supply, key) or "").replace("\\", "/"))
        except ValueError:
            yield Problem((*path, key), "a quote in this command is never closed; close it")
