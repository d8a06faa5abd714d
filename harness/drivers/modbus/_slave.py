"""The harness as Modbus master of one slave. No write leaves without leave from the testbed and a saved old value."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

from harness.bench._undo import Leftover, Record
from harness.bench.line import Listening, Pause
from harness.catalog.hardware import Interface
from harness.catalog.modbus import SlaveProfile, Subject
from harness.catalog.sources import Source
from harness.drivers._driver import Driver, Probe, RackAccess, cited
from harness.drivers.host_link._control_registers import control_registers_of
from harness.drivers.host_link._plc import console_of
from harness.drivers.modbus._limits import TrueLimits, limits_line
from harness.drivers.modbus._pacing import distinct_pacers, is_open_ended, wait_after
from harness.drivers.modbus._short_waits import as_set
from harness.drivers.modbus._tcp import Connection
from harness.errors import BenchError, CannotRun, DeviceFault
from harness.protocols._mbap import UNCOUNTED
from harness.protocols.framing import FRAMERS, Encoding
from harness.protocols.modbus import (
    BROADCAST,
    EXCEPTION_FLAG,
    Function,
    Malformed,
    Outcome,
    Read,
    ReadEventCounter,
    ReadSlaveId,
    Request,
    Span,
    Table,
    byte_count,
    written_span,
)
from harness.restore._landing_search import LandingSearch
from harness.restore._modbus import MemoryKeeper
from harness.restore._values import SavedValues
from harness.safety._history import Claim
from harness.safety._host_link_gate import require_may_boot
from harness.safety._modbus_gate import sent_values
from harness.testbed.endpoints import Endpoint
from harness.testbed.schema import StationBy
from harness.traffic.exchange import Exchange

_ONLY_ASK = (*(table.read_function for table in Table), ReadEventCounter().function, ReadSlaveId().function)
_LOOP_BACK = bytes([Function.DIAGNOSTICS, 0, 0])


_EXCEPTION_CODES = {each.value for each in Outcome if each.value > 0}
_FIRST_BUSY_WAIT = 0.02


@dataclass(frozen=True)
class Answer:
    outcome: Outcome
    values: tuple[int, ...] = ()

    def __str__(self) -> str:
        shown = " ".join(map(str, self.values[:16])) + " ..." * (len(self.values) > 16)
        return f"{self.outcome}: {shown}" if self.values else str(self.outcome)


class ModbusSlave(Driver):
    def __init__(self, endpoint: Endpoint, rack: RackAccess) -> None:
        super().__init__(endpoint, rack)
        self.profile = endpoint.profile
        self.station = endpoint.station or 0
        self.send_delay = 0.0  # what a check has told the device to add to its reply time
        self.framer = FRAMERS[endpoint.port.encoding]
        self.connection = Connection(self, self._transact, self._harmless_read) if endpoint.over_tcp else None
        self._broadcast = None if endpoint.over_tcp else BROADCAST
        self.keeper = MemoryKeeper(self)
        self._limits = TrueLimits(self.profile, lambda request: self.ask(request).outcome is Outcome.ACCEPTED)
        self._busy_since: float | None = None
        self._on_bus = self.bench.layout.slaves_on(endpoint.port.bus)
        self._by_station: dict[int, list[Endpoint]] = {}
        self._neighbours = distinct_pacers(each.profile for each in self._on_bus if each is not endpoint)

    @property
    def probe_port(self) -> Driver:
        return console_of(self.endpoint, self.rack) if self.endpoint.port.station_by is StationBy.LADDER else self

    def prepare(self) -> None:
        self.station, self.profile, self.send_delay = self.endpoint.station or 0, self.endpoint.profile, 0.0
        if self.endpoint.port.station_by is StationBy.LADDER:
            control_registers_of(self.endpoint, self.rack).give_station()

    def read(self, table: Table, address: int, count: int = 1) -> list[int]:
        """Reads any number of values, in as many requests as it takes."""
        pieces = self.profile.pieces(Span(table, address, count), self.profile.read_limit(table))
        return [value for piece in pieces for value in self.call(Read(table, piece.address, piece.count))]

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
            self.keeper.prepare(span)

    def break_off(self, start: bytes) -> None:
        head = start[UNCOUNTED:] if self.connection else start
        if self.endpoint.port.encoding is Encoding.ASCII:
            head = bytes.fromhex(re.findall(b"(?:[0-9A-F]{2})*", start[1:])[0].decode())
        if len(head) > 3:  # or else it names no address yet
            self._admit(head[0], head[1:])
        if self.connection:
            self.connection.break_off(start, super().break_off)
            return
        super().break_off(start)
        self._pace(start[1:], sound=False)

    @contextmanager
    def overhearing(
        self, station: int, request: Request, reply: bytes | None, gap: float
    ) -> Iterator[tuple[Exchange, ...]]:
        """Plays a request to an absent station and that station's reply, if any. `gap` of silence follows the request.

        Without a reply the request is no faulty frame, so the wait for the neighbours' timeouts follows the block.
        A write passes the gates as a broadcast, since a faulty slave takes it for its own.
        """
        if self.connection:
            raise CannotRun("needs a serial line, on which a slave hears other stations")
        if station in (BROADCAST, self.station, *(each.station for each in self._on_bus)):
            raise ValueError(f"station {station} is not absent from bus {self.endpoint.port.bus}; choose a free one")
        if written_span(request.pdu):
            self._require_absent(station, completes=bool(reply))
            self._admit(BROADCAST, request.pdu)
        else:
            self._admit(station, request.pdu)
        timeouts = [each.timeouts.master for each in self._pacers() if each.timeouts]
        is_sound = has_waited = False
        try:
            played = [self._play(f"{request}, to station {station}", station, request.pdu, gap)]
            if reply:
                played.append(self._play(f"the reply of station {station}", station, reply, 0.0))
                is_sound = all(gap < timeout for timeout in timeouts)
            self.line.hold(wait_after(self._pacers()[: None if reply else 1], request.pdu, sound=is_sound))
            has_waited = bool(reply)
            yield tuple(played)
        finally:
            if not has_waited:
                self._pace(request.pdu, sound=False)

    def _require_absent(self, station: int, *, completes: bool) -> None:
        """A device that the testbed has forgotten answers this read, and so gets no write."""
        if (key := (self.endpoint.port.bus, station, "absent")) not in self.bench.undo.memo:
            read, wait = self._harmless_read(), max(each.device.response_ms for each in self._on_bus) / 1000
            zeros = bytes(byte_count(read.table, read.count))
            reply = bytes([read.function, len(zeros)]) + zeros if completes else None
            with self.overhearing(station, read, reply, wait):
                self.bench.undo.memo[key] = True

    def _play(self, what: str, station: int, pdu: bytes, silence: float) -> Exchange:
        exchange = self._exchange(what, self.framer.encode(station, pdu))
        self._transact(exchange, Listening(silence, partial(self.framer.reply_length, exchange.sent), reply_due=False))
        if exchange.reply:
            self.rack.watch.inspect(exchange)
            raise self.fault(f"answered a frame that was not its own: {what}", str(Outcome.SILENCE))
        return exchange

    def identify(self) -> dict[str, str]:
        codes = self.call(ReadSlaveId())[:1] if self.profile.slave_id else ()
        return {"model code": str(codes[0])} if codes else {}

    def put_back(self, record: Record, claim: Claim | None = None) -> Leftover | None:
        return self.keeper.put_back(record, claim)

    def saved_values(self, record: Record, claim: Claim) -> SavedValues | None:
        return self.keeper.saved_values(record, claim)

    def prepare_for_power_loss(self) -> None:
        if self.profile.slave_id and self.endpoint.program.can_run and self.call(ReadSlaveId())[1:] == (0,):
            require_may_boot(self.endpoint.permissions, can_be_stopped=False)

    def call(self, request: Request, what: str = "") -> tuple[int, ...]:
        """The values of a request that must be accepted."""
        answer = self.ask(request)
        if answer.outcome is not Outcome.ACCEPTED:
            verb = "did not answer" if answer.outcome is Outcome.SILENCE else f"gave {answer.outcome} to"
            raise self.refusal(request, self.fault(f"{verb} a valid request: {what or request}", "a normal reply"))
        return answer.values

    def refusal(self, request: Request, fault: DeviceFault) -> DeviceFault:
        """For a valid request that has just been refused. If that was for its count, it names the true limit."""
        refused, source = self.last, self.profile.sources.get(Subject.FUNCTIONS)
        if not self.restoring and (limit := self._limits.find(request)) is not None:
            function, declared = request.function, self.profile.limits[request.function]
            headline = f"takes a count of at most {limit} in function {function:02X}H, where its limit is {declared}"
            fault = self.fault(headline, "a normal reply", refused)
            if modbus := self.endpoint.device.modbus:
                fault = DeviceFault(f"{fault}\n{limits_line({**modbus.limits, **self._limits.found})}")
            return cited(fault, source)
        return cited(fault, source) if self.bench.logbook.rests_on_testbed else fault

    def still_answers(self) -> bool:
        return self.ask(self._harmless_read()).outcome is not Outcome.SILENCE

    def ask(
        self,
        request: Request,
        *,
        reply_due: bool = True,
        station: int | None = None,
        damage: Callable[[bytes], bytes] | None = None,
        pause: Pause | None = None,
        must_refuse: bool = False,
    ) -> Answer:
        """Sends any request, to any station, and damages its frame if told to. A malformed reply fails the check.

        `must_refuse`: it is sent only to see it refused, so it is not sent to an unmapped address that answers a read.
        """
        station = self.station if station is None else station
        receivers = self._receivers(station)
        span, frame = written_span(request.pdu), self.framer.encode(station, request.pdu)
        landing_search = self._admit(station, request.pdu, must_refuse)
        if damage and (damaged := damage(frame)) != frame:
            frame = damaged
            with suppress(Malformed):  # unless the damage has made another request of it
                self._admit(*self.framer.decode(frame))
        remarks = [f"to station {station}"] * (station != self.station) + ["damaged"] * bool(damage)
        remarks += [f"with a gap of {pause.seconds * 1000:.0f} ms"] if pause else []
        exchange = self._exchange(", ".join([str(request), *remarks]), frame)
        within = max((each.device.response_ms / 1000 for each in receivers), default=self.response_time)
        within += self.send_delay
        if self.profile.timeouts and (is_open_ended(self.profile, request.pdu) or damage):
            own = self._pacers()[0].timeouts or self.profile.timeouts
            within += own.inter_character  # only then can it know that the request has ended
        listening = Listening(within, partial(self.framer.reply_length, exchange.sent), reply_due, self._rests())
        sound, garbled = False, None

        def repeat() -> bool:
            again = self.ask(request, reply_due=reply_due, station=station, damage=damage, pause=pause)
            return again.outcome is not Outcome.SILENCE or not reply_due

        only_asks = request.pdu[0] in _ONLY_ASK or request.pdu.startswith(_LOOP_BACK)
        # A controller's parameters wear out, or make it act.
        is_plain_write = span and not (
            must_refuse or landing_search or any(each.profile.parameters for each in receivers)
        )
        self._remember(exchange, repeat if only_asks or is_plain_write else None, writes=not only_asks)
        try:
            if self.connection:
                whole = self.framer.encode(station, request.pdu)
                self.connection.exchange(exchange, listening, pause, sound=whole, only_asks=only_asks)
            else:
                self._transact(exchange, listening, pause)
            answer = self._interpret(exchange, request, station)
            sound = bool(exchange.reply or (span and station == BROADCAST)) and not (damage or exchange.extra)
        except DeviceFault as fault:
            garbled = fault
        finally:
            self._pace(request.pdu, sound, answered=bool(exchange.reply))
        if not sound:
            self.rack.watch.inspect(exchange)
        if landing_search and exchange.reply and (garbled or answer.outcome is Outcome.ACCEPTED):
            exchange.aftermath = landing_search.search(sent_values(request.pdu))
        if garbled:
            raise DeviceFault(f"{garbled}\n  bench     {exchange.aftermath}") if exchange.aftermath else garbled
        exchange.answered = str(answer)
        self.last_change = self.last_change if request.function <= Function.READ_INPUT_REGISTERS else exchange
        self.last_unusual = None if answer.outcome is Outcome.ACCEPTED else exchange
        self._require_tidy(exchange, listening)
        if self._waits_while_busy(answer.outcome is Outcome.DEVICE_BUSY and reply_due and not damage):
            return self.ask(request, station=station, pause=pause, must_refuse=must_refuse)
        return answer

    def probe(self) -> Probe:
        if self.connection:
            return self.connection.probe()
        request = self._harmless_read()
        exchange = self._exchange(str(request), self.framer.encode(self.station, request.pdu))
        self.line.start_afresh()
        self._remember(exchange, lambda: self.ask(request).outcome is not Outcome.SILENCE, writes=False)
        try:
            self._transact(exchange, Listening(self.response_time, partial(self.framer.reply_length, exchange.sent)))
        finally:
            self._pace(request.pdu, self._is_frame(exchange.reply) and not exchange.extra)
        self.rack.watch.inspect(exchange)
        exchange.answered = "it answers" if exchange.reply else ""
        # A reply with a faulty checksum or stray bytes before it still shows that the device understood.
        heard = exchange.reply + exchange.extra
        heads = (self.framer.wrap(bytes([self.station, request.function | flag])) for flag in (0, EXCEPTION_FLAG))
        return Probe(
            exchange, any(head.removesuffix(b"\r\n") in heard[:12] for head in heads) or self._is_frame(exchange.reply)
        )

    def _harmless_read(self) -> Read:
        return Read(Table.HOLDING, next((each.addresses[0] for each in self.profile.areas_of(Table.HOLDING)), 0))

    def _waits_while_busy(self, is_busy: bool) -> bool:
        """Whether to send the request again, which is what exception 06 asks for (Modbus application protocol 7)."""
        now = self.clock.now()
        since, self._busy_since = now if self._busy_since is None else self._busy_since, None
        if not is_busy or now - since >= self.profile.busy_seconds:
            return False
        self._busy_since = since
        self.observe("busy", "it answers exception 06, and the request is sent again")
        self.wait(min(max(_FIRST_BUSY_WAIT, (now - since) / 2), self.profile.busy_seconds))
        return True

    def _source_of_frames(self) -> Source | None:
        return self.profile.sources.get(Subject.FRAMES)

    def _is_frame(self, reply: bytes) -> bool:
        try:
            self.framer.decode(reply)
        except Malformed:
            return False
        return True

    def _exchange(self, asked: str, frame: bytes) -> Exchange:
        port = self.endpoint.port
        return Exchange(port.bus, self.endpoint.id, asked, frame, textual=port.encoding is Encoding.ASCII)

    def _rests(self) -> bool:
        """ASCII frames need no silence between them, unless the line has to turn around."""
        may_skip = self.endpoint.port.encoding is Encoding.ASCII and self.endpoint.bus.interface is Interface.RS232
        return self.restoring or not (may_skip and self.bench.in_shared_batch)

    def _pace(self, pdu: bytes, sound: bool, *, answered: bool = False) -> None:
        self.line.hold(wait_after(self._pacers(), pdu, sound=sound, answered=answered))

    def _receivers(self, station: int) -> list[Endpoint]:
        if station not in self._by_station:
            self._by_station[station] = [each for each in self._on_bus if station in (self._broadcast, each.station)]
        return self._by_station[station]

    def _pacers(self) -> list[SlaveProfile]:
        """Its own profile first."""
        return as_set([self.profile, *self._neighbours], self.endpoint.port.bus, self.bench)

    def _admit(self, station: int, pdu: bytes, must_refuse: bool = False) -> LandingSearch | None:
        """Takes a request to the gate of each device that it reaches. Raises CannotRun if one of them refuses."""
        if self.connection:
            self.connection.require_ours(station, only_asks=pdu[0] in _ONLY_ASK)
        receivers = self._receivers(station)
        if station == self.station and self.endpoint not in receivers:  # a check has renumbered it
            receivers = [self.endpoint]
        if not (span := written_span(pdu)):
            for receiver in receivers:
                self._keeper_of(receiver, self.rack.driver).admit(pdu)
            return None
        if not receivers:
            raise CannotRun("a write goes only to stations that the testbed declares")
        is_broadcast, sent = station == BROADCAST, sent_values(pdu)
        keepers = {self._keeper_of(it, self.rack.reach): is_broadcast and it is not self.endpoint for it in receivers}
        searches = [keeper.admit(pdu, as_bystander=other, must_refuse=must_refuse) for keeper, other in keepers.items()]
        for keeper, other in keepers.items():
            keeper.record(span, sent, as_bystander=other)
        return None if station == self._broadcast else searches[0]

    def _keeper_of(self, port: Endpoint, driver_of: Callable[[Endpoint], Driver]) -> MemoryKeeper:
        if port is self.endpoint:
            return self.keeper
        try:
            neighbour = driver_of(port)
        except BenchError:
            raise CannotRun(f"needs {port.device_name} to answer, since the write reaches it too") from None
        assert isinstance(neighbour, ModbusSlave)
        return neighbour.keeper

    def _interpret(self, exchange: Exchange, request: Request, station: int) -> Answer:
        if not exchange.reply:
            return Answer(Outcome.SILENCE)
        subject = Subject.FRAMES
        try:
            if self.connection:
                self.connection.require_header(exchange)
            if not exchange.complete:
                raise Malformed("it broke off")
            sender, pdu = self.framer.decode(exchange.reply)
            if sender != station:
                raise Malformed(f"it names {'unit' if self.connection else 'station'} {sender}")
            subject = Subject.EXCEPTIONS if pdu[0] & EXCEPTION_FLAG else Subject.FUNCTIONS
            if pdu[0] == request.function | EXCEPTION_FLAG:
                if len(pdu) != 2 or pdu[1] not in _EXCEPTION_CODES:
                    raise Malformed("it holds none of the specification's exception codes")
                return Answer(Outcome(pdu[1]))
            if pdu[0] != request.function:
                raise Malformed(f"it names function {pdu[0]:02X}H")
            return Answer(Outcome.ACCEPTED, request.decode_reply(pdu))
        except Malformed as error:
            hint = self._turnaround_hint(exchange.reply)
            fault = self.fault(f"sent a malformed reply to {exchange.asked}: {error}{hint}")
            raise self._garbled(
                cited(fault, self.profile.sources.get(subject)), exchange, exchange.reply + exchange.extra
            ) from None
