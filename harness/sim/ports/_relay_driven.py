"""A KV Nano's port that the ladder works through control relays and control memory."""

from array import array
from collections.abc import Callable, Sequence

from harness.catalog.hardware import Interface
from harness.catalog.kv_control import TICK, UNSET, Change, Master, Register, Setting, Signals, turnaround
from harness.sim.devices._device import SimulatedDevice, SimulatedPort
from harness.sim.line._bus import SimulatedBus
from harness.testbed.endpoints import Endpoint
from harness.testbed.schema import StationBy

_RELAY_CHANNELS = 6
_FIRST_RELAY = Register("CR", 6000, "")


class Relays:
    """One port's share of CR and CM, and the edges of its request relays."""

    def __init__(self, device: SimulatedDevice, endpoint: Endpoint) -> None:
        assert endpoint.controls
        self.device = device
        self.endpoint = endpoint
        self.controls = endpoint.controls
        self.applied: dict[Setting, int] = {}
        self._places: dict[Register, tuple[array[int], int]] = {}
        self._seen: dict[Register, int] = {}

    def reset(self) -> None:
        self.put(_FIRST_RELAY, [0] * 16 * _RELAY_CHANNELS)
        self._seen.clear()
        for change in self.controls.changes:
            for setting in change.settings:
                self.show(setting, setting.default)
        if numbering := self.controls.numbering:
            by_ladder = self.endpoint.port.station_by is StationBy.LADDER
            station = self.endpoint.station
            self.show(numbering.settings[0], UNSET if by_ladder or station is None else station)

    def get(self, register: Register) -> int:
        cells, index = self._places.get(register) or self._place(register)
        return cells[index]

    def words(self, first: Register, count: int) -> list[int]:
        cells, index = self._place(first)
        return list(cells[index : index + count])

    def set(self, register: Register, value: int) -> None:
        cells, index = self._places.get(register) or self._place(register)
        cells[index] = value

    def put(self, first: Register, values: Sequence[int]) -> None:
        cells, index = self._place(first)
        cells[index : index + len(values)] = array("L", values)

    def edge(self, relay: Register) -> int:
        """1 if it has risen since the last look, -1 if it has fallen."""
        before, self._seen[relay] = self._seen.get(relay, 0), self.get(relay)
        return self._seen[relay] - before

    def seconds(self, setting: Setting) -> float:
        return self.applied[setting] * TICK

    def show(self, setting: Setting, value: int) -> None:
        self.applied[setting] = value
        self.set(setting.applied, value * (self.device.choose((1, 10)) if setting.is_time else 1))

    def serve(self, change: Change, carry_out: Callable[[Change], bool]) -> None:
        if (edge := self.edge(change.request)) > 0:
            succeeded = carry_out(change)
            self.set(change.done, succeeded or self.device.choose((0, 1)))
            if change.failed:
                self.set(change.failed, not succeeded)
        elif edge < 0:
            self.drop(change)

    def drop(self, change: Change) -> None:
        for relay in filter(None, (change.done, change.failed)):
            self.set(relay, 0)

    def take_settings(self, change: Change) -> bool:
        for setting in change.settings:
            wanted = self.get(setting.wanted)
            if not wanted or wanted in setting.values or self.device.choose((True, False)):
                self.show(setting, setting.clamped(wanted))
        return True

    def take_station(self, change: Change) -> bool:
        (setting,) = change.settings
        if accepted := self.may_number(self.get(setting.wanted), setting):
            self.show(setting, self.get(setting.wanted))
        return accepted

    def may_number(self, wanted: int, setting: Setting) -> bool:
        return self.endpoint.port.station_by is StationBy.LADDER and wanted in setting.values

    def _place(self, register: Register) -> tuple["array[int]", int]:
        if register not in self._places:
            kind = self.device.model.memory.kind(register.prefix)
            self._places[register] = self.device.cells(kind), register.index(self.endpoint.port_name)
        return self._places[register]


class RelayPort(SimulatedPort):
    def __init__(self, device: SimulatedDevice, endpoint: Endpoint, bus: SimulatedBus) -> None:
        super().__init__(device, endpoint, bus)
        self.relays = Relays(device, endpoint)
        self.reset()

    def reset(self) -> None:
        self.relays.reset()
        self.cancel()

    def show_in_relays(self, relays: type[Master] | type[Signals]) -> None:
        """The state of the four control lines."""
        if self.endpoint.has_control_lines:
            for relay, name in ((relays.ER, "dsr"), (relays.RS, "cts"), (relays.DR, "dtr"), (relays.CS, "rts")):
                self.relays.set(relay, self.bus.signals[name])

    def turnaround(self) -> float:
        return turnaround(self.endpoint.bus.baud or 0) * (self.endpoint.bus.interface is Interface.RS485_2W)
