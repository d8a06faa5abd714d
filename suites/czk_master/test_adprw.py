"""ADPRW's eight functions, byte for byte, and the error codes that a peer or an operand can provoke."""

from harness.catalog import czk_master as czk
from harness.catalog.czk_master import Error, Helper, Status
from harness.catalog.sources import CZK_MANUAL
from harness.checks import cases, source
from harness.checks._masters import AWKWARD_CASES, czk_exception_codes
from harness.checks.master_cases import ADDRESS, CASES
from harness.protocols.storage import to_words

errors = source(CZK_MANUAL, "9-6")
READ = CASES["03H/1"]
LIMITS = {0x01: 2000, 0x02: 2000, 0x03: 125, 0x04: 125, 0x0F: 1968, 0x10: 123}
KNOWN = {name: case for name, case in CASES.items() if case.command.function in czk.FUNCTIONS and name != "05H/on-by-2"}
KNOWN |= AWKWARD_CASES
BAD_OPERANDS = {
    "2181/station-256": ((256, 0x03, 1, 0), Error.BAD_STATION),
    "2182/function-00H": ((1, 0x00, 1, 0), Error.BAD_FUNCTION),
    "2184/03H-32769": ((1, 0x03, 0x8001, 0), Error.BAD_COUNT),
    "2182/function-16H": ((1, 0x16, 1, 0), Error.BAD_FUNCTION),
    "2182/function-103H": ((1, 0x103, 1, 0), Error.BAD_FUNCTION),
    "2182/function-08H": ((1, 0x08, 1, 0), Error.BAD_FUNCTION),
    **{
        f"2184/{code:02X}H-{count}": ((1, code, count, 0), Error.BAD_COUNT)
        for code, limit in LIMITS.items()
        for count in (0, limit + 1)
    },
    # A write, so that a faulty PLC only reads past the last register.
    "2185/past-D7999": ((1, 0x10, 2, czk.LAST_REGISTER - Helper.DATA), Error.BAD_DATA_START),
}


def start(master, case, station=1, data=(0, 0), **keys):
    command = case.command
    master.write(Helper.DATA, data)
    count = command.read_count or command.write_count or 1
    master.start(station, command.function, command.read_address or command.write_address, count, **keys)
    master.expect_request(station, case.request)


def words_of(case):
    return to_words(case.written, 0, case.orders[0]) or case.command.data


def expect_error(master, codes, when):
    code, _ = master.expect_end(codes, when)
    start(master, READ)
    master.reply(1, READ.reply)
    master.expect_end([], "after the sound instruction that followed an error")
    return code


@source(CZK_MANUAL, "4-2")
def test_format_register_matches_the_declared_line(czk_master):
    bus = czk_master.endpoint.bus
    right = czk.format_word(bus.baud, bus.framing, czk_master.endpoint.port.encoding, master=True)
    if (found := czk_master.get(Helper.FORMAT)) & 0xF0FF != right:
        raise czk_master.fault(f"has {found:04X}H in D8400", f"{right:04X}H")


@source(CZK_MANUAL, "6-3")
@cases(case=lambda port: {name: case for name, case in KNOWN.items() if case.read})
def test_read_is_stored_and_the_other_bits_stay(czk_master, case):
    bits = case.command.read_count * (1 if case.command.function < 3 else 16)
    words = to_words(case.read, 0, case.orders[0])
    start(czk_master, case, data=[0xFFFF] * (len(words) + 1))
    czk_master.expect_status(Status.BUSY, Status.BUSY | Status.DONE, "while it waits for the reply")
    czk_master.reply(1, case.reply)
    czk_master.expect_end([], "after a sound reply")
    words[-1] |= 0xFFFF << (bits % 16 or 16) & 0xFFFF
    for at, (found, right) in enumerate(
        zip(czk_master.read(Helper.DATA, len(words) + 1), [*words, 0xFFFF], strict=True)
    ):
        if found != right:
            raise czk_master.fault(f"holds {found:04X}H, not {right:04X}H, in D{Helper.DATA + at} after the reply")


@source(CZK_MANUAL, "6-3")
@cases(case=lambda port: {name: case for name, case in KNOWN.items() if not case.read})
def test_write_is_sent(czk_master, case):
    start(czk_master, case, 247, words_of(case))
    czk_master.reply(247, case.reply)
    czk_master.expect_end([], "after a sound reply")


