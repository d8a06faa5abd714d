"""The harness as Modbus master of one slave. No write leaves without leave from the testbed and a saved old value."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from harness.bench.line import Listening, Pause
from harness.bench.undo import Record
from harness.drivers.driver import Driver, Probe
from harness.drivers.modbus_keeper import MemoryKeeper
from harness.drivers.modbus_pacing import distinct_pacers, is_open_ended, wait_after
from harness.errors import BenchError, CannotRun
from harness.protocols.framing import FRAMERS, Encoding
from harness.protocols.modbus import (
    BROADCAST,
    EXCEPTION_FLAG,
    Malformed,
    Outcome,
    Read,
    ReadEventCounter,
    ReadSlaveId,
    Request,
    Span,
    Table,
    written_span,
)
from harness.testbed.endpoints import Endpoint
from harness.testbed.schema import StationBy
from harness.traffic.exchange import Exchange

if TYPE_CHECKING:
    from harness.drivers.rack import Rack


@dataclass(frozen=True)
class Answer:
    outcome: Outcome
    values: tuple[int, ...] = ()

    def __str__(self) -> str:
        shown = " ".join(map(str, self.values[:16])) + " ..." * (len(self.values) > 16)
        return f"{self.outcome}: {shown}" if self.values else str(self.outcome)


class ModbusSlave(Driver):
    def __init__(self, endpoint: Endpoint, rack: "Rack") -> None:
        super().__init__(endpoint, rack)
        self.profile = endpoint.profile
        self.station = endpoint.station or 0
        self.send_delay = 0.0  # what a check has told the device to add to its reply time
        self.framer = FRAMERS[endpoint.port.encoding]
        self.keeper = MemoryKeeper(self)
        self._on_bus = self.bench.layout.slaves_on(endpoint.port.bus)
        self._neighbours = distinct_pacers(each.profile for each in self._on_bus if each is not endpoint)

    @property
    def spokesman(self) -> Driver:
        return self.rack.console(self.endpoint) if self.endpoint.port.station_by is StationBy.LADDER else self

    def prepare(self) -> None:
        self.station, self.profile, self.send_delay = self.endpoint.station or 0, self.endpoint.profile, 0.0
        if self.endpoint.port.station_by is StationBy.LADDER:
            self.rack.panel(self.endpoint).give_station()

    def read(self, table: Table, address: int, count: int = 1) -> list[int]:
        """Reads any number of values, in as many requests as it takes."""
        limit, end = self.profile.read_limit(table), address + count
        requests = (Read(table, start, min(limit, end - start)) for start in range(address, end, limit))
        return [value for request in requests for value in self.call(request)]

    def write(self, table: Table, address: int, values: Sequence[int]) -> None:
        self.save(Span(table, address, len(values)))
        limit = self.profile.write_limit(table)
        for offset in range(0, len(values), limit):
            self.call(self.profile.write_request(table, address + offset, values[offset : offset + limit]))

    def event_counter(self) -> int:
        return self.call(ReadEventCounter())[1]

    def save(self, span: Span) -> None:
        """Has `span` put back after the check. Raises CannotRun if the testbed forbids writing there."""
        if not self.restoring:
            self.keeper.require_writable(span)
            if self.bench.undo.keeping:
                self.keeper.save(span)

    def break_off(self, start: bytes) -> None:
        super().break_off(start)
        self._pace(start[1:], sound=False)

    def identify(self) -> dict[str, str]:
        codes = self.call(ReadSlaveId())[:1] if self.profile.slave_id else ()
        return {"model code": str(codes[0])} if codes else {}

    def put_back(self, record: Record) -> None:
        self.keeper.put_back(record)

    def call(self, request: Request, what: str = "") -> tuple[int, ...]:
        """The values of a request that must be accepted."""
        answer = self.ask(request)
        if answer.outcome is not Outcome.ACCEPTED:
            verb = "did not answer" if answer.outcome is Outcome.SILENCE else f"gave {answer.outcome} to"
            raise self.fault(f"{verb} a valid request: {what or request}", "a normal reply")
        return answer.values

    def ask(
        self,
        request: Request,
        *,
        reply_due: bool = True,
        station: int | None = None,
        damage: Callable[[bytes], bytes] | None = None,
        pause: Pause | None = None,
    ) -> Answer:
        """Sends any request, to any station, and damages its frame if told to. A malformed reply fails the check."""
        station = self.station if station is None else station
        receivers = [each for each in self._on_bus if station in (BROADCAST, each.station)]
        if span := written_span(request.pdu):
            self._save_on(receivers, span)
        frame = self.framer.encode(station, request.pdu)
        remarks = [f"to station {station}"] * (station != self.station) + ["damaged"] * bool(damage)
        remarks += [f"with a gap of {pause.seconds * 1000:.0f} ms"] if pause else []
        exchange = self._exchange(", ".join([str(request), *remarks]), damage(frame) if damage else frame)
        within = max((each.device.response_ms / 1000 for each in receivers), default=self.response_time)
        within += self.send_delay
        if self.profile.timeouts and (is_open_ended(self.profile, request.pdu) or damage):
            within += self.profile.timeouts.inter_character  # only then can it know that the request has ended
        listening = Listening(within, partial(self.framer.reply_length, exchange.sent), reply_due)
        sound = False
        try:
            self._transact(exchange, listening, pause)
            answer = self._interpret(exchange, request, station)
            sound = bool(exchange.reply or (span and station == BROADCAST)) and not (damage or exchange.extra)
        finally:
            self._pace(request.pdu, sound)
        exchange.answered = str(answer)
        self._require_tidy(exchange, listening)
        return answer

    def probe(self) -> Probe:
        request = Read(Table.HOLDING, next((each.addresses[0] for each in self.profile.areas_of(Table.HOLDING)), 0))
        exchange = self._exchange(str(request), self.framer.encode(self.station, request.pdu))
        self.line.start_afresh()
        try:
            self._transact(exchange, Listening(self.response_time, partial(self.framer.reply_length, exchange.sent)))
        finally:
            self._pace(request.pdu, self._is_frame(exchange.reply) and not exchange.extra)
        exchange.answered = "it answers" if exchange.reply else ""
        # A reply with a faulty checksum or stray bytes before it still shows that the device understood.
        heard = exchange.reply + exchange.extra
        heads = (self.framer.wrap(bytes([self.station, request.function | flag])) for flag in (0, EXCEPTION_FLAG))
        return Probe(
            exchange, any(head.removesuffix(b"\r\n") in heard[:12] for head in heads) or self._is_frame(exchange.reply)
        )

    def _is_frame(self, reply: bytes) -> bool:
        try:
            self.framer.decode(reply)
        except Malformed:
            return False
        return True

    def _exchange(self, asked: str, frame: bytes) -> Exchange:
        port = self.endpoint.port
        return Exchange(port.bus, self.endpoint.id, asked, frame, textual=port.encoding is Encoding.ASCII)

    def _pace(self, pdu: bytes, sound: bool) -> None:
        self.line.hold(wait_after([self.profile, *self._neighbours], pdu, sound=sound))

    def _save_on(self, receivers: list[Endpoint], span: Span) -> None:
        if not receivers:
            raise CannotRun("a write goes only to stations that the testbed declares")
        for receiver in receivers:
            if receiver is self.endpoint:
                self.save(span)
            elif receiver.profile.parts(span) or receiver.profile.is_unclear(span.table, span.address):
                try:
                    neighbour = self.rack.reach(receiver)
                except BenchError:
                    raise CannotRun(f"needs {receiver.device_name} to answer, since the write reaches it too") from None
                assert isinstance(neighbour, ModbusSlave)
                neighbour.save(span)

    def _interpret(self, exchange: Exchange, request: Request, station: int) -> Answer:
        if not exchange.reply:
            return Answer(Outcome.SILENCE)
        try:
            if not exchange.complete:
                raise Malformed("it broke off")
            sender, pdu = self.framer.decode(exchange.reply)
            if sender != station:
                raise Malformed(f"it names station {sender}")
            if pdu[0] == request.function | EXCEPTION_FLAG:
                if len(pdu) != 2 or not 1 <= pdu[1] <= Outcome.DEVICE_FAILURE.value:
                    raise Malformed("it holds none of the manual's exception codes")
                return Answer(Outcome(pdu[1]))
            if pdu[0] != request.function:
                raise Malformed(f"it names function {pdu[0]:02X}H")
            return Answer(Outcome.ACCEPTED, request.decode_reply(pdu))
        except Malformed as error:
            hint = self._turnaround_hint(exchange.reply)
            raise self.fault(f"sent a malformed reply to {exchange.asked}: {error}{hint}") from None
