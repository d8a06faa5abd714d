"""Defects in how a host link port parses, stores and shows numbers."""

import re
from collections.abc import Sequence
from typing import Any

from harness.catalog.host_link import LEGACY, Part, Place
from harness.protocols.host_link import BAD_COMMAND, Format, is_error
from harness.sim.defects._host_link_patches import any_link, cpu, ethernet_link, nano
from harness.sim.defects.defect import Defect, Patch, Sound, wraps
from harness.sim.devices._host_link import Refused
from harness.sim.ports._host_link import HostLinkPort


def _negates_word_by_word(_: object, sound: Sound, form: Format, words: list[str]) -> list[int]:
    return [each - 0x10000 * (form is Format.L and each < 0 and not each & 0xFFFF) for each in sound(form, words)]


def _takes_minus(_: object, sound: Sound, form: Format, words: list[str]) -> Any:
    if form in (Format.U, Format.D):
        words = [str(form.value_of(int(each))) if re.fullmatch("-[0-9]{1,10}", each) else each for each in words]
    return sound(form, words)


def _cuts_like_an_error(_: object, sound: Sound, reply: str) -> Any:
    return sound(reply[:2] if is_error(reply[:2]) else reply)


def _reads_hex_in_pairs(_: object, sound: Sound, form: Format, words: list[str]) -> Any:
    sound(form, words)
    return sound(form, [word + "0" * (len(word) % 2) for word in words] if form is Format.H else words)


def _legacy_drops_suffix(_: object, sound: Sound, name: str, text: str) -> Any:
    place = sound(name, text)
    return place.using(None) if name in LEGACY else place


def _cuts_z(_: object, sound: Sound, place: Place, part: Part, values: Sequence[int]) -> None:
    sound(place, part, [value & 0xFFFF for value in values] if place.operand.name == "Z" else values)


def _reads_units_unsigned(_: object, sound: Sound, name: str, place: Place, words: list[str]) -> Any:
    return sound(name, place.using(Format.U) if (name, place.suffix) == ("URD", Format.S) else place, words)


def _takes_value(wrong_form: Format, text: str, instead: str) -> Patch:
    def parse(_: object, sound: Sound, form: Format, words: list[str]) -> Any:
        return sound(form, [instead if (form, word.lstrip("+0")) == (wrong_form, text) else word for word in words])

    return wraps("logic.parse", parse)


def _parses_d_as_signed(_: object, sound: Sound, form: Format, words: list[str]) -> list[int]:
    values: list[int] = sound(form, words)
    if form is Format.D and max(values) >> 31:
        raise Refused(BAD_COMMAND)
    return values


def _writes_low_words(_: object, sound: Sound, place: Place, part: Part, values: Sequence[int]) -> None:
    sound(place, part, values if place.operand.name else [value & 0xFFFF for value in values])


def _adds_signed_low_word(_: HostLinkPort, sound: Sound, place: Place, part: Part, count: int) -> list[int]:
    values: list[int] = sound(place, part, count)
    if place.format is Format.L and place.step == 2:
        return [(value - 2 * (value & 0x8000)) & 0xFFFFFFFF for value in values]
    return values


DEFECTS = (
    Defect(
        "negative-long-carry-lost",
        "a negative .L whose low word is 0 is stored 65536 too low",
        any_link,
        wraps("logic.parse", _negates_word_by_word),
    ),
    Defect(
        "unsigned-takes-minus",
        ".U and .D take a negative value and wrap it",
        any_link,
        wraps("logic.parse", _takes_minus),
    ),
    Defect(
        "hex-reply-cut-as-error",
        "a reply that starts with E and a digit is cut to an error code",
        any_link,
        wraps("frame", _cuts_like_an_error),
    ),
    Defect(
        "hex-value-read-in-pairs",
        "a value in .H with an odd number of digits is stored 16 times too high",
        any_link,
        wraps("logic.parse", _reads_hex_in_pairs),
    ),
    Defect(
        "rde-drops-suffix",
        "RDE and WRE overlook the suffix",
        ethernet_link,
        wraps("logic.locate", _legacy_drops_suffix),
    ),
    Defect("z-write-16-bits", "a write to Z loses the high word", nano, wraps("logic.store", _cuts_z)),
    Defect(
        "urd-signed-as-unsigned",
        "URD answers in .U when asked for .S",
        nano,
        wraps("logic.access", _reads_units_unsigned),
    ),
    Defect(
        "hex-unpadded",
        "a value in .H loses its leading zeros",
        cpu,
        wraps(
            "logic.render", lambda _, sound, form, raw: f"{raw & 0xFFFF:X}" if form is Format.H else sound(form, raw)
        ),
    ),
    Defect(
        "double-word-parsed-signed",
        "a write in .D refuses values from 2147483648 up",
        nano,
        wraps("logic.parse", _parses_d_as_signed),
    ),
    Defect(
        "signed-32768-accepted",
        "a write in .S accepts +32768, and stores -32768",
        cpu,
        _takes_value(Format.S, "32768", "-32768"),
    ),
    Defect("bit-value-2-accepted", "a write of 2 to a relay switches it on", nano, _takes_value(Format.BIT, "2", "1")),
    Defect(
        "uwr-loses-high-word",
        "UWR in .D or .L stores 0 as the high word",
        lambda port: cpu(port) and port.device.program.units,
        wraps("logic.store", _writes_low_words),
    ),
    Defect(
        "long-read-adds-signed-low-word",
        "a read in .L is 65536 too low when bit 15 of the low word is set",
        any_link,
        wraps("logic.load", _adds_signed_low_word),
    ),
)
