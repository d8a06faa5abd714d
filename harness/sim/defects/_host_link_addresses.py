"""Defects in the cells that a host link command reaches: names, XYM, banks, runs and comments."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from harness.catalog.host_link import BANK_SIZE, COMMENT_LENGTH, Part, Place
from harness.protocols.host_link import BAD_COMMAND, NO_COMMENT, Format, is_error
from harness.sim.defects._host_link_patches import any_link, banked, cpu, linked, names_other, nano
from harness.sim.defects.defect import Defect, Patch, Sound, wraps
from harness.sim.devices._host_link import Refused
from harness.sim.ports._host_link import HostLinkPort
from harness.testbed.endpoints import Endpoint


def _has_xym_comment(port: Endpoint) -> bool:
    return any(text and re.match("DM|R|MR|LR", name.upper()) for name, text in port.device.program.comments.items())


def _name_takes_all_letters(_: object, sound: Sound, name: str, text: str) -> Any:
    if re.match("(W|B|VB)[A-F]", text):
        raise Refused(BAD_COMMAND)
    return sound(name, text)


def _channel_in_hex(_: object, sound: Sound, name: str, text: str) -> Any:
    if found := re.fullmatch(r"([XY])([0-9]+)([0-9A-F](\..)?)", text):
        text = f"{found[1]}{int(found[2], 16)}{found[3]}"
    return sound(name, text)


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


def _switches_bank_first(port: Any, sound: Sound, command: str) -> Any:
    if found := re.fullmatch("BE ([0-9]{1,2})", command):
        port.device.bank = int(found[1]) % len(port.logic.profile.banks)
    return sound(command)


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


def _rewords(command: str, edit: Callable[[list[str]], list[str]]) -> Patch:
    """Edits the words that follow the operand."""
    return wraps(
        "logic.access",
        lambda _, sound, name, place, words: sound(name, place, edit(words) if name == command else words),
    )


def _counts_longs_as_words(_: object, sound: Sound, name: str, place: Place, count: int) -> None:
    sound(name, place.using(Format.U) if (name, place.suffix) == ("WRS", Format.L) else place, count)


def _aligns_double_words(_: object, sound: Sound, place: Place, part: Part, count: int) -> Any:
    return sound(replace(place, index=place.index & ~1) if place.step == 2 else place, part, count)


def _wraps_zf(_: object, sound: Sound, name: str, text: str) -> Place:
    place: Place = sound(name, text)
    return replace(place, index=place.index & 0xFFFF) if place.operand.name == "ZF" else place


def _zf_in_the_bank(port: HostLinkPort, sound: Sound, place: Place, part: Part, unit: int = 0) -> object:
    cells, first = sound(place, part, unit)
    moved = first + port.logic.device.bank * BANK_SIZE
    is_moved = place.operand.name == "ZF" and first < BANK_SIZE and moved + 2 * place.most <= len(cells)
    return cells, moved if is_moved else first


DEFECTS = (
    Defect(
        "name-swallows-hex-digits",
        "a hex number that starts with a letter is read as part of the name",
        any_link,
        wraps("logic.locate", _name_takes_all_letters),
    ),
    Defect(
        "xym-channel-in-hex", "the channel of X and Y is read in hex", any_link, wraps("logic.locate", _channel_in_hex)
    ),
    Defect(
        "end-check-ignores-width",
        "a run of double words may pass the end of its area",
        any_link,
        _checks_end_in_elements,
    ),
    Defect(
        "refused-bank-taken",
        "a refused BE switches the bank all the same",
        linked(lambda port: port.host_link.banks),
        wraps("logic.respond", _switches_bank_first),
    ),
    Defect(
        "comment-padded-with-old-reply",
        "a short comment is padded with what earlier replies left",
        linked(lambda port: port.device.program.comments),
        _pads_with_old_replies,
    ),
    Defect(
        "z-run-steps-by-two",
        "RDS of Z in .D or .L takes every second register",
        any_link,
        wraps("logic.load", _steps_index_registers_by_two),
    ),
    Defect(
        "comment-not-found-by-xym",
        "RDC gets E6 for a cell that is named in XYM",
        linked(_has_xym_comment),
        wraps("logic.comment", _finds_comments_by_name),
    ),
    Defect(
        "xym-f-ignores-bank",
        "F names FM of bank 0, whatever the bank",
        banked,
        wraps("device.storage", _f_has_no_bank),
    ),
    Defect(
        "zf-run-wraps-in-bank",
        "a read of ZF across a multiple of 32768 goes on at the start of the same bank",
        banked,
        wraps("logic.load", _stays_in_bank),
    ),
    Defect(
        "wrs-long-limit-unhalved",
        "WRS in .L takes as high a count as in .U",
        nano,
        wraps("logic.check_count", _counts_longs_as_words),
    ),
    Defect(
        "wrs-surplus-ignored",
        "WRS accepts more values than its count",
        nano,
        _rewords("WRS", lambda words: words[: int(words[0]) + 1] if words and words[0].isdecimal() else words),
    ),
    Defect(
        "odd-double-word-aligned",
        "a read of a double word at an odd number starts one word too low",
        nano,
        wraps("logic.load", _aligns_double_words),
    ),
    Defect("zf-number-16-bits", "ZF65536 and up are aliases of ZF0 and up", cpu, wraps("logic.locate", _wraps_zf)),
    Defect("xym-e-is-d", "E names DM, not EM", cpu, names_other("D", "E")),
    Defect(
        "low-zf-follows-bank",
        "ZF below 32768 is taken for FM, and moves with the bank",
        banked,
        wraps("device.storage", _zf_in_the_bank),
    ),
)
