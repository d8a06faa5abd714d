"""Defects of a KV Nano's Modbus slave: its event counter and its other diagnostics."""

from collections.abc import Callable
from typing import Any

from harness.catalog.kv_control import Change, Slave
from harness.catalog.memory import Hazard
from harness.protocols.modbus import (
    BROADCAST,
    CLEAR_COUNTERS,
    EXCEPTION_FLAG,
    LOOP_BACK,
    Diagnostic,
    Function,
    ReadWrite,
    Request,
    written_span,
)
from harness.sim.defects._mode_fits import kv_slave
from harness.sim.defects.defect import Defect, Patch, Sound, around, wraps
from harness.sim.defects.modbus_patches import kv, reply
from harness.sim.ports._kv_slave import KvSlavePort


def _counts_every_broadcast(port: KvSlavePort, sound: Sound, station: int, pdu: bytes) -> None:
    before = port.logic.events
    sound(station, pdu)
    if station == BROADCAST and port.station and written_span(pdu) and pdu[0] != Function.READ_WRITE:
        port.logic.events = min(before + 1, 0xFFFF)
        port.show_events()


def _sub_function_in_a_byte(_: KvSlavePort, sound: Sound, pdu: bytes) -> bytes:
    if pdu[0] != Function.DIAGNOSTICS or len(pdu) < 3:
        return bytes(sound(pdu))
    answer: bytes = sound(pdu[:1] + b"\0" + pdu[2:])
    return answer if answer[0] & EXCEPTION_FLAG else pdu


def _timing_clears_counter(port: KvSlavePort, sound: Sound, change: Change) -> Any:
    port.logic.events = 0
    return sound(change)


def _failure_clears_counter(port: KvSlavePort, sound: Sound, change: Change) -> object:
    port.logic.events = 0
    return sound(change)


def _miscounts(by: int, condition: Callable[[int, bytes], bool]) -> Patch:
    def receive(port: KvSlavePort, sound: Sound, station: int, pdu: bytes) -> None:
        sound(station, pdu)
        if station in (port.station, BROADCAST) and condition(station, pdu):
            port.logic.events = max(0, port.logic.events + by)

    return wraps("receive", receive)


def _counts_exception(code: int) -> Patch:
    def respond(port: KvSlavePort, sound: Sound, pdu: bytes) -> bytes:
        answer: bytes = sound(pdu)
        port.logic.events += answer[0] > 0x80 and answer[1] == code
        return answer

    return wraps("logic.respond", respond)


def _copies_counter_first(port: KvSlavePort) -> None:
    """The word is refreshed when a request comes, before that is counted."""
    shown = [0]

    def respond(sound: Sound, pdu: bytes) -> object:
        shown[0] = port.logic.events
        return sound(pdu)

    around(port.logic, "respond", respond)
    around(port, "show_events", lambda _: port.relays.set(Slave.EVENTS, min(shown[0], port.logic.events)))


def _falls_through_to_clear(port: KvSlavePort, sound: Sound, request: Request) -> object:
    answer = sound(request)
    if isinstance(request, Diagnostic) and request.sub_function == LOOP_BACK:
        port.logic.events = 0
    return answer


def _counts_in_run_only(port: KvSlavePort, sound: Sound, pdu: bytes) -> object:
    before = port.logic.events
    answer = sound(pdu)
    if not port.device.running:
        port.logic.events = min(before, port.logic.events)
    return answer


def _shows_count_with_reply(port: KvSlavePort) -> None:
    unshown = 0

    def receive(_: object, sound: Sound, station: int, pdu: bytes) -> None:
        nonlocal unshown
        before = port.logic.events
        sound(station, pdu)
        if station == BROADCAST:
            unshown += port.logic.events - before
        elif station == port.station:
            unshown = 0
        port.show_events()

    def show_events(_: object, sound: Sound) -> None:
        nonlocal unshown
        unshown = min(unshown, port.logic.events)
        port.relays.set(Slave.EVENTS, port.logic.events - unshown)

    wraps("receive", receive)(port)
    wraps("show_events", show_events)(port)


def _leaves_loop_back_uncounted(port: Any, sound: Sound, pdu: bytes) -> Any:
    before, answer = port.logic.events, sound(pdu)
    if pdu.startswith(Diagnostic(LOOP_BACK, b"").pdu):
        port.logic.events = before
    return answer


