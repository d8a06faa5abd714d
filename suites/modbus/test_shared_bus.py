"""Frames that are not a slave's own, or not its own alone. It stays silent, and is ready for the next request."""

from harness.catalog.hardware import Interface
from harness.catalog.sources import MODBUS_SERIAL
from harness.checks import broadcast_scratch, cases, expect_silence, expect_values, inverted, only, source, unchanged
from harness.checks._declare import runs_last
from harness.checks._hostile_frames import (
    TURNAROUND,
    UNASSIGNED,
    absent_station,
    after_filling,
    answers,
    has_short_waits,
    is_paced,
    listeners,
    require_time_for_variants,
    survived,
    uncounted,
)
from harness.checks._reads import clear_of_commands, is_absent, probe_width
from harness.checks._walk import after_these
from harness.checks._writes import room_to_write, values_for_all
from harness.checks.modbus_cases import BLOCK_WRITES, WRITES, any_read, has, unmapped, write_request
from harness.errors import CannotRun
from harness.protocols.modbus import (
    BROADCAST,
    EXCEPTION_FLAG,
    LOOP_BACK,
    Diagnostic,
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
    WriteOne,
)

PROMPTLY = 0.01  # between played frames: more than a host needs to keep them apart


def exception_to(request, outcome):
    return bytes([request.function | EXCEPTION_FLAG, outcome.value])


