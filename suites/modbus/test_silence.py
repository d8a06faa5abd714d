"""What a slave must not answer, and that it listens again afterwards."""

from harness.catalog.modbus import Subject
from harness.catalog.sources import MODBUS_SERIAL
from harness.checks import cases, expect_silence, scratch_register, source, unchanged
from harness.checks._hostile_frames import listeners, require_time_for_variants
from harness.checks._reads import first_read
from harness.checks.damage import flipped, swapped_crc
from harness.checks.modbus_cases import any_read, tables
from harness.errors import CannotRun, DeviceFault
from harness.protocols.framing import Encoding
from harness.protocols.modbus import BROADCAST, Read, WriteOne

ASCII_TIMEOUT = 1.0


def damaged_bytes(port):
    if port.port.encoding is Encoding.ASCII:
        return {"lrc": -1, "data": 3}
    return {"crc-low": -2, "crc-high": -1, "data": 3}


def expect_ignored(slave, request, what, **sending):
    expect_silence(slave, request, what, **sending)
    slave.call(any_read(slave), f"the next after {what}")


@source(Subject.FRAMES)
@cases(place=damaged_bytes)
def test_frame_with_a_flipped_bit_is_ignored(slave, place):
    expect_ignored(
        slave, any_read(slave), f"a frame with a bad {slave.framer.checksum_name}", damage=flipped(slave, place)
    )


@source(Subject.FRAMES)
@cases(damage=lambda port: {"crc-swapped": swapped_crc} if port.port.encoding is Encoding.RTU else {})
def test_frame_is_ignored(slave, damage):
    first = any_read(slave)
    reads = (Read(first.table, first.address, count) for count in range(first.count, first.count + 8))
    request = next(read for read in reads if len(set(slave.framer.encode(slave.station, read.pdu)[-2:])) == 2)
    expect_ignored(slave, request, "a frame with its CRC high byte first", damage=damage)


@source(Subject.FRAMES)
def test_damaged_write_changes_nothing(slave):
    span, value = scratch_register(slave)
    with unchanged(slave, span, "after a write with a bad checksum"):
        expect_silence(slave, WriteOne(span.table, span.address, value), "a damaged write", damage=flipped(slave))


@source(MODBUS_SERIAL, "2.5")
@cases(kept=lambda port: {"after-three-bytes": 3, "before-the-end": -2 if port.port.encoding is Encoding.ASCII else -1})
def test_cut_frame_is_ignored(slave, kept):
    slave.call(any_read(slave))  # which leaves the missing bytes in a buffer that is not cleared
    expect_silence(slave, any_read(slave), "a cut frame", damage=lambda frame: frame[:kept])
    if slave.endpoint.port.encoding is Encoding.ASCII:
        slave.line.hold(ASCII_TIMEOUT)
    slave.call(any_read(slave), "the next after a cut frame")


@source(Subject.STATIONS)
@cases(distance=lambda port: {"above": 1, "below": -1, "high-bit": 128})
def test_other_station_is_ignored(slave, distance):
    taken = {port.station for port in slave.bench.layout.slaves_on(slave.endpoint.port.bus)}
    nearest = ((slave.station + distance + step * (-1 if distance < 0 else 1)) % 256 for step in range(256))
    station = next((number for number in nearest if number not in {BROADCAST, *taken}), None)
    if station is None:
        raise CannotRun("needs a free station number")
    expect_ignored(slave, any_read(slave), f"a request to station {station}", station=station)


@source(Subject.STATIONS)
def test_station_255_is_not_its_own(slave):
    """Station 255, which Modbus TCP uses for "any", is not its own"""
    if any(port.station == 0xFF for port in listeners(slave)):
        raise CannotRun("needs station 255 to be free")
    require_time_for_variants(slave)
    # The guide only reserves that number, and some vendors give it a meaning. A model's manual would say so.
    try:
        expect_silence(slave, any_read(slave), "a request to station 255", station=0xFF)
    except DeviceFault:
        if slave.profile.lists_every_function:
            raise
    slave.observe("station-255", "answered" if slave.last.reply else "ignored")
    slave.call(any_read(slave), "the next after a request to station 255")


@source(MODBUS_SERIAL, "2.1")
@cases(table=tables)
def test_broadcast_read_is_ignored(slave, table):
    expect_ignored(slave, first_read(slave, table), "a broadcast read", station=BROADCAST)
