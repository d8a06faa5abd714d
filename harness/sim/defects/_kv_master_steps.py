"""Defects of a KV Nano's Modbus master that show between the ends of a handshake, or on one row of a table."""

from collections.abc import Callable
from dataclasses import replace

from harness.catalog.kv_control import TICK, Master, Register, Setting
from harness.protocols.modbus import BROADCAST, EXCEPTION_FLAG, Malformed, Table, WriteOne
from harness.sim.defects._master_patches import first_byte_stops_timeout, keeps_idle_bytes, unrequested
from harness.sim.defects._mode_fits import kv_master
from harness.sim.defects.defect import Defect, Patch, Sound, around, wraps
from harness.sim.ports._kv_master import BadCommand, KvMasterPort

Port = KvMasterPort


def _between_retries(relay: Register, value: int) -> Patch:
    def patch(port: Port) -> None:
        def judge(sound: Sound, frame: bytes | None) -> None:
            before = port.retried
            sound(frame)
            if port.retried > before:
                port.relays.set(relay, value)

        def attempt(sound: Sound) -> None:
            port.relays.set(relay, 1 - value)
            sound()

        around(port, "judge", judge)
        around(port, "attempt", attempt)

    return patch


def _busy_once_sending(port: Port) -> None:
    def begin(sound: Sound) -> None:
        sound()
        port.relays.set(Master.BUSY, 0)

    def attempt(sound: Sound) -> None:
        port.relays.set(Master.BUSY, 1)
        sound()

    around(port, "begin", begin)
    around(port, "attempt", attempt)


def _keeps_code_until_the_end(port: Port, sound: Sound) -> None:
    code = port.relays.get(Master.ERROR)
    sound()
    if port.relays.get(Master.BUSY):
        port.relays.set(Master.ERROR, code)


def _repeats_after_failure(port: Port, sound: Sound) -> None:
    sound()
    if (
        port.relays.get(Master.SEND)
        and port.relays.get(Master.FAILED)
        and port.relays.get(Master.STATION) != port.station
    ):
        port.begin()


def _reads_words_again(on_retry: bool) -> Patch:
    def attempt(port: Port, sound: Sound) -> None:
        if bool(port.retried) == on_retry:
            port.station = port.relays.get(Master.STATION)
        sound()

    return wraps("attempt", attempt)


def _judges_by_present_station(port: Port, sound: Sound, frame: bytes | None) -> object:
    return sound(frame) or Master.FOREIGN_FRAME * (port.relays.get(Master.STATION) != port.station)


def _abort_spares(is_running: Callable[[Port], object]) -> Patch:
    def release(port: Port, sound: Sound) -> None:
        generation, spared = port._generation, port.relays.get(Master.BUSY) and is_running(port)
        sound()
        if spared:
            port._generation = generation

    return wraps("release", release)


def _listens_in_send_wait(port: Port, sound: Sound) -> None:
    sound()
    port._buffer, port.awaiting = b"", bool(port.relays.get(Master.BUSY))


def _shifts(setting: Setting, by: Callable[[Port], float]) -> Patch:
    def seconds(port: Port, sound: Sound, asked: Setting) -> float:
        return max(float(sound(asked)) + (by(port) if asked is setting else 0), 0.001 * (asked is setting))

    return wraps("relays.seconds", seconds)


def _send_wait(port: Port) -> float:
    return port.relays.applied[Master.SEND_WAIT] * TICK


def _first_byte_restarts_timeout(port: Port, sound: Sound, data: bytes) -> None:
    if port.awaiting and not port.is_whole(data):
        port.cancel()
        port.unless_cancelled(port.timeline.time + port.patience(), lambda: port.judge(b""))
    else:
        sound(data)


def _timeout_outlives_reply(port: Port, sound: Sound, frame: bytes | None) -> None:
    sound(frame)
    if frame:
        port.unless_cancelled(port.timeline.time + port.patience(), lambda: port.end(Master.TIMED_OUT))


def _judges(edit: Callable[[Port, bytes], int | None]) -> Patch:
    """`edit` gives the code for a frame, or None to leave it to the sound port."""

    def error_in(port: Port, sound: Sound, frame: bytes | None) -> object:
        code = edit(port, frame) if frame and len(frame) > 4 else None
        return sound(frame) if code is None else code

    return wraps("error_in", error_in)


