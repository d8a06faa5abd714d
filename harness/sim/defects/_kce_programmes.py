"""Defects of a KCE's programmes: their groups and segments, and the commands that steer them."""

from dataclasses import replace
from typing import Any

from harness.catalog.modbus import Access, Command, Lamp, Parameter
from harness.protocols.modbus import Request, Table, WriteOne
from harness.sim.defects._parameter_patches import in_blocks, kce, programmed
from harness.sim.defects.defect import Defect, Sound, around, wraps
from harness.sim.defects.modbus_patches import controller
from harness.testbed.endpoints import Endpoint


def _ends_with_first_group(_: object, sound: Sound) -> range:
    segments: range = sound()
    return segments[:8]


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


def _in_first_group(port: Any, sound: Sound, parameter: Parameter, value: int) -> None:
    if parameter.banked:
        port.logic.values[parameter.name, 1] = value
    else:
        sound(parameter, value)


def _skip_clears_time(port: Any, sound: Sound, command: int) -> None:
    logic = port.logic
    if command == Command.SKIP and logic.in_programme:
        logic.values[f"TM0{logic.segment % 8 + 1}", logic.segment // 8 + 1] = 0
    sound(command)


def _manual_toggles(port: Any, sound: Sound, command: int) -> None:
    sound(Command.AUTOMATIC if command == Command.MANUAL and port.logic.manual else command)


def _restarts_after_hold(port: Any, sound: Sound, command: int) -> None:
    if command == Command.RUN and port.logic.held:
        port.logic.stop()
    sound(command)


def _hides_at_lamp(_: object, sound: Sound) -> dict[str, int]:
    shown: dict[str, int] = sound()
    return shown | {"OBIT": shown["OBIT"] & ~int(Lamp.AT)}


def _powered_controller(port: Endpoint) -> bool:
    return controller(port) and bool(port.device.power and port.device.power.keeps_parameters)


def _saves_first_group(port: Any) -> None:
    values = port.logic.values
    factory = {key: value for key, value in values.items() if key[1] == 2}
    around(port.logic, "reset", lambda sound: (sound(), values.update(factory)))


DEFECTS = (
    Defect(
        "joined-programme-ends-early",
        "with PRON 0 the programme ends after the first group",
        programmed,
        wraps("logic.segments", _ends_with_first_group),
    ),
    Defect(
        "programme-command-sets-manual",
        "run, stop, hold and skip also switch manual output on",
        programmed,
        wraps("logic.obey", _any_command_is_manual),
    ),
    Defect(
        "block-from-below-shows-group-1",
        "a read that starts below the segments shows the first group's, whatever PRON is",
        programmed,
        wraps("logic.load", _picks_group_by_start),
    ),
    Defect(
        "echo-from-group-1",
        "the reply to a write to a segment of the second group has the first group's value",
        programmed,
        wraps("logic.execute", _echoes_first_group),
    ),
    Defect("block-ignores-group", "10H writes group 1, whatever PRON is", kce, in_blocks("apply", _in_first_group)),
    Defect(
        "skip-clears-segment-time", "skip sets the segment's time to 0", kce, wraps("logic.obey", _skip_clears_time)
    ),
    Defect("manual-switch-toggles", "a second command 1 ends manual output", kce, wraps("logic.obey", _manual_toggles)),
    Defect(
        "command-low-byte",
        "only the low byte of a command is read",
        kce,
        wraps("logic.obey", lambda _, sound, command: sound(command & 0xFF)),
    ),
    Defect(
        "run-after-hold-restarts",
        "run starts a held programme again from its first segment",
        kce,
        wraps("logic.obey", _restarts_after_hold),
    ),
    Defect("at-lamp-unlit", "OBIT does not show auto-tuning", kce, wraps("logic.read_outs", _hides_at_lamp)),
    Defect(
        "manual-never-ends",
        "command 0 is confirmed and leaves manual output on",
        kce,
        wraps("logic.obey", lambda _, sound, command: command == Command.AUTOMATIC or sound(command)),
    ),
    Defect("second-group-not-saved", "power-off loses the second group", _powered_controller, _saves_first_group),
)
