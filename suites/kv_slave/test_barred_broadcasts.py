"""The functions that the manual does not let a master broadcast."""

from harness.catalog.sources import KV_NANO_SERIAL
from harness.checks import broadcast_scratch, cases, expect_silence, inverted, only, source, unchanged
from harness.checks._hostile_frames import TURNAROUND, require_time_for_variants, uncounted
from harness.checks.modbus_cases import has, write_request
from harness.protocols.modbus import (
    BROADCAST,
    CLEAR_COUNTERS,
    LOOP_BACK,
    Diagnostic,
    Function,
    ReadEventCounter,
    ReadSlaveId,
    Table,
)

BARRED = {
    "08H-clear": Diagnostic(CLEAR_COUNTERS),
    "0BH": ReadEventCounter(),
    "11H": ReadSlaveId(),
    "08H-loop-back": Diagnostic(LOOP_BACK),
}


@source(KV_NANO_SERIAL, "10-18 and 10-20")
@only(has(Function.EVENT_COUNTER))
@cases(command=lambda port: BARRED)
def test_broadcast_is_not_carried_out(slave, command):
    # The event counter counts each command that was carried out, a broadcast too.
    if command == Diagnostic(LOOP_BACK):
        require_time_for_variants(slave)
    with uncounted(slave, f"a broadcast ({command})"):
        expect_silence(slave, command, f"a broadcast of function {command.function:02X}H", station=BROADCAST)


@source(KV_NANO_SERIAL, "10-18")
@only(has(Function.EVENT_COUNTER))
def test_broadcast_of_function_17_writes_nothing(slave):
    """Broadcast of function 17H writes nothing"""
    span = broadcast_scratch(slave, Table.HOLDING, 1)
    with unchanged(slave, span, "after a broadcast of function 17H") as before:
        request = write_request(Function.READ_WRITE, span.address, inverted(span.table, before))
        expect_silence(slave, request, "a broadcast of function 17H", station=BROADCAST)
        slave.line.hold(2 * TURNAROUND)
