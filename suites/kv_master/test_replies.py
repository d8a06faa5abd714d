"""What the master makes of replies: each function's exception, what it stores, and what it retries."""

from itertools import cycle, product

from harness.catalog.kv_control import TICK, Master
from harness.catalog.sources import KV_NANO_SERIAL
from harness.checks import cases, source
from harness.checks._masters import brief_time, expect_read_data, read_of, reply_in_time, say_in_time, with_bad_checksum
from harness.checks.master_cases import CASES, complete, read, read_write, start
from harness.protocols.modbus import EXCEPTION_FLAG
from harness.protocols.storage import to_words

READ = CASES["03H/1"]
EACH_FUNCTION = [
    CASES[name]
    for name in (
        *("01H/1", "02H/1", "03H/1", "04H/1", "05H/on", "06H", "08H-0000/2", "08H-000A"),
        *("0BH", "0FH/1", "10H/1", "11H", "17H/1", "user-defined/example"),
    )
]


def with_other_function(master, pdu):
    return master.framer.encode(1, bytes([pdu[0] ^ 0x07]) + pdu[1:])


# Each is sound but for one thing. They are given the master and the right reply.
SPOILED = {
    "with a bad CRC": (with_bad_checksum, Master.DAMAGED),
    "from another station": (lambda master, pdu: master.framer.encode(2, pdu), [Master.FOREIGN_FRAME]),
    "with another function": (with_other_function, [Master.FOREIGN_FRAME]),
}
NOT_A_REPLY = [Master.FOREIGN_FRAME, *Master.DAMAGED, Master.TIMED_OUT]
ANSWERS = {"a reply": b"\x03\x02\x56\x78", "an exception": b"\x83\x02"}


@source(KV_NANO_SERIAL, "9-48")
def test_exception_of_each_function_is_stored(kv_master):
    kv_master.open()
    for at, case in enumerate(EACH_FUNCTION):
        function, code = case.request[0], 1 + at % 4
        start(kv_master, case)
        kv_master.reply(1, bytes([function | EXCEPTION_FLAG, code]))
        kv_master.expect_end([code], f"after exception {code:02X} to function {function:02X}H")
        kv_master.release()


@source(KV_NANO_SERIAL, "9-54")
def test_reply_of_each_function_from_another_station_is_an_error(kv_master):
    kv_master.open()
    for case, station in zip(EACH_FUNCTION, cycle((2, 0, 129, 247, 255))):
        start(kv_master, case)
        kv_master.reply(station, case.reply)
        kv_master.expect_end([Master.FOREIGN_FRAME], f"after station {station} answered {case.request[0]:02X}H")
        kv_master.release()


@source(KV_NANO_SERIAL, "9-54")
def test_spoiled_reply_is_not_stored_nor_a_spoiled_exception_believed(kv_master):
    control_registers = kv_master.control_registers
    kv_master.open()
    complete(kv_master, read_of(b"\x12\x34"), "after a sound reply")
    for (name, (spoil, codes)), (what, pdu) in product(SPOILED.items(), ANSWERS.items()):
        start(kv_master, READ)
        kv_master.say(spoil(kv_master, pdu), f"{what} {name}")
        kv_master.expect_end(codes, f"after {what} {name}")
        if (found := control_registers.get(Master.READ_DATA)) not in (0x12, 0):
            raise control_registers.wrong(Master.READ_DATA, found, [0x12, 0], f"after it refused {what} {name}")
        kv_master.release()


@source(KV_NANO_SERIAL, "9-20")
def test_each_error_is_retried_and_each_command_has_all_retries(kv_master):
    frame = kv_master.framer.encode(1, READ.request)
    kv_master.open({Master.RETRIES: 2, Master.RETRY_WAIT: 1})
    for name, (spoil, codes) in SPOILED.items():
        start(kv_master, READ)
        for number in (1, 2):
            kv_master.say(spoil(kv_master, READ.reply), f"a reply {name}")
            kv_master.expect_sent([frame], f"retry {number} of 2 after a reply {name}", kv_master.timeout * TICK)
        kv_master.say(spoil(kv_master, READ.reply), f"a reply {name}")
        kv_master.expect_end(codes, "after its last retry")
        kv_master.expect_quiet("more than 2 retries", 0.0)
        kv_master.release()


