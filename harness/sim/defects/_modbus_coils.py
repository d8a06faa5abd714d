"""Defects in how a Modbus slave reads and writes coils and inputs."""

from dataclasses import replace
from typing import Any

from harness.protocols.modbus import (
    COIL_ON,
    EXCEPTION_FLAG,
    Function,
    Outcome,
    Read,
    Request,
    Span,
    Table,
    WriteMany,
    WriteOne,
)
from harness.sim.defects._slave_patches import at_boot, clears_below, czk, generic, may_write
from harness.sim.defects._tcp_fits import serial
from harness.sim.defects.defect import Defect, Sound, around, wraps
from harness.sim.defects.modbus_patches import kv, limit, misreads, reply, serves
from harness.sim.ports._modbus_slave import ModbusPort

_BAD_COIL_VALUE = bytes([Function.WRITE_COIL | EXCEPTION_FLAG, Outcome.ILLEGAL_VALUE.value])


def _writes_coil_through_shadow(port: ModbusPort) -> None:
    """Function 05 keeps the word that it changed last, and no other write refreshes that copy."""
    shadow: dict[int, list[int]] = {}

    def execute(sound: Sound, request: Request) -> bytes:
        answer: bytes = sound(request)
        if isinstance(request, WriteOne) and request.table is Table.COILS:
            start = request.address & ~15
            if port.logic.profile.area_at(Table.COILS, start):
                word = port.logic.load(Table.COILS, start, 16)
                kept = shadow.get(start, word)
                kept[request.address - start] = word[request.address - start]
                port.logic.store(Table.COILS, start, kept)
                shadow.clear()
                shadow[start] = kept
        return answer

    around(port.logic, "execute", execute)
    at_boot(port, shadow.clear)


