"""Slips in a PLC's Modbus map: caches, shadows, neighbours, and the order of its checks."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise, product
from operator import attrgetter

from harness.catalog.memory import overlap
from harness.protocols.modbus import (
    BROADCAST,
    EXCEPTION_FLAG,
    MaskWrite,
    Outcome,
    Read,
    ReadWrite,
    Request,
    Span,
    Table,
    WriteOne,
    written_span,
)
from harness.sim.defects._fresh_modbus_1 import at_boot
from harness.sim.defects._regressions_modbus import _czk
from harness.sim.defects._tcp_fits import serial
from harness.sim.defects.defect import Defect, Patch, Sound, around, wraps
from harness.sim.defects.modbus_patches import kv, plc, serves
from harness.sim.ports._modbus_slave import ModbusPort
from harness.testbed.endpoints import Endpoint

_TWINS = ((Table.COILS, Table.INPUTS), (Table.HOLDING, Table.INPUT_REGISTERS))
_CACHE_SECONDS = 1.0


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


def _keeps_table_of_last_read(port: ModbusPort) -> None:
    """The lookup is skipped when the width, the address and the count are those of the last request."""
    last: Request | None = None
    key = attrgetter("table.bits", "address", "count")

    def execute(sound: Sound, request: Request) -> bytes:
        nonlocal last
        before, last = last, None
        if isinstance(request, Read) and isinstance(before, Read) and key(request) == key(before):
            last = before
            return request.pdu[:1] + bytes(sound(before))[1:]
        answer: bytes = sound(request)
        last = request
        return answer

    around(port.logic, "execute", execute)


def _has_distinct_twins(port: Endpoint) -> bool:
    return plc(port) and any(
        one.kind != other.kind and overlap(one.addresses, other.addresses)
        for twins in _TWINS
        if port.profile.functions.issuperset(table.read_function for table in twins)
        for one, other in product(*map(port.profile.areas_of, twins))
    )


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


def _writes_in_block_of_read(_: ModbusPort, sound: Sound, request: Request) -> bytes:
    if isinstance(request, ReadWrite):
        address = request.read.address & 0xC000 | request.write.address & 0x3FFF
        request = replace(request, write=replace(request.write, address=address))
    return bytes(sound(request))


def _masks_in_place(_: ModbusPort, sound: Sound, request: Request) -> bytes:
    if isinstance(request, MaskWrite):
        request = replace(request, or_mask=request.or_mask & ~request.and_mask)
    return bytes(sound(request))


def _copies_whole_bytes(port: ModbusPort, sound: Sound, request: Request) -> bytes:
    answer: bytes = sound(request)
    if isinstance(request, Read) and request.table is Table.COILS:
        bits = port.logic.load(Table.COILS, request.address + (request.count - 1) // 8 * 8, 8)
        return answer[:-1] + bytes([sum(bit << place for place, bit in enumerate(bits))])
    return answer


def _clears_below(table: Table, alignment: int) -> Patch:
    """A block is put together in aligned units that start out as zeros."""

    def store(_: ModbusPort, sound: Sound, written: Table, address: int, values: Sequence[int]) -> None:
        below = address % alignment if written is table and len(values) > 1 else 0
        sound(written, address - below, [0] * below + list(values))

    return wraps("logic.store", store)


def _checks_only_both_ends(port: ModbusPort) -> None:
    def execute(sound: Sound, request: Request) -> bytes:
        logic = port.logic
        if not isinstance(request, Read) or request.table is not Table.COILS:
            return bytes(sound(request))
        span = Span(Table.COILS, request.address, request.count)
        logic.check_count(span.count, request.function)
        if not all(logic.profile.area_at(span.table, at) for at in (span.address, span.addresses[-1])):
            return bytes(sound(request))
        bits = 0
        for _, part in logic.profile.parts(span):
            for at, bit in enumerate(logic.load(span.table, part.start, len(part)), part.start):
                bits |= bit << at - span.address
        length = (span.count + 7) // 8
        return bytes([request.function, length]) + bits.to_bytes(length, "little")

    around(port.logic, "execute", execute)


def _has_short_gap(port: Endpoint) -> bool:
    return plc(port) and any(
        0 < after.addresses.start - before.addresses.stop <= port.profile.read_limit(Table.COILS) - 2
        for before, after in pairwise(port.profile.areas_of(Table.COILS))
    )


def _half_replaces_whole(port: ModbusPort, sound: Sound, table: Table, address: int, values: Sequence[int]) -> None:
    area = port.logic.profile.area_at(table, address)
    if area and area.step > 1 and len(values) == 1:
        sound(table, address - (address - area.addresses.start) % 2, [0, 0])
    sound(table, address, values)


def _numbers_outputs_in_decimal(port: ModbusPort) -> None:
    """The offset's decimal digits are read as octal ones, so that offsets 8 and 10 both reach Y10."""

    def placed(table: Table, address: int, count: int) -> list[int]:
        area = port.logic.profile.area_at(table, address)
        if not (area and area.name == "Y"):
            return []
        offsets = range(address - area.addresses.start, address - area.addresses.start + count)
        return [area.addresses.start + at // 100 * 64 + at // 10 % 10 * 8 + at % 10 for at in offsets]

    def load(sound: Sound, table: Table, address: int, count: int) -> list[int]:
        return [sound(table, at, 1)[0] for at in placed(table, address, count)] or list(sound(table, address, count))

    def store(sound: Sound, table: Table, address: int, values: Sequence[int]) -> None:
        if places := placed(table, address, len(values)):
            for at, value in zip(places, values, strict=True):
                sound(table, at, [value])
        else:
            sound(table, address, values)

    around(port.logic, "load", load)
    around(port.logic, "store", store)


def _forces_inputs(port: ModbusPort, sound: Sound, pdu: bytes) -> bytes:
    answer: bytes = sound(pdu)
    is_no_coil = answer == bytes([0x05 | EXCEPTION_FLAG, Outcome.ILLEGAL_ADDRESS.value])
    if is_no_coil and port.logic.profile.area_at(Table.INPUTS, address := int.from_bytes(pdu[1:3])):
        port.logic.store(Table.INPUTS, address, [int(any(pdu[3:]))])
        return pdu
    return answer


DEFECTS = [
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
        "twin-table-from-last-read",
        "a read of the same addresses in the twin table shows the table of the last read",
        _has_distinct_twins,
        _keeps_table_of_last_read,
    ),
    Defect(
        "coil-shadow-undoes-block",
        "05H puts back the neighbours that its last write saw, undoing a 0FH",
        serves(0x01, 0x05, 0x0F, room=32),
        _writes_coil_through_shadow,
    ),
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
        "padding-shows-next-coils",
        "the unused bits of a reply to 01H show the coils that follow",
        serves(0x01, 0x0F, room=16),
        wraps("logic.execute", _copies_whole_bytes),
    ),
    Defect(
        "coil-block-clears-below",
        "0FH clears the coils below its start in the same word",
        serves(0x01, 0x0F, room=32),
        _clears_below(Table.COILS, 16),
    ),
    Defect(
        "odd-block-clears-below",
        "a block of registers at an odd address clears the one before it",
        kv,
        _clears_below(Table.HOLDING, 2),
    ),
    Defect(
        "read-bridges-a-gap",
        "01H checks its first and last address, and reads across a gap in the map",
        _has_short_gap,
        _checks_only_both_ends,
    ),
    Defect(
        "counter-half-clears-other",
        "a write to one register of C200-C255 clears the other",
        _czk,
        wraps("logic.store", _half_replaces_whole),
    ),
    Defect(
        "outputs-numbered-in-decimal",
        "the coils of Y at offsets 8 and 9 of each ten are those of the next two",
        _czk,
        _numbers_outputs_in_decimal,
    ),
    Defect("inputs-take-coil-write", "05H writes to the inputs X", _czk, wraps("logic.respond", _forces_inputs)),
]
