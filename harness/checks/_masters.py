"""What the checks of both Modbus masters share: awkward data, and what is judged while a command is under way."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import tee

from harness.bench.line import HOST_SLACK
from harness.catalog.czk_master import Error
from harness.catalog.kv_control import Master
from harness.checks._timing import expect_duration, margin, measurable
from harness.checks.master_cases import Case, read, write_many
from harness.drivers._observer import Between
from harness.drivers.relay_driven._kv_master import KvMaster
from harness.drivers.relay_driven._peer import MasterPeer
from harness.errors import CannotRun
from harness.protocols.framing import FRAMERS, Encoding
from harness.protocols.storage import Order, to_words

_RTU = FRAMERS[Encoding.RTU]
_SPECIAL_BYTES = b"\x00\x00\r\n:\x11\x13\x02\x03\x1b\x7f\x80\xff\xff\x00"


def read_of(data: bytes) -> Case:
    return replace(read(0x03, len(data) // 2), reply=bytes([0x03, len(data)]) + data, read=data)


def write_of(data: bytes) -> Case:
    case = write_many(0x10, len(data) // 2)
    return replace(case, request=case.request.removesuffix(case.written) + data, written=data)


def _frame_like() -> bytes:
    """As data of station 1's reply to 03H: a right CRC after two bytes, a whole exception reply, and control codes."""
    rest = _RTU.encode(1, b"\x83\x02") + _SPECIAL_BYTES
    return _RTU.encode(1, bytes([0x03, 4 + len(rest), 0x12, 0x34]))[3:] + rest


def _with_nul_last() -> Case:
    cases = (read_of(value.to_bytes(2)) for value in range(1, 0x10000))
    return next(case for case in cases if _RTU.encode(1, case.reply)[-1] == 0)


AWKWARD_CASES = {
    "03H/frame-like": read_of(_frame_like()),
    "03H/crc-ends-in-00": _with_nul_last(),
    "10H/frame-like": write_of(_frame_like()),
}


def with_other_data(case: Case) -> Case:
    """The same request, to a slave whose registers have changed."""
    if not case.read or case.command.function not in (0x03, 0x04, 0x17):
        return case
    data = bytes((byte + 0x35) & 0xFF for byte in case.read)
    return replace(case, reply=case.reply[:2] + data, read=data)


def expect_read_data(master: KvMaster, data: bytes, word_unit: int, orders: Sequence[Order]) -> Order:
    """Returns the order that it was stored in."""
    control_registers = master.control_registers
    layouts = [to_words(data, word_unit, order) for order in orders]
    length, *words = control_registers.read(Master.READ_LENGTH, 1 + len(layouts[0]))
    if length != len(data):
        raise control_registers.wrong(Master.READ_LENGTH, length, [len(data)], "after the reply")
    if words not in layouts:
        at = next(at for at, word in enumerate(words) if word != layouts[0][at])
        raise control_registers.wrong(Master.READ_DATA.after(at), words[at], [layouts[0][at]], "after the reply")
    return orders[layouts.index(words)]


def with_bad_checksum(master: MasterPeer, pdu: bytes, station: int = 1) -> bytes:
    content = master.framer.unwrap(master.framer.encode(station, pdu))
    return master.framer.wrap(content[:-1] + bytes([content[-1] ^ 1]))


def brief_time(master: MasterPeer, look: Callable[[], object]) -> float:
    """For a phase that need only be looked into, and is not timed."""
    return measurable(master, look) / 2


def expect_already_sent(master: MasterPeer, frame: bytes, count: int, when: str) -> None:
    """Judges by the order of events, so a slow console cannot fail it: what was sent before is waiting to be read."""
    frame = master.line.without_turnaround(frame)
    for number in range(1, count + 1):
        heard = master.hear(f"retry {number} of {count}", HOST_SLACK, len(frame))
        if not heard:
            raise master.fault(f"{when} before retry {number} of {count} was sent", "busy alone, until the last ends")
        if heard != frame:
            raise master.fault(f"sent other bytes for retry {number} of {count}", frame.hex(" ").upper())


def end_of_request(master: MasterPeer) -> Between:
    """Closer than `last_heard` on a real line, where the last byte arrives only when it has been sent."""
    assert master.last
    if master.last.was_waiting or not master.line.wire.sets_rate:
        return master.last_heard
    arrived = master.last.chunks[-1].time
    return Between(arrived - master.uncertainty, arrived)


def reply_in_time(master: MasterPeer, pdu: bytes, timeout: float, after: float = 0.0) -> None:
    master.wait(after)
    say_in_time(master, master.framer.encode(1, pdu), f"a reply with function {pdu[0]:02X}H", timeout)


def say_in_time(master: MasterPeer, data: bytes, what: str, timeout: float) -> None:
    """Skips the check if a slow console or a busy host made the reply late."""
    sent = end_of_request(master)
    master.say(data, what)
    if master.clock.now() + master.uncertainty > sent.earliest + timeout - margin(timeout):
        raise CannotRun(f"needs a host and a console quick enough to reply within {timeout:g} s")


def expect_durations(
    master: MasterPeer, nominal: float, names: Sequence[str], attempt: Callable[[], Sequence[Between]]
) -> None:
    """Times several phases of one transaction, which is repeated only if one of them is off."""

    def attempts() -> Iterator[Sequence[Between]]:
        while True:
            yield attempt()

    for at, (name, results) in enumerate(zip(names, tee(attempts(), len(names)), strict=True)):
        expect_duration(master, name, nominal, (each[at] for each in results).__next__)


def czk_exception_codes(function: int, exception: int) -> list[int]:
    """For D8402: the function with or without its top bit, and its digits read as decimal or as hex."""
    numbers = {function, 80 + function, *{0x10: (10, 90)}.get(function, ())}
    return [Error.EXCEPTION + 100 * number + exception for number in sorted(numbers)]
