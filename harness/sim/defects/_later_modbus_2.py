"""Slips in a KV Nano's slave port and in a KCE's parameters."""

from dataclasses import replace
from typing import Any

from harness.catalog.kv_control import TICK, Setting, Slave
from harness.catalog.memory import Hazard
from harness.catalog.modbus import Access, Command, Parameter
from harness.protocols.modbus import (
    EXCEPTION_FLAG,
    LOOP_BACK,
    Diagnostic,
    Function,
    Request,
    Span,
    Table,
    WriteOne,
)
from harness.sim.defects._fresh_modbus_1 import at_boot
from harness.sim.defects._regressions_modbus import _kce
from harness.sim.defects.defect import Defect, Fits, Sound, around, wraps
from harness.sim.defects.kv_modbus import ladder, slave
from harness.sim.defects.modbus_patches import kv
from harness.sim.ports._kv_slave import KvSlavePort
from harness.testbed.endpoints import Endpoint, by_ladder


def _shows_counter_after_boot(port: Endpoint) -> object:
    """A port that the ladder numbers is silent until then, and its numbering clears the counter."""
    may_cycle = port.device.power and port.permissions.allows(Hazard.POWER)
    return kv(port) and may_cycle and (slave(port) or not by_ladder(port))


def _maps_input_registers_apart(port: Endpoint) -> bool:
    def shown(table: Table) -> list[tuple[str, int]]:
        return [(area.name, area.first_cell) for area in port.profile.areas_of(table)]

    return kv(port) and not port.profile.unclear and shown(Table.HOLDING) != shown(Table.INPUT_REGISTERS)


def _kce_allowing(*hazards: Hazard) -> Fits:
    return lambda port: _kce(port) and port.permissions.allows(*hazards)


_steered = _kce_allowing(Hazard.SETTINGS, Hazard.OUTPUTS)
_programmed = _kce_allowing(Hazard.SETTINGS, Hazard.OUTPUTS, Hazard.MODE)


def _copies_counter_first(port: KvSlavePort) -> None:
    """The word is refreshed when a request comes, before that is counted."""
    shown = [0]

    def respond(sound: Sound, pdu: bytes) -> object:
        shown[0] = port.logic.events
        return sound(pdu)

    around(port.logic, "respond", respond)
    around(port, "show_events", lambda _: port.relays.set(Slave.EVENTS, min(shown[0], port.logic.events)))


def _falls_through_to_clear(port: KvSlavePort, sound: Sound, request: Request) -> object:
    answer = sound(request)
    if isinstance(request, Diagnostic) and request.sub_function == LOOP_BACK:
        port.logic.events = 0
    return answer


def _counts_in_run_only(port: KvSlavePort, sound: Sound, pdu: bytes) -> object:
    before = port.logic.events
    answer = sound(pdu)
    if not port.device.running:
        port.logic.events = min(before, port.logic.events)
    return answer


def _looks_up_holding_blocks(port: KvSlavePort, sound: Sound, table: Table, address: int, count: int) -> object:
    parts = port.logic.profile.parts(Span(Table.HOLDING, address, count))
    is_covered = sum(len(addresses) for _, addresses in parts) == count
    return sound(Table.HOLDING if table is Table.INPUT_REGISTERS and is_covered else table, address, count)


def _no_change_is_failure(port: KvSlavePort, sound: Sound, wanted: int, setting: Setting) -> object:
    return wanted != port.station and sound(wanted, setting)


def _delay_timer_in_a_byte(port: KvSlavePort, sound: Sound) -> None:
    sound()
    port.send_delay = round(port.relays.applied[Slave.SEND_DELAY] * TICK * 1000) % 256 / 1000


def _prepares_header_once(port: KvSlavePort) -> None:
    header: list[int] = []

    def frame(_: Sound, reply: bytes) -> bytes:
        header[:] = header or [port.station or 0]
        return port.framer.encode(header[0], reply)

    around(port, "frame", frame)
    at_boot(port, header.clear)


def _ends_with_first_group(_: object, sound: Sound) -> range:
    segments: range = sound()
    return segments[:8]


def _narrows_before_check(port: Any, sound: Sound, table: Table, address: int, values: list[int]) -> None:
    """A parameter that is kept in a byte is cast to one, and then checked."""

    def narrowed(at: int, value: int) -> int:
        row = port.logic.parameters.get(at)
        is_byte = row and isinstance(row.values, range) and row.values.start >= 0 and row.values.stop <= 256
        return value & 0xFF if is_byte else value

    sound(table, address, [narrowed(at, value) for at, value in enumerate(values, address)])


def _compares_set_point_unsigned(_: object, sound: Sound, parameter: Parameter, value: int) -> None:
    sound(parameter, value & 0xFFFF if parameter.set_point else value)


