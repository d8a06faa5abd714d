"""Defects of text and non-procedure mode that show only with awkward data, or in the middle of a handshake."""

from collections.abc import Callable
from dataclasses import astuple, replace
from typing import Any

from harness.catalog.hardware import Interface, Mode
from harness.catalog.kv_control import Framing, NonProcedure, Register, Signals, Text
from harness.protocols.storage import STX, marker
from harness.sim.defects._mode_fits import free, text
from harness.sim.defects._request_patches import acts_on_level, pulses
from harness.sim.defects.defect import Defect, Fits, Patch, Sound, wraps
from harness.sim.defects.relay_patches import driven
from harness.sim.ports._streams import NonProcedurePort, StreamPort, TextPort

_CHARACTER_TIMEOUT = 0.5


def _in_both(name: str, summary: str, patch: Patch, condition: Fits = bool) -> tuple[Defect, Defect]:
    return (
        Defect(f"text-{name}", summary, driven(Mode.TEXT, condition), patch),
        Defect(f"free-{name}", summary, driven(Mode.NON_PROCEDURE, condition), patch),
    )


def _sends(edit: Callable[[bytes], bytes]) -> Patch:
    return wraps("outgoing", lambda _, sound: edit(sound()))


def _hears(edit: Callable[[bytes], bytes]) -> Patch:
    return wraps("take_in", lambda _, sound, data: sound(edit(data)))


def _seven_bits(data: bytes) -> bytes:
    return bytes(byte & 0x7F for byte in data)


def _framing(edit: Callable[[Framing], Framing]) -> Patch:
    def switch(port: NonProcedurePort, sound: Sound, on: bool) -> None:
        sound(on)
        port.framing = edit(port.framing)

    return wraps("switch", switch)


def _forgets_in_a_pause(applies: Callable[[Any], object] = bool) -> Patch:
    def take_in(port: StreamPort, sound: Sound, data: bytes) -> None:
        def expire() -> None:
            if port.gathered is gathered and applies(port):
                port.gathered = None

        sound(data)
        gathered = port.gathered
        port.device.later(port.timeline.time + _CHARACTER_TIMEOUT, expire)

    return wraps("take_in", take_in)


def _terminator_overruns(port: StreamPort, sound: Sound, data: bytes) -> None:
    sound(data)
    if len(data) == port.capacity():
        port.relays.set(port.registers.RECEIVED_DATA.after(port.registers.WORDS), 0)


def _done_at_once(port: StreamPort, sound: Sound, data: bytes) -> float:
    sound(data)
    return port.timeline.time


def _timed_from_request(port: NonProcedurePort, sound: Sound, data: bytes) -> float:
    end: float = sound(data)
    return port.timeline.time if port.framing.mode == NonProcedure.RESPONSE else end


def _deaf_while_sending(port: StreamPort, sound: Sound, data: bytes) -> None:
    if port.timeline.time - len(data) * port.endpoint.bus.character_time >= port.tap.free_at:
        sound(data)


def _shares_buffer(port: StreamPort, sound: Sound, data: bytes) -> object:
    port.gathered = None
    return sound(data)


def _runs_past_new_length(port: StreamPort, sound: Sound) -> None:
    if port.tap.free_at > port.timeline.time and port.relays.get(port.registers.SEND_LENGTH) == 1:
        port.send(b"?" * port.capacity())
    sound()


def _done_while_held(port: NonProcedurePort, sound: Sound, send: Callable[[], object]) -> None:
    sound(send)
    if not port.is_clear_to_send():
        port.relays.set(NonProcedure.SENT, 1)


def _sends_at_the_fall(port: NonProcedurePort, sound: Sound) -> None:
    sound()
    if port.may_send() and port.outgoing() != getattr(port, "last_sent", port.outgoing()):
        port.send(port.outgoing())


def _resends_changed_data(port: NonProcedurePort) -> None:
    def start(port: NonProcedurePort, sound: Sound) -> None:
        vars(port)["last_sent"] = port.outgoing()
        sound()

    wraps("start_sending", start)(port)
    wraps("stop_sending", _sends_at_the_fall)(port)


def _restart_keeps_count(port: TextPort) -> None:
    lost = 0

    def take_byte(port: TextPort, sound: Sound, byte: bytes) -> None:
        nonlocal lost
        if byte == STX:
            lost = len(port.gathered or b"")
        if byte == STX or lost + len(port.gathered or b"") <= port.capacity():
            sound(byte)

    wraps("take_byte", take_byte)(port)


def _no_resync(port: NonProcedurePort, sound: Sound, data: bytes) -> None:
    header = marker(port.framing.receive_header)
    sound(data.replace(header[:1] + header, header[1:]) if len(header) == 2 else data)


def _second_header_byte_suffices(port: NonProcedurePort, sound: Sound, data: bytes) -> None:
    header = marker(port.framing.receive_header)
    sound(header[:1] + data if len(header) == 2 and data.startswith(header[1:]) else data)


