"""A write to one parameter changes no other."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from harness.catalog.memory import Hazard
from harness.catalog.modbus import Access
from harness.catalog.sources import KCE_MANUAL
from harness.checks import cases, expect_values, source
from harness.checks._declare import PROFILE
from harness.checks._register_walk import RegisterWalk, first_change, names_of, save_all, span_of, windows
from harness.errors import CannotRun, DeviceFault
from harness.protocols.modbus import Outcome, Table

ACTIONS = ("AT", "PRON")  # they start something, or change what other addresses show
HEAT = ("SV", "OUT")  # how the names of the set points and the limits of the output begin
WIDEST = 8


def range_of(parameter, set_points):
    return set_points if parameter.set_point else parameter.values


def nearest_unused(values, present, used):
    """Near the present value, so that the process is disturbed little."""
    near = sorted((value for value in values if abs(value - present) <= 300), key=lambda value: abs(value - present))
    return next(
        (value for value in near if value not in used), next((value for value in near if value != present), present)
    )


@source(KCE_MANUAL, "6")
@cases(direction=lambda port: {"ascending": 1, "descending": -1})
def test_each_parameter_keeps_its_own_value(controller, direction):
    table = controller.table
    stored = [each for each in table.parameters if each.access in (Access.READ_WRITE, Access.NEVER_WRITTEN)]
    if controller.keeper.may_write(table[table.bank_selector].span):
        controller.select_group(table.banks[0])
    wanted = controller.get_all(stored)
    candidates = (each for each in stored if not each.rescales and each.name not in ACTIONS)
    set_points = controller.set_point_range()
    ranges = {each: range_of(each, set_points) for each in candidates if controller.keeper.may_write(each.span)}
    ranges = {each: values for each, values in ranges.items() if values and wanted[each] in values}
    if not ranges:
        controller.endpoint.permissions.require([Hazard.SETTINGS, Hazard.OUTPUTS])
        raise CannotRun(f"needs parameters of {controller.endpoint.device_name} outside keep_out")
    used = set(wanted.values())
    save_all(controller, ranges)
    for parameter in sorted(ranges, key=lambda each: len(ranges[each])):
        wanted[parameter] = nearest_unused(ranges[parameter], wanted[parameter], used)
        used.add(wanted[parameter])
    for parameter in list(ranges)[::direction]:
        controller.set(parameter, wanted[parameter])
    for parameter, value in controller.get_all(stored).items():
        if value != wanted[parameter]:
            raise controller.fault(f"holds {parameter.name} = {value}, not {wanted[parameter]}, after writes to others")


def segment_parameters(port):
    return {each.name: each for each in port.profile.parameters.parameters if each.banked and not each.coded}


def wrong_in_a_block_from_below(controller, written, group):
    """The group must count in a read that starts at a parameter which has none."""
    start, wrong = controller.table[controller.table.bank_selector].address, {}
    with suppress(DeviceFault):  # the topic `map` reports that
        block = dict(enumerate(controller.read(Table.HOLDING, start, WIDEST), start))
        for each, values in written.items():
            if block.get(each.address, right := values[group] & 0xFFFF) != right:
                holds = f"holds {each.name} = {block[each.address]}, not {right}"
                wrong[each] = controller.fault(f"{holds}, of group {group} in a block that starts below the segments")
    return wrong


def write_and_read_both_groups(controller, first):
    """For all segment parameters at once: to change the group for each would wear the selector out."""
    table, written, found, set_points = controller.table, {}, {}, controller.set_point_range()
    for parameter in (first, *segment_parameters(controller.endpoint).values()):
        with suppress(CannotRun):
            controller.keeper.require_writable(parameter.span)
            if len(values := range_of(parameter, set_points)) >= len(table.banks):
                written[parameter] = dict(zip(table.banks, values, strict=False))
    for group in table.banks:
        controller.select_group(group)
        with suppress(CannotRun, DeviceFault):  # then each is saved by itself, and reports its own trouble
            if len(written) == len(segment_parameters(controller.endpoint)):
                controller.save(span_of([each for each in table.parameters if each.banked]))
        for parameter, values in list(written.items()):
            try:
                controller.set(parameter, values[group])
            except (CannotRun, DeviceFault) as trouble:  # which is for that parameter's own check to report
                found[parameter] = trouble
                del written[parameter]
    for group in reversed(table.banks):
        controller.select_group(group)
        held = {}
        with suppress(DeviceFault):
            held = controller.get_all(list(written))
        for parameter, values in written.items():
            if held.get(parameter) == values[group]:
                continue
            try:
                expect_values(
                    controller, Table.HOLDING, parameter.address, [values[group] & 0xFFFF], f"of group {group}"
                )
            except DeviceFault as fault:
                found[parameter] = fault
        found = wrong_in_a_block_from_below(controller, written, group) | found
    return dict.fromkeys(written) | found


@cases(parameter=segment_parameters)
def test_programme_groups_keep_their_own_values(controller, parameter):
    controller.keeper.require_writable(parameter.span)
    table, findings = controller.table, controller.bench.undo.batch_memo.setdefault("programme groups", {})
    if parameter not in findings:
        if len(range_of(parameter, controller.set_point_range())) < len(table.banks):
            raise CannotRun(f"needs {table.high_limit} above {table.low_limit} on {controller.endpoint.device_name}")
        findings.update(write_and_read_both_groups(controller, parameter))
    if trouble := findings.pop(parameter):  # so that a rerun tries again
        raise trouble


def wrong_values(parameter, present):
    """Just outside the range, and the present value with a high bit changed, which a check of one byte overlooks."""
    values = parameter.values
    if len(values) == 1:
        return []
    near = [values[-1] + 1, *[values[0] - 1] * (parameter.name != "OUTY")]
    far = () if parameter.name.startswith(HEAT) else (present ^ 0x100, present ^ 0x4000, present ^ -0x8000)
    return [value for value in (*near, *far) if not values[0] <= value <= values[-1]]


def as_walked(controller, held):
    """Each parameter that the walk may write, with the values that it may get. One with no range keeps its own."""
    set_points, spared = controller.set_point_range(), (*ACTIONS, controller.table.harmless)  # which others wear
    for each, value in held.items():
        values = (value,) if range_of(each, set_points) is None else range_of(each, set_points)
        is_plain = each.access is Access.READ_WRITE and not each.rescales and each.name not in spared
        if is_plain and controller.keeper.may_write(each.span) and value in values:
            yield replace(each, values=values)


def expect_unchanged(controller, held, after_what):
    if change := first_change(controller, held):
        raise controller.wrong_value(f"{change}, after {after_what}")


@source(KCE_MANUAL, "3.6 and 6")
def test_mixed_writes_change_no_other_parameter(controller):
    """Sound and refused writes, singly and in blocks, change only what they should"""
    table = controller.table
    if controller.keeper.may_write(table[table.bank_selector].span):
        controller.select_group(table.banks[-1])
    held = controller.get_all([it for it in table.parameters if it.access in (Access.READ_WRITE, Access.NEVER_WRITTEN)])
    free = list(as_walked(controller, held))
    if not (chosen := [it for it in windows(free, WIDEST) if any(len(each.values) > 1 for each in it)]):
        controller.endpoint.permissions.require([Hazard.SETTINGS, Hazard.OUTPUTS])
        raise CannotRun(f"needs parameters of {controller.endpoint.device_name} outside keep_out")
    save_all(controller, free)
    walk = RegisterWalk(controller, wrong_values, (Outcome.ILLEGAL_VALUE,))
    # Each group costs a read of the whole table.
    for group in (chosen[::2], chosen[1::2]) if PROFILE.get() == "smoke" else ([window] for window in chosen):
        written = {each.address for window in group for each in window}
        others = {each: value for each, value in held.items() if each.address not in written}
        what = f"writes to {', '.join(map(names_of, group))}"
        walk.through(group, partial(expect_unchanged, controller, others, what))
    expect_unchanged(controller, held, "sound and refused writes to others")
