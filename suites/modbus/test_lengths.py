"""Lengths, offsets and numbers at which a buffer fills, a byte ends or an integer overflows."""

from harness.catalog.modbus import Subject
from harness.catalog.sources import MODBUS_PROTOCOL
from harness.checks import cases, distinct, expect, expect_values, inverted, only, scratch, source, unchanged
from harness.checks._declare import require_acceptance, runs_last
from harness.checks._no_room import no_room, plain_areas
from harness.checks._reads import first_read, long_reads
from harness.checks._writes import room_for
from harness.checks.modbus_cases import (
    BLOCK_WRITES,
    WRITES,
    block_request,
    functions,
    has,
    largest_area,
    plain_memory,
    tables,
    writable_tables,
    write_request,
)
from harness.checks.scratch import free_runs
from harness.protocols.modbus import Function, Outcome, Read, ReadWrite, Span, Table, WriteMany, pack_values

BUFFERS = (16, 32, 64, 128)
# What a frame holds beside its values. An ASCII frame meets the edges of buffers twice as long.
BESIDE_A_READ, BESIDE_A_WRITE = 5, 9
FEW = 9


def edge_counts(table, most, beside):
    """The counts up to `most` that are small, or make a frame or its values just fill a buffer or just overfill it."""
    lengths = {size + step - rest for size in BUFFERS for step in (-1, 0, 1) for rest in (0, beside)}
    counts = {*range(1, FEW + 1), *(length * 8 // table.bits for length in lengths)}
    return sorted(count for count in counts if 0 < count <= most)


def every_count(table, most, beside):
    """A count for each length of frame."""
    require_acceptance("trying every length takes long")
    return range(most, 0, -max(1, 8 // table.bits))[::-1]


def sweeps(port):
    return {"buffer-edges": edge_counts, "all": every_count}


@source(Subject.FUNCTIONS)
@cases(table=tables, lengths=sweeps)
def test_read_of_each_length_is_answered(slave, table, lengths):
    area = largest_area(slave, table)
    for count in lengths(table, min(slave.profile.read_limit(table), len(area.addresses)), BESIDE_A_READ):
        if count % area.step == 0:
            slave.call(slave.profile.read_of(table, area.addresses.start, count))


@source(Subject.FUNCTIONS)
@only(plain_memory)
@cases(function=functions(Function.WRITE_COILS, Function.WRITE_REGISTERS), lengths=sweeps)
def test_write_of_each_length_is_stored(slave, function, lengths):
    """A write of each length is stored, and nothing of the longer one before it"""
    table = WRITES[function]
    counts = lengths(table, slave.profile.limits[function], BESIDE_A_WRITE)
    span = room_for(slave, table, counts[-1])
    slave.save(span)
    held = []
    for count in reversed([count for count in counts if count <= span.count]):
        values = inverted(table, held[:count]) or distinct(table, count)
        slave.call(write_request(function, span.address, values))
        held[:count] = values
        expect_values(slave, table, span.address, held[: count + 2], f"after function {function:02X}H wrote {count}")


@source(MODBUS_PROTOCOL, "6.1 and 6.11")
@only(lambda port: port.profile.write_limit(Table.COILS) >= 48)
def test_bits_are_packed_from_each_offset(slave):
    """Bits are written and read from each offset in a word, in whole bytes and in parts"""
    span = scratch(slave, Table.COILS, 48)
    held = distinct(span.table, span.count)
    slave.write(span.table, span.address, held)
    for offset in range(1, 17):
        # Whole bytes, and then up to the end of a byte.
        for count in (8 + offset % 2 * 8, 16 - (span.address + offset) % 8):
            held[offset : offset + count] = values = inverted(span.table, held[offset : offset + count])
            slave.call(WriteMany.of(span.table, span.address + offset, values))
            expect_values(slave, span.table, span.address, held, f"after a write of {count} from offset {offset}")
        for count in (2, 17):
            expect_values(slave, span.table, span.address + offset, held[offset : offset + count], "read from there")


@source(MODBUS_PROTOCOL, "6.11")
@only(lambda port: port.profile.write_limit(Table.COILS) >= 3)
def test_unused_bits_of_a_request_are_not_stored(slave):
    span = scratch(slave, Table.COILS, 8)
    slave.write(span.table, span.address, [0] * 8)
    request = WriteMany(span.table, span.address, 3, b"\xfd")
    answer = expect(slave, request, (Outcome.ACCEPTED, Outcome.ILLEGAL_VALUE), observe="function-0F/unused-bits-set")
    stored = [1, 0, 1] if answer.outcome is Outcome.ACCEPTED else [0, 0, 0]
    expect_values(slave, span.table, span.address, stored + [0] * 5, "after a write of 3 whose unused bits were 1")


def carrying_tables(port):
    return {
        name: table
        for name, table in writable_tables(port).items()
        if port.profile.write_limit(table) >= 4 and any(carries(area.addresses) for area in plain_areas(port, table))
    }


def carries(run):
    """The first addresses well inside `run` at which a carry reaches the high byte, its high digit and its sign."""
    firsts = (range(1 << bit, run.stop - 1, 2 << bit) for bit in (8, 12, 15))
    return [found for each in firsts if (found := next((at for at in each if at - 2 in run), None))]


@source(MODBUS_PROTOCOL, "4.4")
@cases(table=carrying_tables)
def test_address_of_a_block_carries_into_its_high_byte(slave, table):
    runs = (run for area in plain_areas(slave.endpoint, table) for run in free_runs(slave.endpoint, area))
    if not (places := {at & -at: at for run in reversed(list(runs)) for at in carries(run)}):
        raise no_room(slave, table, 260)
    for at in places.values():
        slave.save(span := Span(table, at - 2, 4))
        values = inverted(table, slave.read(table, at - 2, 2) + slave.read(table, at, 2))
        slave.call(WriteMany.of(table, span.address, values))
        expect_values(slave, table, at, values[2:], f"after a write that began at {span.address}")
        slave.write(table, at, upper := inverted(table, values[2:]))
        expect_values(slave, table, span.address, values[:2] + upper, f"in a read that began at {span.address}")


@source(Subject.EXCEPTIONS)
@cases(table=tables)
@runs_last
def test_read_of_a_huge_count_is_refused(slave, table):
    """A read of a huge count, which is negative if signed and small if doubled, is refused"""
    permitted = tuple(dict.fromkeys(slave.profile.bad_count + slave.profile.past_the_end))
    for request in long_reads(slave, table, (0x7FFF, 0x8000, 0x8000 + first_read(slave, table).count, 0xFFF9, 0xFFFF)):
        expect(slave, request, permitted, observe=f"function-{request.function:02X}/count-{request.count}")


@source(MODBUS_PROTOCOL, "6.11, 6.12 and 6.17")
@only(plain_memory)
@cases(function=functions(*BLOCK_WRITES))
@runs_last
def test_write_of_a_huge_count_is_refused(slave, function):
    """A write of a huge count is refused, though in 8 bits both its count and its byte count are those of one value"""
    table = WRITES[function]
    span = scratch(slave, table, 0x0801 if table is Table.COILS else 0x0101)
    slave.save(span)
    with unchanged(slave, Span(table, span.address, 8)) as before:
        write = WriteMany(table, span.address, span.count, pack_values(table, inverted(table, before[:1])))
        observe = f"function-{function:02X}/count-{span.count}"
        expect(slave, block_request(function, write), slave.profile.bad_count, observe=observe)


@source(MODBUS_PROTOCOL, "6.17")
@only(has(Function.READ_WRITE))
def test_function_17_reads_apart_from_what_it_writes(slave):
    """Function 17H reads below, above and across what it writes, and apart from it"""
    span = scratch(slave, Table.HOLDING, 12)
    held = distinct(span.table, span.count)
    slave.write(span.table, span.address, held)
    for first, count in ((0, 2), (9, 3), (2, 4), (6, 4), (5, 1), (0, 12)):
        held[4:8] = inverted(span.table, held[4:8])
        write = WriteMany.of(span.table, span.address + 4, held[4:8])
        wanted = held[first : first + count]
        if list(slave.call(ReadWrite(Read(span.table, span.address + first, count), write))) != wanted:
            shown = " ".join(f"{value:04X}" for value in wanted)
            raise slave.fault("read other values by function 17H than were written", f"the values {shown}")