def _markers_take_room(port: NonProcedurePort, sound: Sound) -> object:
    return sound() - len(marker(port.framing.receive_header))


def _receives_unlatched(port: NonProcedurePort, sound: Sound, data: bytes) -> None:
    port.framing = replace(port.framing, receive_delimiter=port.relays.get(NonProcedure.FORMAT.after(6)))
    sound(data)


def _defaults_while_enabled(port: NonProcedurePort, sound: Sound) -> None:
    if port.enabled and port.relays.get(NonProcedure.DEFAULTS):
        port.relays.put(NonProcedure.FORMAT, astuple(Framing()))
    sound()


def _read_done_level(port: NonProcedurePort, sound: Sound) -> None:
    if port.relays.get(NonProcedure.TAKEN) and port.waiting:
        port.waiting.popleft()
    sound()


def _asks_again(port: NonProcedurePort, sound: Sound, data: bytes) -> None:
    sound(data)
    if port.framing.mode == NonProcedure.RESPONSE:
        port.unless_cancelled(port.timeline.time + 0.05, port.start_sending)


def _clear_only_in_normal_mode(port: NonProcedurePort, sound: Sound, change: object) -> object:
    gathered, result = port.gathered, sound(change)
    if change and port.framing.mode != NonProcedure.NORMAL:
        port.gathered = gathered
    return result


def _clear_keeps_timer(port: NonProcedurePort, sound: Sound, change: object) -> object:
    if change and port.relays.get(NonProcedure.SEND) and port.framing.timeout:
        return True
    return sound(change)


def _timer_runs(when: Callable[[NonProcedurePort], object], path: str) -> Patch:
    def start(port: NonProcedurePort, sound: Sound, *arguments: object) -> object:
        result = sound(*arguments)
        if port.enabled and port.framing.timeout and when(port):
            port.unless_cancelled(port.timeline.time + port.timeout(), port.spoil)
        return result

    return wraps(path, start)


def _any_byte_ends_timer(*, restarts: bool) -> Patch:
    def take_in(port: NonProcedurePort, sound: Sound, data: bytes) -> None:
        if port.framing.mode == NonProcedure.RESPONSE and port.framing.timeout:
            port.cancel()
            if restarts:
                port.unless_cancelled(port.timeline.time + port.timeout(), port.spoil)
        sound(data)

    return wraps("take_in", take_in)


def _timer_keeps_its_count(port: NonProcedurePort) -> None:
    used = 0.0

    def complete(port: NonProcedurePort, sound: Sound, data: bytes) -> None:
        nonlocal used
        used += port.timeline.time - port.tap.free_at
        sound(data)

    def switch(_: NonProcedurePort, sound: Sound, on: bool) -> None:
        nonlocal used
        used = 0.0
        sound(on)

    wraps("complete", complete)(port)
    wraps("switch", switch)(port)
    wraps("timeout", lambda _, sound: sound() - used)(port)


def _judges_low_byte(_: NonProcedurePort, sound: Sound, framing: Framing) -> object:
    return sound(replace(framing, mode=framing.mode & 0xFF))


def _pulse(name: str, relay: Register, fits: Fits) -> Defect:
    return Defect(name, f"the relay for {relay.label} falls by itself, and does not stay", fits, pulses(relay))


def _is_response(port: NonProcedurePort) -> bool:
    return port.framing.mode == NonProcedure.RESPONSE


def _eight_bits(port: Any) -> bool:
    return not port.bus.framing.startswith("7")