@source(CZK_MANUAL, "6-2")
def test_broadcast_ends_without_a_reply(czk_master):
    start(czk_master, CASES["06H"], 0, words_of(CASES["06H"]))
    czk_master.expect_end([], "after a broadcast", czk_master.patience)


@source(CZK_MANUAL, "6-2")
@cases(case=lambda port: {name: CASES[name] for name in ("05H/on", "06H", "0FH/19", "10H/123")})
def test_broadcast_of_each_write_is_sent_once(czk_master, case):
    start(czk_master, case, 0, words_of(case), timeout_ms=100, retries=1)
    czk_master.expect_end([], "after a broadcast", czk_master.patience)
    czk_master.expect_quiet("a broadcast again", 0.0)


@source(CZK_MANUAL, "6-3")
def test_write_is_sent_from_the_last_register(czk_master):
    """Data may end at D7999"""
    czk_master.start(1, 0x10, ADDRESS, 1, offset=czk.LAST_REGISTER - Helper.DATA)
    head = CASES["10H/1"].request[:-2]  # the program may own D7999, so its value is not judged
    frame = czk_master.framer.encode(1, head + bytes(2))
    heard = czk_master.hear("the request with function 10H", czk_master.patience, len(frame))
    if heard[: len(head)] != frame[: len(head)]:
        raise czk_master.fault("did not send a write whose data ends at D7999", czk_master.last.show(frame))
    czk_master.reply(1, CASES["10H/1"].reply)
    czk_master.expect_end([], "after a sound reply")


@errors
def test_exception_of_each_function_is_stored(czk_master):
    for name in ("01H/1", "02H/1", "04H/1", "05H/on", "06H", "0FH/1", "10H/1"):
        case, function = CASES[name], CASES[name].command.function
        start(czk_master, case, data=words_of(case) or (0,))
        czk_master.reply(1, bytes([0x80 | function, 2]))
        czk_master.expect_end(czk_exception_codes(function, 2), f"after exception 02 to function {function:02X}H")


@errors
@cases(bad=lambda port: BAD_OPERANDS)
def test_bad_operand_is_not_sent(czk_master, bad):
    (station, function, count, offset), code = bad
    czk_master.start(station, function, ADDRESS, count, offset=offset)
    czk_master.expect_end([code], "after a bad operand")
    czk_master.expect_quiet("a request with a bad operand", 0.0)


@errors
@cases(code=lambda port: {f"2xx0{code}": code for code in (1, 2, 3, 4)})
def test_exception_is_stored(czk_master, code):
    start(czk_master, READ)
    czk_master.reply(1, bytes([0x83, code]))
    permitted = [Error.EXCEPTION + 100 * function + code for function in (3, 83)]
    czk_master.observe(
        "exception/function", expect_error(czk_master, permitted, f"after exception {code}") // 100 % 100
    )


@errors
@cases(
    wrong=lambda port: {
        "3xxyy/other-station": (2, READ.reply, [Error.OTHER_STATION + 102]),
        "4xxyy/other-function": (1, b"\x04" + READ.reply[1:], [Error.OTHER_FUNCTION + 304]),
        "0207/too-many-registers": (1, bytes.fromhex("03 04 0001 0002"), [Error.FORMAT]),
        "0207/too-few-registers": (1, bytes.fromhex("03 00"), [Error.FORMAT]),
        "0206/overlong": (1, b"\x03\xfe" + bytes(range(1, 255)), [Error.OVERFLOW, Error.FORMAT]),
    }
)
def test_wrong_reply(czk_master, wrong):
    station, pdu, codes = wrong
    start(czk_master, READ)
    czk_master.reply(station, pdu)
    code = expect_error(czk_master, codes, "after a wrong reply")
    if len(codes) > 1:
        czk_master.observe("overlong-reply", code)


@errors
def test_bad_checksum_is_0205(czk_master):
    start(czk_master, READ)
    framer = czk_master.framer
    content = framer.unwrap(framer.encode(1, READ.reply))
    czk_master.say(framer.wrap(content[:-1] + bytes([content[-1] ^ 1])), "a reply with a bad checksum")
    expect_error(czk_master, [Error.CHECKSUM], "after a reply with a bad checksum")


@errors
def test_wrong_parity_is_0204(czk_master):
    czk_master.require_real_line()
    start(czk_master, READ)
    with czk_master.wrong_parity():
        czk_master.reply(1, READ.reply)
    expect_error(czk_master, [Error.PARITY], "after a reply with the wrong parity")
