"""Slips in a host link port's session, parser, arithmetic and replies."""

import re
from collections.abc import Sequence
from typing import Any

from harness.catalog.hardware import Mode
from harness.catalog.host_link import COMMENT_LENGTH, FORCES, Part, Place
from harness.protocols.host_link import BAD_COMMAND, CLOSED, Format, is_error
from harness.sim.defects.defect import Defect, Fits, Sound, wraps
from harness.sim.devices._host_link import Refused
from harness.sim.ports._host_link import HostLinkPort

_IDLE_SECONDS = 3.0
_RING_BYTES = 4096


def _linked(condition: Fits = bool) -> Fits:
    return lambda port: port.port.mode is Mode.HOST_LINK and condition(port)


_any = _linked()
_serial = _linked(lambda port: port.host_link.serial)
_runnable = _linked(lambda port: not port.device.program.error and port.device.program.present is not False)


def _answers_cq(port: HostLinkPort, sound: Sound, line: str) -> Any:
    reply = sound(line)
    return CLOSED if line.removeprefix("\n") == "CQ" else reply


def _closes_with_mode(port: HostLinkPort, sound: Sound, running: bool) -> None:
    before = port.device.running
    sound(running)
    port.is_open &= before == running


def _closes_when_idle(port: HostLinkPort) -> None:
    heard_at = 0.0

    def receive(_: object, sound: Sound, line: str) -> Any:
        nonlocal heard_at
        port.is_open &= port.timeline.time - heard_at < _IDLE_SECONDS
        heard_at = port.timeline.time
        return sound(line)

    wraps("receive", receive)(port)


def _copies_past_the_ring(port: HostLinkPort) -> None:
    """A line is copied out of the ring in one piece, so what has wrapped round is missing."""
    position = 0

    def receive(_: object, sound: Sound, line: str) -> Any:
        nonlocal position
        room, position = _RING_BYTES - position, (position + len(line) + 1) % _RING_BYTES
        return sound(line[:room])

    wraps("receive", receive)(port)


def _forces_only_in_run(port: HostLinkPort, sound: Sound, name: str, place: Place, words: list[str]) -> Any:
    if port.device.running or name not in FORCES:
        return sound(name, place, words)
    before = port.logic.load(place, place.operand.part(name), port.logic.most_forced)
    reply = sound(name, place, words)
    port.logic.store(place, place.operand.part(name), before)
    return reply


def _negates_word_by_word(_: object, sound: Sound, form: Format, words: list[str]) -> list[int]:
    return [each - 0x10000 * (form is Format.L and each < 0 and not each & 0xFFFF) for each in sound(form, words)]


def _takes_minus(_: object, sound: Sound, form: Format, words: list[str]) -> Any:
    if form in (Format.U, Format.D):
        words = [str(form.value_of(int(each))) if re.fullmatch("-[0-9]{1,10}", each) else each for each in words]
    return sound(form, words)


def _cuts_like_an_error(_: object, sound: Sound, reply: str) -> Any:
    return sound(reply[:2] if is_error(reply[:2]) else reply)


def _name_takes_all_letters(_: object, sound: Sound, name: str, text: str) -> Any:
    if re.match("(W|B|VB)[A-F]", text):
        raise Refused(BAD_COMMAND)
    return sound(name, text)


def _channel_in_hex(_: object, sound: Sound, name: str, text: str) -> Any:
    if found := re.fullmatch(r"([XY])([0-9]+)([0-9A-F](\..)?)", text):
        text = f"{found[1]}{int(found[2], 16)}{found[3]}"
    return sound(name, text)


def _stores_whole_channels(_: object, sound: Sound, place: Place, part: Part, values: Sequence[int]) -> None:
    sound(place, part, values)
    end = place.cells(len(values)).stop
    if place.operand.kind.bits == 1 and place.step > 1 and end % 16:
        sound(place.operand.at(end), part, [0] * (-end % 16))


def _checks_end_in_elements(port: HostLinkPort) -> None:
    def check(_: object, sound: Sound, place: Place, count: int) -> None:
        sound(place.using(None) if place.step == 2 else place, count)

    def storage(_: object, sound: Sound, place: Place, part: Part, unit: int = 0) -> Any:
        cells, first = sound(place, part, unit)
        if place.step == 2:  # whatever lies behind the area
            cells.extend([0] * (place.operand.kind.cells.stop + place.operand.most - len(cells)))
        return cells, first

    wraps("logic.check_run", check)(port)
    wraps("device.storage", storage)(port)


def _forces_up_to_the_end(port: HostLinkPort, sound: Sound, name: str, place: Place, words: list[str]) -> Any:
    if name in FORCES and words and words[0].isdigit():
        words = [str(min(int(words[0]), max(1, place.operand.cells.stop - place.index)))]
    return sound(name, place, words)


def _toggles_mode(port: HostLinkPort, sound: Sound, running: bool) -> None:
    sound(running and not port.device.running)


def _extends_sign(_: object, sound: Sound, place: Place, part: Part, values: Sequence[int]) -> None:
    sound(place.using(Format.L) if place.operand.is_programmed and place.format is Format.S else place, part, values)


