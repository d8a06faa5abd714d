"""Defects in the retries of a KV Nano's Modbus master."""

from typing import Any

from harness.catalog.kv_control import Change, Master
from harness.protocols.framing import crc16
from harness.sim.defects._master_patches import cuts_time
from harness.sim.defects._mode_fits import kv_master
from harness.sim.defects.defect import Defect, Sound, wraps
from harness.sim.defects.relay_patches import applies
from harness.sim.ports._kv_master import KvMasterPort


def _shares_one_buffer(port: Any) -> None:
    heard = b""

    def send(_: object, sound: Sound, request: bytes) -> Any:
        return sound((heard + request[len(heard) :])[: len(request)] if port.retried else request)

    def judge(_: object, sound: Sound, reply: bytes | None) -> None:
        nonlocal heard
        heard = (reply or b"") + (heard[len(reply or b"") :] if port.retried else b"")
        sound(reply)

    wraps("send", send)(port)
    wraps("judge", judge)(port)


def _keeps_fragment(port: Any, sound: Sound) -> None:
    left = port._buffer if port.retried and not port.is_whole(port._buffer) else b""
    sound()
    port._buffer = left


def _keeps_code_of_retry(port: KvMasterPort) -> None:
    def error_in(_: object, sound: Sound, frame: bytes | None) -> Any:
        if code := sound(frame):
            port.relays.set(Master.ERROR, code)
        return code

    def end(_: object, sound: Sound, code: int) -> None:
        earlier = port.relays.get(Master.ERROR)
        sound(code)
        port.relays.set(Master.ERROR, code or earlier)

    wraps("error_in", error_in)(port)
    wraps("end", end)(port)


def _retries_bad_command(port: KvMasterPort, sound: Sound, code: int) -> None:
    is_bad = code in (Master.BAD_FUNCTION, Master.BAD_COUNT)
    if is_bad and port.pdu and port.relays.applied[Master.RETRIES]:
        port.send(port.frame())
    sound(code)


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


def _appends_crc_again(port: KvMasterPort, sound: Sound, frame: bytes) -> Any:
    for _ in range(port.retried):
        frame += crc16(frame)
    return sound(frame)


def _keeps_retries(port: KvMasterPort, sound: Sound, change: Change) -> object:
    before = port.relays.applied[Master.RETRIES]
    result = sound(change)
    if not port.relays.get(Master.RETRIES.wanted):
        port.relays.show(Master.RETRIES, before)
    return result


DEFECTS = (
    Defect(
        "master-retry-sends-reply",
        "a spoiled reply overwrites the request that the retry sends",
        kv_master,
        _shares_one_buffer,
    ),
    Defect(
        "master-retry-keeps-fragment",
        "a reply that broke off spoils the reply to the retry",
        kv_master,
        wraps("attempt", _keeps_fragment),
    ),
    Defect(
        "master-code-survives-retry",
        "a retry that succeeds leaves the error code of the first try",
        kv_master,
        _keeps_code_of_retry,
    ),
    Defect(
        "master-bad-command-sends-last",
        "with retries set, a bad command sends the request before it again",
        kv_master,
        wraps("end", _retries_bad_command),
    ),
    Defect(
        "master-retry-wait-9-bits",
        "the retry wait wraps round at 5.12 s",
        kv_master,
        cuts_time(Master.RETRY_WAIT, 0x1FF, wrapping=True),
    ),
    Defect(
        "master-frame-ends-retry-wait",
        "bytes on the line end the retry wait early",
        kv_master,
        wraps("take_in", _frame_ends_retry_wait),
    ),
    Defect(
        "master-abort-keeps-retries",
        "the retries of an aborted command count against the next",
        kv_master,
        _abort_keeps_retries,
    ),
    Defect(
        "master-retry-appends-crc",
        "each retry has one more CRC at its end",
        kv_master,
        wraps("send", _appends_crc_again),
    ),
    Defect(
        "retry-wait-limit-100",
        "a retry wait above 1 s is applied as 1 s",
        kv_master,
        applies(Master.RETRY_WAIT, lambda wanted: 100 if wanted > 100 else None),
    ),
    Defect(
        "master-retries-never-back-to-0",
        "a retry count of 0 leaves the count as it was",
        kv_master,
        wraps("relays.take_settings", _keeps_retries),
    ),
)
