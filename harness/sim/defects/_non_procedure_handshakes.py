"""Defects in the relays, settings and queue of non-procedure mode."""

from collections.abc import Sequence
from typing import Any

from harness.catalog.kv_control import NonProcedure, Register
from harness.sim.defects._mode_fits import free
from harness.sim.defects._request_patches import loses
from harness.sim.defects.defect import Defect, Sound, around, wraps
from harness.sim.defects.relay_patches import never_falls, never_rises
from harness.sim.ports._streams import NonProcedurePort


def _has_one_length(port: NonProcedurePort, sound: Sound, data: bytes) -> None:
    sound(data)
    if port.waiting:
        port.relays.set(NonProcedure.RECEIVED_LENGTH, len(port.waiting[-1]))


def _counts_length_down(port: NonProcedurePort, sound: Sound) -> None:
    sound()
    port.relays.set(NonProcedure.SEND_LENGTH, 0)


def _drops_read_request(port: NonProcedurePort, sound: Sound) -> None:
    sound()
    port.relays.set(NonProcedure.RECEIVED, 0)


def _clear_keeps_queue(port: NonProcedurePort, sound: Sound, change: object) -> Any:
    waiting = port.waiting
    done = sound(change)
    if change:
        port.waiting = waiting
    return done


def _keeps_setting_error(port: NonProcedurePort, sound: Sound, on: bool) -> None:
    before = port.relays.get(NonProcedure.BAD_SETTING)
    sound(on)
    if before:
        port.relays.set(NonProcedure.BAD_SETTING, 1)


def _defaults_stay_inside(port: NonProcedurePort, sound: Sound, on: bool) -> None:
    before = port.relays.words(NonProcedure.FORMAT, 8)
    sound(on)
    port.relays.put(NonProcedure.FORMAT, before)


def _overtakes(port: Any, sound: Sound) -> None:
    port.waiting.reverse()
    sound()
    port.waiting.reverse()


def _defaults_seven_words(_: object, sound: Sound, first: Register, values: Sequence[int]) -> None:
    sound(first, values[:7] if first == NonProcedure.FORMAT else values)


def _keeps_read_request(port: Any, sound: Sound) -> None:
    before = port.relays.get(NonProcedure.RECEIVED)
    sound()
    port.relays.set(NonProcedure.RECEIVED, before)


def _defaults_once(port: NonProcedurePort) -> None:
    is_used = False

    def scan(sound: Sound) -> None:
        nonlocal is_used
        is_used = is_used and bool(port.relays.get(NonProcedure.DEFAULTS))
        sound()

    def switch(sound: Sound, on: bool) -> None:
        nonlocal is_used
        asked = port.relays.get(NonProcedure.DEFAULTS)
        port.relays.set(NonProcedure.DEFAULTS, asked and not is_used)
        sound(on)
        port.relays.set(NonProcedure.DEFAULTS, asked)
        is_used = is_used or bool(on and asked)

    around(port, "scan", scan)
    around(port, "switch", switch)


DEFECTS = (
    Defect(
        "free-queue-has-one-length",
        "a waiting message is handed over with the length of the newest",
        free,
        wraps("hand_over", _has_one_length),
    ),
    Defect(
        "free-send-length-counts-down",
        "sending counts the send length word down to 0",
        free,
        wraps("start_sending", _counts_length_down),
    ),
    Defect(
        "free-send-drops-read-request",
        "in normal mode the read request falls with the send request",
        free,
        wraps("stop_sending", _drops_read_request),
    ),
    Defect(
        "free-clear-keeps-queue",
        "a sequence clear keeps the messages that wait",
        free,
        wraps("clear_sequence", _clear_keeps_queue),
    ),
    Defect(
        "free-read-done-lost-beside-send",
        "read done is lost if it rises with a send request",
        free,
        loses(NonProcedure.TAKEN, NonProcedure.SEND),
    ),
    Defect(
        "free-setting-error-sticks",
        "the setting error stays ON when it is enabled with a sound format",
        free,
        wraps("switch", _keeps_setting_error),
    ),
    Defect(
        "free-defaults-not-shown",
        "the defaults take effect and are not stored in the format words",
        free,
        wraps("switch", _defaults_stay_inside),
    ),
    Defect("free-newest-first", "waiting messages are handed over newest first", free, wraps("offer", _overtakes)),
    Defect(
        "free-setting-error-dead",
        "an unusable format does not raise the setting error",
        free,
        never_rises(NonProcedure.BAD_SETTING),
    ),
    Defect("free-ready-sticks", "ready stays ON after enable falls", free, never_falls(NonProcedure.READY)),
    Defect(
        "free-defaults-skip-length",
        "the defaults leave the receive length as it was",
        free,
        wraps("relays.put", _defaults_seven_words),
    ),
    Defect(
        "free-response-request-sticks",
        "in response mode the read request does not fall with the send request",
        free,
        wraps("stop_sending", _keeps_read_request),
    ),
    Defect(
        "free-defaults-once", "a defaults request that stays ON acts on the first enable only", free, _defaults_once
    ),
)
