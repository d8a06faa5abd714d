"""The simulated rack in this process, on a clock that jumps."""

import errno
from collections.abc import Callable, Collection

from harness.bench._tcp_wire import TcpWire
from harness.bench.power.scpi import ScpiSupply
from harness.bench.power.supply import PowerSupply
from harness.bench.wire import Input, Output, Wire
from harness.sim.line._bus import SimulatedBus
from harness.sim.line._converter import SimulatedConverter
from harness.sim.ports._modbus_tcp import Client, TcpServer
from harness.sim.rack import SimulatedRack
from harness.testbed.schema import Bus, Supply

_COARSE_SLICE = 0.05  # fewer events, and still well inside the time that the line waits for more
_USB_FRAME = 0.001  # no converter hands over bytes more often


class VirtualWire:
    sets_rate = True
    url = "simulator"
    lost = False

    def __init__(self, bus: SimulatedBus) -> None:
        self._bus = bus
        self._timeline = bus.timeline
        if "latency_ms" not in bus.settings.model_fields_set:
            bus.slice_seconds, bus.whole_seconds = _COARSE_SLICE, _USB_FRAME
        self._received = bytearray()
        self.converter = SimulatedConverter(bus, self._received.extend)

    def write(self, data: bytes) -> None:
        self.converter.send(data)

    def read(self, timeout: float) -> bytes:
        self._timeline.run_until(self._timeline.time + timeout, self._received.__len__)
        data = bytes(self._received)
        self._received.clear()
        return data

    def tune(self, bus: Bus) -> None:
        self.converter.tap.settings = bus

    def drive(self, signal: Output, high: bool) -> None:
        self._bus.signals[signal] = high
        for listener in self._bus.signal_listeners:
            listener()

    def senses(self, signal: Input) -> bool:
        return self._bus.signals[signal]

    def close(self) -> None:
        self._received.clear()


class _VirtualStream:
    def __init__(self, server: TcpServer) -> None:
        self._server = server
        self._received = bytearray()
        self._client = Client(self._received.extend)
        if not server.accept(self._client):
            raise ConnectionRefusedError(errno.ECONNREFUSED, "Connection refused")

    def send(self, data: bytes) -> None:
        self._server.take_in(self._client, data)

    def receive(self, timeout: float) -> bytes | None:
        timeline = self._server.timeline
        timeline.run_until(timeline.time + timeout, lambda: self._received or not self._client.is_open)
        data = bytes(self._received)
        self._received.clear()
        return data if data or self._client.is_open else None

    def close(self, *, abruptly: bool) -> None:
        self._server.lose(self._client, abruptly=abruptly)


class VirtualEquipment:
    journal = None

    def __init__(self, rack: SimulatedRack) -> None:
        self.rack = rack
        self.clock = rack.timeline
        self.wires = {name: VirtualWire(bus) for name, bus in rack.buses.items()}

    def reserve(self, devices: Collection[str], seconds: float, say: Callable[[str], object]) -> None:
        return

    def occupy(self, devices: Collection[str]) -> None:
        return

    def close(self) -> list[str]:
        return []

    def open_wire(self, name: str, bus: Bus) -> Wire:
        if server := self.rack.servers.get(name):
            return TcpWire(VirtualWire.url, lambda _: _VirtualStream(server), self.clock)
        self.wires[name].tune(bus)
        return self.wires[name]

    def open_supply(self, name: str, supply: Supply) -> PowerSupply:
        instrument = self.rack.supplies[name]
        return ScpiSupply(name, instrument.dialect, instrument, self.clock)
