"""Frames that lead careless firmware outside its buffer or its tables. They may crash it, so they run last."""

from contextlib import ExitStack, contextmanager

from harness.catalog._valid_values import takes_any_word
from harness.catalog.sources import MODBUS_PROTOCOL, MODBUS_SERIAL
from harness.checks import cases, expect, expect_silence, only, scratch, scratch_register, source, unchanged
from harness.checks._declare import on_any_line, runs_last
from harness.checks._hostile_frames import (
    UNASSIGNED,
    absent_station,
    refusals,
    require_known,
    require_time_for_variants,
    survived,
)
from harness.checks._reads import first_read, unmapped_place
from harness.checks._timing import TRIES
from harness.checks._writes import other_values, room_to_write
from harness.checks.modbus_cases import (
    WRITES,
    any_read,
    has,
    tables,
    unmapped,
    write_request,
)
from harness.checks.scratch import free_runs, other_than
from harness.errors import CannotRun
from harness.protocols.framing import Encoding, crc16
from harness.protocols.modbus import (
    MAX_PDU,
    Function,
    Other,
    Outcome,
    Read,
    ReadEventCounter,
    ReadSlaveId,
    ReadWrite,
    Span,
    Table,
    WriteMany,
    pack_values,
)

LONGEST_FRAME, MOST_BYTES, LAST_ADDRESS = 256, 0xFF, 0xFFFF
LIKELIEST_SHAPES = ((Function.WRITE_REGISTER, -2), (Function.WRITE_REGISTER, 2), (Function.READ_HOLDING, -2))


def block_writes(port):
    possible = port.profile.functions | port.profile.optional_functions
    likeliest_first = (Function.WRITE_REGISTERS, Function.READ_WRITE, Function.WRITE_COILS)
    return {f"{code:02X}H": code for code in likeliest_first if code in possible}


def block(slave, function, write):
    """Function 17H gets a sound read, so that only its write is wrong."""
    if function != Function.READ_WRITE:
        return write
    return ReadWrite(first_read(slave, Table.HOLDING), write)


def changed(slave, span, held):
    """Other values than those held, which a controller would take as valid."""
    return [other_than(held)] * len(held) if slave.profile.is_controller else other_values(slave, span, held)


def one_address(slave, function, suits=bool):
    if slave.profile.is_controller:
        return scratch_register(slave)[0]
    return room_to_write(slave, function, writes=1, suits=suits)


def expect_survived(slave, request, permitted, what, observe):
    with survived(slave, what):
        expect(slave, request, refusals(slave, request.function, *permitted), what, observe=observe)


def malformed(slave):
    """A slave that frames by the function's length sees a cut or damaged frame, and stays silent."""
    return (*slave.profile.bad_count, Outcome.SILENCE)


def fixed_length_functions(port):
    reads = [table.read_function for table in tables(port).values()]
    codes = (Function.WRITE_REGISTER, *reads, Function.WRITE_COIL, Function.MASK_WRITE)
    found = {
        f"{code:02X}H/{name}": (code, excess)
        for code in codes
        for name, excess in (("too-short", -2), ("too-long", 2))
        if code in port.profile.functions
    }
    bare = (each.function for each in (ReadEventCounter(), ReadSlaveId()))
    return found | {f"{code:02X}H/too-long": (code, 2) for code in bare if code in port.profile.functions}


@source(MODBUS_PROTOCOL, "7")
@runs_last
@cases(shape=fixed_length_functions)
def test_request_of_the_wrong_length_is_refused(slave, shape):
    function, excess = shape
    if shape not in LIKELIEST_SHAPES:
        require_time_for_variants(slave)
    what = f"function {function:02X}H with two bytes too {'many' if excess > 0 else 'few'}"
    what += " and a header that says so" if slave.connection else " and a right checksum"
    with ExitStack() as stack:
        pdu = bytes([function])
        if function in WRITES:
            # Careless firmware takes the checksum of a short frame for the value.
            span = one_address(slave, function, takes_any_word if excess < 0 else bool)
            held = stack.enter_context(unchanged(slave, span, f"after {what}"))
            pdu = write_request(function, span.address, changed(slave, span, held)).pdu
        elif table := next((each for each in Table if each.read_function == function), None):
            pdu = first_read(slave, table).pdu
        # Never the CRC of what precedes it, which would make a sound request of the frame's start.
        surplus = bytes(byte ^ 0xFF for byte in crc16(bytes([slave.station]) + pdu))
        request = Other(function, pdu[1:] + surplus if excess > 0 else pdu[1:excess])
        expect_survived(slave, request, malformed(slave), what, f"function-{function:02X}/length{excess:+}")


