"""Defects in how the CZK's ADPRW builds a request, and judges and stores a reply."""

from dataclasses import replace
from typing import Any

from harness.catalog import czk_master
from harness.catalog.czk_master import Error, Helper
from harness.protocols.modbus import Table, WriteMany
from harness.sim.defects._mode_fits import adprw, helped
from harness.sim.defects.defect import Defect, Sound, wraps
from harness.sim.ports._czk_master import BadOperand, CzkMasterPort

_SHORTEST_FRAME = 4


def _one_word_too_many(port: CzkMasterPort, sound: Sound, table: Table, values: tuple[int, ...]) -> None:
    overruns = table.bits == 1 and not len(values) % 16 and port.first + len(values) // 16 <= czk_master.LAST_REGISTER
    sound(table, (*values, *[0] * 16 * overruns))


def _counts_bits_as_words(port: CzkMasterPort, sound: Sound) -> Any:
    request = sound()
    if port.first + port.registers[Helper.COUNT] - 1 > czk_master.LAST_REGISTER:
        raise BadOperand(Error.BAD_DATA_START)
    return request


def _overlooks_tiny_reply(port: CzkMasterPort, sound: Sound, data: bytes) -> None:
    if len(port._buffer + data) < _SHORTEST_FRAME:
        port._buffer += data
    else:
        sound(data)


def _clears_word_before(port: CzkMasterPort, sound: Sound, table: Table, values: tuple[int, ...]) -> None:
    sound(table, values)
    if port.first > Helper.DATA:
        port.registers[port.first - 1] = 0


def _takes_any_count_of_coils(port: CzkMasterPort, sound: Sound, frame: bytes | None) -> Any:
    code = sound(frame)
    return 0 if code == Error.FORMAT and port.pdu[0] == 0x01 else code


def _sends_whole_words(_: object, sound: Sound) -> Any:
    request = sound()
    if isinstance(request, WriteMany) and len(request.data) % 2:
        return replace(request, data=request.data + b"\0")
    return request


def _compares_signed_station(port: CzkMasterPort, sound: Sound, frame: bytes | None) -> Any:
    return Error.OTHER_STATION + 101 * (port.station % 100) if frame and port.station > 127 else sound(frame)


def _loses_high_byte_of_address(port: Any, sound: Sound) -> Any:
    request = sound()
    return replace(request, address=request.address & 0xFF) if request.function == 6 else request


def _repeats_first_word(_: object, sound: Sound, table: Table, count: int) -> list[int]:
    values: list[int] = sound(table, count)
    return [values[at % 16] for at in range(count)] if table is Table.COILS else values


def _stores_whole_bytes(_: object, sound: Sound, table: Table, values: tuple[int, ...]) -> None:
    sound(table, values[: len(values) // 8 * 8] if table is Table.INPUTS else values)


def _only_sets_bits(port: CzkMasterPort, sound: Sound, table: Table, values: tuple[int, ...]) -> None:
    sound(table, tuple(map(max, values, port.load(table, len(values)))) if table.bits == 1 else values)


DEFECTS = (
    Defect(
        "adprw-whole-words-overrun",
        "a read of a multiple of 16 bits clears the next register",
        helped,
        wraps("store", _one_word_too_many),
    ),
    Defect(
        "adprw-bits-take-a-register-each",
        "the room for bits is checked as if each took a register",
        helped,
        wraps("compose", _counts_bits_as_words),
    ),
    Defect(
        "adprw-tiny-reply-times-out",
        "a reply of three bytes or fewer ends as a timeout, not as 0205",
        helped,
        wraps("take_in", _overlooks_tiny_reply),
    ),
    Defect(
        "adprw-clears-word-before",
        "a read clears the register before its data",
        helped,
        wraps("store", _clears_word_before),
    ),
    Defect(
        "adprw-any-count-of-coils",
        "a reply to 01H may have any length",
        helped,
        wraps("error_in", _takes_any_count_of_coils),
    ),
    Defect(
        "adprw-coils-in-whole-words",
        "0FH rounds its byte count up to whole words",
        helped,
        wraps("compose", _sends_whole_words),
    ),
    Defect(
        "adprw-station-signed",
        "the reply of a station above 127 is taken for that of another",
        helped,
        wraps("error_in", _compares_signed_station),
    ),
    Defect(
        "adprw-06-address-one-byte",
        "function 06 is sent without the high byte of its address",
        adprw,
        wraps("compose", _loses_high_byte_of_address),
    ),
    Defect(
        "adprw-other-function-as-format",
        "a reply with another function is reported as a format error",
        adprw,
        wraps("end", lambda _, sound, code: sound(Error.FORMAT if code >= Error.OTHER_FUNCTION else code)),
    ),
    Defect(
        "adprw-coils-from-one-word",
        "function 0FH repeats its first 16 coils",
        adprw,
        wraps("load", _repeats_first_word),
    ),
    Defect(
        "adprw-inputs-whole-bytes",
        "function 02 does not store the inputs of a last byte that is not full",
        adprw,
        wraps("store", _stores_whole_bytes),
    ),
    Defect(
        "adprw-read-only-sets-bits", "a read of bits clears none that were ON", helped, wraps("store", _only_sets_bits)
    ),
)