def _clears_low_byte(port: Any, sound: Sound, request: Request) -> Any:
    before, answer = port.logic.events, sound(request)
    if request == Diagnostic(CLEAR_COUNTERS):
        port.logic.events = before & 0xFF00
    return answer


def _leaves_17_uncounted(port: Any, sound: Sound, pdu: bytes) -> Any:
    before, answer = port.logic.events, sound(pdu)
    if pdu[0] == Function.READ_WRITE:
        port.logic.events = before
    return answer


def _counts_both_halves(port: Any, sound: Sound, request: Request) -> bytes:
    answer: bytes = sound(request)
    port.logic.events += isinstance(request, ReadWrite)
    return answer


def _takes_back_event(port: Any, sound: Sound, pdu: bytes) -> bytes:
    answer: bytes = sound(pdu)
    if answer[0] & EXCEPTION_FLAG:
        port.logic.events = max(port.logic.events - 1, 0)
    return answer


DEFECTS = (
    Defect(
        "station-failure-clears-counter",
        "the counter survives no failed number",
        kv_slave,
        wraps("renumber", _failure_clears_counter),
    ),
    Defect(
        "counter-word-not-cleared",
        "the counter word follows each kind of request but a clear",
        kv_slave,
        wraps("show_events", lambda port, sound: sound() if port.logic.events else None),
    ),
    Defect("input-read-uncounted", "no read of inputs counts", kv, _miscounts(-1, lambda _, pdu: pdu[0] == 0x02)),
    Defect(
        "mask-broadcast-uncounted",
        "no broadcast of function 16H counts",
        kv,
        _miscounts(-1, lambda station, pdu: station == BROADCAST and pdu[0] == 0x16),
    ),
    Defect("counts-unknown-function", "an unknown function counts as an event", kv, _counts_exception(1)),
    Defect("counts-unmapped-address", "an unmapped address counts as an event", kv, _counts_exception(2)),
    Defect(
        "refused-broadcast-counted",
        "a broadcast write that it refuses counts as an event",
        kv,
        wraps("receive", _counts_every_broadcast),
    ),
    Defect(
        "sub-function-low-byte",
        "08H reads only the low byte of its sub-function, so 010AH clears the counter",
        kv,
        wraps("logic.respond", _sub_function_in_a_byte),
    ),
    Defect(
        "timing-clears-counter",
        "a change of timing clears the event counter",
        kv_slave,
        wraps("relays.take_settings", _timing_clears_counter),
    ),
    Defect("counter-word-one-behind", "CM5009 does not yet show the last request", kv_slave, _copies_counter_first),
    Defect(
        "loop-back-clears-counter",
        "a loop-back also clears the event counter, before it is counted",
        kv,
        wraps("logic.execute", _falls_through_to_clear),
    ),
    Defect(
        "prog-requests-uncounted",
        "the event counter stands still in PROG mode",
        lambda port: kv_slave(port) and port.permissions.allows(Hazard.MODE),
        wraps("logic.respond", _counts_in_run_only),
    ),
    Defect(
        "counter-word-waits-for-reply",
        "CM5009 shows a broadcast only after the next reply",
        kv_slave,
        _shows_count_with_reply,
    ),
    Defect(
        "loop-back-left-uncounted",
        "the event counter skips a loop-back",
        kv,
        wraps("logic.respond", _leaves_loop_back_uncounted),
    ),
    Defect(
        "clear-keeps-high-byte",
        "a clear of the event counter zeroes only its low byte",
        kv,
        wraps("logic.execute", _clears_low_byte),
    ),
    Defect(
        "slave-id-always-run",
        "the slave ID reports RUN in PROG mode",
        kv,
        reply(0x11, lambda pdu: pdu[:-1] + b"\xff"),
    ),
    Defect(
        "read-write-uncounted", "the event counter skips function 17H", kv, wraps("logic.respond", _leaves_17_uncounted)
    ),
    Defect("read-write-counted-twice", "17H counts as two events", kv, wraps("logic.execute", _counts_both_halves)),
    Defect(
        "exception-takes-back-an-event",
        "an exception takes an event off the counter, though none was added",
        kv,
        wraps("logic.respond", _takes_back_event),
    ),
)
