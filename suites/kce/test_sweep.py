"""The ranges of the whole table in one pass, for the smoke profile. The topic `registers` has a check for each."""

from harness.catalog.modbus import Access
from harness.catalog.sources import KCE_MANUAL
from harness.checks import cases, expect, expect_values, source
from harness.checks._declare import smoke_only
from harness.checks._register_walk import save_all
from harness.errors import CannotRun
from harness.protocols.modbus import Outcome, Table

# They start something, change what other addresses show, or have an end that the manual leaves open.
APART = ("AT", "PRON", "OUTY")


def expect_held(controller, parameter, value, when):
    expect_values(controller, Table.HOLDING, parameter.address, [value & 0xFFFF], when)


def try_both_ends(controller, parameter, values, old):
    for value, limit in ((values[0] - 1, values[0]), (values[-1] + 1, values[-1])):
        what = f"{parameter.name} = {value}; the limit is {limit}"
        expect(controller, controller.setting(parameter, value), (Outcome.ILLEGAL_VALUE,), what)
    expect_held(controller, parameter, old, "after values just outside its range were refused")
    # The old value comes last, so that no parameter stays at an end while the others are tried.
    for value in (end for end in (values[-1], values[0]) if end != old):
        controller.set(parameter, value)
        expect_held(controller, parameter, value, f"after {value} was written")
    controller.set(parameter, old)


@source(KCE_MANUAL, "6")
@smoke_only
@cases(banked=lambda port: {"parameters": False, "segments": True})
def test_each_range_ends_where_the_table_says(controller, banked):
    table = controller.table
    rows = [
        each
        for each in table.parameters
        if each.access is Access.READ_WRITE and each.banked == banked and (each.values or each.set_point)
        if not each.rescales and each.name not in APART
    ]
    if not (free := [each for each in rows if controller.keeper.may_write(each.span)]):
        controller.keeper.require_writable(rows[0].span)
    if banked:
        controller.select_group(table.banks[-1])
    set_points, held = controller.set_point_range(), controller.get_all(free)
    ranges = {each: set_points if each.set_point else each.values for each in free}
    if not (ranges := {each: values for each, values in ranges.items() if held[each] in values}):
        raise CannotRun(f"needs parameters of {controller.endpoint.device_name} that hold values in their ranges")
    save_all(controller, ranges)
    for parameter, values in ranges.items():
        try_both_ends(controller, parameter, values, held[parameter])
    for parameter, value in controller.get_all(list(ranges)).items():
        if value != held[parameter]:
            expect_held(controller, parameter, held[parameter], "after its ends and then this value were written")
