"""What the event counter counts."""

from contextlib import contextmanager

from harness.catalog.sources import KV_NANO_SERIAL
from harness.checks import (
    broadcast_scratch,
    cases,
    expect_exception,
    expect_silence,
    long_running,
    only,
    scratch,
    source,
)
from harness.checks._declare import runs_last
from harness.checks._hostile_frames import NEARLY_FULL
from harness.checks.damage import flipped
from harness.checks.modbus_cases import WRITES, any_read, functions, has, largest_area, tables, unmapped, write_request
from harness.protocols.modbus import (
    BROADCAST,
    CLEAR_COUNTERS,
    LOOP_BACK,
    Diagnostic,
    Function,
    Other,
    Outcome,
    Read,
    ReadEventCounter,
    ReadSlaveId,
    Table,
    WriteOne,
)

counts_events = only(has(Function.EVENT_COUNTER))
manual = source(KV_NANO_SERIAL, "10-20")
READ_EXCEPTION_STATUS = 0x07  # which the Nano lacks, and which only reads


def expect_count(slave, count, when):
    if (found := slave.call(ReadEventCounter())) != (0, count):
        raise slave.fault(
            f"reports status {found[0]:04X}H and {found[1]} events {when}", f"status 0000H, {count} events"
        )


@contextmanager
def counting(slave, events, what):
    slave.call(Diagnostic(CLEAR_COUNTERS))
    slave.call(any_read(slave))  # so that a counter that was cleared again does not pass for one that stood still
    yield
    expect_count(slave, 1 + events, f"after a clear, one read and {what}")


@manual
@counts_events
def test_clear_sets_it_to_zero_and_reading_it_does_not_count(slave):
    slave.call(any_read(slave))
    slave.call(Diagnostic(CLEAR_COUNTERS))
    expect_count(slave, 0, "after a clear")
    expect_count(slave, 0, "after a clear and one reading of the counter")


@manual
@counts_events
@cases(command=lambda port: {"loop-back": Diagnostic(LOOP_BACK), "slave-id": ReadSlaveId()})
def test_command_counts(slave, command):
    with counting(slave, 1, command):
        slave.call(command)


@manual
@counts_events
def test_read_of_each_table_counts(slave):
    slave.call(Diagnostic(CLEAR_COUNTERS))
    for count, table in enumerate(tables(slave.endpoint).values(), 1):
        slave.call(Read(table, largest_area(slave, table).addresses.start, 2))
        expect_count(slave, count, f"after one more read, of {table}")


@manual
@counts_events
@runs_last  # when other checks have done most of the counting
def test_count_carries_into_the_high_byte(slave):
    if (before := slave.event_counter()) > NEARLY_FULL:
        slave.call(Diagnostic(CLEAR_COUNTERS))
        before = 0
    for _ in range(more := max(1, 257 - before)):
        slave.call(any_read(slave))
    expect_count(slave, before + more, f"after {before} and {more} more")
    slave.call(Diagnostic(CLEAR_COUNTERS))
    expect_count(slave, 0, f"after a clear at {before + more}")


@manual
@counts_events
@cases(function=functions(*WRITES))
def test_write_counts(slave, function):
    span = scratch(slave, WRITES[function], 1)
    slave.save(span)
    with counting(slave, 1, "one write"):
        slave.call(write_request(function, span.address, [1]))


@manual
@counts_events
def test_broadcast_counts(slave):
    span = broadcast_scratch(slave, Table.HOLDING, 1)
    slave.save(span)
    with counting(slave, 1, "one broadcast"):
        expect_silence(slave, WriteOne(span.table, span.address, 1), "a broadcast write", station=BROADCAST)


@manual
@counts_events
@cases(table=lambda port: {"coils": Table.COILS, "holding": Table.HOLDING})
def test_broadcast_of_each_function_counts(slave, table):
    span = broadcast_scratch(slave, table, 1)
    slave.save(span)
    slave.call(Diagnostic(CLEAR_COUNTERS))
    codes = [code for code, written in WRITES.items() if written is table and code != Function.READ_WRITE]
    for count, code in enumerate(codes, 1):
        expect_silence(slave, write_request(code, span.address, [1]), "a broadcast write", station=BROADCAST)
        expect_count(slave, count, f"after one more broadcast, of function {code:02X}H")


@manual
@counts_events
def test_unknown_function_does_not_count(slave):
    with counting(slave, 0, "one unknown function"):
        expect_exception(slave, Other(READ_EXCEPTION_STATUS, b""), Outcome.ILLEGAL_FUNCTION)


@manual
@counts_events
def test_unmapped_address_does_not_count(slave):
    nowhere = unmapped(slave, Table.HOLDING)
    with counting(slave, 0, "a read of an unmapped address"):
        expect_exception(slave, Read(Table.HOLDING, nowhere), Outcome.ILLEGAL_ADDRESS)


@manual
@counts_events
def test_exception_reply_does_not_count(slave):
    read = any_read(slave)
    with counting(slave, 0, "one refused request"):
        expect_exception(slave, Read(read.table, read.address, 0), Outcome.ILLEGAL_VALUE)


@manual
@counts_events
def test_damaged_frame_does_not_count(slave):
    with counting(slave, 0, "one damaged frame"):
        expect_silence(slave, any_read(slave), "a frame with a bad CRC", damage=flipped(slave))


@manual
@counts_events
def test_request_to_another_station_does_not_count(slave):
    station = max(set(range(1, 248)) - {port.station for port in slave.bench.layout.slaves_on(slave.endpoint.port.bus)})
    with counting(slave, 0, "one request to another station"):
        expect_silence(slave, any_read(slave), f"a request to station {station}", station=station)


@manual
@counts_events
@long_running
def test_count_stops_at_65535(slave):
    slave.endpoint.permissions.require_long_checks()
    with counting(slave, 0xFFFE, "65536 more"):
        read = any_read(slave)
        for _ in range(0x10000):
            slave.call(read)
    slave.call(Diagnostic(CLEAR_COUNTERS))
