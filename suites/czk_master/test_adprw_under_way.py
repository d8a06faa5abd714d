"""What ADPRW shows and does between its start and its end, and what it leaves for the next."""

from harness.catalog.czk_master import Error, Helper, Status
from harness.catalog.sources import CZK_MANUAL
from harness.checks import cases, source
from harness.checks._masters import brief_time, end_of_request, expect_already_sent, reply_in_time, with_bad_checksum
from harness.checks._timing import expect_duration, margin, measurable
from harness.checks.master_cases import ADDRESS, CASES
from harness.protocols.framing import Encoding, crc16

READ, LONG_WRITE = CASES["03H/1"], CASES["10H/123"]
OLD = 0x1234


def start(master, **keys):
    master.write(Helper.DATA, [OLD])
    master.start(1, 0x03, ADDRESS, 1, **keys)
    master.expect_request(1, READ.request)


def expect_word(master, register, value, name, when):
    if (found := master.get(register)) != value:
        raise master.fault(f"has {found} in {name} {when}", str(value))


@source(CZK_MANUAL, "4-3")
def test_busy_holds_through_the_retries_and_the_next_instruction_clears_all(czk_master):
    """M8401 stays ON and no error shows until the last retry; the next ADPRW clears all but D8402"""
    seconds, seen = brief_time(czk_master, lambda: czk_master.status), []
    start(czk_master, timeout_ms=round(1000 * seconds), retries=2)
    czk_master.eventually(lambda: czk_master.status, czk_master.patience)
    czk_master.eventually(
        lambda: seen.append(czk_master.status) or seen[-1] & ~Status.RETRYING != Status.BUSY,
        9 * seconds + czk_master.patience,
    )
    frame = czk_master.framer.encode(1, READ.request)
    expect_already_sent(czk_master, frame, 2, f"shows status {seen[-1].name or 'none'}")
    czk_master.expect_end([Error.TIMEOUT], "after its last retry", 3 * seconds)
    start(czk_master, timeout_ms=0x7FFF)
    czk_master.expect_status(Status.BUSY, ~Status(0), "while the next instruction waits for its reply")
    expect_word(czk_master, Helper.RETRIED, 0, "D8408", "while the next instruction waits for its reply")
    czk_master.reply(1, READ.reply)
    czk_master.expect_end([], "after a sound reply")
    expect_word(czk_master, Helper.ERROR, Error.TIMEOUT, "D8402", "after a timeout and then a sound instruction")


@source(CZK_MANUAL, "4-1")
def test_timeout_starts_after_each_request(czk_master):
    nominal = measurable(czk_master, lambda: czk_master.status)
    czk_master.write(Helper.DATA, words := [0x0101] * 123)
    request = LONG_WRITE.request.removesuffix(LONG_WRITE.written) + b"\x01\x01" * len(words)

    def attempt():
        czk_master.start(1, 0x10, ADDRESS, len(words), timeout_ms=round(1000 * nominal), retries=1)
        for _ in range(2):
            czk_master.expect_request(1, request, after=3 * nominal)
        sent = end_of_request(czk_master)
        return czk_master.expect_end([Error.TIMEOUT], "after its one retry", 3 * nominal)[1] - sent

    expect_duration(czk_master, "timeout-on-a-retry", nominal, attempt)


@source(CZK_MANUAL, "4-1")
@cases(answer=lambda port: {"sound": (READ.reply, []), "exception": (b"\x83\x02", [20302, 28302])})
def test_reply_stops_the_timeout_and_the_retries(czk_master, answer):
    (pdu, codes), seconds = answer, brief_time(czk_master, lambda: czk_master.status)
    start(czk_master, timeout_ms=round(1000 * seconds), retries=1)
    reply_in_time(czk_master, pdu, seconds)
    czk_master.expect_quiet("a retry of a request that was answered", seconds + margin(seconds))
    czk_master.expect_end(codes, "once the timeout of an answered request had passed")
    czk_master.expect_status(Status(0), Status.TIMED_OUT | Status.RETRYING, "after an answered request")


@source(CZK_MANUAL, "9-6")
def test_reply_that_breaks_off_ends_in_an_error(czk_master):
    seconds = brief_time(czk_master, lambda: czk_master.status)
    start(czk_master, timeout_ms=round(1000 * seconds))
    czk_master.say(czk_master.framer.encode(1, READ.reply)[:-1], "a reply without its last byte")
    czk_master.expect_end([Error.CHECKSUM, Error.FORMAT, Error.TIMEOUT], "after a reply that broke off", seconds)


def tiny_replies(port):
    """Each has a right checksum, if it has room for one."""
    if port.port.encoding is Encoding.ASCII:
        return {"station-and-checksum": b":01FF\r\n", "empty": b":\r\n"}
    return {"station-and-checksum": b"\x01" + crc16(b"\x01"), "two-bytes": b"\x01\x03", "one-byte": b"\x01"}


@source(CZK_MANUAL, "9-6")
@cases(reply=tiny_replies)
def test_reply_too_short_for_a_frame_is_0205(czk_master, reply):
    start(czk_master)
    czk_master.say(reply, f"a reply of {len(reply)} bytes")
    czk_master.expect_end([Error.CHECKSUM], f"after a reply of {len(reply)} bytes", 2 * czk_master.patience)


@source(CZK_MANUAL, "4-1")
@cases(timeout_ms=lambda port: {str(each): each for each in (6555, 20481)})
def test_long_timeout_does_not_come_early(czk_master, timeout_ms):
    """A long timeout does not wrap round in 16 bits of 100 us, in 12 bits of 1 ms or in 8 bits of 10 ms"""
    start(czk_master, timeout_ms=timeout_ms)
    reply_in_time(czk_master, READ.reply, timeout_ms / 1000, after=0.03)
    czk_master.expect_end([], f"after a reply well within a timeout of {timeout_ms} ms")


@source(CZK_MANUAL, "4-1")
def test_late_reply_is_not_taken_for_the_next_instruction(czk_master):
    start(czk_master, timeout_ms=100)
    czk_master.expect_end([Error.TIMEOUT], "when no reply came", 0.1)
    czk_master.reply(1, b"\x03\x02\x56\x78")
    czk_master.expect_quiet("after a late reply")
    expect_word(czk_master, Helper.DATA, OLD, f"D{Helper.DATA}", "after a reply that came too late")
    start(czk_master)
    czk_master.reply(1, READ.reply)
    czk_master.expect_end([], "after the instruction that followed a late reply")
    expect_word(czk_master, Helper.DATA, int.from_bytes(READ.read), f"D{Helper.DATA}", "after the reply")


SPOILED = {
    "bad-checksum": (with_bad_checksum, [Error.CHECKSUM]),
    "other-station": (lambda master, pdu: master.framer.encode(32, pdu), [Error.OTHER_STATION + 132]),
}


@source(CZK_MANUAL, "9-6")
@cases(name=lambda port: {name: name for name in SPOILED})
def test_spoiled_reply_is_neither_stored_nor_believed(czk_master, name):
    spoil, codes = SPOILED[name]
    for what, pdu in (("a reply", READ.reply), ("an exception", b"\x83\x02")):
        start(czk_master)
        czk_master.say(spoil(czk_master, pdu), f"{what}, {name}")
        czk_master.expect_end(codes, f"after {what}, {name}")
        czk_master.expect_status(Status(0), Status.TIMED_OUT, f"after {what}, {name}")
        expect_word(czk_master, Helper.DATA, OLD, f"D{Helper.DATA}", f"after {what} that it refused, {name}")
