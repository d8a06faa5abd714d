"""A seeded series of mixed requests, each judged by a copy of what a slave's memory must hold.

It finds what no single request shows: a cache, a shadow word or a flag that an earlier one has left.
"""

from collections import deque

from harness.checks._refused_reads import refused_reads
from harness.checks._walk import SHOWN, after_these, some_word
from harness.checks._writes import room_for
from harness.checks.modbus_cases import WRITES, writable_tables
from harness.checks.scratch import _chance
from harness.drivers.modbus._slave import ModbusSlave
from harness.errors import CannotRun
from harness.protocols.modbus import Function, MaskWrite, Read, ReadWrite, Request, Span, Table, WriteMany
from harness.traffic.exchange import Exchange

_ROOM = {Table.COILS: 40, Table.HOLDING: 8}  # little, so that requests often meet
_TWINS = {Table.COILS: Table.INPUTS, Table.HOLDING: Table.INPUT_REGISTERS}


class ModbusWalk:
    def __init__(self, slave: ModbusSlave, seed: int) -> None:
        self._slave, self._profile, self._chance = slave, slave.profile, _chance(seed)
        self._spans = _free_spans(slave)
        self._held: dict[tuple[Table, int], int] = {}
        self._last_read: dict[Table, Span] = {}
        self._recent: deque[Exchange] = deque(maxlen=SHOWN + 1)
        self._refused = [read for read, _ in refused_reads(slave)]
        for span in self._spans:
            slave.save(span)
            self._keep(span, slave.read(span.table, span.address, span.count))

    def go(self, steps: int) -> None:
        kinds = (self._write,) * 4 + (self._write_under_a_read, self._read, self._read_after_its_twin, self._be_refused)
        for _ in range(steps):
            self._chance.choice(kinds)(self._chance.choice(self._spans))
        for span in self._spans:
            for piece in self._profile.pieces(span, self._profile.read_limit(span.table)):
                self._expect(piece)

    def _write(self, room: Span) -> None:
        if not (functions := [it for it in WRITES if it in self._profile.functions and WRITES[it] is room.table]):
            return
        function = self._chance.choice(functions)
        span = self._part_of(room, self._profile.limits.get(function, 1))
        values = [self._value(room, at) for at in span.addresses]
        request = self._profile.write_by(function, span, values)
        if function == Function.MASK_WRITE:
            request = MaskWrite(span.address, kept := self._chance.getrandbits(16), values[0])
            values = [self._held[span.table, span.address] & kept | values[0] & ~kept]
        self._keep(span, values)
        if function == Function.READ_WRITE:
            part = self._part_of(room, self._profile.read_limit(room.table))
            self._expect(part, WriteMany.of(span.table, span.address, values))
        else:
            self._call(request)

    def _write_under_a_read(self, room: Span) -> None:
        self._read(room)
        self._write(room)
        self._expect(self._last_read[room.table])

    def _read(self, room: Span) -> None:
        self._last_read[room.table] = self._part_of(room, self._profile.read_limit(room.table))
        self._expect(self._last_read[room.table])

    def _read_after_its_twin(self, room: Span) -> None:
        """What the same addresses of the table of inputs hold is not judged, since inputs change."""
        span, twin = self._part_of(room, self._profile.read_limit(room.table)), _TWINS[room.table]
        area = self._profile.area_at(twin, span.address)
        fits = area and span.addresses[-1] in area.addresses and span.count <= self._profile.read_limit(twin)
        if fits and not self._profile.registers:
            self._call(Read(twin, span.address, span.count))
        self._expect(span)

    def _be_refused(self, room: Span) -> None:
        """Other checks judge the answer."""
        self._slave.ask(self._chance.choice(self._refused))
        self._note()

    def _part_of(self, room: Span, most: int) -> Span:
        count = self._chance.randint(1, min(most, room.count, self._chance.choice((2, 5, room.count))))
        return Span(room.table, room.address + self._chance.randint(0, room.count - count), count)

    def _value(self, room: Span, address: int) -> int:
        like = self._chance.choice((address, address, self._chance.choice(room.addresses)))
        return some_word(self._chance, self._held[room.table, like]) % (1 << room.table.bits)

    def _keep(self, span: Span, values: list[int]) -> None:
        self._held.update(((span.table, at), value) for at, value in zip(span.addresses, values, strict=True))

    def _call(self, request: Request) -> tuple[int, ...]:
        values = self._slave.call(request)
        self._note()
        return values

    def _note(self) -> None:
        assert self._slave.last
        self._recent.append(self._slave.last)

    def _expect(self, span: Span, with_write: WriteMany | None = None) -> None:
        read = Read(span.table, span.address, span.count)
        found = self._call(ReadWrite(read, with_write) if with_write else read)
        # Whether function 17H reads what it has just written is another check's question.
        just_written = range(with_write.address, with_write.address + with_write.count) if with_write else ()
        for at, value in zip(span.addresses, found, strict=True):
            if at not in just_written and value != (right := self._held[span.table, at]):
                shown, wanted = (f"{each:04X}H" if span.table.bits > 1 else each for each in (value, right))
                name = self._profile.name_of(span.table, at)
                fault = self._slave.fault(f"holds {shown}, not {wanted}, in {name} after a series of mixed requests")
                raise after_these(fault, list(self._recent)[:-1])


def _free_spans(slave: ModbusSlave) -> list[Span]:
    spans, lacking = [], CannotRun(f"needs a function that writes on {slave.endpoint.device_name}")
    for table in writable_tables(slave.endpoint).values():
        try:
            spans.append(room_for(slave, table, _ROOM[table]))
        except CannotRun as reason:
            lacking = reason
    if not spans:
        raise lacking
    return spans
