"""Tells another master's traffic and line noise from a device's own faults, before a device is blamed.

The evidence, strongest first: a sound request that we did not send; bytes that keep coming on a line that we leave
idle; and whether a garbled reply comes back when its request is repeated.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from harness.bench.bench import Bench
from harness.bench.faulty_wire import FaultyWire
from harness.bench.line import HOST_SLACK, LATE_REPLY_WAIT, Line
from harness.catalog.hardware import Interface, Mode
from harness.drivers._repeats import Asked, Garbled, comes_back
from harness.errors import BenchError
from harness.traffic.diagnosis._findings import KINDS
from harness.traffic.diagnosis._foreign_traffic import foreign_request, is_whole_reply, kind_of_idle_traffic
from harness.traffic.exchange import Exchange
from harness.traffic.frames._dialects import DIALECTS, Dialect, protocol_of

FIRST_LISTEN = 0.25
LONG_LISTEN = 2.5  # more than the period of a slow poll
_LAST_WORDS = 3.0  # for how long boot messages and late replies may come, if the testbed allows no more
_TRUSTED_FOR = 60.0  # after a long silence, so that a device with many faults does not cost a listen for each
_MOST_GLITCHES = 4  # 00 or FF, from opening a port or powering a device
_KEPT_BYTES, _KEPT_REQUESTS = 1024, 3
_SECOND_MASTER = "second-master"


class BusDisturbed(BenchError):
    """Something that is no device of the testbed sends on a bus."""

    def __init__(self, bus: str, kind: str, evidence: str) -> None:
        self.is_master = kind == _SECOND_MASTER
        cause, remedy = KINDS[kind]
        what = "has a second master" if self.is_master else "carries noise"
        super().__init__(f"bus {bus} {what}, so its devices cannot be judged\n  heard     {evidence}")
        self.args = (f"{self}\n{kind}: {cause} {remedy}",)


class BusWatch:
    def __init__(self, bench: Bench) -> None:
        self.faults: dict[str, BusDisturbed] = {}  # by bus; each ends the checks of its rig
        self._bench = bench
        self._clock = bench.clock
        self._dialects: dict[str, Dialect] = {}  # of the buses on which nothing should speak unasked
        self._recent: dict[str, deque[Asked]] = defaultdict(lambda: deque(maxlen=_KEPT_REQUESTS))
        self._last_broadcast: dict[str, list[bytes]] = defaultdict(list)  # a faulty slave's reply to it can come late
        self._silent_at: dict[str, float] = {}
        self._stirred: set[str] = set()  # unasked bytes came since the last listen
        self._garblers: set[str] = set()  # ports that were shown to garble their own replies
        self._cleared: set[str] = set()  # disturbed buses that are open for putting back
        for name, bus in bench.layout.testbed.buses.items():
            ports = bench.layout.on_bus(name)
            only_answer = all(each.port.mode in (Mode.MODBUS_SLAVE, Mode.HOST_LINK) for each in ports)
            if ports and only_answer and bus.interface is not Interface.ETHERNET:
                self._dialects[name] = DIALECTS[protocol_of(ports[0])]

    def listen_first(self, bus: str, seconds: float = FIRST_LISTEN) -> None:
        """Before the first request on a line. From then on, every unasked byte on it is looked at."""
        if bus not in self._dialects or bus in self._cleared or (line := self._bench.line(bus)).on_unasked:
            return
        heard = b""
        if line.bus.echo:  # a killed run may have left the echo of its request
            heard = line.overhear(0.0)
        line.on_unasked = partial(self._look_at, line)
        until = line.idle_since + seconds
        while len(heard) <= _MOST_GLITCHES and not heard.strip(b"\x00\xff"):
            if not (more := line.overhear(until)):
                return
            heard += more
        self._listen(line, heard)

    def listen_again(self, bus: str) -> None:
        """After a fault that a device would be blamed for. Raises BusDisturbed."""
        self._raise_known(bus)
        is_trusted = bus in self._silent_at and self._clock.now() < self._silent_at[bus] + _TRUSTED_FOR
        if not is_trusted and (line := self._watched(bus)):
            self._listen(line)

    def inspect(self, exchange: Exchange) -> None:
        """Raises BusDisturbed if another master's request came before, instead of or after the reply."""
        if line := self._watched(exchange.bus):
            self._require_no_request(line, exchange.reply + exchange.extra)

    def could_be_noise(self, exchange: Exchange, heard: bytes, station: int | None) -> bool:
        dialect = self._dialects.get(exchange.bus)
        return bool(dialect and not is_whole_reply(dialect, heard, exchange, station))

    def remember(self, asked: Asked) -> None:
        bus, sent = asked.exchange.bus, asked.exchange.sent
        self._recent[bus].append(asked)
        if asked.writes and sent.startswith((b"\0", b":00")):
            self._last_broadcast[bus] = [sent]

    def forget_writes(self) -> None:
        """Once values have gone back, no earlier write may be repeated."""
        for recent in self._recent.values():
            reads = [each for each in recent if each.repeat and not each.writes]
            recent.clear()
            recent.extend(reads)

    def require_usable(self, bus: str) -> None:
        """No check goes on beside another master. Through noise, Modbus's checksum still lets values go back."""
        fault = self.faults.get(bus)
        if fault and bus not in self._cleared and (fault.is_master or not self._has_checksum(bus)):
            raise fault.with_traceback(None)

    def listen_for_a_last_try(self) -> None:
        """Opens a bus for putting values back: any that has fallen silent, and Modbus even if it has not.

        There a collision loses a frame and stores nothing wrong, which is better than a test value left in a device.
        """
        for bus in list(self.faults):
            if line := self._watched(bus):
                with suppress(BenchError):
                    if self._has_checksum(bus):
                        line.on_unasked = None
                    else:
                        self._listen(line)
                    self._cleared.add(bus)
                    line.selected = None

    def _has_checksum(self, bus: str) -> bool:
        return self._bench.layout.on_bus(bus)[0].port.mode is Mode.MODBUS_SLAVE

    def trouble_in(self, rig: int) -> BusDisturbed | None:
        layout = self._bench.layout
        return next(
            (fault for bus, fault in self.faults.items() if layout.rigs[layout.on_bus(bus)[0].device_name] == rig), None
        )

    @contextmanager
    def before_blaming(self, buses: Iterable[str]) -> Iterator[None]:
        """Turns a failure in here into a BenchError, if it is the line's. `buses` is read only after a failure."""
        try:
            yield
        except BusDisturbed:
            raise
        except BenchError:
            for bus in self._stirred.intersection(buses):
                self.listen_again(bus)
            raise
        except AssertionError as failure:
            if isinstance(failure, Garbled):
                self._try_again(failure)
            for bus in dict.fromkeys(buses):
                self.listen_again(bus)
            raise

    def _try_again(self, fault: Garbled) -> None:
        exchange = fault.exchange
        self._raise_known(exchange.bus)
        if fault.is_tried or exchange.addressee in self._garblers or not (line := self._watched(exchange.bus)):
            return
        fault.is_tried = True
        self._listen(line)
        verdict = comes_back(exchange, list(self._recent[exchange.bus]), line)
        if verdict:
            self._garblers.add(exchange.addressee)
        elif verdict is False:
            cause, remedy = KINDS["stray-bytes"]
            raise BenchError(
                f"bus {exchange.bus} garbled an exchange and not its repeats, so noise cannot be told from a rare "
                f"fault of the device; hil soak gives the rate\n{fault}\nstray-bytes: {cause} {remedy}"
            ) from None

    def _listen(self, line: Line, heard: bytes = b"") -> None:
        """Returns after a long silence. What a device has left to say is over soon; noise and polls go on."""
        devices = [each.device for each in self._bench.layout.on_bus(line.name)]
        excused_until = self._clock.now() + max(
            _LAST_WORDS,
            *(each.response_ms / 1000 + HOST_SLACK + LATE_REPLY_WAIT for each in devices),
            *(each.power.boot_ms / 1000 for each in devices if each.power),
        )
        until = self._clock.now() + LONG_LISTEN
        while more := line.overhear(until):
            if not line.without_turnaround(more) and self._clock.now() < until:
                continue
            heard = (heard + more)[-_KEPT_BYTES:]
            self._require_no_request(line, heard)
            if self._clock.now() > excused_until:
                dialect = self._dialects[line.name]
                evidence = f"{dialect.show(heard)}, while nothing was asked"
                raise self._disturbed(line.name, kind_of_idle_traffic(dialect, heard), evidence) from None
            until = self._clock.now() + LONG_LISTEN
        self._silent_at[line.name] = self._clock.now()
        self._stirred.discard(line.name)

    def _look_at(self, line: Line, heard: bytes) -> None:
        if self._watched(line.name):
            self._stirred.add(line.name)
            self._require_no_request(line, heard[-_KEPT_BYTES:])

    def _require_no_request(self, line: Line, heard: bytes) -> None:
        dialect = self._dialects[line.name]
        # Before our first request, a reply may be owed to a killed run with any testbed.
        stations = {each.station or 0 for each in self._bench.layout.on_bus(line.name)} if line.sent else range(256)
        if request := foreign_request(dialect, heard, [*self._last_broadcast[line.name], *line.sent], stations):
            evidence = f"{dialect.show(request)}, a request that the harness did not send"
            raise self._disturbed(line.name, _SECOND_MASTER, evidence) from None

    def _disturbed(self, bus: str, kind: str, evidence: str) -> BusDisturbed:
        self._cleared.discard(bus)
        if bus not in self.faults or (kind == _SECOND_MASTER and not self.faults[bus].is_master):
            self.faults[bus] = BusDisturbed(bus, kind, evidence)
        return self.faults[bus].with_traceback(None)

    def _raise_known(self, bus: str) -> None:
        if fault := self.faults.get(bus):
            raise fault.with_traceback(None) from None

    def _watched(self, bus: str) -> Line | None:
        """Faults that the user injects are meant to reach the driver."""
        line = self._bench.open_line(bus)
        is_watched = line and line.on_unasked and not line.wire.lost and not isinstance(line.wire, FaultyWire)
        return line if is_watched else None
