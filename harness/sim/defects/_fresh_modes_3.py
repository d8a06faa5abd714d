"""What one operation leaves behind for the next, or does to another, in the modes that a ladder drives."""

from typing import Any

from harness.catalog._plc_link import SharedArea
from harness.catalog.czk_master import Error, Helper
from harness.catalog.kv_control import Change, Link, Master, NonProcedure, Register, Setting, Slave
from harness.protocols.modbus import MAX_PDU, Table
from harness.sim.defects.czk_master import helped
from harness.sim.defects.defect import Defect, Patch, Sound, wraps
from harness.sim.defects.kv_modbus import ladder, master, slave
from harness.sim.defects.plc_link import station
from harness.sim.defects.relay_patches import applies
from harness.sim.defects.streams import free, text
from harness.sim.ports._czk_master import CzkMasterPort
from harness.sim.ports._kv_master import BadCommand, KvMasterPort
from harness.sim.ports._kv_slave import KvSlavePort
from harness.sim.ports._plc_link import LinkPort
from harness.sim.ports._streams import NonProcedurePort, StreamPort

_RING_BYTES = 2048


def loses(lost: Register, beside: Register) -> Patch:
    """Of two relays that rise in one scan."""

    def scan(port: Any, sound: Sound) -> None:
        relays = port.relays
        if all(relays.get(each) > relays._seen.get(each, 0) for each in (lost, beside)):
            relays.edge(lost)
        sound()

    return wraps("scan", scan)


def _times(setting: Setting, most_ticks: int, *, wrapping: bool) -> Patch:
    def seconds(port: Any, sound: Sound, asked: Setting) -> float:
        ticks = port.relays.applied[asked]
        kept = ticks & most_ticks if wrapping else min(ticks, most_ticks)
        return float(sound(asked) * (kept / ticks if asked is setting and ticks else 1))

    return wraps("relays.seconds", seconds)


def _takes_overlong_reply(_: object, sound: Sound, frame: bytes | None) -> Any:
    return 0 if frame and len(frame) > MAX_PDU + 3 else sound(frame)


def _frame_ends_retry_wait(port: KvMasterPort, sound: Sound, data: bytes) -> None:
    if port.retried and not port.awaiting and port.relays.get(Master.BUSY):
        port.cancel()
        port.unless_cancelled(port.timeline.time + port.reply_delay, port.attempt)
    sound(data)


def _abort_keeps_retries(port: KvMasterPort) -> None:
    used = 0

    def release(_: object, sound: Sound) -> None:
        nonlocal used
        used = port.retried * port.relays.get(Master.BUSY)
        sound()

    def begin(_: object, sound: Sound) -> None:
        sound()
        port.retried = used

    wraps("release", release)(port)
    wraps("begin", begin)(port)


def _caches_request(port: KvMasterPort) -> None:
    last: dict[tuple[int, ...], object] = {}

    def compose(_: object, sound: Sound) -> object:
        request, head = sound(), tuple(port.relays.words(Master.FUNCTION, 9))
        if port.function != 0x17 or head not in last:
            last.clear()
        return last.setdefault(head, request)

    wraps("compose", compose)(port)


