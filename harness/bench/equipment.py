"""Where a bench gets its clock, its wires and its supplies."""

from collections.abc import Callable
from typing import Protocol

from harness.bench.clock import Clock, RealClock
from harness.bench.power.command import CommandSupply
from harness.bench.power.prompt import PromptSupply
from harness.bench.power.scpi import ScpiSupply
from harness.bench.power.supply import PowerSupply
from harness.bench.wire import SerialWire, Wire
from harness.catalog.supplies import dialects
from harness.testbed.schema import Bus, Supply, SupplyDriver


class Equipment(Protocol):
    @property
    def clock(self) -> Clock: ...

    def open_wire(self, name: str, bus: Bus) -> Wire: ...

    def open_supply(self, name: str, supply: Supply) -> PowerSupply: ...


class RealEquipment:
    def __init__(self, ask: Callable[[str], object] = input) -> None:
        self.clock = RealClock()
        self._ask = ask

    def open_wire(self, name: str, bus: Bus) -> Wire:
        return SerialWire(name, bus)

    def open_supply(self, name: str, supply: Supply) -> PowerSupply:
        if supply.driver is SupplyDriver.COMMAND:
            return CommandSupply(name, supply)
        if supply.driver is SupplyDriver.PROMPT:
            return PromptSupply(name, self._ask)
        from harness.bench.power.visa import VisaInstrument  # pyvisa is slow to import

        dialect = dialects()[supply.dialect]
        return ScpiSupply(name, dialect, VisaInstrument(name, supply, dialect), self.clock)
