"""A frame that is not whole and sound is dropped before anything else is done with it."""

from contextlib import suppress

from harness.bench.line import Pause
from harness.catalog.sources import MODBUS_SERIAL
from harness.checks import cases, expect, expect_silence, only, source, unchanged
from harness.checks._declare import require_time, runs_last
from harness.checks._hostile_frames import TURNAROUND, UNASSIGNED, answers, has_short_waits, is_paced, survived
from harness.checks._timing import TRIES, expect_pauses_taken
from harness.checks._writes import other_values, room_to_write
from harness.checks.damage import flipped
from harness.checks.modbus_cases import BLOCK_WRITES, any_read, functions, has, write_request
from harness.errors import CannotRun, DeviceFault
from harness.protocols.framing import Encoding, crc16
from harness.protocols.modbus import BROADCAST, Function, Other, Outcome, WriteOne

ASCII_TIMEOUT = 1.0
MANY = 20
TINY = {
    Encoding.RTU: {
        "one-byte": lambda frame: frame[:1],
        "two-bytes": lambda frame: frame[:2],
        "station-and-crc": lambda frame: frame[:1] + crc16(frame[:1]),
    },
    Encoding.ASCII: {"empty": lambda frame: b":\r\n", "station": lambda frame: frame[:3] + b"\r\n"},
}
MISSPELT = {
    "odd-digit": lambda frame: frame[:-2] + b"0\r\n",
    "letter-g": lambda frame: frame[:3] + b"G" + frame[4:],  # for the 0 of the function code
    "sign-for-a-letter": lambda frame: frame.translate(bytes.maketrans(b"BCDEF", b";<=>?")),  # which follow 9
    "space": lambda frame: frame[:3] + b" " + frame[4:],
    "no-colon": lambda frame: frame[1:],
    "no-cr": lambda frame: frame[:-2] + b"\n",
    "no-lf": lambda frame: frame[:-1],
}


def is_ascii(port):
    return port.port.encoding is Encoding.ASCII


def as_it_is(frame):
    """For a frame that the line damages. Those who hear it need the same wait after it."""
    return frame


def require_time_for_damage(slave, *, own_wait_is_worth_it=False):
    for port in slave.bench.layout.slaves_on(slave.endpoint.port.bus):
        if port.profile.timeouts and not (has_short_waits(slave) or (own_wait_is_worth_it and slave.profile.timeouts)):
            require_time(f"{port.device_name} demands a long wait after each damaged frame")


def expect_dropped(slave, request, what, damage):
    expect_silence(slave, request, what, damage=damage)
    if is_ascii(slave.endpoint) and not slave.last.sent.endswith(b"\n"):
        slave.line.hold(ASCII_TIMEOUT)
    slave.call(any_read(slave), f"the next after {what}")


@source(MODBUS_SERIAL, "2.4.2")
def test_damaged_unknown_function_is_not_answered(slave):
    require_time_for_damage(slave, own_wait_is_worth_it=True)
    request = Other(UNASSIGNED, any_read(slave).pdu[1:])
    expect_dropped(slave, request, "an unknown function with a bad checksum", flipped(slave))


@source(MODBUS_SERIAL, "2.4.2")
@only(lambda port: not port.profile.is_controller)
@only(has(Function.WRITE_REGISTER))
def test_damaged_broadcast_is_not_stored(slave):
    require_time_for_damage(slave)
    span = room_to_write(slave, Function.WRITE_REGISTER, broadcast=True, writes=1)
    with unchanged(slave, span, "after a broadcast with a bad checksum") as before:
        request = WriteOne(span.table, span.address, other_values(slave, span, before)[0])
        expect_silence(slave, request, "a damaged broadcast", station=BROADCAST, damage=flipped(slave))


@source(MODBUS_SERIAL, "2.4.2")
@only(lambda port: not port.profile.is_controller)
@cases(function=functions(*BLOCK_WRITES))
def test_damaged_block_write_is_not_stored(slave, function):
    require_time_for_damage(slave)
    span = room_to_write(slave, function, min(8, slave.profile.limits[function]), writes=1)
    with unchanged(slave, span, "after a write with a bad checksum") as before:
        request = write_request(function, span.address, other_values(slave, span, before))
        expect_silence(slave, request, "a damaged write", damage=flipped(slave))


