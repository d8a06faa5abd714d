"""The lines and power channels of one testbed, each opened when it is first needed."""

from contextlib import suppress
from pathlib import Path

from harness.bench.equipment import Equipment
from harness.bench.line import Line
from harness.bench.logbook import Logbook
from harness.bench.power.channel import PowerChannel
from harness.bench.power.supply import PowerSupply
from harness.bench.undo import UndoLog
from harness.errors import BenchError
from harness.testbed.endpoints import Layout
from harness.testbed.schema import Power
from harness.traffic.recorder import Recorder


class Bench:
    def __init__(self, layout: Layout, equipment: Equipment, traffic_folder: Path | None = None) -> None:
        self.layout = layout
        self.clock = equipment.clock
        self.logbook = Logbook()
        self.undo = UndoLog()
        self.equipment = equipment
        self._traffic_folder = traffic_folder
        self._lines: dict[str, Line] = {}
        self._supplies: dict[str, PowerSupply] = {}
        self._channels: dict[tuple[str, int], PowerChannel] = {}

    def line(self, name: str) -> Line:
        if name not in self._lines:
            bus = self.layout.testbed.buses[name]
            wire = self.equipment.open_wire(name, bus)
            modes = dict.fromkeys(each.port.mode for each in self.layout.on_bus(name))
            settings = " ".join(str(each) for each in (bus.interface, bus.baud, bus.framing, *modes) if each)
            recorder = Recorder(self._traffic_folder, name, settings) if self._traffic_folder else None
            self._lines[name] = Line(name, bus, wire, self.clock, self.logbook, recorder)
        return self._lines[name]

    def forget_selection(self, name: str) -> None:
        if name in self._lines:
            self._lines[name].selected = None

    def drop_line(self, name: str) -> None:
        """Closes a line, so that its next use opens it again."""
        if line := self._lines.pop(name, None):
            line.close()

    def channel(self, power: Power) -> PowerChannel:
        key = (power.supply, power.channel)
        if power.supply not in self._supplies:
            supply = self.layout.testbed.supplies[power.supply]
            self._supplies[power.supply] = self.equipment.open_supply(power.supply, supply)
        if key not in self._channels:
            devices = {name: device.power for name, device in self.layout.on_channel(*key).items() if device.power}
            self._channels[key] = PowerChannel(self._supplies[power.supply], devices, self.clock, self.logbook)
        return self._channels[key]

    def switched_on_at(self, power: Power) -> float | None:
        """When this run last switched the channel on."""
        channel = self._channels.get((power.supply, power.channel))
        return channel.switched_on_at if channel else None

    def put_power_back(self) -> list[str]:
        """Returns what could not be put back."""
        failures = []
        for channel in self._channels.values():
            try:
                channel.put_back()
            except BenchError as error:
                failures.append(f"not put back: {channel.name}: {error}")
        return failures

    def close(self) -> None:
        for name, line in list(self._lines.items()):
            with suppress(BenchError):
                line.start_afresh()  # the next user of the line does not know of a wait that is still owed
            self.drop_line(name)
        for supply in self._supplies.values():
            supply.close()
        self._supplies.clear()
        self._channels.clear()
