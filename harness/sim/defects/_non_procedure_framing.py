"""Defects in the headers, delimiters and lengths of non-procedure mode."""

from dataclasses import replace
from typing import Any

from harness.catalog.kv_control import NonProcedure
from harness.protocols.storage import marker
from harness.sim.defects._mode_fits import free
from harness.sim.defects.defect import Defect, Sound, wraps
from harness.sim.ports._streams import NonProcedurePort

_BURST_GAP = 0.01  # after this much silence the receiver searches only what is new


def _misses_split_delimiter(port: NonProcedurePort) -> None:
    heard_at = 0.0

    def take_in(_: object, sound: Sound, data: bytes) -> None:
        nonlocal heard_at
        pause = port.timeline.time - len(data) * port.endpoint.bus.character_time - heard_at
        heard_at, delimiter = port.timeline.time, marker(port.framing.receive_delimiter)
        if pause > _BURST_GAP and port.gathered and len(delimiter) == 2 and port.gathered[-1:] + data[:1] == delimiter:
            port.gathered, data = port.gathered + data[:1], data[1:]
        sound(data)

    wraps("take_in", take_in)(port)


def _ends_at_last_byte(port: NonProcedurePort, sound: Sound, data: bytes) -> None:
    header, delimiter = marker(port.framing.receive_header), marker(port.framing.receive_delimiter)
    for at in range(len(data)):
        byte, gathered = data[at : at + 1], port.gathered or b""
        if byte == delimiter[1:] and len(gathered) > len(header):
            port.gathered = gathered[:-1] + delimiter[:1]
        sound(byte)


def _spares_delimiter(port: NonProcedurePort, sound: Sound) -> bytes:
    return bytes(sound()).removesuffix(marker(port.framing.send_delimiter))


def _trusts_receive_length(port: NonProcedurePort, sound: Sound) -> int:
    return int(max(sound(), port.framing.receive_length))


def _doubles_length_in_word_units(port: NonProcedurePort, sound: Sound, on: bool) -> None:
    sound(on)
    if port.word_unit:
        port.framing = replace(port.framing, receive_length=2 * port.framing.receive_length)


def _sends_header_once(port: NonProcedurePort, sound: Sound) -> None:
    sound()
    port.framing = replace(port.framing, send_header=0)


def _pads_delimiter(port: Any, sound: Sound, data: bytes) -> Any:
    delimiter = marker(port.framing.send_delimiter)
    return sound(data + b"\0" * (len(delimiter) == 1 and data.endswith(delimiter)))


def _header_halves_apart(port: NonProcedurePort, sound: Sound, data: bytes) -> None:
    header = marker(port.framing.receive_header)
    for at in range(len(data)):
        if len(header) < 2 or port.gathered != header[:1] or data[at] == header[1]:
            sound(data[at : at + 1])


def _no_header_in_buffer_clear(port: NonProcedurePort, sound: Sound, on: bool) -> None:
    sound(on)
    if port.framing.mode == NonProcedure.BUFFER_CLEAR:
        port.framing = replace(port.framing, receive_header=0)


DEFECTS = (
    Defect(
        "free-split-delimiter-missed",
        "a pause between the two bytes of a delimiter hides it",
        free,
        _misses_split_delimiter,
    ),
    Defect(
        "free-ends-at-last-byte",
        "the second byte of a delimiter ends a message by itself",
        free,
        wraps("take_in", _ends_at_last_byte),
    ),
    Defect(
        "free-delimiter-not-added-twice",
        "data that ends in the send delimiter gets none",
        free,
        wraps("outgoing", _spares_delimiter),
    ),
    Defect(
        "free-word-unit-takes-512",
        "in word units a receive length above 256 is believed",
        free,
        wraps("capacity", _trusts_receive_length),
    ),
    Defect(
        "free-word-unit-length-doubled",
        "in word units a fixed length waits for twice as many bytes",
        free,
        wraps("switch", _doubles_length_in_word_units),
    ),
    Defect(
        "free-header-sent-once",
        "only the first message after enable gets the send header",
        free,
        wraps("start_sending", _sends_header_once),
    ),
    Defect(
        "free-length-one-byte",
        "the received length of a message of 256 bytes or more loses its high byte",
        free,
        wraps(
            "relays.put",
            lambda _, sound, at, values: sound(
                at, [values[0] & 0xFF, *values[1:]] if at == NonProcedure.RECEIVED_LENGTH else values
            ),
        ),
    ),
    Defect(
        "free-short-delimiter-padded",
        "a send delimiter of one byte is sent with a 00 after it",
        free,
        wraps("send", _pads_delimiter),
    ),
    Defect(
        "free-header-halves-apart",
        "the two bytes of a header count even with other bytes between them",
        free,
        wraps("take_in", _header_halves_apart),
    ),
    Defect(
        "free-buffer-clear-lacks-header",
        "buffer-clear mode overlooks the receive header",
        free,
        wraps("switch", _no_header_in_buffer_clear),
    ),
)