def _checks_offset_by_size(_: object, sound: Sound, parameter: Parameter, value: int) -> None:
    """The absolute value of the lowest 16-bit number is that number, which is below any limit."""
    values = parameter.values
    is_symmetric = isinstance(values, range) and values[0] == -values[-1]
    sound(parameter, 0 if is_symmetric and value == -0x8000 else value)


def _decodes_low_address_byte(_: object, sound: Sound, pdu: bytes) -> bytes:
    if len(pdu) < 5:
        return bytes(sound(pdu))
    answer: bytes = sound(pdu[:1] + b"\0" + pdu[2:])
    return answer if answer[0] & EXCEPTION_FLAG or answer[0] == Function.READ_HOLDING else pdu[: len(answer)]


def _any_command_is_manual(port: Any, sound: Sound, command: int) -> None:
    sound(command)
    port.logic.manual = command != Command.AUTOMATIC


def _picks_group_by_start(port: Any, sound: Sound, table: Table, address: int, count: int) -> list[int]:
    logic = port.logic
    values: list[int] = sound(table, address, count)
    rows = [logic.parameters[at] for at in range(address, address + count)]
    if rows[0].banked:
        return values
    return [logic.values[row.name, 1] & 0xFFFF if row.banked else it for row, it in zip(rows, values, strict=True)]


def _echoes_first_group(port: Any, sound: Sound, request: Request) -> object:
    row = port.logic.parameters.get(request.address) if isinstance(request, WriteOne) else None
    if not (isinstance(request, WriteOne) and row and row.banked and row.access is Access.READ_WRITE):
        return sound(request)
    sound(request)
    return replace(request, field=port.logic.values[row.name, 1] & 0xFFFF).pdu


DEFECTS = [
    Defect(
        "counter-survives-power-off",
        "the event counter keeps its value over a power cycle",
        _shows_counter_after_boot,
        wraps("logic.reset", lambda _, sound: None),
    ),
    Defect("counter-word-one-behind", "CM5009 does not yet show the last request", slave, _copies_counter_first),
    Defect(
        "loop-back-clears-counter",
        "a loop-back also clears the event counter, before it is counted",
        kv,
        wraps("logic.execute", _falls_through_to_clear),
    ),
    Defect(
        "prog-requests-uncounted",
        "the event counter stands still in PROG mode",
        lambda port: slave(port) and port.permissions.allows(Hazard.MODE),
        wraps("logic.respond", _counts_in_run_only),
    ),
    Defect(
        "input-registers-use-holding-blocks",
        "04H shows the memory that the project gives to the holding registers, not its own",
        _maps_input_registers_apart,
        wraps("logic.load", _looks_up_holding_blocks),
    ),
    Defect(
        "present-station-fails",
        "a request for the station number that it already has fails",
        ladder,
        wraps("relays.may_number", _no_change_is_failure),
    ),
    Defect(
        "send-delay-wraps-at-256-ms",
        "a send delay above 255 ms is shown rightly, and lasts the low byte of its milliseconds",
        slave,
        wraps("follow_settings", _delay_timer_in_a_byte),
    ),
    Defect(
        "reply-keeps-first-station",
        "after a change of number its replies still carry the number of its first reply",
        ladder,
        _prepares_header_once,
    ),
    Defect(
        "joined-programme-ends-early",
        "with PRON 0 the programme ends after the first group",
        _programmed,
        wraps("logic.segments", _ends_with_first_group),
    ),
    Defect(
        "byte-parameter-cast-first",
        "a parameter whose range fits a byte takes any value whose low byte is in range",
        _steered,
        wraps("logic.store", _narrows_before_check),
    ),
    Defect(
        "negative-set-point-refused",
        "a negative set point is refused though PVLO lies below it",
        _programmed,
        wraps("logic.check_setting", _compares_set_point_unsigned),
    ),
    Defect(
        "offset-takes-8000h",
        "SVOS, PVOS and PVHS are checked by their absolute value, which lets -32768 through",
        _steered,
        wraps("logic.check_setting", _checks_offset_by_size),
    ),
    Defect(
        "parameter-address-in-a-byte",
        "the high byte of an address is overlooked, so the table repeats every 256 registers",
        _kce,
        wraps("logic.respond", _decodes_low_address_byte),
    ),
    Defect(
        "programme-command-sets-manual",
        "run, stop, hold and skip also switch manual output on",
        _programmed,
        wraps("logic.obey", _any_command_is_manual),
    ),
    Defect(
        "block-from-below-shows-group-1",
        "a read that starts below the segments shows the first group's, whatever PRON is",
        _programmed,
        wraps("logic.load", _picks_group_by_start),
    ),
    Defect(
        "echo-from-group-1",
        "the reply to a write to a segment of the second group has the first group's value",
        _programmed,
        wraps("logic.execute", _echoes_first_group),
    ),
]
