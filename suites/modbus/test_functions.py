"""Each function does what it says, and nothing beside it."""

from harness.catalog.modbus import Subject
from harness.catalog.sources import MODBUS_PROTOCOL
from harness.checks import cases, distinct, expect_values, inverted, only, scratch, scratch_register, source
from harness.checks.modbus_cases import (
    BLOCK_WRITES,
    WRITES,
    functions,
    has,
    plain_memory,
    writable_tables,
    write_request,
)
from harness.protocols.modbus import Function, MaskWrite, Read, ReadWrite, Table, WriteMany, WriteOne


@source(Subject.FUNCTIONS)
def test_written_register_reads_back(slave):
    span, value = scratch_register(slave)
    slave.call(WriteOne(Table.HOLDING, span.address, value))
    expect_values(slave, Table.HOLDING, span.address, [value], "after function 06H wrote it")


@source(Subject.FUNCTIONS)
@only(plain_memory)
@cases(function=functions(*WRITES))
def test_write_leaves_its_neighbours_alone(slave, function):
    table, margin = WRITES[function], 9
    count = min(11, slave.profile.limits[function]) if function in BLOCK_WRITES else 1
    span = scratch(slave, table, margin + count + margin)
    pattern = distinct(table, span.count)
    for background in (pattern, inverted(table, pattern)):
        slave.write(table, span.address, background)
        values = inverted(table, background[margin:-margin])
        slave.call(write_request(function, span.address + margin, values))
        wanted = background[:margin] + values + background[-margin:]
        expect_values(
            slave, table, span.address, wanted, f"after function {function:02X}H wrote from {margin} further on"
        )


@source(MODBUS_PROTOCOL, "6.5")
@only(has(Function.WRITE_COIL))
@only(lambda port: port.profile.write_limit(Table.COILS) >= 48)
def test_coil_at_the_top_of_a_byte_or_word_changes_alone(slave):
    """A coil at the top of a byte or a word, whose mask is negative if signed, changes alone"""
    span = scratch(slave, Table.COILS, 48)
    for value in (1, 0):
        slave.write(span.table, span.address, held := [1 - value] * span.count)
        for place in (at for at in range(32) if (span.address + at) % 8 == 7):
            held[place] = value
            slave.call(WriteOne.of(span.table, span.address + place, value))
        expect_values(slave, span.table, span.address, held, "after function 05H wrote every eighth")


@source(MODBUS_PROTOCOL, "4.2")
@cases(table=writable_tables)
def test_block_and_single_functions_agree_on_the_order(slave, table):
    span = scratch(slave, table, 19)
    values = [1, 1, 0, 1, 0, 0, 0, 0, 1, 0, 1, 1, 1, 0, 0, 0, 1, 0, 0] if table.bits == 1 else distinct(table, 19)
    slave.write(table, span.address, values)
    for address, value in enumerate(values, span.address):
        expect_values(slave, table, address, [value], "read singly after a block write")
    values = inverted(table, values)
    for address, value in enumerate(values, span.address):
        slave.write(table, address, [value])
    expect_values(slave, table, span.address, values, "read as a block after single writes")


@source(MODBUS_PROTOCOL, "6.1")
@only(has(Function.WRITE_COILS))
def test_unused_bits_of_a_reply_are_zero(slave):
    span = scratch(slave, Table.COILS, 24)
    slave.write(Table.COILS, span.address, [1] * 24)
    for count in range(1, 18):
        expect_values(slave, Table.COILS, span.address + count % 3, [1] * count, "after it was switched on")


@source(MODBUS_PROTOCOL, "6.3")
@only(plain_memory)
def test_registers_hold_every_bit(slave):
    values = [0x0000, 0xFFFF, 0x7FFF, 0x0D0A, 0x1113, 0x3A3A, *(1 << place for place in range(16))]
    span = scratch(slave, Table.HOLDING, len(values))
    for pattern in (values, inverted(Table.HOLDING, values)):
        slave.write(Table.HOLDING, span.address, pattern)
        expect_values(slave, Table.HOLDING, span.address, pattern, "after a block write")
    for value in (0x8000, 0xFFFF, 0x0000):
        slave.write(Table.HOLDING, span.address, [value])
        expect_values(slave, Table.HOLDING, span.address, [value], "after a single write")


@source(MODBUS_PROTOCOL, "6.17")
@only(has(Function.READ_WRITE))
def test_function_17_writes_before_it_reads(slave):
    """Function 17H writes before it reads"""
    span = scratch(slave, Table.HOLDING, 6)
    *old, first, second = distinct(Table.HOLDING, 8)
    slave.write(Table.HOLDING, span.address, old)
    write = WriteMany.of(Table.HOLDING, span.address + 3, [first, second])
    wanted = (old[1], old[2], first, second, old[5])
    if slave.call(ReadWrite(Read(Table.HOLDING, span.address + 1, 5), write)) != wanted:
        shown = " ".join(f"{value:04X}" for value in wanted)
        raise slave.fault("did not read what the same request wrote", f"the values {shown}")


@source(MODBUS_PROTOCOL, "6.16")
@only(has(Function.MASK_WRITE))
def test_mask_write_follows_the_formula(slave):
    address = scratch(slave, Table.HOLDING, 1).address
    # The first row holds all eight combinations of the three bits, in each byte.
    for old, and_mask, or_mask in ((0xF0F0, 0xCCCC, 0xAAAA), (0x0012, 0x00F2, 0x0025), (0x1234, 0xFFFF, 0xFFFF)):
        slave.write(Table.HOLDING, address, [old])
        slave.call(MaskWrite(address, and_mask, or_mask))
        wanted = old & and_mask | or_mask & ~and_mask
        expect_values(
            slave, Table.HOLDING, address, [wanted], f"after {old:04X}H AND {and_mask:04X}H OR {or_mask:04X}H"
        )
