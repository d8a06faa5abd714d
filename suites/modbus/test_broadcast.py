"""A broadcast reaches every device on the bus, so it goes only where it is harmless on all of them."""

from harness.catalog.modbus import Subject
from harness.checks import cases, expect_silence, expect_values, source
from harness.checks._hostile_frames import absent_station, is_paced
from harness.checks._writes import room_to_write, values_for_all
from harness.checks.modbus_cases import BLOCK_WRITES, WRITES, any_read, functions, write_request
from harness.checks.scratch import other_than
from harness.protocols.modbus import BROADCAST, Function

# The usual turnaround delay (Modbus serial line guide 2.4.1), for the slaves to finish the write.
TURNAROUND = 0.2


def broadcast(slave, function, address, values):
    expect_silence(slave, write_request(function, address, values), "a broadcast write", station=BROADCAST)
    slave.line.hold(TURNAROUND)


@source(Subject.BROADCAST)
@cases(function=functions(*(code for code in WRITES if code != Function.READ_WRITE)))
def test_write_takes_effect_unanswered(slave, function):
    count = min(2, slave.profile.limits[function]) if function in BLOCK_WRITES else 1
    span = room_to_write(slave, function, count, broadcast=True)
    slave.save(span)  # first, so that the reads before and after follow each other, as a cache would need
    before = slave.read(span.table, span.address, span.count)
    values = values_for_all(slave, span, before)
    if function == Function.WRITE_REGISTER and not is_paced(slave):  # a broadcast is for it, whoever was asked last
        with slave.overhearing(absent_station(slave), any_read(slave), None, TURNAROUND):
            pass
    broadcast(slave, function, span.address, values)
    if function == Function.WRITE_REGISTERS and span.count > 1 and not slave.profile.registers:
        values[1] = other_than([*before, *values])  # a second in a row must not displace the first
        broadcast(slave, function, span.address + 1, values[1:])
    obeyed = True
    if False in slave.profile.obeys_broadcast:
        obeyed = slave.read(span.table, span.address, span.count) != before
        slave.observe("broadcast", "obeyed" if obeyed else "ignored")
    expect_values(slave, span.table, span.address, values if obeyed else before, "after a broadcast write")