def _ends_at_first_crc(port: Port, sound: Sound, frame: bytes | None) -> object:
    for end in range(5, len(frame or b"")):
        try:
            port.framer.decode((frame or b"")[:end])
        except Malformed:
            continue
        return sound((frame or b"")[:end])
    return sound(frame)


def _stores_before_judging(port: Port, sound: Sound, frame: bytes | None) -> object:
    if frame and len(frame) > 5:
        port.store(frame[1:-2])
    return sound(frame)


def _keeps_high_bytes(port: Port, sound: Sound, pdu: bytes) -> None:
    old = port.relays.words(Master.READ_DATA, 4)
    sound(pdu)
    if pdu[:2] == b"\x01\x03" and not port.relays.get(Master.UNIT):
        last = Master.READ_DATA.after(1)
        port.relays.set(last, port.relays.get(last) | old[1] & 0xFF00)


def _retries_only(is_retried: Callable[[Port, bytes | None], bool]) -> Patch:
    def judge(port: Port, sound: Sound, frame: bytes | None) -> None:
        port.retried += 0 if is_retried(port, frame) else 99
        sound(frame)

    return wraps("judge", judge)


def _keeps_retry_count(port: Port, sound: Sound) -> None:
    retried = port.retried
    sound()
    port.retried = retried


def _broadcasts(function: int, allowed: bool) -> Patch:
    return wraps("may_broadcast", lambda port, sound: allowed if port.function == function else sound())


def _reads_as(register: Register, edit: Callable[[int], int]) -> Patch:
    return wraps("relays.get", lambda _, sound, at: edit(sound(at)) if at == register else sound(at))


def _refuses(is_refused: Callable[[bytes], bool]) -> Patch:
    def compose(_: Port, sound: Sound) -> object:
        if is_refused((request := sound()).pdu):
            raise BadCommand(Master.BAD_COUNT)
        return request

    return wraps("compose", compose)


def _coil_by_low_byte(port: Port, sound: Sound) -> object:
    request = sound()
    is_coil = isinstance(request, WriteOne) and request.table is Table.COILS
    return replace(request, field=0) if is_coil and not port.relays.get(Master.WRITE_DATA) & 0xFF else request


def _is_exception(frame: bytes) -> bool:
    return bool(frame[1] & EXCEPTION_FLAG)