@source(MODBUS_SERIAL, "2.5.1.2")
@only(lambda port: not is_ascii(port))
def test_blank_checksum_is_ignored(slave):
    require_time_for_damage(slave)
    right = slave.framer.encode(slave.station, any_read(slave).pdu)[-2:]
    for blank in (each for each in (b"\0\0", b"\xff\xff") if each != right):
        what = f"a frame with {blank.hex().upper()} for its CRC"
        expect_dropped(slave, any_read(slave), what, lambda frame, blank=blank: frame[:-2] + blank)


@source(MODBUS_SERIAL, "2.5")
@cases(cut=lambda port: TINY[port.port.encoding])
@runs_last
def test_tiny_frame_is_ignored(slave, cut):
    require_time_for_damage(slave, own_wait_is_worth_it=cut is TINY[Encoding.RTU]["one-byte"])
    expect_dropped(slave, any_read(slave), "a frame too short to be one", cut)


@source(MODBUS_SERIAL, "2.4.2")
@only(lambda port: not is_ascii(port))
@runs_last
def test_many_damaged_frames_in_a_row_leave_it_answering(slave):
    require_time_for_damage(slave)
    for _ in range(MANY):
        expect_silence(slave, any_read(slave), "a frame with a bad checksum", damage=flipped(slave))
    slave.call(any_read(slave), f"the next after {MANY} damaged frames")


@source(MODBUS_SERIAL, "2.5.2.1")
@only(is_ascii)
@cases(misspell=lambda port: MISSPELT)
def test_misspelt_frame_is_ignored(slave, misspell):
    if misspell(frame := slave.framer.encode(slave.station, any_read(slave).pdu)) == frame:
        raise CannotRun("needs a station or a first address that puts a letter from B to F into a read")
    expect_dropped(slave, any_read(slave), "a misspelt frame", misspell)


@source(MODBUS_SERIAL, "2.5.2.1")
@only(is_ascii)
@cases(before=lambda port: {"in-mid-frame": slice(7), "after-half-a-byte": slice(4), "after-characters": slice(1, 5)})
def test_colon_starts_a_new_frame(slave, before):
    what = "a whole frame that followed a part of one"
    expect(slave, any_read(slave), (Outcome.ACCEPTED,), what, damage=lambda frame: frame[before] + frame)


@source(MODBUS_SERIAL, "2.5.2.1")
@only(is_ascii)
def test_pause_between_characters_is_allowed(slave):
    expect_pauses_taken(slave, 0.55 * ASCII_TIMEOUT)


@source(MODBUS_SERIAL, "2.5.1.1")
@only(lambda port: not (is_ascii(port) or port.profile.timeouts))
def test_request_that_a_silence_splits_does_no_harm(slave):
    """A request that a silence splits does no harm

    The guide only says that it should be dropped, and many slaves wait for the rest so as to suit USB converters.
    """
    require_time_for_damage(slave)
    pause = Pause(4, slave.line.silence + slave.line.uncertainty + TURNAROUND)
    permitted = (Outcome.SILENCE, Outcome.ACCEPTED)
    expect(slave, any_read(slave), permitted, observe="split-request", pause=pause, damage=as_it_is)
    slave.call(any_read(slave), "the next after a request with a silence in it")


@source(MODBUS_SERIAL, "2.4.2")
@only(lambda port: not port.profile.timeouts)  # whose manual allows longer
def test_answers_100_ms_after_a_damaged_frame(slave):
    """It answers 100 ms after a damaged frame, however long a reply may take"""
    if is_paced(slave):
        raise CannotRun(f"needs bus {slave.endpoint.port.bus} without a slave that demands a long wait after one")
    frame = flipped(slave)(slave.framer.encode(slave.station, any_read(slave).pdu))
    for _ in range(TRIES):  # a busy host may run two frames together
        slave.break_off(frame)
        slave.line.hold(TURNAROUND)
        if answers(slave):
            return
    raise slave.fault("did not answer a request 100 ms after a frame with a bad checksum", "a normal reply")


@source(MODBUS_SERIAL, "2.6")
@runs_last
def test_request_with_the_wrong_parity_is_dropped(slave):
    """A request with the wrong parity is dropped, and the next is answered"""
    slave.require_real_line()
    require_time_for_damage(slave, own_wait_is_worth_it=True)
    with survived(slave, what := "a request with the wrong parity"):
        slave.settle()
        with slave.wrong_parity(), suppress(DeviceFault):  # a reply has the wrong parity for the harness too
            slave.ask(any_read(slave), reply_due=False, damage=as_it_is)
        # With no parity it is a stop bit that is wrong, and the guide does not say that those are checked.
        if slave.last.reply and "N" not in slave.endpoint.bus.framing:
            raise slave.fault(f"answered {what}", str(Outcome.SILENCE))