def _copies_whole_bytes(port: ModbusPort, sound: Sound, request: Request) -> bytes:
    answer: bytes = sound(request)
    if isinstance(request, Read) and request.table is Table.COILS:
        bits = port.logic.load(Table.COILS, request.address + (request.count - 1) // 8 * 8, 8)
        return answer[:-1] + bytes([sum(bit << place for place, bit in enumerate(bits))])
    return answer


def _bit_index_in_a_byte(write: WriteMany) -> Request:
    return replace(write, data=bytes(write.data[at % 32] for at in range(len(write.data))))


def _ors_bits_into_request(_: object, sound: Sound, request: Request) -> bytes:
    """The reply is built where the request lay, and only the unused bits of its last byte are cleared."""
    answer: bytes = sound(request)
    if not isinstance(request, Read) or request.table.bits > 1:
        return answer
    bits = int.from_bytes(answer[2:], "little") | int.from_bytes(request.pdu[2:], "little")
    return answer[:2] + (bits & (1 << request.count) - 1).to_bytes(len(answer) - 2, "little")


def _looks_at_high_byte(_: object, sound: Sound, request: Request) -> object:
    if isinstance(request, WriteOne) and request.table is Table.COILS:
        sound(replace(request, field=request.field & COIL_ON))
        return request.pdu
    return sound(request)


def _one_coil_as_function_05(write: WriteMany) -> Request:
    """The handler of 05H finds the count where it looks for FF00."""
    return replace(write, data=b"\0") if write.count == len(write.data) == 1 else write


def _adds_a_coil_byte(_: object, sound: Sound, request: Request) -> Any:
    answer = sound(request)
    if isinstance(request, Read) and request.table is Table.COILS and not request.count % 8:
        return bytes([answer[0], answer[1] + 1]) + answer[2:] + b"\0"
    return answer


def _checks_only_first_coil(_: object, sound: Sound, span: Span, *, writing: bool) -> None:
    sound(replace(span, count=1) if writing and span.table is Table.COILS else span, writing=writing)


def _only_sets_coils(port: Any, sound: Sound, request: Request) -> Any:
    if not (isinstance(request, WriteMany) and request.table is Table.COILS):
        return sound(request)
    before, answer = port.logic.load(request.table, request.address, request.count), sound(request)
    after = port.logic.load(request.table, request.address, request.count)
    port.logic.store(request.table, request.address, [old | new for old, new in zip(before, after, strict=True)])
    return answer


def _without_spare_byte(write: WriteMany) -> WriteMany:
    has_spare = write.count % 8 == 0 and len(write.data) == write.count // 8 + 1
    return replace(write, data=write.data[:-1]) if has_spare else write


def _shifts_in_sign(_: Any, sound: Sound, table: Table, address: int, count: int) -> list[int]:
    values: list[int] = sound(table, address, count)
    rest = -address % 16  # of the first word
    if table.bits == 1 and 0 < rest < count and values[rest - 1]:
        values[rest:16] = [1] * len(values[rest:16])
    return values


def _mask_extends(port: Any, sound: Sound, request: Request) -> bytes:
    answer: bytes = sound(request)
    address = int.from_bytes(request.pdu[1:3], "big")
    if request.function == Function.WRITE_COIL and address % 32 == 15:
        port.logic.store(Table.COILS, address + 1, [int(request.pdu[3] != 0)] * 16)
    return answer


def _exception_in_echo(_: Any, sound: Sound, pdu: bytes) -> bytes:
    answer: bytes = sound(pdu)
    return answer + pdu[2:5] if answer[0] == Function.WRITE_COILS | EXCEPTION_FLAG else answer


DEFECTS = (
    Defect(
        "coil-shadow-undoes-block",
        "05H puts back the neighbours that its last write saw, undoing a 0FH",
        serves(0x01, 0x05, 0x0F, room=32),
        _writes_coil_through_shadow,
    ),
    Defect(
        "padding-shows-next-coils",
        "the unused bits of a reply to 01H show the coils that follow",
        serves(0x01, 0x0F, room=16),
        wraps("logic.execute", _copies_whole_bytes),
    ),
    Defect(
        "coil-block-clears-below",
        "0FH clears the coils below its start in the same word",
        serves(0x01, 0x0F, room=32),
        clears_below(Table.COILS, 16),
    ),
    Defect(
        "coil-data-repeats-after-256",
        "0FH takes the coils from the 257th on from the start of its data again",
        lambda port: may_write(0x01, 0x0F, room=264)(port) and port.profile.limits[0x0F] >= 264,
        misreads(0x0F, _bit_index_in_a_byte),
    ),
    Defect(
        "bits-ored-into-request",
        "the first 24 bits of a reply to 01H or 02H also show the request's address and count",
        may_write(0x01, 0x0F, room=24),
        wraps("logic.execute", _ors_bits_into_request),
    ),
    Defect(
        "coil-value-high-byte-only",
        "05H overlooks the low byte of its value, so FF01H and 0001H are taken",
        lambda port: may_write(0x05)(port) and not kv(port),
        wraps("logic.execute", _looks_at_high_byte),
    ),
    Defect(
        "block-of-one-coil-always-off",
        "0FH for a single coil always switches it off",
        may_write(0x01, 0x0F),
        misreads(0x0F, _one_coil_as_function_05),
    ),
    Defect(
        "coil-write-from-byte",
        "function 0FH rounds its start address down to a multiple of 8",
        generic(0x01, 0x0F),
        misreads(0x0F, lambda request: replace(request, address=request.address & ~7)),
    ),
    Defect(
        "coil-write-end-unchecked",
        "function 0FH accepts a write that runs past the end of the map",
        generic(0x01, 0x0F),
        wraps("logic.check_span", _checks_only_first_coil),
    ),
    Defect(
        "coil-read-byte-too-many",
        "a read of a multiple of 8 coils gets one byte too many",
        generic(0x01),
        wraps("logic.execute", _adds_a_coil_byte),
    ),
    Defect("input-limit-1968", "function 02 refuses a read of more than 1968 inputs", kv, limit(0x02, -32)),
    Defect(
        "coils-exception-as-90",
        "an exception to function 0FH has the function code 90H",
        czk,
        reply(0x8F, lambda pdu: b"\x90" + pdu[1:]),
    ),
    Defect(
        "coil-write-only-sets",
        "function 0FH switches coils on and never off",
        generic(0x01, 0x0F),
        wraps("logic.execute", _only_sets_coils),
    ),
    Defect(
        "coil-value-as-address",
        "function 05 answers a value other than 0000 or FF00 with exception 02",
        generic(0x05),
        reply(None, lambda pdu: pdu[:1] + b"\x02" if pdu == _BAD_COIL_VALUE else pdu),
    ),
    Defect(
        "spare-coil-byte-taken",
        "0FH for a multiple of 8 coils also takes a byte count that is one too high",
        serves(0x0F, room=8),
        misreads(0x0F, _without_spare_byte),
    ),
    Defect(
        "bit-read-shifts-in-sign",
        "a read of bits from inside a word whose bit 15 is on shows the next word's first bits on",
        serves(0x01, 0x05, room=32),
        wraps("logic.load", _shifts_in_sign),
    ),
    Defect(
        "coil-15-mask-extends",
        "05H to bit 15 of a 32-bit word also switches the 16 coils above it",
        serves(0x01, 0x05, room=64),
        wraps("logic.execute", _mask_extends),
    ),
    Defect(
        "exception-of-0f-echo-long",
        "an exception to 0FH is as long as the normal reply",
        serial(serves(0x0F)),
        wraps("logic.respond", _exception_in_echo),
    ),
)
