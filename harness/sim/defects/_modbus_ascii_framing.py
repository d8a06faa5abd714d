"""Defects in a Modbus slave's ASCII framing."""

from string import hexdigits
from typing import Any

from harness.catalog.models.czk import CZK
from harness.protocols.framing import Encoding, lrc
from harness.protocols.modbus import EXCEPTION_FLAG
from harness.sim.defects._slave_patches import of_family, speaks_ascii
from harness.sim.defects._tcp_fits import serial
from harness.sim.defects.defect import Defect, Sound, around, wraps
from harness.sim.defects.modbus_patches import serves, speaks
from harness.sim.ports._modbus_slave import ModbusPort

_czk_ascii = of_family(CZK, speaks(Encoding.ASCII))
_DIGITS_AFTER_NINE = bytes.maketrans(b";<=>?", b"BCDEF")


def _times_the_whole_frame(port: ModbusPort) -> None:
    colon_at = 0.0

    def take_in(sound: Sound, data: bytes) -> None:
        nonlocal colon_at
        if b":" in data:
            colon_at = port.timeline.time
        if port.timeline.time - colon_at <= 1.0:
            sound(data)

    around(port, "take_in", take_in)


def _ends_at_decoded_cr_lf(_: ModbusPort, sound: Sound, station: int, pdu: bytes) -> None:
    if b"\r\n" not in pdu:
        sound(station, pdu)


def _nibble_outlives_frame(port: ModbusPort) -> None:
    digits, is_open = 0, False

    def take_in(sound: Sound, data: bytes) -> None:
        nonlocal digits, is_open
        heard = ""
        for character in data.decode("latin-1"):
            heard += character
            if character == ":":
                heard += "?" * (digits % 2)
                digits, is_open = 0, True
            is_open &= character != "\r"
            digits += is_open and character in hexdigits
        sound(heard.encode("latin-1"))

    around(port, "take_in", take_in)


def _length_in_a_byte(_: object, sound: Sound, reply: bytes) -> bytes:
    frame: bytes = sound(reply)
    return frame[: len(frame) & 0xFF]


def _has_no_idle_state(port: Any, sound: Sound, data: bytes) -> None:
    """A colon only empties the buffer, which is empty after each frame anyway."""
    sound(data if port._buffer else b":" + data)


def _sums_before_flag(port: Any, sound: Sound, pdu: bytes) -> Any:
    body = bytes([port.station]) + pdu
    return port.framer.wrap(body + lrc(bytes([port.station, pdu[0] & ~EXCEPTION_FLAG]) + pdu[1:]))


def _complements_lrc(port: Any, sound: Sound, pdu: bytes) -> Any:
    body = bytes([port.station]) + pdu
    return port.framer.wrap(body + bytes([~sum(body) & 0xFF]))


def _lrc_unpadded(_: Any, sound: Sound, reply: bytes) -> bytes:
    frame: bytes = sound(reply)
    return frame[:-4] + frame[-4:].removeprefix(b"0")


DEFECTS = (
    Defect(
        "ascii-timeout-from-colon",
        "the timeout of 1 s is for the whole frame, not between characters",
        speaks_ascii,
        _times_the_whole_frame,
    ),
    Defect(
        "ascii-decoded-cr-lf-ends",
        "the bytes 0D 0A in the decoded data end the frame",
        serves(0x06, among=speaks_ascii),
        wraps("receive", _ends_at_decoded_cr_lf),
    ),
    Defect(
        "ascii-nibble-outlives-frame",
        "a frame that breaks off after an odd digit spoils the next",
        speaks_ascii,
        _nibble_outlives_frame,
    ),
    Defect(
        "ascii-reply-length-in-a-byte",
        "an ASCII reply of more than 255 characters is cut to the low byte of its length",
        serial(lambda port: speaks_ascii(port) and serves(0x03, room=62)(port) and port.profile.limits[0x03] >= 62),
        wraps("frame", _length_in_a_byte),
    ),
    Defect(
        "ascii-colon-not-needed",
        "an ASCII request without its colon is answered",
        serial(speaks_ascii),
        wraps("take_in", _has_no_idle_state),
    ),
    Defect(
        "ascii-buffer-of-rtu",
        "an ASCII request longer than 256 characters is lost",
        _czk_ascii,
        wraps("receive", lambda _, sound, station, pdu: 2 * len(pdu) + 7 > 256 or sound(station, pdu)),
    ),
    Defect(
        "exception-lrc-stale",
        "the LRC of an exception reply is summed before bit 7 is set",
        _czk_ascii,
        wraps("frame", _sums_before_flag),
    ),
    Defect(
        "lrc-ones-complement", "the LRC of every reply is one too low", _czk_ascii, wraps("frame", _complements_lrc)
    ),
    Defect(
        "reply-lrc-unpadded",
        "an LRC below 10H is sent as one digit",
        speaks_ascii,
        wraps("frame", _lrc_unpadded),
    ),
    Defect(
        "signs-after-nine-are-digits",
        "the characters 3BH to 3FH in an ASCII request count as B to F",
        speaks_ascii,
        wraps("take_in", lambda _, sound, data: sound(data.translate(_DIGITS_AFTER_NINE))),
    ),
)
