"""A slave keeps no state from one request to the next."""

from itertools import product

from harness.catalog.modbus import Subject
from harness.checks import cases, only, scratch, source
from harness.checks._modbus_walk import ModbusWalk
from harness.checks._reads import first_read
from harness.checks.modbus_cases import WRITES, tables, writable_tables, write_request
from harness.errors import CannotRun
from harness.protocols.modbus import ReadEventCounter, ReadSlaveId


def one_of_each(slave):
    requests = [first_read(slave, table) for table in tables(slave.endpoint).values()]
    for function in (each for each in WRITES if each in slave.profile.functions):
        try:
            span = scratch(slave, WRITES[function], 1)
        except CannotRun:
            continue
        slave.save(span)
        requests.append(write_request(function, span.address, slave.read(span.table, span.address)))
    return [each for each in (*requests, ReadEventCounter(), ReadSlaveId()) if each.function in slave.profile.functions]


@source(Subject.FUNCTIONS)
@only(lambda port: not port.profile.is_controller)
def test_each_function_may_follow_each(slave):
    for first, second in product(one_of_each(slave), repeat=2):
        slave.call(first)
        slave.call(second, f"{second}, straight after {first}")


@source(Subject.FUNCTIONS)
@only(writable_tables)
@cases(steps=lambda port: {"short": 50, "long": 300})
def test_mixed_requests_leave_what_was_written(slave, steps):
    ModbusWalk(slave, seed=steps).go(steps)
