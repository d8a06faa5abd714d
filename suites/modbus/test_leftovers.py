"""Nothing is left over from earlier requests: no error flag, cached reply, lost buffer or full counter."""

from itertools import cycle, islice

from harness.catalog.modbus import Subject
from harness.catalog.sources import MODBUS_PROTOCOL
from harness.checks import cases, distinct, expect, expect_values, inverted, only, scratch, source
from harness.checks._declare import on_any_line, require_acceptance, runs_last
from harness.checks._refused_reads import refused_reads
from harness.checks._special_bytes import word_for_checksum
from harness.checks.modbus_cases import WRITES, any_read, functions, has, plain_memory, write_request
from harness.errors import DeviceFault
from harness.protocols.modbus import EXCEPTION_FLAG, Function, Other, Outcome, Table, WriteOne

PAST_8_BITS = 260
PAST_16_BITS_OF_MS = 66.0


@source(Subject.FUNCTIONS)
@only(plain_memory)
@cases(function=functions(*WRITES))
def test_write_is_stored_straight_after_an_exception(slave, function):
    slave.save(span := scratch(slave, WRITES[function], 1))
    values = slave.read(span.table, span.address)
    for request, permitted in refused_reads(slave):
        values = inverted(span.table, values)
        expect(slave, request, permitted)
        slave.call(write_request(function, span.address, values), f"a write straight after {request} was refused")
        expect_values(slave, span.table, span.address, values, "after a write that followed an exception")


@source(Subject.FUNCTIONS)
@only(plain_memory)
@cases(function=functions(Function.WRITE_COIL, Function.WRITE_REGISTER, Function.WRITE_REGISTERS))
def test_repeated_write_is_stored_again(slave, function):
    """A repeated write is stored again, and a repeated read sees it"""
    span = scratch(slave, WRITES[function], 1)
    values = distinct(span.table, 1)
    undone = inverted(span.table, values)
    others = (
        code for code in functions(*WRITES)(slave.endpoint).values() if code != function and WRITES[code] is span.table
    )
    other = next(others, function)
    for _ in range(2):
        for by, written in ((function, values), (other, undone)):
            for _ in range(2):
                slave.call(write_request(by, span.address, written))
            expect_values(slave, span.table, span.address, written, f"after a repeated write by function {by:02X}H")


@source(Subject.FUNCTIONS)
@only(plain_memory)
@only(has(Function.WRITE_REGISTER))
@only(lambda port: not port.over_tcp)
def test_write_with_the_same_checksum_as_the_last_is_no_repeat(slave):
    slave.save(span := scratch(slave, Table.HOLDING, 2))
    heads = (bytes([slave.station]) + WriteOne(span.table, at, 0).pdu[:-2] for at in span.addresses)
    values = [word_for_checksum(slave.framer, head, b"\x12\x34") for head in heads]
    slave.write(span.table, span.address, inverted(span.table, values))
    for address, value in zip(span.addresses, values, strict=True):
        slave.call(WriteOne(span.table, address, value))
    expect_values(slave, span.table, span.address, values, "after two writes with the same checksum")


@source(Subject.EXCEPTIONS)
@runs_last
def test_many_exceptions_in_a_row_leave_it_answering(slave):
    for number, (request, permitted) in enumerate(islice(cycle(refused_reads(slave)), PAST_8_BITS), 1):
        expect(slave, request, permitted, f"{request}, refusal {number} in a row")
    slave.call(any_read(slave), f"the next after {PAST_8_BITS} exceptions")


def invalid_codes(port):
    """Those whose low bits are 03H carry a read's data. Only a manual can say that 23H does nothing."""
    # A reply that begins FF FF cannot be told from a converter's turnaround bytes.
    highest = 0xFE if port.station == 0xFF and port.bus.turnaround_bytes else 0xFF
    return {f"{code:02X}H": code for code in (0x83, 0x00, highest, *[0x23] * port.profile.lists_every_function)}


@source(MODBUS_PROTOCOL, "4.1 and 7")
@cases(code=invalid_codes)
@runs_last
def test_invalid_function_code_is_not_carried_out(slave, code):
    request = Other(code, any_read(slave).pdu[1:] if code & 0x0F == Function.READ_HOLDING else b"")
    # 00H and the codes of exceptions make no request at all, so a slave may drop them.
    permitted = (Outcome.ILLEGAL_FUNCTION, *[Outcome.SILENCE] * (not 0 < code < EXCEPTION_FLAG))
    try:
        expect(slave, request, permitted, observe=f"function-{code:02X}")
    except DeviceFault:
        # The specification both sets bit 7 and adds 80H, which for these codes clears it.
        added = bytes([code + EXCEPTION_FLAG & 0xFF, Outcome.ILLEGAL_FUNCTION.value])
        frame = slave.framer.encode(slave.station, added)
        frame = slave.last.sent[:2] + frame[2:] if slave.connection else frame  # with its transaction number
        if code < EXCEPTION_FLAG or slave.last.reply + slave.last.extra != frame:
            raise
        slave.observe(f"function-{code:02X}", f"exception 01, as function {added[0]:02X}H")
    slave.call(any_read(slave), f"the next after {request}")


@source(on_any_line("2.4.2", "4.2.1.1"))
def test_first_request_after_an_idle_minute_is_answered(slave):
    require_acceptance("it waits for over a minute")
    slave.call(any_read(slave))
    slave.line.hold(PAST_16_BITS_OF_MS)
    slave.call(any_read(slave), f"the first after {PAST_16_BITS_OF_MS:.0f} s of silence")
