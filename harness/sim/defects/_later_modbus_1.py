"""Slips in a Modbus slave's handlers of coils and registers, and in its buffers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from harness.catalog.memory import Hazard
from harness.protocols.modbus import (
    BROADCAST,
    COIL_ON,
    Function,
    MaskWrite,
    Read,
    ReadWrite,
    Request,
    Table,
    WriteMany,
    WriteOne,
    pack_values,
    unpack_values,
)
from harness.sim.defects._fresh_modbus_1 import _frames_by_silence, at_boot
from harness.sim.defects._modbus_uart import _ascii
from harness.sim.defects._tcp_fits import serial
from harness.sim.defects.defect import Defect, Fits, Sound, around, wraps
from harness.sim.defects.modbus_patches import kv, misreads, plc, serves
from harness.sim.ports._modbus_slave import ModbusPort
from harness.testbed.endpoints import Endpoint

_SCAN_SECONDS = 0.05


def _writes(*functions: int, room: int = 1) -> Fits:
    """It serves these, and the testbed lets them be tried."""
    served = serves(*functions, room=room)
    return lambda port: served(port) and (port.permissions.allows(Hazard.OUTPUTS) or kv(port))


def _has_long_counters(port: Endpoint) -> bool:
    return bool(_writes(0x03, 0x10)(port)) and any(area.step > 1 for area in port.profile.areas)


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


def _bit_index_in_a_byte(write: WriteMany) -> Request:
    return replace(write, data=bytes(write.data[at % 32] for at in range(len(write.data))))


def _ors_bits_into_request(_: object, sound: Sound, request: Request) -> bytes:
    """The reply is built where the request lay, and only the unused bits of its last byte are cleared."""
    answer: bytes = sound(request)
    if not isinstance(request, Read) or request.table.bits > 1:
        return answer
    bits = int.from_bytes(answer[2:], "little") | int.from_bytes(request.pdu[2:], "little")
    return answer[:2] + (bits & (1 << request.count) - 1).to_bytes(len(answer) - 2, "little")


def _low_byte_is_signed(write: WriteMany) -> Request:
    """It adds a signed char to the shifted high byte."""
    if len(write.data) != 2 * write.count:
        return write
    words = unpack_values(write.table, write.data, write.count)
    return replace(write, data=pack_values(write.table, [(it - 2 * (it & 0x80)) & 0xFFFF for it in words]))


def _looks_at_high_byte(_: object, sound: Sound, request: Request) -> object:
    if isinstance(request, WriteOne) and request.table is Table.COILS:
        sound(replace(request, field=request.field & COIL_ON))
        return request.pdu
    return sound(request)


def _one_coil_as_function_05(write: WriteMany) -> Request:
    """The handler of 05H finds the count where it looks for FF00."""
    return replace(write, data=b"\0") if write.count == len(write.data) == 1 else write


def _compares_count_bytes(port: ModbusPort, sound: Sound, table: Table, address: int, values: Sequence[int]) -> None:
    """It skips a write that changes nothing, but compares as many bytes as there are registers."""
    if table is Table.HOLDING and len(values) > 1:
        old = pack_values(table, port.logic.load(table, address, len(values)))
        if old.startswith(pack_values(table, values)[: len(values)]):
            return
    sound(table, address, values)


def _reads_whole_counters(port: ModbusPort, sound: Sound, table: Table, address: int, count: int) -> object:
    area = port.logic.profile.area_at(table, address)
    if area and area.step > 1 and count > 1:
        address -= (address - area.addresses.start) % area.step
    return sound(table, address, count)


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


def _queues_reply_to_broadcast(port: ModbusPort) -> None:
    """A broadcast only keeps the transmitter from starting, so its reply stays in the queue."""
    queued: list[bytes] = []
    is_broadcast = False

    def receive(sound: Sound, station: int, pdu: bytes) -> None:
        nonlocal is_broadcast
        is_broadcast = station == BROADCAST
        sound(station, pdu)

    def respond(sound: Sound, pdu: bytes) -> bytes:
        answer: bytes = sound(pdu)
        if is_broadcast:
            queued[:] = [port.framer.encode(BROADCAST, answer)]
        return answer

    around(port, "receive", receive)
    around(port.logic, "respond", respond)
    around(port, "frame", lambda sound, reply: (queued.pop() if queued else b"") + sound(reply))
    at_boot(port, queued.clear)


def _sends_after_failed_check(port: ModbusPort) -> None:
    """A wrong CRC skips the handler but not the sending."""
    last: list[bytes] = []

    def frame(sound: Sound, reply: bytes) -> bytes:
        last[:] = [sound(reply)]
        return last[0]

    def discard(sound: Sound, damaged: bytes) -> None:
        sound(damaged)
        if last and len(damaged) >= 4 and damaged[0] == port.station:
            port.transmit(last[0], port.reply_delay)

    around(port, "frame", frame)
    around(port, "discard", discard)
    at_boot(port, last.clear)


def _length_in_a_byte(_: object, sound: Sound, reply: bytes) -> bytes:
    frame: bytes = sound(reply)
    return frame[: len(frame) & 0xFF]


def _has_no_idle_state(port: Any, sound: Sound, data: bytes) -> None:
    """A colon only empties the buffer, which is empty after each frame anyway."""
    sound(data if port._buffer else b":" + data)


DEFECTS = [
    Defect(
        "mask-on-own-last-result",
        "a second 16H to a register works on the result of the first, whatever was written between them",
        _writes(0x03, 0x06, 0x16),
        _masks_own_last_result,
    ),
    Defect(
        "write-of-17-cut-to-read-count",
        "17H stores no more registers than it reads",
        _writes(0x03, 0x17, room=2),
        wraps("logic.execute", _write_loops_over_read_count),
    ),
    Defect(
        "coil-data-repeats-after-256",
        "0FH takes the coils from the 257th on from the start of its data again",
        lambda port: _writes(0x01, 0x0F, room=264)(port) and port.profile.limits[0x0F] >= 264,
        misreads(0x0F, _bit_index_in_a_byte),
    ),
    Defect(
        "bits-ored-into-request",
        "the first 24 bits of a reply to 01H or 02H also show the request's address and count",
        _writes(0x01, 0x0F, room=24),
        wraps("logic.execute", _ors_bits_into_request),
    ),
    Defect(
        "low-byte-borrows",
        "10H stores a value 256 too low if its low byte is 80H or more",
        _writes(0x03, 0x10),
        misreads(0x10, _low_byte_is_signed),
    ),
    Defect(
        "coil-value-high-byte-only",
        "05H overlooks the low byte of its value, so FF01H and 0001H are taken",
        lambda port: _writes(0x05)(port) and not kv(port),
        wraps("logic.execute", _looks_at_high_byte),
    ),
    Defect(
        "block-of-one-coil-always-off",
        "0FH for a single coil always switches it off",
        _writes(0x01, 0x0F),
        misreads(0x0F, _one_coil_as_function_05),
    ),
    Defect(
        "block-compared-by-half",
        "a block of registers is not stored if its first half is unchanged",
        _writes(0x03, 0x10, room=2),
        wraps("logic.store", _compares_count_bytes),
    ),
    Defect(
        "long-counter-read-rounds-down",
        "a block read from the second register of a 32-bit counter starts at its first",
        _has_long_counters,
        wraps("logic.load", _reads_whole_counters),
    ),
    Defect(
        "reply-before-store",
        "06H is answered at once and stored 50 ms later, so a prompt read shows the old value",
        serial(lambda port: _writes(0x03, 0x06)(port) and (port.bus.baud or 0) >= 19200 and not kv(port)),
        _stores_after_the_scan,
    ),
    Defect(
        "broadcast-reply-stays-queued",
        "the reply to a broadcast is sent in front of the next reply",
        serial(_writes(0x03, 0x06)),
        _queues_reply_to_broadcast,
    ),
    Defect(
        "damaged-frame-gets-last-reply",
        "a request with a wrong CRC gets the last reply again",
        serial(lambda port: plc(port) and _frames_by_silence(port)),
        _sends_after_failed_check,
    ),
    Defect(
        "ascii-reply-length-in-a-byte",
        "an ASCII reply of more than 255 characters is cut to the low byte of its length",
        serial(lambda port: _ascii(port) and serves(0x03, room=62)(port) and port.profile.limits[0x03] >= 62),
        wraps("frame", _length_in_a_byte),
    ),
    Defect(
        "ascii-colon-not-needed",
        "an ASCII request without its colon is answered",
        serial(_ascii),
        wraps("take_in", _has_no_idle_state),
    ),
]
