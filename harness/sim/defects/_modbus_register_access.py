"""Defects in how a Modbus slave reads and writes registers by 03H, 04H, 06H and 10H."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from harness.protocols.modbus import (
    BROADCAST,
    Function,
    Read,
    Request,
    Span,
    Table,
    WriteMany,
    WriteOne,
    pack_values,
    unpack_values,
    written_span,
)
from harness.sim.defects._mode_fits import kv_slave
from harness.sim.defects._slave_patches import at_boot, clears_below, generic, may_write
from harness.sim.defects._tcp_fits import serial
from harness.sim.defects.defect import Defect, Patch, Sound, around, wraps
from harness.sim.defects.modbus_patches import kv, limit, misreads, reply, serves
from harness.sim.ports._kv_slave import KvSlavePort
from harness.sim.ports._modbus_slave import ModbusPort

_CACHE_SECONDS = 1.0
_SCAN_SECONDS = 0.05


def _caches_last_read(survives: Callable[[int, Span, Read], bool]) -> Patch:
    """`survives` gets the station and the span of a write, and the read whose reply is kept."""

    def patch(port: ModbusPort) -> None:
        cache: dict[Read, tuple[bytes, float]] = {}

        def receive(sound: Sound, station: int, pdu: bytes) -> None:
            if span := written_span(pdu):
                for read in [each for each in cache if not survives(station, span, each)]:
                    del cache[read]
            sound(station, pdu)

        def execute(sound: Sound, request: Request) -> bytes:
            if not (isinstance(request, Read) and request.table is Table.HOLDING):
                return bytes(sound(request))
            if request not in cache or cache[request][1] < port.timeline.time:
                cache.clear()
                cache[request] = sound(request), port.timeline.time + _CACHE_SECONDS
            return cache[request][0]

        around(port, "receive", receive)
        around(port.logic, "execute", execute)
        at_boot(port, cache.clear)

    return patch


def _starts_outside(station: int, span: Span, read: Read) -> bool:
    return not read.address <= span.address < read.address + read.count


def _copies_at_end_of_scan(port: KvSlavePort, sound: Sound, table: Table, address: int, values: Sequence[int]) -> None:
    if port.device.running:
        sound(table, address, values)


def _low_byte_is_signed(write: WriteMany) -> Request:
    """It adds a signed char to the shifted high byte."""
    if len(write.data) != 2 * write.count:
        return write
    words = unpack_values(write.table, write.data, write.count)
    return replace(write, data=pack_values(write.table, [(it - 2 * (it & 0x80)) & 0xFFFF for it in words]))


def _compares_count_bytes(port: ModbusPort, sound: Sound, table: Table, address: int, values: Sequence[int]) -> None:
    """It skips a write that changes nothing, but compares as many bytes as there are registers."""
    if table is Table.HOLDING and len(values) > 1:
        old = pack_values(table, port.logic.load(table, address, len(values)))
        if old.startswith(pack_values(table, values)[: len(values)]):
            return
    sound(table, address, values)


def _stores_after_the_scan(port: ModbusPort) -> None:
    """Function 06 only posts its value. Another write first empties the post."""
    store = port.logic.store
    posted: list[tuple[Table, int, Sequence[int]]] = []
    function = 0

    def flush() -> None:
        while posted:
            store(*posted.pop())

    def execute(sound: Sound, request: Request) -> object:
        nonlocal function
        function = request.function
        if not isinstance(request, Read):
            flush()
        return sound(request)

    def post(sound: Sound, table: Table, address: int, values: Sequence[int]) -> None:
        if function == Function.WRITE_REGISTER:
            posted.append((table, address, values))
            port.device.later(port.timeline.time + _SCAN_SECONDS, flush)
        else:
            sound(table, address, values)

    around(port.logic, "execute", execute)
    around(port.logic, "store", post)
    at_boot(port, posted.clear)


def _skips_ffff(_: object, sound: Sound, request: Request) -> Any:
    return (
        request.pdu
        if isinstance(request, WriteOne) and request.pdu[0] == 6 and request.field == 0xFFFF
        else sound(request)
    )


def _up_to_zero_word(write: WriteMany) -> WriteMany:
    size = len(write.data)
    end = next((at for at in range(0, size, 2) if write.data[at : at + 2] == b"\0\0"), size)
    return replace(write, data=write.data[:end].ljust(size, b"\0"))


DEFECTS = (
    Defect(
        "read-cache-outlives-broadcast",
        "a read that is repeated within 1 s does not show a broadcast write",
        serial(serves(0x03, 0x06)),
        _caches_last_read(lambda station, span, read: station == BROADCAST),
    ),
    Defect(
        "read-cache-misses-overlap",
        "a read that is repeated within 1 s does not show a write that starts below it",
        serial(serves(0x03, 0x10, room=4)),
        _caches_last_read(_starts_outside),
    ),
    Defect(
        "odd-block-clears-below",
        "a block of registers at an odd address clears the one before it",
        kv,
        clears_below(Table.HOLDING, 2),
    ),
    Defect(
        "writes-lost-in-prog",
        "in PROG mode a write is confirmed and not stored",
        kv_slave,
        wraps("logic.store", _copies_at_end_of_scan),
    ),
    Defect(
        "low-byte-borrows",
        "10H stores a value 256 too low if its low byte is 80H or more",
        may_write(0x03, 0x10),
        misreads(0x10, _low_byte_is_signed),
    ),
    Defect(
        "block-compared-by-half",
        "a block of registers is not stored if its first half is unchanged",
        may_write(0x03, 0x10, room=2),
        wraps("logic.store", _compares_count_bytes),
    ),
    Defect(
        "reply-before-store",
        "06H is answered at once and stored 50 ms later, so a prompt read shows the old value",
        serial(lambda port: may_write(0x03, 0x06)(port) and (port.bus.baud or 0) >= 19200 and not kv(port)),
        _stores_after_the_scan,
    ),
    Defect("input-register-limit-123", "function 04 refuses a read of 124 or 125 registers", kv, limit(0x04, -2)),
    Defect(
        "write-reply-counts-bytes",
        "the reply to function 10H gives the count in bytes",
        generic(0x10),
        reply(0x10, lambda pdu: pdu[:4] + bytes([2 * pdu[4]])),
    ),
    Defect(
        "write-of-ffff-skipped",
        "function 06 takes FFFFH for no value, and stores nothing",
        generic(0x03, 0x06),
        wraps("logic.execute", _skips_ffff),
    ),
    Defect(
        "block-ends-at-zero-word",
        "10H copies its values as a text, so all after the first 0000H are stored as 0",
        serves(0x10, room=3),
        misreads(0x10, _up_to_zero_word),
    ),
)