@source(KV_NANO_SERIAL, "9-17")
def test_unused_high_bytes_are_cleared(kv_master):
    """High bytes that carry no data are stored as 00H, whatever the last reply left there"""
    control_registers = kv_master.control_registers
    kv_master.open()
    for case, unit in ((read_of(b"\xff" * 8), 0), (CASES["01H/19"], 0), (CASES["01H/19"], 1)):
        kv_master.start(case.stored(unit, "big"))
        kv_master.expect_request(1, case.request)
        kv_master.reply(1, case.reply)
        kv_master.expect_end([0], "after a sound reply")
        words = to_words(case.read, unit, case.orders[0])
        for at, found in enumerate(control_registers.read(Master.READ_DATA, len(words))):
            if found != words[at]:
                raise control_registers.wrong(Master.READ_DATA.after(at), found, [words[at]], "after the reply")
        kv_master.release()


@source(KV_NANO_SERIAL, "9-20")
@cases(length=lambda port: {"broken-off": 4, "one-byte": 1, "none": 0})
def test_retry_is_answered_after_an_unfinished_reply(kv_master, length):
    seconds = brief_time(kv_master, lambda: kv_master.control_registers.get(Master.DONE))
    kv_master.open({Master.RECEIVE_TIMEOUT: round(seconds / TICK), Master.RETRIES: 1, Master.RETRY_WAIT: 1})
    start(kv_master, READ)
    if length:
        say_in_time(kv_master, kv_master.framer.encode(1, READ.reply)[:length], "a part of a reply", seconds)
    kv_master.expect_sent([kv_master.framer.encode(1, READ.request)], "its one retry", 3 * seconds)
    reply_in_time(kv_master, READ.reply, seconds)
    kv_master.expect_end([0], "after a sound reply to its retry")
    expect_read_data(kv_master, READ.read, 1, READ.orders)
    kv_master.release()


@source(KV_NANO_SERIAL, "9-25, 9-32 and 9-40")
@cases(case=lambda port: {"03H": read(0x03, 2), "01H": read(0x01, 32), "17H": read_write(2, 1)})
def test_reply_with_too_little_data_is_not_shown_as_whole(kv_master, case):
    """A reply with less data than was asked for is an error, or the count of bytes read shows what came"""
    control_registers, came = kv_master.control_registers, 2
    kv_master.open()
    for name, byte_count in (("true", came), ("as-asked", len(case.read))):
        when = f"after a reply with {came} bytes of {len(case.read)}, and a byte count of {byte_count}"
        start(kv_master, case)
        kv_master.reply(1, bytes([case.reply[0], byte_count]) + case.read[:came])
        code, _ = kv_master.expect_end([0, *NOT_A_REPLY], when, kv_master.timeout * TICK)
        if not code:
            control_registers.expect(Master.READ_LENGTH, came, when)
        kv_master.observe(f"short-reply/{case.reply[0]:02X}H/count-{name}", f"{code:04X}H" if code else "stored")
        kv_master.release()


@source(KV_NANO_SERIAL, "9-11")
def test_reply_of_more_than_256_bytes_is_an_error(kv_master):
    kv_master.open()
    start(kv_master, CASES["03H/125"])
    kv_master.reply(1, b"\x03\xff" + bytes(range(1, 256)))
    kv_master.expect_end(NOT_A_REPLY, "after a reply of 260 bytes", kv_master.timeout * TICK)
    kv_master.release()
    complete(kv_master, READ, "after the sound command that followed a reply of 260 bytes")
