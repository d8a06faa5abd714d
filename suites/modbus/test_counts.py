"""How much one request may carry."""

from harness.catalog._valid_values import takes_any_word
from harness.catalog.modbus import Subject
from harness.catalog.sources import MODBUS_PROTOCOL
from harness.checks import cases, distinct, expect, expect_values, inverted, only, scratch, source, unchanged
from harness.checks._reads import first_read, long_reads
from harness.checks._writes import other_values, room_to_write
from harness.checks.modbus_cases import (
    BLOCK_WRITES,
    WRITES,
    block_request,
    functions,
    has,
    largest_area,
    tables,
    write_request,
)
from harness.errors import CannotRun
from harness.protocols.modbus import MAX_PDU, Function, Other, Outcome, Read, ReadWrite, Table, WriteMany, pack_values

block_writes = functions(*BLOCK_WRITES)


@source(Subject.FUNCTIONS)
@cases(table=tables)
def test_reads_from_one_up_to_the_limit(slave, table):
    area = largest_area(slave, table)
    most = min(slave.profile.read_limit(table), len(area.addresses))
    for count in (area.step, most - most % area.step):
        expect(slave, slave.profile.read_of(table, area.addresses.start, count), (Outcome.ACCEPTED,))


@source(Subject.EXCEPTIONS)
@cases(table=tables)
def test_read_of_none_is_refused(slave, table):
    request = Read(table, largest_area(slave, table).addresses.start, 0)
    expect(slave, request, slave.profile.bad_count, observe=f"function-{request.function:02X}/count-0")


@source(Subject.EXCEPTIONS)
@cases(table=tables)
def test_read_past_the_limit_is_refused(slave, table):
    addresses, limit = largest_area(slave, table).addresses, slave.profile.read_limit(table)
    # The second would look like 1 to a slave that reads only the count's low byte.
    one_too_many = slave.profile.value_at(table, addresses.start + limit).stop - addresses.start
    for request in long_reads(slave, table, [one_too_many, 0x0800 + first_read(slave, table).count]):
        leaves_the_area = request.address + request.count > slave.profile.area_at(table, request.address).addresses.stop
        permitted = slave.profile.bad_count + slave.profile.past_the_end * leaves_the_area
        expect(slave, request, permitted, observe=f"function-{request.function:02X}/count-{request.count}")


@source(Subject.FUNCTIONS)
@cases(function=block_writes, size=lambda port: {"one": 1, "limit": None})
def test_write_is_stored(slave, function, size):
    table = WRITES[function]
    span = room_to_write(slave, function, size or slave.profile.limits[function])
    if slave.profile.registers:
        patterns = [other_values(slave, span, slave.read(table, span.address, span.count))]
    else:
        patterns = [pattern := distinct(table, span.count), inverted(table, pattern)]
        if not size:  # for firmware that compares a part of the block, so as to skip the write
            patterns.append(patterns[-1][:-1] + pattern[-1:])
    for values in patterns:
        slave.call(write_request(function, span.address, values))
        expect_values(slave, table, span.address, values, f"after function {function:02X}H wrote {span.count}")


@source(Subject.EXCEPTIONS)
@cases(function=block_writes)
def test_write_of_none_is_refused(slave, function):
    span = room_to_write(slave, function, writes=1)
    with unchanged(slave, span):
        request = write_request(function, span.address, [])
        expect(slave, request, slave.profile.bad_count, observe=f"function-{function:02X}/count-0")


@source(Subject.EXCEPTIONS)
@cases(function=block_writes)
def test_write_past_the_limit_is_refused(slave, function):
    span = room_to_write(slave, function, slave.profile.limits[function] + 1, at_least=True, writes=1)
    with unchanged(slave, span) as before:
        request = write_request(function, span.address, other_values(slave, span, before))
        # A frame of 257 bytes is no Modbus frame, so a slave may drop it.
        permitted = slave.profile.bad_count + (Outcome.SILENCE,) * (len(request.pdu) > MAX_PDU)
        expect(slave, request, permitted, observe=f"function-{function:02X}/count-{span.count}")


def is_listed(slave, function):
    return slave.profile.registers and WRITES[function] is Table.HOLDING


def two_values(slave, function, *, lacks_data):
    """Two adjacent registers of a model file, and the width of the first. Where data lacks, any word may be stored."""
    reasons = []
    for width in (1, 2, 4):
        try:
            suits = takes_any_word if lacks_data else lambda each, width=width: each.type.width == width
            return room_to_write(slave, function, 2 * width, at_least=True, writes=1, suits=suits), width
        except CannotRun as error:
            reasons.append(error)
    raise reasons[0]


@source(MODBUS_PROTOCOL, "6.11, 6.12 and 6.17")
@cases(function=block_writes, carried=lambda port: {"too-few-bytes": 8, "too-many-bytes": 24})
def test_byte_count_that_disagrees_with_the_count_is_refused(slave, function, carried):
    span, count, observe = None, 16, f"function-{function:02X}/data-for-{carried}-of-16"
    if is_listed(slave, function):
        span, first = two_values(slave, function, lacks_data=carried < count)
        observe = f"function-{function:02X}/too-{'few' if carried < count else 'many'}-bytes"
        count, carried = (span.count, first) if carried < count else (first, span.count)
    span = span or scratch(slave, WRITES[function], 24)
    with unchanged(slave, span) as before:
        data = pack_values(span.table, other_values(slave, span, before)[:carried])
        write = WriteMany(span.table, span.address, count, data)
        expect(slave, block_request(function, write), slave.profile.bad_count, observe=observe)


@source(MODBUS_PROTOCOL, "7")
@cases(function=block_writes)
def test_frame_shorter_than_its_byte_count_is_refused(slave, function):
    if is_listed(slave, function):
        span, _ = two_values(slave, function, lacks_data=True)
    else:
        span = scratch(slave, WRITES[function], 24)
    with unchanged(slave, span) as before:
        short = Other(function, write_request(function, span.address, other_values(slave, span, before)).pdu[1:-2])
        # A slave that frames by the byte count sees a cut frame.
        permitted = (Outcome.ILLEGAL_VALUE, Outcome.SILENCE)
        expect(slave, short, permitted, "a frame that lacks two data bytes", observe=f"function-{function:02X}/short")


@source(Subject.FUNCTIONS)
@only(has(Function.READ_WRITE))
def test_function_17_reads_up_to_the_limit(slave):
    """Function 17H reads up to the limit"""
    span = scratch(slave, Table.HOLDING, slave.profile.read_limit(Table.HOLDING))
    values = distinct(Table.HOLDING, span.count)
    slave.write(Table.HOLDING, span.address, values)
    request = ReadWrite(Read(span.table, span.address, span.count), WriteMany.of(span.table, span.address, values[:1]))
    if list(slave.call(request)) != values:
        raise slave.fault("read other values by function 17H than were written")


@source(Subject.EXCEPTIONS)
@only(has(Function.READ_WRITE))
@cases(count=lambda port: {"none": 0, "past-the-limit": port.profile.read_limit(Table.HOLDING) + 1})
def test_function_17_with_a_bad_read_count_writes_nothing(slave, count):
    """Function 17H with a bad read count writes nothing"""
    span = scratch(slave, Table.HOLDING, max(count, 1))
    with unchanged(slave, span) as before:
        write = WriteMany.of(span.table, span.address, inverted(span.table, before[:1]))
        request = ReadWrite(Read(span.table, span.address, count), write)
        expect(slave, request, slave.profile.bad_count, observe=f"function-17/read-count-{count}")
