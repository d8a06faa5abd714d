"""How soon a slave starts its reply, and that it does not pause in it."""

from itertools import pairwise

from harness.catalog.sources import MODBUS_SERIAL, TESTBED
from harness.checks import cases, only, scratch, scratch_register, source
from harness.checks._timing import SAMPLES, expect_prompt
from harness.checks._writes import room_to_write
from harness.checks.modbus_cases import BLOCK_WRITES, WRITES, any_read, functions, largest_area, tables, write_request
from harness.errors import CannotRun
from harness.protocols.framing import Encoding
from harness.protocols.modbus import Function
from harness.traffic.exchange import Direction

UNSEEN_PAUSE = 0.03  # what a host may add to the converter's latency, every time


def longest_read(slave, table):
    area = largest_area(slave, table)
    count = min(slave.profile.read_limit(table), len(area.addresses))
    return slave.profile.read_of(table, area.addresses.start, count - count % area.step)


@source(TESTBED, "response_ms")
@cases(table=tables)
def test_longest_read_is_answered_in_time(slave, table):
    request = longest_read(slave, table)
    expect_prompt(slave, lambda: slave.call(request))


@source(MODBUS_SERIAL, "2.5.1.1")
@only(lambda port: port.port.encoding is Encoding.RTU)
def test_long_reply_is_one_frame(slave):
    """A long reply has no silence in it that would end the frame"""
    if "://" in (slave.endpoint.bus.port or ""):
        raise CannotRun("needs a local port; a network makes pauses of its own")
    request, pauses = longest_read(slave, any_read(slave).table), []
    limit = slave.line.uncertainty + UNSEEN_PAUSE
    for _ in range(SAMPLES):  # a busy host can make a pause in any one
        slave.call(request)
        pauses.append(longest_pause(slave))
        if pauses[-1] <= limit:
            return
    headline = f"paused for {min(pauses) * 1000:.0f} ms or more inside each of {SAMPLES} long replies"
    raise slave.fault(headline, "at most 1.5 characters between two bytes; or correct latency_ms on the bus")


def longest_pause(slave):
    """Beyond what each byte and the 1.5 characters after it may take."""
    chunks = [each for each in slave.last.chunks if each.direction is Direction.RX and each.time >= slave.last.reply_at]
    allowed = 2.5 * slave.endpoint.bus.character_time
    return max((new.time - old.time - len(new.data) * allowed for old, new in pairwise(chunks)), default=0.0)


@source(TESTBED, "response_ms")
@cases(function=functions(*WRITES))
def test_write_is_answered_in_time(slave, function):
    if slave.profile.registers:
        count = slave.profile.limits[function] if function in BLOCK_WRITES else 1
        span = room_to_write(slave, function, count, writes=SAMPLES)
    elif function == Function.WRITE_REGISTER:
        span, _ = scratch_register(slave)
    else:
        span = scratch(slave, WRITES[function], slave.profile.limits[function] if function in BLOCK_WRITES else 1)
    request = write_request(function, span.address, slave.read(span.table, span.address, span.count))
    expect_prompt(slave, lambda: slave.call(request))
