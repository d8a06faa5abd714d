"""What all drivers share: the line, the verdict on stray and late bytes, and the logbook."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

from harness._moved import with_released_attributes
from harness.bench._undo import Leftover, Record
from harness.bench.bench import Bench
from harness.bench.line import HOST_SLACK, Line, Listening, Pause, UnexpectedBytes
from harness.catalog.sources import TESTBED, Source
from harness.drivers._bus_watch import BusWatch
from harness.drivers._observer import PortObserver
from harness.drivers._repeats import Asked, Garbled
from harness.errors import BenchError, CannotRun, DeviceFault
from harness.restore._values import SavedValues
from harness.safety._history import Claim
from harness.testbed.endpoints import Endpoint
from harness.traffic.exchange import Exchange


@dataclass(frozen=True)
class Probe:
    exchange: Exchange
    recognised: bool  # what came is this protocol, however faulty
    bench_error: BenchError | None = None  # what came is a gateway's word that it cannot reach the device

    @property
    def echoed(self) -> bool:
        """Whether the request itself came back."""
        heard = (self.exchange.reply + self.exchange.extra).lstrip(b"\x00\xff")
        return bool(self.exchange.sent) and heard.startswith(self.exchange.sent.lstrip(b"\xff"))


def cited(fault: DeviceFault, source: Source | None) -> DeviceFault:
    """For a fault that any check can run into, whatever it is about."""
    fault.source = str(source or "")
    return fault


class RackAccess(Protocol):
    """All that a driver needs of its rack: the bench, the other ports, and a power cycle."""

    bench: Bench
    watch: BusWatch

    def driver(self, endpoint: Endpoint) -> "Driver": ...
    def reach(self, endpoint: Endpoint) -> "Driver": ...
    def neighbour(self, endpoint: Endpoint) -> "Driver": ...
    def power_cycle(self, driver: "Driver") -> int: ...


@with_released_attributes
class Driver(PortObserver[RackAccess], ABC):
    def __init__(self, endpoint: Endpoint, rack: RackAccess) -> None:
        super().__init__(endpoint, rack)
        self.in_touch = False  # it answered the last request that it had to
        self.is_up = False  # it has answered since the power on its bus was last switched
        self.restoring = False
        self.last: Exchange | None = None
        self.last_change: Exchange | None = None  # this check's latest request that was no plain read
        self.last_unusual: Exchange | None = None  # the latest that got an error reply, or none

    @property
    def probe_port(self) -> "Driver":
        """The port that shows whether the device is up: this one, unless it needs another before it answers."""
        return self

    @property
    def uncertainty(self) -> float:
        return self.line.uncertainty

    def identify(self) -> dict[str, str]:
        """What the device says about itself through this port."""
        return {}

    def prepare(self) -> None:
        """Does what must be done through other ports before a check can use this one."""
        return

    @property
    def line(self) -> Line:
        return self.bench.line(self.endpoint.port.bus)

    @abstractmethod
    def probe(self) -> Probe:
        """Sends one harmless request, to learn whether the device is there."""

    @abstractmethod
    def put_back(self, record: Record, claim: Claim | None = None) -> Leftover | None:
        """Raises unless the device holds the old value afterwards, or says what was left. It may be called again."""

    def saved_values(self, record: Record, claim: Claim) -> SavedValues | None:
        """The cells of a record, if they can be read without a write."""
        return None

    def prepare_for_power_loss(self) -> None:
        """Raises CannotRun if a power cycle would spoil what the device is doing, or start what it is not."""
        return

    def leave(self) -> None:
        """Ends what was begun with the device for the whole run."""
        return

    def fault(self, headline: str, expected: str | None = None, exchange: Exchange | None = None) -> DeviceFault:
        """A failure that can be sent to the vendor as it stands. It shows the last exchange, unless given one."""
        exchange = exchange or self.last
        return DeviceFault(f"{self.endpoint} {headline}" + (f"\n{exchange.evidence(expected)}" if exchange else ""))

    def wrong_value(self, headline: str) -> DeviceFault:
        """For a value that was just read back. It shows the request that should or should not have changed it."""
        if not (self.last_change and self.last) or self.last_change is self.last:
            return self.fault(headline)
        read_back = self.last.evidence().replace("  sent      ", "  read back ", 1)
        return DeviceFault(f"{self.fault(headline, exchange=self.last_change)}\n{read_back}")

    def still_answers(self) -> bool:
        """Sends one harmless request, after which the device must reply as usual."""
        return True

    @contextmanager
    def tolerant(self) -> Iterator[None]:
        """For putting values back: nothing is saved, and a late or untidy reply is good enough."""
        previous, self.restoring = self.restoring, True
        try:
            yield
        finally:
            self.restoring = previous

    def require_real_line(self) -> None:
        if not self.line.wire.sets_rate:
            raise CannotRun("needs a port whose framing the harness sets; a pty or a TCP socket has none")

    @contextmanager
    def wrong_parity(self) -> Iterator[None]:
        """Against no parity, an even parity bit of 0 spoils the stop bit."""
        self.require_real_line()
        bus = self.endpoint.bus
        data_bits, parity, stop_bits = tuple(bus.framing or "")
        self.line.wire.tune(bus.tuned(bus.baud, data_bits + ("O" if parity == "E" else "E") + stop_bits))
        try:
            yield
            self.clock.sleep(self.uncertainty)
        finally:
            self.line.wire.tune(bus)

    def break_off(self, start: bytes) -> None:
        """Sends the start of a request. Whatever the whole of it would write passes the gate."""
        self._say(
            Exchange(self.endpoint.port.bus, self.endpoint.id, "the start of a request", start, awaits_reply=False)
        )

    def _say(self, exchange: Exchange) -> None:
        self.rack.watch.require_usable(exchange.bus)
        self.last = exchange
        try:
            self.line.say(self.last)
        except UnexpectedBytes as unexpected:
            raise self._blame(unexpected.exchange) from None

    def finish(self) -> None:
        """Serves the waits that the line still owes, and fails on bytes that come during them."""
        try:
            self.line.linger()
        except UnexpectedBytes as unexpected:
            raise self._blame(unexpected.exchange) from None

    def settle(self) -> None:
        """Waits until a request may be sent, and fails on bytes that come meanwhile."""
        try:
            self.line.settle_quietly() if self.restoring else self.line.settle()
        except UnexpectedBytes as unexpected:
            raise self._blame(unexpected.exchange) from None

    def finish_for_now(self) -> None:
        """Does not wait for what the converter may still hold: the next request fails on that."""
        if self.line.owes_a_wait:
            self.finish()

    def _transact(self, exchange: Exchange, listening: Listening, pause: Pause | None = None) -> None:
        self.rack.watch.require_usable(exchange.bus)
        if self.restoring:
            self.line.settle_quietly()
        try:
            self.last, self.in_touch = exchange, False
            self.line.exchange(exchange, listening, pause)
        except UnexpectedBytes as unexpected:
            raise self._blame(unexpected.exchange) from None
        self.in_touch = bool(exchange.reply)
        self.is_up |= self.in_touch

    def _remember(self, exchange: Exchange, repeat: Callable[[], bool] | None, *, writes: bool) -> None:
        """`repeat` sends it again, through the gate. A write that is meant to stay is sent only once."""
        if not self.restoring:
            self.rack.watch.remember(Asked(exchange, repeat if self.bench.undo.keeping or not writes else None, writes))

    def _garbled(self, fault: DeviceFault, exchange: Exchange, heard: bytes) -> DeviceFault:
        """Marks a fault that noise could have caused."""
        if not self.rack.watch.could_be_noise(exchange, heard, self.endpoint.station):
            return fault
        garbled = Garbled(*fault.args)
        garbled.exchange, garbled.source = exchange, fault.source
        return garbled

    def _require_tidy(self, exchange: Exchange, listening: Listening) -> None:
        if self.restoring:
            return
        if exchange.extra:
            raise self._blame(exchange)
        if exchange.reply and exchange.quiet_for >= listening.within + self.line.uncertainty + HOST_SLACK:
            limit = f"{listening.within * 1000:g} ms"
            late = self.fault(f"answered late; response_ms allows {limit}", f"a reply within {limit}")
            raise cited(late, Source(TESTBED, "response_ms"))

    def _blame(self, exchange: Exchange) -> DeviceFault | BenchError:
        if exchange.addressee != self.endpoint.id:
            return BenchError(
                f"bus {exchange.bus} was disturbed by bytes that followed a request to {exchange.addressee} "
                f"({exchange.asked}); check that device's response_ms\n{exchange.evidence()}"
            )
        what = "sent bytes after its reply" if exchange.reply else "sent bytes after the harness had stopped waiting"
        headline = f"{what} ({exchange.asked}){self._turnaround_hint(exchange.extra)}"
        fault = cited(self.fault(headline, "nothing more", exchange), self._source_of_frames())
        return self._garbled(fault, exchange, exchange.extra)

    def _source_of_frames(self) -> Source | None:
        return None

    def _turnaround_hint(self, stray: bytes) -> str:
        if stray[:1] in (b"\x00", b"\xff") and not (self.endpoint.bus.turnaround_bytes or self.endpoint.over_tcp):
            return "; if the converter adds 00 or FF, set turnaround_bytes on the bus"
        return ""
