"""The KV Nano's Modbus map: four blocks a table, each starting at a cell that the project chooses (10-6 to 10-10)."""

import re
from collections.abc import Mapping
from dataclasses import replace

from harness.catalog.memory import Memory, overlap
from harness.catalog.modbus import Area, SlaveProfile
from harness.protocols.modbus import Span, Table

BLOCK_SIZE = 16384
BLOCKS = (1, 2, 3, 4)
_DEFAULT_STARTS = {1: ("R0", "MR0", "LR0", "B0"), 16: ("DM0", "DM16384", "W0", "TM4")}
_RELAYS = ("R", "MR", "LR", "CR", "B")
_OFFERED = {1: (*_RELAYS, "T", "C"), 16: ("DM", "CM", "TM", "W", "TC", "TS", "CC", "CS", *_RELAYS)}

BlockMap = Mapping[Table, Mapping[int, str]]


def block(memory: Memory, table: Table, number: int, start: str) -> Area | Span:
    """What a block shows when it starts at the cell `start`. Raises ValueError, with the cure, if it cannot.

    A block of timers or counters comes back as a bare span: the manual gives neither their width nor what an
    unused one answers.
    """
    offered = _OFFERED[table.bits]
    cell = memory.parse_cell(start.upper())
    spelling = cell.prefix if cell and cell.prefix in ("B", "W") else re.sub("[0-9]+$", "", start.upper())
    if not cell or spelling not in offered:
        raise ValueError(f"{start} cannot start a block of {table}; name an existing cell of {', '.join(offered)}")
    kind, first = memory.kind(cell.prefix), cell.indexes.start
    addresses = range((number - 1) * BLOCK_SIZE, number * BLOCK_SIZE)
    if kind.bits == 32:
        return Span(table, addresses.start, BLOCK_SIZE)
    if kind.bits == 1 and first % 16:
        raise ValueError(f"a block of relays starts at a channel; use {kind.cell_name(first - first % 16)}")
    shown = (kind.cells.stop - first) * kind.bits // table.bits
    name = f"block{number}-{kind.prefix}"
    return Area(name, table, overlap(addresses, range(addresses.start, addresses.start + shown)), kind, first)


def with_blocks(profile: SlaveProfile, memory: Memory, declared: BlockMap) -> SlaveProfile:
    blocks = [
        block(memory, table, number, declared.get(table, {}).get(number, default))
        for table in Table
        for number, default in zip(BLOCKS, _DEFAULT_STARTS[table.bits], strict=True)
    ]
    return replace(
        profile,
        areas=tuple(each for each in blocks if isinstance(each, Area)),
        unclear=tuple(each for each in blocks if isinstance(each, Span)),
    )