_PATCHES: dict[str, tuple[str, Patch]] = {
    "busy-drops-between-retries": ("busy does not hold through a retry wait", _between_retries(Master.BUSY, 0)),
    "failed-between-retries": ("failed rises while busy holds for a retry", _between_retries(Master.FAILED, 1)),
    "busy-after-send-wait": ("busy rises only after the send wait", _busy_once_sending),
    "code-cleared-late": (
        "the next command clears a failure only at its end",
        wraps("begin", _keeps_code_until_the_end),
    ),
    "request-by-level": ("a failure does not hold: a new command needs no edge", wraps("scan", _repeats_after_failure)),
    "words-taken-at-sending": ("command words are taken after the send wait", _reads_words_again(on_retry=False)),
    "words-taken-at-retry": ("command words are taken again for a retry", _reads_words_again(on_retry=True)),
    "words-taken-at-reply": (
        "command words are taken again for the reply",
        wraps("error_in", _judges_by_present_station),
    ),
    "abort-spares-send-wait": (
        "an abort does not stop the timer of the send wait",
        _abort_spares(lambda port: not port.awaiting and not port.retried and port.station),
    ),
    "abort-spares-retry-wait": (
        "an abort does not stop the timer of the retry wait",
        _abort_spares(lambda port: not port.awaiting and port.retried),
    ),
    "abort-spares-broadcast-delay": (
        "an abort does not stop the timer of the broadcast delay",
        _abort_spares(lambda port: port.station == BROADCAST),
    ),
    "unrequested-timeout": ("settings have effect without a request: the timeout", unrequested(Master.RECEIVE_TIMEOUT)),
    "unrequested-broadcast-delay": (
        "settings have effect without a request: the broadcast delay",
        unrequested(Master.BROADCAST_DELAY),
    ),
    "keeps-late-reply": ("a late reply is taken for the next command", keeps_idle_bytes),
    "listens-in-send-wait": ("a frame in the send wait is taken as the reply", wraps("begin", _listens_in_send_wait)),
    "idle-in-prog": (
        "nothing works in PROG mode",
        wraps("begin", lambda port, sound: sound() if port.device.running else None),
    ),
    "timeout-from-request-relay": (
        "the timeout starts before the send wait, not after each request",
        _shifts(Master.RECEIVE_TIMEOUT, lambda port: -_send_wait(port) * (not port.retried)),
    ),
    "timeout-short-on-retry": (
        "the timeout starts at the error, not after each request",
        _shifts(Master.RECEIVE_TIMEOUT, lambda port: -port.relays.seconds(Master.RETRY_WAIT) * bool(port.retried)),
    ),
    "send-wait-on-retry": ("the retry wait starts a send wait after the error", _shifts(Master.RETRY_WAIT, _send_wait)),
    "broadcast-delay-from-relay": (
        "the broadcast delay starts before the send wait, not after the request",
        _shifts(Master.BROADCAST_DELAY, lambda port: -_send_wait(port)),
    ),
    "first-byte-stops-timeout": (
        "a reply that breaks off stops the timeout",
        wraps("take_in", first_byte_stops_timeout),
    ),
    "first-byte-restarts-timeout": (
        "a reply that breaks off starts the timeout again",
        wraps("take_in", _first_byte_restarts_timeout),
    ),
    "timeout-outlives-reply": ("the end of the reply stops no timeout", wraps("judge", _timeout_outlives_reply)),
    "user-exception-taken": (
        "the exception of a user-defined function is stored as a reply",
        _judges(lambda port, frame: 0 if port.function == Master.USER_DEFINED and _is_exception(frame) else None),
    ),
    "write-reply-any-station": (
        "a reply of function 10H from another station is no error",
        _judges(lambda port, frame: 0 if frame[1] == 0x10 and frame[0] != port.station else None),
    ),
    "any-exception-believed": (
        "a spoiled exception is believed",
        _judges(lambda _, frame: frame[2] if _is_exception(frame) else None),
    ),
    "stores-spoiled-reply": ("a spoiled reply is stored", wraps("error_in", _stores_before_judging)),
    "ends-at-first-crc": (
        "awkward data with a frame inside ends at its CRC",
        wraps("error_in", _ends_at_first_crc),
    ),
    "strips-nul": (
        "awkward data whose CRC ends in NUL loses that byte",
        wraps("error_in", lambda _, sound, frame: sound(frame and frame.rstrip(b"\0"))),
    ),
    "keeps-high-byte": ("unused high bytes are not cleared", wraps("store", _keeps_high_bytes)),
    "foreign-not-retried": (
        "the error of another station's reply is not retried",
        _retries_only(lambda port, frame: not frame or frame[0] == port.station),
    ),
    "retries-used-up": ("a second command has not all its retries", wraps("begin", _keeps_retry_count)),
    "broadcasts-17": ("of the bad commands, the broadcasts, 17H is not refused", _broadcasts(0x17, True)),
    "broadcasts-0b": ("of the bad commands, the broadcasts, 0BH is not refused", _broadcasts(0x0B, True)),
    "user-not-broadcast": ("a user-defined broadcast is refused", _broadcasts(Master.USER_DEFINED, False)),
    "count-signed": (
        "a bad command with large numbers is not refused: 03H with 32769",
        _reads_as(Master.READ_COUNT, lambda count: count & 0x7FFF),
    ),
    "function-top-bit": (
        "of the bad commands, the functions, 83H is not refused",
        _reads_as(Master.FUNCTION, lambda code: 0x03 if code == 0x83 else code),
    ),
    "user-limit-low": ("data of extreme length is refused: 253 bytes", _refuses(lambda pdu: len(pdu) == 253)),
    "last-write-refused": (
        "writes do not reach the last of the addresses",
        _refuses(lambda pdu: pdu[:3] == b"\x10\xff\xff"),
    ),
    "coil-by-low-byte": ("a coil is not on by the high byte alone", wraps("compose", _coil_by_low_byte)),
}

DEFECTS = tuple(Defect(f"master-{name}", summary, kv_master, patch) for name, (summary, patch) in _PATCHES.items())
