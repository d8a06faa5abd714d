"""A Modbus slave that a model file describes."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from harness.bench.line import HOST_SLACK, Pause
from harness.drivers._driver import RackAccess
from harness.drivers.modbus._named import NamedSlave
from harness.drivers.modbus._slave import Answer
from harness.errors import CannotRun, DeviceFault
from harness.protocols.modbus import Malformed, Outcome, Read, ReadWrite, Request, Span, Table, WriteMany, written_span
from harness.restore._landing_search import LandingSearch
from harness.restore._registers import RegisterKeeper
from harness.testbed.endpoints import Endpoint

STORING_SECONDS = 2.0  # firmware often waits before it stores, and a model file does not say how long
_BUSY_LOOKS = 4


class RegisterSlave(NamedSlave):
    keeper: RegisterKeeper

    def __init__(self, endpoint: Endpoint, rack: RackAccess) -> None:
        super().__init__(endpoint, rack)
        self.keeper = RegisterKeeper(self)
        self._state = self.bench.state_of(endpoint)
        self._has_just_written = False
        self._is_patient = True

    def read(self, table: Table, address: int, count: int = 1) -> list[int]:
        """Reads the whole of each value, and returns what was asked for."""
        first, last = (self.profile.value_at(table, each) for each in (address, address + count - 1))
        whole = Span(table, first.start, last.stop - first.start)
        for parameter in self.table.within(whole):
            self.keeper.gate.require_readable(parameter)
        return super().read(table, whole.address, whole.count)[address - whole.address :][:count]

    def write(self, table: Table, address: int, values: Sequence[int]) -> None:
        self.save(span := Span(table, address, len(values)))
        for part in self.profile.pieces(span, self.profile.write_limit(table)):
            words = values[part.address - address :][: part.count]
            if not (functions := self.profile.write_functions(part)):
                raise CannotRun(f"needs a function that writes {table} on {self.endpoint.device_name}")
            self.call(self.profile.write_by(functions[0], part, words))

    def call(self, request: Request, what: str = "") -> tuple[int, ...]:
        """A request that its model file does not promise to be accepted is not held against it."""
        name, function = self.endpoint.device_name, request.function
        blocks = (request.read, request.write) if isinstance(request, ReadWrite) else (request,)
        if isinstance(request, Read) or written_span(request.pdu):
            if function not in self.profile.functions:
                raise CannotRun(f"needs function {function:02X}H on {name}")
            for block in (each for each in blocks if isinstance(each, Read | WriteMany)):
                code = block.function if isinstance(block, Read) else function
                if block.count > self.profile.limits[code]:
                    raise CannotRun(f"needs a limit of {block.count} for function {code:02X}H on {name}")
        if isinstance(request, Read) and (
            named := self.table.within(Span(request.table, request.address, request.count))
        ):
            what = what or f"{request} ({' to '.join(dict.fromkeys((named[0].name, named[-1].name)))})"
        return super().call(request, what)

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
        if damage:
            self._admit_unchecked(request, self.station if station is None else station, damage)
        # These are not sent again after exception 06, and a busy device may drop a broadcast.
        if self.profile.busy_seconds and (damage or not reply_due):
            self._wait_after_write(self.profile.busy_seconds + HOST_SLACK)
        elif self.profile.busy_seconds and self._has_just_written and written_span(request.pdu):
            self.ask(self._harmless_read())  # so that it is reads which are sent again, and not writes
        previous = self.last
        try:
            return super().ask(
                request, reply_due=reply_due, station=station, damage=damage, pause=pause, must_refuse=must_refuse
            )
        finally:
            if self.last is not previous:
                self._has_just_written = bool(written_span(request.pdu))
                self._state.written_at = self.clock.now() if self._has_just_written else self._state.written_at

    def ask_at_once(self, request: Request) -> Answer:
        """Does not wait until the last write is done, and does not send the request again after exception 06."""
        self._has_just_written, self._is_patient = False, False
        try:
            return self.ask(request)
        finally:
            self._is_patient = True

    def _admit(self, station: int, pdu: bytes, must_refuse: bool = False) -> LandingSearch | None:
        if station != self.station and not written_span(pdu) and all(station != it.station for it in self._on_bus):
            self.keeper.gate.require_content(pdu, restoring=False)  # faulty firmware takes any station for its own
        return super()._admit(station, pdu, must_refuse)

    def _admit_unchecked(self, request: Request, station: int, damage: Callable[[bytes], bytes]) -> None:
        """Firmware that overlooks the checksum carries out whatever the damage has made of a request."""
        with suppress(Malformed):
            body = self.framer.unwrap(damage(self.framer.encode(station, request.pdu)))[
                : -len(self.framer.checksum(b""))
            ]
            if len(body) == 1 + len(request.pdu) and body[1:] != request.pdu:
                self._admit(body[0], body[1:])

    def prepare_for_power_loss(self) -> None:
        """What the cycle resets goes back after it. What was put back before it must have been stored by then."""
        self._let_it_store()
        self.keeper.protect(self.table.parameters)  # also the stored ones, which a faulty device loses

    def leave(self) -> None:
        if self.endpoint.device.power:  # its channel may go off
            self._let_it_store()

    def _let_it_store(self) -> None:
        """Also if its file marks nothing as stored, or a check's value could outlive the one that was put back."""
        self._wait_after_write(max(STORING_SECONDS, self.profile.busy_seconds))

    def _wait_after_write(self, seconds: float) -> None:
        if (left := self._state.written_at + seconds - self.clock.now()) > 0:
            self.wait(left)

    def _waits_while_busy(self, is_busy: bool) -> bool:
        """Only a request that was sent after busy_ms had passed shows that it is busy for longer."""
        since, self._busy_since = self._busy_since, None
        if not (is_busy and self._is_patient and self.last and self.profile.busy_seconds):
            return False
        since = self.clock.now() if since is None else since
        if self.last.sent_until - since >= self.profile.busy_seconds:
            return False
        self._busy_since = since
        self.observe("busy", "it answers exception 06, and the request is sent again")
        self.wait(self.profile.busy_seconds / _BUSY_LOOKS)
        return True

    def refusal(self, request: Request, fault: DeviceFault) -> DeviceFault:
        if self.last and self.last.answered == str(Outcome.DEVICE_BUSY):
            allowed = f"{self.profile.busy_seconds * 1000:g}"
            return DeviceFault(
                f"{fault}\n  model     busy_ms is {allowed}; raise it if the device may be busy for longer"
            )
        return super().refusal(request, fault)

    def _harmless_read(self) -> Read:
        if self.profile.areas:
            return self.profile.plainest_read
        # Any reply shows life, an exception too.
        tables = (table for table in Table if table.read_function in self.profile.functions)
        table = next(tables, Table.HOLDING)
        return Read(table, next(at for at in range(0x10000) if not self.table.at(at, table)))