def _suffix_carries_on(_: object, sound: Sound, name: str, words: list[str]) -> None:
    suffix, spelled = "", []
    for word in words:
        operand, dot, own = word.partition(".")
        suffix = dot + own or suffix
        spelled.append(operand + suffix)
    sound(name, spelled)


def _switches_bank_first(port: Any, sound: Sound, command: str) -> Any:
    if found := re.fullmatch("BE ([0-9]{1,2})", command):
        port.device.bank = int(found[1]) % len(port.logic.profile.banks)
    return sound(command)


def _has_no_leap_day(_: object, sound: Sound, words: list[str]) -> None:
    if words[1:3] == ["02", "29"]:
        raise Refused(BAD_COMMAND)
    sound(words)


def _pads_with_old_replies(port: HostLinkPort) -> None:
    buffer = " " * COMMENT_LENGTH

    def respond(_: object, sound: Sound, command: str) -> str:
        nonlocal buffer
        reply: str = sound(command)
        is_comment = command.startswith("RDC ") and not is_error(reply)
        written = reply.rstrip(" ") if is_comment else reply
        buffer = (written + buffer[len(written) :])[:COMMENT_LENGTH]
        return buffer if is_comment else reply

    wraps("logic.respond", respond)(port)


def _reading_clears_error(port: Any, sound: Sound, command: str) -> Any:
    reply = sound(command)
    if command == "?E":
        port.device.error = 0
    return reply


DEFECTS = (
    Defect(
        "deselected-answers-cq",
        "it answers CQ while its link is closed",
        _linked(lambda port: port.station is not None),
        wraps("receive", _answers_cq),
    ),
    Defect(
        "mode-change-closes-link",
        "a change between RUN and PROG closes the link",
        lambda port: _runnable(port) and _serial(port),
        wraps("logic.change_mode", _closes_with_mode),
    ),
    Defect("idle-closes-link", "the link closes by itself after 3 s of silence", _serial, _closes_when_idle),
    Defect(
        "ring-end-cuts-command",
        "a command that straddles the end of its 4096-byte ring is cut there",
        _any,
        _copies_past_the_ring,
    ),
    Defect(
        "prog-drops-forces",
        "in PROG mode ST and RS are confirmed and dropped",
        _runnable,
        wraps("logic.access", _forces_only_in_run),
    ),
    Defect(
        "negative-long-carry-lost",
        "a negative .L whose low word is 0 is stored 65536 too low",
        _any,
        wraps("logic.parse", _negates_word_by_word),
    ),
    Defect(
        "unsigned-takes-minus", ".U and .D take a negative value and wrap it", _any, wraps("logic.parse", _takes_minus)
    ),
    Defect(
        "hex-reply-cut-as-error",
        "a reply that starts with E and a digit is cut to an error code",
        _any,
        wraps("frame", _cuts_like_an_error),
    ),
    Defect(
        "name-swallows-hex-digits",
        "a hex number that starts with a letter is read as part of the name",
        _any,
        wraps("logic.locate", _name_takes_all_letters),
    ),
    Defect("xym-channel-in-hex", "the channel of X and Y is read in hex", _any, wraps("logic.locate", _channel_in_hex)),
    Defect(
        "relay-word-clears-channel",
        "a word written across two channels clears the rest of the second",
        _any,
        wraps("logic.store", _stores_whole_channels),
    ),
    Defect(
        "end-check-ignores-width", "a run of double words may pass the end of its area", _any, _checks_end_in_elements
    ),
    Defect(
        "force-cut-at-the-end",
        "STS and RSS that run off the end are cut short, not refused",
        _any,
        wraps("logic.access", _forces_up_to_the_end),
    ),
    Defect("m1-toggles", "M1 in RUN mode stops the program", _runnable, wraps("logic.change_mode", _toggles_mode)),
    Defect(
        "timer-write-extends-sign",
        "a negative .S written to a timer or a counter fills the high word with ones",
        _linked(lambda port: port.host_link.clears_high_word and port.program.used_runs("T")),
        wraps("logic.store", _extends_sign),
    ),
    Defect(
        "monitor-suffix-carries-on",
        "an entry of MWS with no suffix takes that of the entry before",
        _any,
        wraps("logic.register", _suffix_carries_on),
    ),
    Defect(
        "refused-bank-taken",
        "a refused BE switches the bank all the same",
        _linked(lambda port: port.host_link.banks),
        wraps("logic.respond", _switches_bank_first),
    ),
    Defect(
        "leap-day-refused", "WRT refuses 29 February of a leap year", _any, wraps("logic.set_clock", _has_no_leap_day)
    ),
    Defect(
        "comment-padded-with-old-reply",
        "a short comment is padded with what earlier replies left",
        _linked(lambda port: port.device.program.comments),
        _pads_with_old_replies,
    ),
    Defect(
        "error-cleared-by-reading",
        "?E clears the error that it reports",
        _linked(lambda port: port.device.program.error),
        wraps("logic.respond", _reading_clears_error),
    ),
)