def _advances_address(port: KvMasterPort, sound: Sound, pdu: bytes) -> None:
    sound(pdu)
    if port.function == 0x04:
        port.relays.set(Master.READ_ADDRESS, port.relays.get(Master.READ_ADDRESS) + pdu[1] // 2 & 0xFFFF)


def _checks_unused_count(port: KvMasterPort, sound: Sound) -> Any:
    if port.function == 0x06 and port.relays.get(Master.WRITE_COUNT) > 1:
        raise BadCommand(Master.BAD_COUNT)
    return sound()


def _station_applies_timing(port: KvSlavePort, sound: Sound, change: Change) -> Any:
    if accepted := sound(change):
        port.relays.take_settings(Slave.TIMING)
    return accepted


def _station_drops_delay(port: KvSlavePort, sound: Sound, change: Change) -> Any:
    port.relays.applied[Slave.SEND_DELAY] = 0
    return sound(change)


def _sends_only_after_a_new_length(port: StreamPort) -> None:
    last = b""

    def outgoing(_: object, sound: Sound) -> bytes:
        nonlocal last
        data: bytes = sound()
        last = last if len(data) == len(last) and data[:1] == last[:1] else data
        return last

    wraps("outgoing", outgoing)(port)


def _ring_end_spoils_a_byte(port: StreamPort) -> None:
    count = 0

    def clear(_: object, sound: Sound) -> None:
        nonlocal count
        count = 0
        sound()

    def hand_over(_: object, sound: Sound, data: bytes) -> None:
        nonlocal count
        at, count = _RING_BYTES - count, (count + len(data)) % _RING_BYTES
        sound(data[:at] + b"\0" + data[at + 1 :] if at < len(data) else data)

    wraps("clear", clear)(port)
    wraps("hand_over", hand_over)(port)


def _trusts_receive_length(port: NonProcedurePort, sound: Sound) -> int:
    return int(max(sound(), port.framing.receive_length))


def _clearing_rejoins(port: LinkPort, sound: Sound, change: Change) -> Any:
    port.relays.show(Link.DETACHED, 0)
    return sound(change)


def _compares_low_bytes(port: LinkPort, sound: Sound, area: SharedArea, cells: range, sender: LinkPort) -> None:
    own, theirs = (each.device.cells(each.device.model.memory.kind(area.whole.prefix)) for each in (port, sender))
    if any((own[at] ^ theirs[at]) & 0xFF for at in cells):
        sound(area, cells, sender)


def _bad_operand_sends_last(port: CzkMasterPort, sound: Sound, code: int) -> None:
    if code == Error.BAD_COUNT and port.pdu and port.registers[Helper.RETRIES]:
        port.send(port.frame())
    sound(code)


def _clears_word_before(port: CzkMasterPort, sound: Sound, table: Table, values: tuple[int, ...]) -> None:
    sound(table, values)
    if port.first > Helper.DATA:
        port.registers[port.first - 1] = 0


def _takes_any_count_of_coils(port: CzkMasterPort, sound: Sound, frame: bytes | None) -> Any:
    code = sound(frame)
    return 0 if code == Error.FORMAT and port.pdu[0] == 0x01 else code


_MASTER = {
    "overlong-reply-taken": ("a reply of more than 256 bytes is no error", wraps("error_in", _takes_overlong_reply)),
    "retry-wait-9-bits": ("the retry wait wraps round at 5.12 s", _times(Master.RETRY_WAIT, 0x1FF, wrapping=True)),
    "send-wait-stops-at-255": ("no send wait lasts over 2.55 s", _times(Master.SEND_WAIT, 0xFF, wrapping=False)),
    "frame-ends-retry-wait": ("bytes on the line end the retry wait early", wraps("take_in", _frame_ends_retry_wait)),
    "abort-keeps-retries": ("the retries of an aborted command count against the next", _abort_keeps_retries),
    "caches-request": ("function 17H is sent with its old data unless another word changed", _caches_request),
    "advances-address": ("function 04H moves the read address on", wraps("store", _advances_address)),
    "checks-unused-count": ("a left-over write count spoils function 06H", wraps("compose", _checks_unused_count)),
    "send-lost-beside-settings": (
        "a send request that rises with a settings request is lost",
        loses(Master.SEND, Master.TIMING.request),
    ),
}
_STREAMS = {
    "sends-old-data": (
        "data that begins like the last, at its length, is not read",
        _sends_only_after_a_new_length,
    ),
    "ring-end-spoils-a-byte": (f"every {_RING_BYTES}th byte of a session is received as NUL", _ring_end_spoils_a_byte),
    "trims-end-of-file": (
        "1AH at the end of a message is dropped",
        wraps("hand_over", lambda _, sound, data: sound(data.removesuffix(b"\x1a"))),
    ),
}
_ADPRW = {
    "long-timeout-wraps": ("a timeout above 6.55 s wraps round", wraps("patience", lambda _, sound: sound() % 6.5536)),
    "bad-operand-sends-last": (
        "with retries set, a bad count sends the request before it again",
        wraps("end", _bad_operand_sends_last),
    ),
    "clears-word-before": ("a read clears the register before its data", wraps("store", _clears_word_before)),
    "any-count-of-coils": ("a reply to 01H may have any length", wraps("error_in", _takes_any_count_of_coils)),
}

DEFECTS = (
    *(Defect(f"master-{name}", summary, master, patch) for name, (summary, patch) in _MASTER.items()),
    *(Defect(f"text-{name}", summary, text, patch) for name, (summary, patch) in _STREAMS.items()),
    *(Defect(f"free-{name}", summary, free, patch) for name, (summary, patch) in _STREAMS.items()),
    *(Defect(f"adprw-{name}", summary, helped, patch) for name, (summary, patch) in _ADPRW.items()),
    Defect(
        "send-delay-low-byte",
        "a send delay whose low byte is in range is applied as that byte",
        slave,
        applies(Slave.SEND_DELAY, lambda ticks: ticks & 0xFF if ticks & 0xFF in Slave.SEND_DELAY.values else None),
    ),
    Defect(
        "station-applies-timing",
        "a change of number also applies timing that was not requested",
        ladder,
        wraps("renumber", _station_applies_timing),
    ),
    Defect(
        "station-drops-send-delay",
        "a station request ends the send delay, though that is still shown",
        slave,
        wraps("renumber", _station_drops_delay),
    ),
    Defect(
        "free-read-done-lost-beside-send",
        "read done is lost if it rises with a send request",
        free,
        loses(NonProcedure.TAKEN, NonProcedure.SEND),
    ),
    Defect(
        "free-word-unit-takes-512",
        "in word units a receive length above 256 is believed",
        free,
        wraps("capacity", _trusts_receive_length),
    ),
    Defect(
        "link-clearing-rejoins",
        "a clearing request lets the detached stations rejoin",
        lambda port: station(port) and port.station == 0,
        wraps("clear", _clearing_rejoins),
    ),
    Defect(
        "link-clear-lost-beside-number",
        "a clearing request that rises with a station request is lost",
        station,
        loses(Link.CLEAR_FAULTS.request, Link.NUMBERING.request),
    ),
    Defect(
        "link-compares-low-bytes",
        "a change of high bytes alone does not reach it",
        station,
        wraps("copy", _compares_low_bytes),
    ),
)