@contextmanager
def kept_if_mapped(slave, table, address, what):
    """Yields other values than the cell at `address` holds, and requires that it does not change."""
    if area := slave.profile.area_at(table, address):
        if slave.profile.registers and not any(address in run for run in free_runs(slave.endpoint, area)):
            raise CannotRun(f"needs {slave.profile.name_of(table, address)} to be free for any value")
        with unchanged(slave, span := Span(table, address, area.step), f"after {what}") as held:
            yield [value & area.kind.value_mask for value in changed(slave, span, held)]
    else:
        yield [1]


@source(MODBUS_PROTOCOL, "6.11, 6.12 and 6.17")
@runs_last
@cases(function=block_writes)
def test_write_does_not_wrap_round_to_address_0(slave, function):
    table, what = WRITES[function], "a write that runs past address 65535"
    if slave.profile.limits[function] < 2:
        raise CannotRun(f"needs a limit of 2 or more for function {function:02X}H on {slave.endpoint.device_name}")
    for address in (LAST_ADDRESS, 0):
        require_known(slave, Span(table, address, 1))
    with kept_if_mapped(slave, table, LAST_ADDRESS, what) as last, kept_if_mapped(slave, table, 0, what) as first:
        request = block(slave, function, WriteMany.of(table, LAST_ADDRESS, [last[0], first[0]]))
        expect_survived(slave, request, slave.profile.past_the_end, what, f"function-{function:02X}/write-past-65535")


@source(MODBUS_PROTOCOL, "6.17")
@runs_last
@only(has(Function.READ_WRITE))
def test_read_of_function_17_does_not_wrap_round_to_address_0(slave):
    """Read of function 17H does not wrap round to address 0"""
    span, what = scratch(slave, Table.HOLDING, 1), "function 17H with a read that runs past address 65535"
    slave.save(span)
    # It writes what is there, since whether a refused request writes is another check's question.
    write = WriteMany.of(span.table, span.address, slave.read(span.table, span.address))
    request = ReadWrite(Read(span.table, LAST_ADDRESS, 2), write)
    expect_survived(slave, request, slave.profile.past_the_end, what, "function-17/read-past-65535")


def areas_after_a_gap(port):
    """For each function one area, and if there is one, an area that checks may write."""
    found = {}
    for name, function in block_writes(port).items():
        table = WRITES[function]
        after = [it for it in port.profile.areas_of(table) if port.profile.is_unmapped(table, it.addresses.start - 1)]
        if after:
            found[name] = (max(after, key=lambda area: starts_free(port, area)), function)
    return found


def starts_free(port, area):
    return any(area.addresses.start in run for run in free_runs(port, area))


@source(MODBUS_PROTOCOL, "6.11, 6.12 and 6.17")
@runs_last
@cases(place=areas_after_a_gap)
def test_write_that_starts_below_an_area_is_refused(slave, place):
    area, function = place
    table, first, what = area.table, area.addresses.start, f"a write that starts one below {area.name}"
    with ExitStack() as stack:
        values = [1]
        if slave.profile.registers and not starts_free(slave.endpoint, area):
            raise CannotRun(f"needs {slave.profile.name_of(table, first)} to be free for any value")
        if starts_free(slave.endpoint, area):  # or else it ends below the area too
            other = stack.enter_context(kept_if_mapped(slave, table, first, what))
            values = [other[0], *other][: slave.profile.limits[function]]
        request = block(slave, function, WriteMany.of(table, first - 1, values))
        expect_survived(slave, request, (Outcome.ILLEGAL_ADDRESS,), what, f"function-{function:02X}/write-from-below")


@source(MODBUS_SERIAL, "2.5")
@runs_last
@cases(length=lambda port: {f"{length}-bytes": length for length in (LONGEST_FRAME, 300, 1100)})
def test_survives_long_noise(slave, length):
    if length != LONGEST_FRAME:
        require_time_for_variants(slave)
    # Read as a frame, it is for nobody, whatever its checksum happens to be.
    noise = slave.framer.wrap(bytes([filler := absent_station(slave, 0x55)]) * length)
    with survived(slave, what := f"a long frame of {length} bytes of {filler:02X}H"):
        expect_silence(slave, any_read(slave), what, damage=lambda frame: noise)


