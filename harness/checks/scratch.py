"""Finds memory that a check may write, and values to write there."""

import random
from collections.abc import Sequence

from harness.catalog.modbus import Area
from harness.drivers.controller import Controller
from harness.drivers.modbus import ModbusSlave
from harness.errors import CannotRun
from harness.protocols.modbus import Span, Table


def free_runs(slave: ModbusSlave, area: Area) -> list[range]:
    """The addresses of `area` that keep what is written to them and that the testbed leaves to the checks."""
    permissions = slave.endpoint.permissions
    if not permissions.allows(*area.kind.hazards):
        return []
    found = (area.addresses_of(cells) for cells in permissions.outside_keep_out(area.kind, area.kind.scratch))
    return [run for run in found if run]


def scratch(slave: ModbusSlave, where: Table | Area, count: int) -> Span:
    """`count` free addresses in an area, or in the least hazardous area of a table that has them."""
    if isinstance(where, Area):
        slave.endpoint.permissions.require(where.kind.hazards)
        areas, table = [where], where.table
    else:
        plain = (area for area in slave.profile.areas_of(where) if area.step == 1 and area.kind.value_mask == 0xFFFF)
        areas, table = sorted(plain, key=lambda area: len(area.kind.hazards)), where
    for run in (run for area in areas for run in free_runs(slave, area)):
        if len(run) >= count:
            return Span(table, run.start, count)
    raise CannotRun(f"needs {count} consecutive addresses of {table} on {slave.endpoint.device_name} outside keep_out")


def scratch_register(slave: ModbusSlave) -> tuple[Span, int]:
    """One register that any kind of slave lets a check write, and a valid value that it does not hold now."""
    span = slave.table[slave.table.harmless].span if isinstance(slave, Controller) else scratch(slave, Table.HOLDING, 1)
    slave.save(span)
    return span, other_than(slave.read(span.table, span.address))


def other_than(held: Sequence[int]) -> int:
    """A small value, different in both bytes, that is none of those held."""
    return next(value for value in range(0x0123, 0x0223) if value not in held)


def distinct(table: Table, count: int, seed: int = 0, mask: int = 0xFFFF) -> list[int]:
    """Words that all differ, or bits with no period. The same on every run."""
    chance = random.Random(seed)
    if table.bits == 1:
        return [chance.getrandbits(1) for _ in range(count)]
    return chance.sample(range(1, mask), count)


def inverted(table: Table, values: Sequence[int], mask: int = 0xFFFF) -> list[int]:
    return [~value & (mask if table.bits > 1 else 1) for value in values]