def holding(data):
    return Read(Table.HOLDING, 0, len(data) // 2), bytes([Function.READ_HOLDING, len(data)]) + data


def with_own_request(slave):
    frame = slave.framer.unwrap(slave.framer.encode(slave.station, any_read(slave).pdu))
    return holding(bytes(3) + frame.ljust(9, b"\0"))


EXCHANGES = {
    "own-station-in-the-data": lambda slave: holding(bytes([slave.station]) * 12),
    "registers": lambda slave: holding(b"\0\1\0\2"),
    "exception": lambda slave: (read := Read(Table.HOLDING, 0, 2), exception_to(read, Outcome.ILLEGAL_ADDRESS)),
    "own-request-in-the-data": with_own_request,
    "one-coil": lambda slave: (Read(Table.COILS, 0), b"\1\1\1"),  # a reply that is shorter than any read request
    "longest-reply": lambda slave: holding(bytes(range(250))),
}


def may_hear_replies(port):
    """A slave that frames by a timeout is held to others' replies only on wiring that carries them to it."""
    return not port.profile.timeouts or port.bus.interface is Interface.RS485_2W


def expect_ready_after(slave, what, request, reply, gap):
    """One miss is forgiven if two more tries succeed, since a busy host may run two frames together."""
    misses = 0
    for _ in range(3):
        with slave.overhearing(absent_station(slave), request, reply, gap) as played:
            if reply:
                slave.line.hold(slave.line.silence + slave.line.uncertainty + PROMPTLY)
            misses += not answers(slave)
        if misses == 2:
            fault = after_these(slave.fault(f"did not answer a request {what}", "a normal reply"), played)
            if not answers(slave):
                after_filling(slave)  # or it would stay deaf for the checks that follow
            raise fault
        if not misses:
            return


@source(MODBUS_SERIAL, "2.4.2")
@only(may_hear_replies)
@cases(exchange=lambda port: EXCHANGES)
def test_answers_after_another_slaves_exchange(slave, exchange):
    """Answers after another slave's exchange"""
    request, reply = exchange(slave)
    request = clear_of_commands(listeners(slave), request)
    expect_ready_after(slave, "that followed another slave's exchange", request, reply, slave.line.silence + PROMPTLY)


@source(MODBUS_SERIAL, "2.4.2")
@only(lambda port: not port.profile.timeouts)  # whose manual allows longer; the topic `silence` asks it then
def test_answers_100_ms_after_a_request_to_an_absent_station(slave):
    expect_ready_after(slave, "100 ms after one to an absent station", any_read(slave), None, TURNAROUND)


def writes(port):
    found = {}
    for function in (each for each in WRITES if each in port.profile.functions):
        found.setdefault(str(WRITES[function]), function)
    return found


def first_write(port):
    """Registers, if it has any that can be written."""
    return dict(sorted(writes(port).items())[-1:])


@source(MODBUS_SERIAL, "2.4.2")
@runs_last
@cases(function=first_write)
def test_write_to_another_station_is_not_stored(slave, function):
    """A write to another station is not stored, and the next request is answered"""
    span = room_to_write(slave, function, broadcast=True, writes=1)
    with unchanged(slave, span, "after a write to another station") as before:
        for code in slave.profile.write_functions(span)[:2]:
            request = slave.profile.write_by(code, span, values_for_all(slave, span, before))
            if not may_hear_replies(slave.endpoint):
                reply, gap = None, slave.response_time
            else:
                reply, gap = normal_reply(request), slave.line.silence + PROMPTLY
            expect_ready_after(slave, "that followed another slave's write", request, reply, gap)


def normal_reply(write):
    if isinstance(write, ReadWrite):
        return bytes([write.function, 2 * write.read.count]) + bytes(2 * write.read.count)
    return write.pdu[:5] if isinstance(write, WriteMany) else write.pdu


def unknown_function(slave):
    return Other(UNASSIGNED), Outcome.ILLEGAL_FUNCTION


def read_of_none(slave):
    read = any_read(slave)
    return Read(read.table, read.address, 0), Outcome.ILLEGAL_VALUE


def read_past_65535(slave):
    return Read(any_read(slave).table, 0xFFFF, 2), Outcome.ILLEGAL_ADDRESS


INVALID = {"unknown-function": unknown_function, "count-0": read_of_none, "bad-address": read_past_65535}


@source(MODBUS_SERIAL, "2.4.2")
@cases(invalid=lambda port: INVALID)
def test_invalid_request_to_another_station_is_not_answered(slave, invalid):
    (request, outcome), station = invalid(slave), absent_station(slave)
    if invalid is read_past_65535:
        require_time_for_variants(slave)
    with survived(slave, what := f"an invalid request to station {station}"):
        if is_paced(slave) and not has_short_waits(slave) and all(map(may_hear_replies, listeners(slave))):
            # That station's refusal completes the exchange, so nobody has to wait for a master timeout.
            with slave.overhearing(station, request, exception_to(request, outcome), slave.response_time):
                slave.line.hold(slave.line.silence + slave.line.uncertainty + PROMPTLY)
        else:
            expect_silence(slave, request, what, station=station)


def broadcasts_without_a_write(port):
    invalid = {name: lambda slave, build=build: build(slave)[0] for name, build in INVALID.items()}
    fixed = {"loop-back": Diagnostic(LOOP_BACK), "event-counter": ReadEventCounter(), "slave-id": ReadSlaveId()}
    lacked = {name: request for name, request in fixed.items() if request.function not in port.profile.functions}
    return invalid | {name: lambda slave, request=request: request for name, request in lacked.items()}


@source(MODBUS_SERIAL, "2.1")
@cases(build=broadcasts_without_a_write)
def test_invalid_broadcast_is_not_answered(slave, build):
    if (request := build(slave)).function != UNASSIGNED:
        require_time_for_variants(slave)
    with survived(slave, what := f"an invalid broadcast ({request})"):
        expect_silence(slave, request, what, station=BROADCAST)


@source(MODBUS_SERIAL, "2.1")
@cases(function=writes)
def test_broadcast_write_to_an_unmapped_address_is_not_answered(slave, function):
    table, ports = WRITES[function], listeners(slave)
    if table is Table.COILS:
        require_time_for_variants(slave)
    if unsure := [it for it in ports if not it.profile.knows_its_map]:
        raise CannotRun(f"needs whole_map on {unsure[0].device_name}, to know an address that it lacks")
    candidates = (unmapped(slave, table), *range(0xFFFE, 0, -61))
    values = [1] * (probe_width(slave, table) if function in BLOCK_WRITES else 1)
    spans = (Span(table, at, len(values)) for at in candidates)
    address = next((span.address for span in spans if all(is_absent(it, span) for it in ports)), None)
    if address is None:
        raise CannotRun(f"needs an address of {table} that no device on bus {slave.endpoint.port.bus} has")
    slave.save(Span(table, address, len(values)))  # now, since what that reads would count as events
    with survived(slave, what := "a broadcast write to an unmapped address"), uncounted(slave, what):
        expect_silence(slave, write_request(function, address, values), what, station=BROADCAST)


def bad_blocks(port):
    blocks = (each for each in (Function.WRITE_REGISTERS, Function.WRITE_COILS) if each in port.profile.functions)
    return {f"{function:02X}H": function for function in blocks}


@source(MODBUS_SERIAL, "2.1")
@cases(function=bad_blocks)
def test_broadcast_write_of_none_is_not_answered(slave, function):
    if (table := WRITES[function]) is Table.COILS:
        require_time_for_variants(slave)
    span = room_to_write(slave, function, broadcast=True, writes=1)
    with unchanged(slave, span, f"after {(what := 'a broadcast write with a count of 0')}"), survived(slave, what):
        expect_silence(slave, WriteMany.of(table, span.address, []), what, station=BROADCAST)


@source(MODBUS_SERIAL, "2.1")
@only(lambda port: port.profile.is_controller or has(Function.WRITE_COIL)(port))
def test_broadcast_write_of_a_bad_value_is_not_answered(slave):
    if slave.profile.is_controller:
        parameters = slave.profile.parameters
        table, field = Table.HOLDING, parameters[parameters.harmless].values[-1] + 1
    else:
        table, field = Table.COILS, 0x00FF
    request = WriteOne(table, broadcast_scratch(slave, table, 1).address, field)
    with survived(slave, what := "a broadcast write of a value out of range"):
        expect_silence(slave, request, what, station=BROADCAST)


@source(MODBUS_SERIAL, "2.1")
@only(lambda port: has(Function.READ_WRITE)(port) and not has(Function.EVENT_COUNTER)(port))
def test_broadcast_of_function_17_is_not_answered(slave):
    """Broadcast of function 17H is not answered"""
    span = broadcast_scratch(slave, Table.HOLDING, 1)
    before = slave.read(span.table, span.address)
    values = inverted(span.table, before)
    with survived(slave, what := "a broadcast of function 17H"):
        expect_silence(slave, write_request(Function.READ_WRITE, span.address, values), what, station=BROADCAST)
        slave.line.hold(TURNAROUND)
    obeyed = slave.read(span.table, span.address) != before
    slave.observe("function-17/broadcast", "obeyed" if obeyed else "ignored")
    expect_values(slave, span.table, span.address, values if obeyed else before, f"after {what}")