@source(MODBUS_SERIAL, "2.5.1.1")
@runs_last
@only(lambda port: port.port.encoding is Encoding.RTU and not port.profile.timeouts)
def test_end_of_an_overlong_frame_is_no_request(slave):
    """What follows byte 256 of a frame is no request, though a buffer's index may have come round"""
    require_time_for_variants(slave)
    noise, what = bytes([absent_station(slave, 0x55)]) * LONGEST_FRAME, "a request at the end of an overlong frame"
    with survived(slave, what):
        for _ in range(TRIES):  # a converter may pause inside so long a frame, which would end it
            if slave.ask(any_read(slave), reply_due=False, damage=noise.__add__).outcome is Outcome.SILENCE:
                return
        raise slave.fault(f"answered {what}", str(Outcome.SILENCE))


@source(MODBUS_SERIAL, "2.5.2.1")
@runs_last
@only(lambda port: port.port.encoding is Encoding.ASCII)
@cases(start=lambda port: {"after-a-colon": b":", "without-a-colon": b""})
def test_survives_long_text_without_an_end(slave, start):
    with survived(slave, what := "a long frame of 600 characters without an end"):
        expect_silence(slave, any_read(slave), what, damage=lambda frame: start + b"5" * 600)


@source(on_any_line("2.5", "4.4.2.2"))
@runs_last
@cases(size=lambda port: {"longest": MAX_PDU, "one-too-long": MAX_PDU + 1, "far-too-long": 300})
def test_survives_a_long_frame_of_its_own(slave, size):
    """Survives a long frame with its own station and a right checksum"""
    if size > MAX_PDU:
        require_time_for_variants(slave)
    # It writes nothing, so it needs no room in the map.
    request = Other(UNASSIGNED, b"\x55" * (size - 1))
    what = f"a long frame with {size - 1} bytes of data for an unknown function"
    expect_survived(slave, request, (Outcome.ILLEGAL_FUNCTION, *malformed(slave)), what, f"pdu-of-{size}-bytes")


def reach_of_ff(table):
    return -(-MOST_BYTES * 8 // table.bits)


def room_for_ff(slave, table):
    """An address from which FFH bytes do no harm, and the answers permitted there."""
    try:
        slave.save(span := scratch(slave, table, reach_of_ff(table)))
    except CannotRun as no_room:
        if not slave.profile.knows_its_map:
            raise CannotRun(f"{no_room}; or whole_map, to aim outside its map") from None
        address = (
            unmapped_place(slave, table, reach_of_ff(table)) if slave.profile.registers else unmapped(slave, table)
        )
        return address, (*malformed(slave), Outcome.ILLEGAL_ADDRESS)
    return span.address, malformed(slave)


@source(MODBUS_PROTOCOL, "6.11, 6.12 and 6.17")
@runs_last
@cases(function=block_writes)
def test_survives_byte_count_ff_without_its_data(slave, function):
    """Survives byte count FFH without its data"""
    if function != Function.WRITE_REGISTERS:
        require_time_for_variants(slave)
    table, what = WRITES[function], f"function {function:02X}H with byte count FFH and one value"
    with ExitStack() as stack:
        if slave.profile.registers:  # where firmware that trusts the byte count would run over other registers
            address, permitted = room_for_ff(slave, table)
            values = slave.read(table, address) if slave.profile.area_at(table, address) else [1]
        else:
            span, permitted = one_address(slave, function), malformed(slave)
            address, values = (
                span.address,
                changed(slave, span, stack.enter_context(unchanged(slave, span, f"after {what}"))),
            )
        write = WriteMany.of(table, address, values)
        head = block(slave, function, write).pdu[1 : -len(write.data) - 1]
        request = Other(function, head + bytes([MOST_BYTES]) + write.data)
        expect_survived(slave, request, permitted, what, f"function-{function:02X}/byte-count-ff-alone")


@source(MODBUS_PROTOCOL, "6.11, 6.12 and 6.17")
@runs_last
@cases(function=block_writes)
def test_survives_byte_count_ff_with_its_data(slave, function):
    """Survives byte count FFH with its data"""
    if function != Function.WRITE_REGISTERS:
        require_time_for_variants(slave)
    table, data = WRITES[function], b"\x55" * MOST_BYTES
    address, permitted = room_for_ff(slave, table)
    if slave.profile.area_at(table, address):
        # What is there already, so that a device which stores it and dies keeps its values.
        data = pack_values(table, slave.read(table, address, reach_of_ff(table)))[:MOST_BYTES]
    request = block(slave, function, WriteMany(table, address, MOST_BYTES * 8 // table.bits, data))
    what = f"a long frame of function {function:02X}H with byte count FFH"
    expect_survived(slave, request, permitted, what, f"function-{function:02X}/byte-count-ff")
