"""A simulated cable: bytes take time, talkers collide, and a listener on other settings hears noise."""

import random
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from harness.catalog.hardware import Interface
from harness.protocols.framing import crc16
from harness.protocols.modbus import MAX_PDU
from harness.sim.line._timeline import Timeline
from harness.testbed.schema import Bus


@dataclass(eq=False)
class Tap:
    """One node's connection to the bus. `hear` gets bytes once they have arrived, and the time they began."""

    hear: Callable[[bytes, float], None]
    settings: Bus
    is_converter: bool = False
    free_at: float = 0.0
    hear_noise: Callable[[], None] | None = None  # for a receiver that notices parity and framing errors
    # Its station, while a sound RTU frame for another would leave no trace in it. A full bus spends its time on those.
    only_for: int | None = None


@dataclass(eq=False, slots=True)
class _Burst:
    sender: Tap
    settings: Bus
    data: bytes
    start: float
    end: float
    collisions: list[tuple[float, float]] = field(default_factory=list)


class SimulatedBus:
    def __init__(self, timeline: Timeline, settings: Bus, byte_error_rate: float = 0.0) -> None:
        self._byte_error_rate = byte_error_rate
        self._chance = random.Random(0)
        self.timeline = timeline
        self.settings = settings
        self.slice_seconds = 0.004  # how often the converter is handed what has come
        self.whole_seconds = 0.0  # a burst that lasts no longer is handed over in one piece
        self._taps: list[Tap] = []
        self._audiences: dict[Tap, tuple[list[Tap], list[Tap]]] = {}
        self._bursts: list[_Burst] = []
        self.signals = dict.fromkeys(("dtr", "rts", "dsr", "cts"), True)  # as the converter names them
        self.signal_listeners: list[Callable[[], None]] = []

    def connect(self, hear: Callable[[bytes, float], None], *, is_converter: bool = False) -> Tap:
        self._taps.append(Tap(hear, self.settings, is_converter))
        self._audiences.clear()
        return self._taps[-1]

    def is_arriving(self, listener: Tap) -> bool:
        """Whether bytes for `listener` are on their way now."""
        now = self.timeline.time
        return any(each.start < now <= each.end and self._hears(listener, each.sender) for each in self._bursts)

    def send(self, sender: Tap, data: bytes) -> float:
        """Returns when the last bit will have left."""
        if rate := self._byte_error_rate:
            chance = self._chance
            # A parity error makes a byte no text, so that host link, with no checksum, cannot mistake it.
            data = bytes(byte ^ 0x80 if chance.random() < rate else byte for byte in data)
        timeline, character, length = self.timeline, sender.settings.character_time, len(data)
        start = max(timeline.time, sender.free_at)
        burst = _Burst(sender, sender.settings, data, start, start + length * character)
        sender.free_at = burst.end
        earlier, self._bursts = self._bursts, []
        for other in earlier:
            if other.end >= timeline.time:
                self._bursts.append(other)
                if other.sender is not sender and other.end > start and self._share_wires(sender, other.sender):
                    other.collisions.append((burst.start, burst.end))
                    burst.collisions.append((other.start, other.end))
        self._bursts.append(burst)
        converters, devices = self._audience(sender)
        if devices:  # which act on a burst only at its end
            timeline.at(burst.end, partial(self._deliver, burst, devices, 0, length))
        if converters:  # which pass bytes on as they come
            first, is_sliced = 0, length * character > self.whole_seconds
            for end in (*(range(1, length, int(self.slice_seconds / character) or 1) if is_sliced else ()), length):
                timeline.at(start + end * character, partial(self._deliver, burst, converters, first, end))
                first = end
        return burst.end

    def _audience(self, sender: Tap) -> tuple[list[Tap], list[Tap]]:
        if sender not in self._audiences:
            listeners = [each for each in self._taps if self._hears(each, sender)]
            self._audiences[sender] = (
                [each for each in listeners if each.is_converter],
                [each for each in listeners if not each.is_converter],
            )
        return self._audiences[sender]

    def _share_wires(self, one: Tap, other: Tap) -> bool:
        return self.settings.interface is Interface.RS485_2W or not (one.is_converter or other.is_converter)

    def _hears(self, listener: Tap, sender: Tap) -> bool:
        if listener is sender:
            return listener.is_converter and self.settings.echo
        return self.settings.interface is Interface.RS485_2W or listener.is_converter != sender.is_converter

    def _deliver(self, burst: _Burst, listeners: list[Tap], first: int, end: int) -> None:
        character = burst.settings.character_time
        data = burst.data[first:end]
        if burst.collisions:
            times = (burst.start + (place + 0.5) * character for place in range(first, end))
            hit = (
                any(begin - character < time < until + character for begin, until in burst.collisions) for time in times
            )
            data = bytes(_garbled(byte) if is_hit else byte for byte, is_hit in zip(data, hit, strict=True))
        start, settings = burst.start + first * character, burst.settings
        if len(listeners) > 1 and (station := _addressee(data)):
            listeners = [it for it in listeners if (it.only_for or station) == station or it.settings is not settings]
        for listener in listeners:
            if listener.settings is settings or _understands(listener.settings, settings):
                listener.hear(data, start)
            elif listener.hear_noise:
                listener.hear_noise()
            else:
                listener.hear(bytes(map(_garbled, data)), start)


def _addressee(data: bytes) -> int | None:
    """Of a sound RTU frame."""
    return data[0] if 4 <= len(data) <= MAX_PDU + 3 and crc16(data[:-2]) == data[-2:] else None


def _understands(listener: Bus, sender: Bus) -> bool:
    """A receiver checks one stop bit at most, so only the rate, the data bits and the parity must agree."""
    return listener.baud == sender.baud and (listener.framing or "")[:2] == (sender.framing or "")[:2]


def _garbled(byte: int) -> int:
    return (byte * 37 + 0x95) & 0xFF
