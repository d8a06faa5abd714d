"""Looks after a Modbus slave's memory: takes each write to the gate, saves what it would change, and puts that back."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from harness.bench._undo import Leftover, Record, Saved
from harness.catalog._ranges import runs
from harness.catalog.memory import without
from harness.catalog.modbus import Area
from harness.errors import CannotRun
from harness.protocols.modbus import (
    MaskWrite,
    Outcome,
    Read,
    ReadWrite,
    Request,
    Span,
    Table,
    WriteMany,
    WriteOne,
    written_span,
)
from harness.restore._access import ModbusAccess
from harness.restore._landing_search import LandingSearch, Watched
from harness.restore._values import SavedValues, Way, put_values_back
from harness.safety._gate import likely_landings
from harness.safety._history import Claim, Sent
from harness.safety._modbus_gate import ModbusGate

_ADDRESSES = 0x10000
_MOST_READS = 20  # a table that takes no more than these is compared as a whole
_WRITERS: tuple[Callable[[Table, int, list[int]], Request], ...] = (
    lambda table, address, values: WriteOne.of(table, address, values[0]),
    WriteMany.of,
    lambda table, address, values: ReadWrite(Read(table, address), WriteMany.of(table, address, values)),
    lambda table, address, values: MaskWrite(address, 0, values[0]),
)


class MemoryKeeper:
    gate_class = ModbusGate

    def __init__(self, slave: ModbusAccess) -> None:
        self.slave = slave
        self.profile = slave.profile
        self.permissions = slave.endpoint.permissions
        self.undo = slave.bench.undo
        barred = partial(slave.bench.barred.get, slave.endpoint.port.bus)
        self.gate = self.gate_class(self.permissions, slave.bench.state_of(slave.endpoint), barred, self.profile)

    def require_writable(self, span: Span) -> None:
        self.gate.require(span)

    def may_write(self, span: Span) -> bool:
        try:
            self.require_writable(span)
        except CannotRun:
            return False
        return True

    def admit(self, pdu: bytes, *, as_bystander: bool = False, must_refuse: bool = False) -> LandingSearch | None:
        """Comes before any request leaves. Raises CannotRun if it may not."""
        if not (span := written_span(pdu)):
            self.gate.admit_other(pdu)
            return None
        return self.prepare(span, as_bystander=as_bystander, must_refuse=must_refuse)

    def record(self, span: Span, sent: Sent | None, *, as_bystander: bool) -> None:
        """The last step before a write leaves, once every device that it reaches has admitted it."""
        self.gate.require_open()  # the bus may have been lost while the others were read
        if sent and not self.slave.restoring:
            self.undo.note(self.slave.endpoint.device_name, sent)
        if not as_bystander or self.profile.parts(span):
            self.gate.record(span)

    def prepare(self, span: Span, *, as_bystander: bool = False, must_refuse: bool = False) -> LandingSearch | None:
        """Does all the reading that a write needs. Returns a search if the device should refuse it for its address."""
        if span.addresses.stop > _ADDRESSES:  # a faulty device goes on at address 0
            self.prepare(Span(span.table, 0, span.addresses.stop - _ADDRESSES), as_bystander=as_bystander)
        self.gate.require(span, as_bystander=as_bystander)
        self.gate.require_ready(span, restoring=self.slave.restoring)
        if self.slave.restoring:
            return None
        if self.undo.keeping:
            self.save(span)
        if not (kind := self.gate.refusable_kind(span)):
            return None
        if (key := (self.slave.endpoint.id, span)) not in self.undo.memo:
            self.undo.memo[key] = self._look_before(span, kind, as_bystander, must_refuse)
        landing_search: LandingSearch | None = self.undo.memo[key]
        return landing_search

    def save(self, span: Span) -> None:
        """Saves the cell on each side too where it may, since a faulty device overruns."""
        for area, addresses in self.profile.parts(span):
            before = (addresses.start - area.addresses.start) % area.step
            wanted = range(
                addresses.start - before, addresses.stop + (area.addresses.start - addresses.stop) % area.step
            )
            scratch = area.addresses_of(area.kind.scratch)
            if wanted.start - area.step in scratch and self.may_write(Span(span.table, wanted.start - area.step, 1)):
                wanted = range(wanted.start - area.step, wanted.stop)
            if wanted.stop in scratch and self.may_write(Span(span.table, wanted.stop, 1)):
                wanted = range(wanted.start, wanted.stop + area.step)
            saved = self.undo.saved_runs[self.slave.endpoint.id, area.table]
            for run in without(wanted, saved):
                self._add(area.table, run.start, self.slave.read(area.table, run.start, len(run)))
                saved.append(run)

    def put_back(self, record: Record, claim: Claim | None = None) -> Leftover | None:
        claim = claim or Claim()
        with self.slave.tolerant():
            return put_values_back(self.slave, self._cells(record, claim), record, claim)

    def saved_values(self, record: Record, claim: Claim) -> SavedValues | None:
        """None if they cannot be read without a write."""
        return self._cells(record, claim)

    def _add(self, table: Table, address: int, old: list[int]) -> None:
        names, may_wait = "", False
        if area := self.profile.area_at(table, address):
            names = area.cell_name(address) + f"-{area.cell_name(address + len(old) - 1)}" * (len(old) > area.step)
            may_wait = self.permissions.moves_nothing(area.kind, area.cells(range(address, address + len(old))))
        old_value = f"{self.slave.endpoint.device_name} {names}{' ' * bool(names)}({table} {address}) = {old}"
        record = {"table": table, "address": address, "old": old}
        self.undo.add(Saved(self.slave.endpoint, old_value, record, may_wait=may_wait))

    def _cells(self, record: Record, claim: Claim) -> SavedValues:
        """A cell that takes two addresses is one value, since it must be written whole."""
        table, first, old = Table(record["table"]), record["address"], record["old"]
        area = self.profile.area_at(table, first)
        step = area.step if area else 1

        def grouped(words: list[int]) -> list[Any]:
            return words if step == 1 else [words[at : at + step] for at in range(0, len(words), step)]

        def write(build: Callable[[Table, int, list[int]], Request], part: range) -> None:
            self.slave.call(build(table, first + part.start * step, old[part.start * step : part.stop * step]))

        def was_sent(at: int, value: Any) -> bool:
            words = enumerate([value] if step == 1 else value, at * step)
            return all(word == old[place] or claim.was_sent(table, first + place, word) for place, word in words)

        usual = Way(partial(write, self.profile.write_request), max(1, self.profile.write_limit(table) // step))
        return SavedValues(
            grouped(old),
            lambda: grouped(self.slave.read(table, first, len(old))),
            [usual, *(Way(partial(write, build)) for build in self._writers(table, step))],
            lambda at: self.profile.name_of(table, first + at * step),
            lambda at: self.gate.require(Span(table, first + at * step, step)),
            was_sent,
            are_words=table.bits > 1,
        )

    def _writers(self, table: Table, step: int = 1) -> Iterator[Callable[[Table, int, list[int]], Request]]:
        """Each of its functions that can write one cell of the table."""
        for build in _WRITERS:
            request = build(table, 0, [0] * step)
            has_it = request.function in self.profile.functions | self.profile.optional_functions
            if has_it and written_span(request.pdu) == Span(table, 0, step):
                yield build

    def _look_before(self, span: Span, kind: str, as_bystander: bool, must_refuse: bool) -> LandingSearch | None:
        table, absent = span.table, [run for run in self.gate.absent(span) if run.start < _ADDRESSES]
        real = {at: value for run in absent for at, value in self._existing(table, run, only_first=must_refuse)}
        target = self.profile.name_of(table, next(iter(real), absent[0].start if absent else span.address))
        if real and must_refuse:
            headline = f"answered a read of {target}, which it should not have, so no write was sent there"
            raise self.slave.fault(headline, str(Outcome.ILLEGAL_ADDRESS))
        if as_bystander and not real:
            return None
        landing_search = LandingSearch(self.slave, kind, target, list(self._landing_places(span, absent)))
        for address, value in real.items():
            self.gate.require_undeclared(Span(table, address, 1))
            landing_search.require_no_alias(value)
            if self.undo.keeping:
                self._add(table, address, [value])
        return None if real else landing_search

    def _existing(self, table: Table, run: range, *, only_first: bool) -> Iterator[tuple[int, int]]:
        """The addresses from the start of `run` on that answer a read, with their values."""
        for address in run[: 1 if only_first else _ADDRESSES - run.start]:
            if table.read_function not in self.profile.functions:
                return
            if not (values := self.slave.ask(Read(table, address), reply_due=False).values):
                return
            yield address, values[0]

    def _landing_places(self, span: Span, absent: list[range]) -> Iterator[Watched]:
        table, limit = span.table, self.profile.limits.get(span.table.read_function, 1)
        areas = self.profile.areas_of(table)
        is_small = sum(-(-len(area.addresses) // limit) for area in areas) <= _MOST_READS
        whole = range(max((area.addresses.stop for area in areas), default=1))
        likely = {at for run in absent for at in likely_landings(run.start, whole)}
        for area in areas:
            near = likely | {at for run in absent if run.start == area.addresses.stop for at in area.addresses[-1:]}
            cells = sorted({at - (at - area.addresses.start) % area.step for at in near if at in area.addresses})
            words = runs([at + place for at in cells for place in range(area.step)])
            for run in [area.addresses] if is_small else words:
                yield self._watched(area, run)

    def _watched(self, area: Area, run: range) -> Watched:
        table = area.table

        def save(at: int, old: int, landed: int) -> None:
            self._save_landing(area, run[at], old)
            self.undo.note(self.slave.endpoint.device_name, Sent(table, run[at], [landed]))

        return Watched(
            f"{table} {run[0]}" + f"-{run[-1]}" * (len(run) > 1),
            lambda at: self.profile.name_of(table, run[at]),
            lambda: self.slave.read(table, run.start, len(run)),
            lambda at: self.gate.require(Span(table, run[at], 1)),
            save,
        )

    def _save_landing(self, area: Area, address: int, old: int) -> None:
        first = address - (address - area.addresses.start) % area.step
        words = self.slave.read(area.table, first, area.step)
        words[address - first] = old
        self._add(area.table, first, words)
