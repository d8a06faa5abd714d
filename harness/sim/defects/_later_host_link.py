"""Slips in a host link port's handshake, buffers, number formats and address arithmetic."""

import re
from dataclasses import replace
from typing import Any

from harness.catalog.host_link import BANK_SIZE, LEGACY, Part, Place
from harness.protocols.host_link import BAD_COMMAND, NO_COMMENT, Format
from harness.sim.defects.defect import Defect, Sound, wraps
from harness.sim.defects.host_link import _any, _banked, _ethernet, _linked, _numbered, _serial, _timed
from harness.sim.devices._host_link import Refused
from harness.sim.ports._host_link import HostLinkPort
from harness.testbed.endpoints import Endpoint

_COMMAND_HEAD = 32  # room for the name, the operand and the count


def _has_timer_run(port: Endpoint) -> bool:
    return _timed(port) and any(len(run) > 1 for run in port.program.used_runs("T"))


def _has_xym_comment(port: Endpoint) -> bool:
    return any(text and re.match("DM|R|MR|LR", name.upper()) for name, text in port.device.program.comments.items())


def _refuses_foreign_opening(port: HostLinkPort, sound: Sound, number: str | None) -> Any:
    was_open = port.is_open
    return sound(number) or (BAD_COMMAND if was_open else None)


def _skips_line_feed_when_open(port: HostLinkPort, sound: Sound, line: str) -> Any:
    return sound(line if port.is_open else line.replace("\n", "\n\n"))


def _sizes_line_for_unsigned(port: HostLinkPort, sound: Sound, command: str) -> Any:
    room = _COMMAND_HEAD + len(" 65535") * port.logic.profile.operands["DM"].most
    return sound(command) if len(command) <= room else BAD_COMMAND


def _reads_hex_in_pairs(_: object, sound: Sound, form: Format, words: list[str]) -> Any:
    sound(form, words)
    return sound(form, [word + "0" * (len(word) % 2) for word in words] if form is Format.H else words)


def _registers_cells_once(port: HostLinkPort, sound: Sound, name: str, words: list[str]) -> None:
    sound(name, words)
    first: dict[tuple[str, int], Place] = {}
    places = port.logic.monitors[name]
    port.logic.monitors[name] = [first.setdefault((each.operand.name, each.index), each) for each in places]


def _monitors_relay_as_bit(port: HostLinkPort, sound: Sound, name: str, words: list[str]) -> None:
    sound(name, words)
    port.logic.monitors[name] = [port.logic.locate(name, word) for word in words]


def _saturates(_: object, sound: Sound, place: Place, part: Part, count: int) -> Any:
    values = sound(place, part, count)
    is_narrowed = place.operand.is_programmed and place.format.bits == 16
    return [min(value, 0xFFFF) for value in values] if is_narrowed else values


def _repeats_first_contact(_: object, sound: Sound, place: Place, part: Part, count: int) -> Any:
    values = sound(place, part, count)
    return values[:1] * count if part is Part.CONTACT else values


def _fetches_two_channels(_: object, sound: Sound, place: Place, part: Part, count: int) -> Any:
    values = sound(place, part, count)
    return [value & 0xFFFFFFFF >> place.index % 16 for value in values] if place.step == 32 else values


def _steps_index_registers_by_two(_: object, sound: Sound, place: Place, part: Part, count: int) -> Any:
    if place.operand.name != "Z" or place.format.bits != 32:
        return sound(place, part, count)
    return [(sound(place.after(2 * at), part, 1) or [0])[0] for at in range(count)]


def _finds_comments_by_name(_: object, sound: Sound, place: Place) -> Any:
    if place.operand.is_xym:
        raise Refused(NO_COMMENT)
    return sound(place)


def _f_has_no_bank(_: object, sound: Sound, place: Place, part: Part, unit: int = 0) -> Any:
    cells, first = sound(place, part, unit)
    return cells, place.index if place.operand.name == "F" else first


def _stays_in_bank(_: object, sound: Sound, place: Place, part: Part, count: int) -> Any:
    room = BANK_SIZE - place.index % BANK_SIZE
    if place.operand.name != "ZF" or room % place.step or (fitting := room // place.step) >= count:
        return sound(place, part, count)
    start = replace(place, index=place.index - place.index % BANK_SIZE)
    return sound(place, part, fitting) + sound(start, part, count - fitting)


def _legacy_drops_suffix(_: object, sound: Sound, name: str, text: str) -> Any:
    place = sound(name, text)
    return place.using(None) if name in LEGACY else place


DEFECTS = (
    Defect(
        "open-station-refuses-foreign-cr",
        "while its link is open it answers E1 to the CR of another station",
        _numbered,
        wraps("open", _refuses_foreign_opening),
    ),
    Defect(
        "closed-link-keeps-line-feed",
        "an LF is ignored only while the link is open, so the one after CQ spoils the next CR",
        _serial,
        wraps("receive", _skips_line_feed_when_open),
    ),
    Defect(
        "line-sized-for-unsigned",
        "its buffer holds the longest WRS in .U, and not the longest in .S with its signs",
        _any,
        wraps("logic.respond", _sizes_line_for_unsigned),
    ),
    Defect(
        "hex-value-read-in-pairs",
        "a value in .H with an odd number of digits is stored 16 times too high",
        _any,
        wraps("logic.parse", _reads_hex_in_pairs),
    ),
    Defect(
        "monitor-one-format-per-cell",
        "a cell that MWS names twice is shown both times in its first format",
        _any,
        wraps("logic.register", _registers_cells_once),
    ),
    Defect(
        "mws-relay-stays-a-bit",
        "MWS registers a relay with no suffix as a bit, not as a channel",
        _any,
        wraps("logic.register", _monitors_relay_as_bit),
    ),
    Defect(
        "timer-short-read-saturates",
        "a 16-bit read of a timer or a counter above 65535 gives FFFFH, not the low word",
        _timed,
        wraps("logic.load", _saturates),
    ),
    Defect(
        "timer-run-repeats-contact",
        "RDS of timers or counters shows the first one's contact for all",
        _has_timer_run,
        wraps("logic.load", _repeats_first_contact),
    ),
    Defect(
        "relay-long-lacks-third-channel",
        "32 relays read from inside a channel lack those in the third channel",
        _any,
        wraps("logic.load", _fetches_two_channels),
    ),
    Defect(
        "z-run-steps-by-two",
        "RDS of Z in .D or .L takes every second register",
        _any,
        wraps("logic.load", _steps_index_registers_by_two),
    ),
    Defect(
        "comment-not-found-by-xym",
        "RDC gets E6 for a cell that is named in XYM",
        _linked(_has_xym_comment),
        wraps("logic.comment", _finds_comments_by_name),
    ),
    Defect(
        "xym-f-ignores-bank",
        "F names FM of bank 0, whatever the bank",
        _banked,
        wraps("device.storage", _f_has_no_bank),
    ),
    Defect(
        "zf-run-wraps-in-bank",
        "a read of ZF across a multiple of 32768 goes on at the start of the same bank",
        _banked,
        wraps("logic.load", _stays_in_bank),
    ),
    Defect(
        "rde-drops-suffix", "RDE and WRE overlook the suffix", _ethernet, wraps("logic.locate", _legacy_drops_suffix)
    ),
)
