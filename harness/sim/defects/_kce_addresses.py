"""Defects in which of a KCE's parameters a request reaches, singly or in a block."""

from collections.abc import Sequence
from typing import Any

from harness.catalog.modbus import Access, Parameter
from harness.protocols.modbus import EXCEPTION_FLAG, Function, Table
from harness.sim.defects._parameter_patches import in_blocks, kce
from harness.sim.defects.defect import Defect, Sound, wraps


def _live_only_at_start(port: Any, sound: Sound, table: Table, address: int, count: int) -> list[int]:
    values: list[int] = sound(table, address, count)
    names = [port.logic.parameters[at].name for at in range(address, address + count)]
    if names[0] in ("SET", "TIMR"):
        return values
    return [0 if name in ("SET", "TIMR") else value for name, value in zip(names, values, strict=True)]


def _decodes_low_address_byte(_: object, sound: Sound, pdu: bytes) -> bytes:
    if len(pdu) < 5:
        return bytes(sound(pdu))
    answer: bytes = sound(pdu[:1] + b"\0" + pdu[2:])
    return answer if answer[0] & EXCEPTION_FLAG or answer[0] == Function.READ_HOLDING else pdu[: len(answer)]


def _repeats_a_value(_: object, sound: Sound, table: Table, address: int, values: Sequence[int]) -> None:
    sound(table, address, [*values[:-1], values[-2]] if len(values) > 4 and address > 46 else values)


def _skips_read_only_check(_: object, sound: Sound, parameter: Parameter, value: int) -> None:
    if parameter.access is not Access.READ_ONLY:
        sound(parameter, value)


def _loads_seven(_: object, sound: Sound, table: Table, address: int, count: int) -> list[int]:
    values: list[int] = sound(table, address, count)
    return values[:7] + [0] * len(values[7:])


def _stores_ramp_in_rate(port: Any, sound: Sound, parameter: Parameter, value: int) -> None:
    sound(port.logic.table["RATE"] if parameter.name == "RAMP" else parameter, value)


DEFECTS = (
    Defect(
        "progress-zero-in-a-block",
        "SET and TIMR are 0 in a read that starts below them",
        kce,
        wraps("logic.load", _live_only_at_start),
    ),
    Defect(
        "parameter-address-in-a-byte",
        "the high byte of an address is overlooked, so the table repeats every 256 registers",
        kce,
        wraps("logic.respond", _decodes_low_address_byte),
    ),
    Defect(
        "long-block-repeats-a-value",
        "10H stores the value before the last in the last place of a long block",
        kce,
        in_blocks("store", _repeats_a_value),
    ),
    Defect(
        "block-writes-read-only",
        "10H writes a read-only parameter",
        kce,
        in_blocks("check_setting", _skips_read_only_check),
    ),
    Defect("block-of-9-taken", "10H takes more than 8 values", kce, in_blocks("check_count", lambda *_: None)),
    Defect("eighth-register-zero", "the last register of a read of 8 is 0", kce, wraps("logic.load", _loads_seven)),
    Defect("ramp-stored-in-rate", "a write to RAMP lands in RATE", kce, wraps("logic.apply", _stores_ramp_in_rate)),
)
