"""Defects in the memory that a Modbus slave's addresses lead to: tables, blocks, gaps and 32-bit counters."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise, product
from operator import attrgetter
from typing import Any

from harness.catalog.memory import overlap
from harness.catalog.modbus import Area
from harness.protocols.modbus import EXCEPTION_FLAG, Outcome, Read, Request, Span, Table, WriteOne
from harness.sim.defects._slave_patches import czk, generic, may_write
from harness.sim.defects.defect import Defect, Patch, Sound, around, wraps
from harness.sim.defects.modbus_patches import kv, plc, profile
from harness.sim.devices._modbus_slave import Refusal
from harness.sim.ports._kv_slave import KvSlavePort
from harness.sim.ports._modbus_slave import ModbusPort
from harness.testbed.endpoints import Endpoint

_TWINS = ((Table.COILS, Table.INPUTS), (Table.HOLDING, Table.INPUT_REGISTERS))


def _has_distinct_twins(port: Endpoint) -> bool:
    return plc(port) and any(
        one.kind != other.kind and overlap(one.addresses, other.addresses)
        for twins in _TWINS
        if port.profile.functions.issuperset(table.read_function for table in twins)
        for one, other in product(*map(port.profile.areas_of, twins))
    )


def _has_short_gap(port: Endpoint) -> bool:
    return plc(port) and any(
        0 < after.addresses.start - before.addresses.stop <= port.profile.read_limit(Table.COILS) - 2
        for before, after in pairwise(port.profile.areas_of(Table.COILS))
    )


def _has_long_counters(port: Endpoint) -> bool:
    return bool(may_write(0x03, 0x10)(port)) and any(area.step > 1 for area in port.profile.areas)


def _maps_input_registers_apart(port: Endpoint) -> bool:
    def shown(table: Table) -> list[tuple[str, int]]:
        return [(area.name, area.first_cell) for area in port.profile.areas_of(table)]

    return kv(port) and not port.profile.unclear and shown(Table.HOLDING) != shown(Table.INPUT_REGISTERS)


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


def _reads_whole_counters(port: ModbusPort, sound: Sound, table: Table, address: int, count: int) -> object:
    area = port.logic.profile.area_at(table, address)
    if area and area.step > 1 and count > 1:
        address -= (address - area.addresses.start) % area.step
    return sound(table, address, count)


def _looks_up_holding_blocks(port: KvSlavePort, sound: Sound, table: Table, address: int, count: int) -> object:
    parts = port.logic.profile.parts(Span(Table.HOLDING, address, count))
    is_covered = sum(len(addresses) for _, addresses in parts) == count
    return sound(Table.HOLDING if table is Table.INPUT_REGISTERS and is_covered else table, address, count)


def _moves_area(table: Table, start: int, edit: Callable[[Area], Area]) -> Patch:
    return profile(
        areas=lambda areas: tuple(
            edit(each) if (each.table, each.addresses.start) == (table, start) else each for each in areas
        )
    )


def _drops_second_words(port: Any, sound: Sound, table: Table, address: int, values: Sequence[int]) -> None:
    for at, value in enumerate(values, address):
        area = port.logic.profile.area_at(table, at)
        if area and not (at - area.addresses.start) % area.step:
            sound(table, at, [value])


def _skips_one_step_relay(port: Any, sound: Sound, request: Request) -> Any:
    area = isinstance(request, WriteOne) and port.logic.profile.area_at(request.table, request.address)
    return request.pdu if area and area.name == "S" else sound(request)


def _takes_address_as_signed(_: object, sound: Sound, span: Span, *, writing: bool) -> None:
    if writing and span.address >= 0x8000:
        raise Refusal(Outcome.ILLEGAL_ADDRESS)
    sound(span, writing=writing)


def _shows_other_area(table: Table, start: int, other_start: int) -> Patch:
    def patch(port: Any) -> None:
        other = port.logic.profile.area_at(table, other_start)
        _moves_area(table, start, lambda area: replace(area, kind=other.kind, first_cell=other.first_cell))(port)

    return patch


def _checks_04_against_holding(port: Any, sound: Sound, request: Request) -> Any:
    if not (isinstance(request, Read) and request.table is Table.INPUT_REGISTERS):
        return sound(request)
    if port.logic.profile.area_at(request.table, request.address):
        return sound(request)
    return bytes([request.function]) + sound(replace(request, table=Table.HOLDING))[1:]


def _maps_long_counters(port: Endpoint) -> bool:
    return plc(port) and any(area.step > 1 for area in port.profile.areas)


def _low_word_extends(port: Any, sound: Sound, table: Table, address: int, values: Sequence[int]) -> None:
    sound(table, address, values)
    area = port.logic.profile.area_at(table, address)
    if area and area.step > 1 and len(values) > 1:
        cells = port.device.cells(area.kind)
        for cell in area.cells(range(address, min(address + len(values), area.addresses.stop))):
            if cells[cell] & 0x8000:
                cells[cell] |= 0xFFFF0000


DEFECTS = (
    Defect(
        "twin-table-from-last-read",
        "a read of the same addresses in the twin table shows the table of the last read",
        _has_distinct_twins,
        _keeps_table_of_last_read,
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
        czk,
        wraps("logic.store", _half_replaces_whole),
    ),
    Defect(
        "outputs-numbered-in-decimal",
        "the coils of Y at offsets 8 and 9 of each ten are those of the next two",
        czk,
        _numbers_outputs_in_decimal,
    ),
    Defect("inputs-take-coil-write", "05H writes to the inputs X", czk, wraps("logic.respond", _forces_inputs)),
    Defect(
        "long-counter-read-rounds-down",
        "a block read from the second register of a 32-bit counter starts at its first",
        _has_long_counters,
        wraps("logic.load", _reads_whole_counters),
    ),
    Defect(
        "input-registers-use-holding-blocks",
        "04H shows the memory that the project gives to the holding registers, not its own",
        _maps_input_registers_apart,
        wraps("logic.load", _looks_up_holding_blocks),
    ),
    Defect(
        "block-4-from-tm0",
        "the fourth block of holding registers shows memory from four cells too low",
        kv,
        _moves_area(Table.HOLDING, 0xC000, lambda area: replace(area, first_cell=max(area.first_cell - 4, 0))),
    ),
    Defect(
        "long-counter-half-written",
        "a write to C200-C255 stores only the first register of each",
        czk,
        wraps("logic.store", _drops_second_words),
    ),
    Defect(
        "step-relay-write-dropped",
        "function 05 acknowledges a write to an S coil and stores nothing",
        czk,
        wraps("logic.execute", _skips_one_step_relay),
    ),
    Defect(
        "write-address-signed",
        "a write to an address from 8000H up gets exception 02",
        czk,
        wraps("logic.check_span", _takes_address_as_signed),
    ),
    Defect(
        "input-block-3-shows-block-2",
        "the third block of inputs shows the relays of the second",
        kv,
        _shows_other_area(Table.INPUTS, 0x8000, 0x4000),
    ),
    Defect(
        "counter-coils-are-timers",
        "the coils of C0-C255 are those of T0-T255",
        czk,
        _shows_other_area(Table.COILS, 0x3200, 0x3000),
    ),
    Defect(
        "timer-registers-end-at-199",
        "the registers of T200-T255 get exception 02",
        czk,
        _moves_area(Table.HOLDING, 0xA140, lambda area: replace(area, addresses=area.addresses[:200])),
    ),
    Defect(
        "input-registers-run-into-holding",
        "function 04 at an unmapped address reads the holding registers there",
        generic(0x03, 0x04),
        wraps("logic.execute", _checks_04_against_holding),
    ),
    Defect(
        "long-counter-low-word-signed",
        "a 32-bit counter that is written with a low word of 8000H or more gets the high word FFFFH",
        _maps_long_counters,
        wraps("logic.store", _low_word_extends),
    ),
)
