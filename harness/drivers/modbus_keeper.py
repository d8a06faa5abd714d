"""Guards a Modbus slave's memory: refuses what the testbed forbids, saves the rest, and puts it back."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from typing import TYPE_CHECKING

from harness.bench.undo import Record, Saved
from harness.catalog.memory import overlap, without
from harness.catalog.modbus import Area
from harness.errors import CannotRun, DeviceFault
from harness.protocols.modbus import Span, Table

if TYPE_CHECKING:
    from harness.drivers.modbus import ModbusSlave


def runs(addresses: Sequence[int]) -> list[range]:
    """Ascending addresses, gathered into ranges of consecutive ones."""
    groups = ([address for _, address in group] for _, group in groupby(enumerate(addresses), lambda at: at[1] - at[0]))
    return [range(group[0], group[-1] + 1) for group in groups]


class MemoryKeeper:
    def __init__(self, slave: "ModbusSlave") -> None:
        self.slave = slave
        self.profile = slave.profile
        self.permissions = slave.endpoint.permissions
        self.undo = slave.bench.undo

    def require_writable(self, span: Span) -> None:
        if any(each.table is span.table and overlap(each.addresses, span.addresses) for each in self.profile.unclear):
            raise CannotRun(f"the manual does not say what a write to {span.table} {span.address} does")
        for area, addresses in self.profile.parts(span):
            self.permissions.require_writable(area.kind, area.cells(addresses))

    def may_write(self, span: Span) -> bool:
        try:
            self.require_writable(span)
        except CannotRun:
            return False
        return True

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
                old = self._read(area, run)
                names = area.cell_name(run[0]) + f"-{area.cell_name(run[-1])}" * (len(run) > area.step)
                old_value = f"{self.slave.endpoint.device_name} {names} ({span.table} {run[0]}) = {old}"
                self.undo.add(
                    Saved(self.slave.endpoint, old_value, {"table": area.table, "address": run[0], "old": old})
                )
                saved.append(run)

    def _read(self, area: Area, run: range) -> list[int]:
        return self.slave.read(area.table, run.start, len(run))

    def put_back(self, record: Record) -> None:
        old = record["old"]
        area = self.profile.area_at(Table(record["table"]), record["address"])
        assert area
        run = range(record["address"], record["address"] + len(old))
        limit = self.profile.write_limit(area.table)
        with self.slave.tolerant():
            # Where the block write is what is faulty, single writes may still work.
            for most in (limit - limit % area.step, area.step):
                now = self._read(area, run)
                if not (changed := [at - at % area.step for at in range(len(run)) if now[at] != old[at]]):
                    return
                end = changed[-1] + area.step
                starts = dict.fromkeys(changed) if most == area.step else range(changed[0], end, most)
                for at in starts:
                    values = old[at : min(at + most, end)]
                    with suppress(DeviceFault):
                        self.slave.call(self.profile.write_request(area.table, run[at], values))
            if self._read(area, run) != old:
                raise self.slave.fault("does not hold the old value that was written back")