DEFECTS = (
    *_in_both("send-stops-at-nul", "not every byte value is sent: NUL ends it", _sends(lambda it: it.split(b"\0")[0])),
    *_in_both("sends-7-bits", "not every byte value is sent: bit 7 is lost", _sends(_seven_bits), _eight_bits),
    *_in_both("drops-nul", "not every byte value is received: NUL", _hears(lambda it: it.replace(b"\0", b""))),
    *_in_both("drops-xoff", "not every byte value is received: XOFF", _hears(lambda it: it.replace(b"\x13", b""))),
    *_in_both("hears-7-bits", "not every byte value is received: bit 7 is lost", _hears(_seven_bits), _eight_bits),
    *_in_both("pause-ends-message", "a pause drops the message so far", _forgets_in_a_pause()),
    *_in_both(
        "terminator-overruns",
        "the longest message does not stay in its area",
        wraps("hand_over", _terminator_overruns),
    ),
    *_in_both("sent-early", "sent is shown before the last byte has left", wraps("send", _done_at_once)),
    *_in_both(
        "half-duplex",
        "it receives nothing while it sends",
        wraps("take_in", _deaf_while_sending),
        lambda port: port.bus.interface is not Interface.RS485_2W,
    ),
    *_in_both("one-buffer", "sending does not keep what is being received", wraps("send", _shares_buffer)),
    *_in_both("send-runs-away", "a send does not end if its length words change", wraps("scan", _runs_past_new_length)),
    Defect("text-restart-keeps-count", "a second STX does not give back the room", text, _restart_keeps_count),
    _pulse("text-parity-error-pulses", Text.LINE_ERROR, text),
    _pulse("break-request-pulses", Signals.BREAKING, free),
    _pulse("free-sequence-clear-done-pulses", NonProcedure.CLEARING.done, free),
    Defect(
        "free-sent-while-cs-low",
        "sent is shown while a low CS holds the data back",
        driven(
            Mode.NON_PROCEDURE,
            lambda port: port.port.flow_control and port.bus.control_lines and port.device.simulation.answers == 1,
        ),
        wraps("once_clear", _done_while_held),
    ),
    Defect("free-sends-at-the-fall", "new data is sent when the request falls, not once", free, _resends_changed_data),
    Defect("free-header-no-resync", "half a header hides the whole one after it", free, wraps("take_in", _no_resync)),
    Defect("free-half-header-taken", "half a header is a header", free, wraps("take_in", _second_header_byte_suffices)),
    Defect(
        "free-delimiter-no-resync",
        "data that ends in a part of the delimiter hides the delimiter",
        free,
        _hears(lambda it: it.replace(b"\r\r\n", b"\r\r")),
    ),
    Defect(
        "free-delimiter-7-bits",
        "a delimiter may not be any code: bit 7 is lost",
        driven(Mode.NON_PROCEDURE, _eight_bits),
        _framing(lambda it: replace(it, receive_delimiter=it.receive_delimiter & 0x7F7F)),
    ),
    Defect(
        "free-header-takes-room",
        "the longest data does not fit between the markers",
        free,
        wraps("capacity", _markers_take_room),
    ),
    Defect(
        "free-fixed-length-ends-at-cr-lf",
        "a fixed length does not take every byte value",
        free,
        _framing(lambda it: replace(it, receive_delimiter=it.receive_delimiter or 0x0D0A * (it.receive_length > 99))),
    ),
    Defect(
        "free-fixed-length-times-out",
        "a fixed length does not wait through a pause",
        free,
        _forgets_in_a_pause(lambda port: not port.framing.receive_delimiter),
    ),
    Defect(
        "free-fixed-length-hides-delimiter",
        "a delimiter does not end a fixed length early",
        free,
        _framing(lambda it: replace(it, receive_delimiter=0) if 0 < it.receive_length < 256 else it),
    ),
    Defect(
        "free-receive-unlatched",
        "a receive setting takes effect before the next enable",
        free,
        wraps("take_in", _receives_unlatched),
    ),
    Defect(
        "free-defaults-at-once", "defaults do not wait for enable to rise", free, wraps("scan", _defaults_while_enabled)
    ),
    Defect(
        "free-read-done-level", "read done that is held takes more messages", free, wraps("offer", _read_done_level)
    ),
    Defect("free-asks-again", "a response is asked for again", free, wraps("complete", _asks_again)),
    Defect(
        "free-clear-level",
        "a sequence clear acts while it is held, not only when it rises",
        free,
        acts_on_level(NonProcedure.CLEARING.request),
    ),
    Defect(
        "free-clear-normal-only",
        "a sequence clear forgets the header only in normal mode",
        free,
        wraps("clear_sequence", _clear_only_in_normal_mode),
    ),
    Defect(
        "free-mode-high-byte-ignored", "a setting far out of range is taken", free, wraps("is_usable", _judges_low_byte)
    ),
    Defect(
        "free-timeout-from-request",
        "the timeout starts before the last byte has left",
        free,
        wraps("send", _timed_from_request),
    ),
    Defect(
        "free-timeout-from-idle",
        "the timeout starts when nothing has been sent",
        free,
        _timer_runs(_is_response, "clear_sequence"),
    ),
    Defect(
        "free-timeout-in-normal-mode",
        "the timeout is not for response mode only",
        free,
        _timer_runs(lambda port: not _is_response(port), "start_sending"),
    ),
    Defect("free-timeout-adds-up", "the timeout does not start anew with each request", free, _timer_keeps_its_count),
    Defect(
        "free-timeout-stopped-by-noise",
        "what is no response stops the timeout",
        free,
        _any_byte_ends_timer(restarts=False),
    ),
    Defect(
        "free-timeout-restarted-by-noise",
        "what is no response restarts the timeout",
        free,
        _any_byte_ends_timer(restarts=True),
    ),
    Defect(
        "free-timeout-outlives-clear",
        "a sequence clear does not stop the timeout",
        free,
        wraps("clear_sequence", _clear_keeps_timer),
    ),
    Defect(
        "free-timeout-8-bits",
        "a long timeout comes early",
        free,
        _framing(lambda it: replace(it, timeout=it.timeout & 0xFF)),
    ),
    Defect(
        "free-timeout-0-is-default",
        "a timeout of zero stands for a default of 2 s",
        free,
        _framing(lambda it: replace(it, timeout=it.timeout or 200)),
    ),
)
