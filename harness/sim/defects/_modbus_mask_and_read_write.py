"""Defects of a Modbus slave's mask write (16H) and combined read and write (17H)."""

from dataclasses import replace
from typing import Any

from harness.protocols.modbus import MaskWrite, ReadWrite, Request, Table
from harness.sim.defects._slave_patches import at_boot, czk, generic, may_write
from harness.sim.defects.defect import Defect, Sound, around, wraps
from harness.sim.defects.modbus_patches import kv, misreads, serves
from harness.sim.ports._modbus_slave import ModbusPort


def _writes_in_block_of_read(_: ModbusPort, sound: Sound, request: Request) -> bytes:
    if isinstance(request, ReadWrite):
        address = request.read.address & 0xC000 | request.write.address & 0x3FFF
        request = replace(request, write=replace(request.write, address=address))
    return bytes(sound(request))


def _masks_in_place(_: ModbusPort, sound: Sound, request: Request) -> bytes:
    if isinstance(request, MaskWrite):
        request = replace(request, or_mask=request.or_mask & ~request.and_mask)
    return bytes(sound(request))


def _masks_own_last_result(port: ModbusPort) -> None:
    """It fetches the register only when the address is another than the last time."""
    last: dict[int, list[int]] = {}

    def execute(sound: Sound, request: Request) -> object:
        if not isinstance(request, MaskWrite):
            return sound(request)
        if request.address in last:
            port.logic.store(Table.HOLDING, request.address, last[request.address])
        answer = sound(request)
        last.clear()
        last[request.address] = port.logic.load(Table.HOLDING, request.address, 1)
        return answer

    around(port.logic, "execute", execute)
    at_boot(port, last.clear)


def _write_loops_over_read_count(port: ModbusPort, sound: Sound, request: Request) -> object:
    if not isinstance(request, ReadWrite) or request.read.count >= request.write.count:
        return sound(request)
    store = port.logic.store
    around(port.logic, "store", lambda keep, table, at, values: keep(table, at, values[: request.read.count]))
    try:
        return sound(request)
    finally:
        vars(port.logic)["store"] = store


def _masks_anywhere(port: Any, sound: Sound, request: Request) -> Any:
    if isinstance(request, MaskWrite) and not port.logic.profile.area_at(Table.HOLDING, request.address):
        return request.pdu
    return sound(request)


def _limits_read_of_17(port: Any, sound: Sound, request: Request) -> Any:
    if isinstance(request, ReadWrite):
        port.logic.check_count(request.read.count, request.function)
    return sound(request)


def _trusts_count_of_17(request: ReadWrite) -> Request:
    length = 2 * request.write.count
    return replace(request, write=replace(request.write, data=request.write.data[:length]))


def _counts_written_bytes(_: object, sound: Sound, request: Request) -> Any:
    answer = sound(request)
    return bytes([answer[0], len(request.write.data)]) + answer[2:] if isinstance(request, ReadWrite) else answer


def _overlays_at_start(_: Any, sound: Sound, request: Request) -> bytes:
    answer: bytes = sound(request)
    if isinstance(request, ReadWrite):
        read, write = request.read, request.write
        if write.address < read.address < write.address + write.count:
            size = 2 * min(read.count, write.address + write.count - read.address)
            return answer[:2] + write.data[:size] + answer[2 + size :]
    return answer


DEFECTS = (
    Defect(
        "write-of-17-in-block-of-read",
        "17H looks up one block, that of its read, and also writes there",
        kv,
        wraps("logic.execute", _writes_in_block_of_read),
    ),
    Defect(
        "mask-reply-shows-worked-or",
        "the reply to 16H lacks the bits of the OR mask that the AND mask has",
        serves(0x16),
        wraps("logic.execute", _masks_in_place),
    ),
    Defect(
        "mask-on-own-last-result",
        "a second 16H to a register works on the result of the first, whatever was written between them",
        may_write(0x03, 0x06, 0x16),
        _masks_own_last_result,
    ),
    Defect(
        "write-of-17-cut-to-read-count",
        "17H stores no more registers than it reads",
        may_write(0x03, 0x17, room=2),
        wraps("logic.execute", _write_loops_over_read_count),
    ),
    Defect(
        "mask-never-sets",
        "function 16H applies the AND mask and forgets the OR mask",
        kv,
        misreads(0x16, lambda request: replace(request, or_mask=0)),
    ),
    Defect(
        "mask-address-unchecked",
        "function 16H acknowledges an unmapped address",
        kv,
        wraps("logic.execute", _masks_anywhere),
    ),
    Defect(
        "read-of-17-limit-121",
        "function 17H holds its read to the limit of its write",
        czk,
        wraps("logic.execute", _limits_read_of_17),
    ),
    Defect(
        "mask-in-first-block",
        "function 16H works on the first block, whichever its address names",
        kv,
        misreads(0x16, lambda request: replace(request, address=request.address & 0x3FFF)),
    ),
    Defect(
        "surplus-of-17-ignored",
        "function 17H accepts a byte count above twice its write count",
        czk,
        misreads(0x17, _trusts_count_of_17),
    ),
    Defect(
        "reply-of-17-counts-write",
        "the reply to function 17H has the byte count of its write",
        generic(0x17),
        wraps("logic.execute", _counts_written_bytes),
    ),
    Defect(
        "and-mask-one-byte",
        "function 16H loses the high byte of its AND mask",
        generic(0x03, 0x16),
        misreads(0x16, lambda request: replace(request, and_mask=request.and_mask & 0xFF)),
    ),
    Defect(
        "overlap-of-17-loses-offset",
        "a read of 17H that starts inside its write shows the write's first values",
        serves(0x17, room=3),
        wraps("logic.execute", _overlays_at_start),
    ),
)
