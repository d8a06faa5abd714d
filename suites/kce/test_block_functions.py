"""Several registers in one request. Function 10H is in every table of the manual and not in its list of functions."""

from harness.catalog.sources import KCE_MANUAL
from harness.checks import expect, expect_values, only, source, unchanged
from harness.checks._register_cases import broadcast
from harness.checks.scratch import broadcast_scratch, other_than
from harness.protocols.modbus import Outcome, Span, Table, WriteMany


def integral_and_derivative(controller):
    return Span(Table.HOLDING, controller.table["I-2"].address, 2)


@source(KCE_MANUAL, "3.3")
def test_block_read_agrees_with_single_reads(controller):
    start = controller.table["P-1"].address
    singly = [controller.read(Table.HOLDING, start + offset)[0] for offset in range(8)]
    expect_values(controller, Table.HOLDING, start, singly, "in a block, unlike when read singly")


@source(KCE_MANUAL, "3.3 and 6")
def test_function_10_works_or_is_unknown(controller):
    """Function 10H works, or is unknown"""
    span = integral_and_derivative(controller)
    before = controller.read(span.table, span.address, span.count)
    first = other_than(before)
    values = [first, other_than([*before, first])]
    request = WriteMany.of(span.table, span.address, values)
    answer = expect(controller, request, (Outcome.ACCEPTED, Outcome.ILLEGAL_FUNCTION), observe="function-10")
    held = values if answer.outcome is Outcome.ACCEPTED else before
    expect_values(controller, span.table, span.address, held, f"after function 10H got {answer.outcome}")


@source(KCE_MANUAL, "6.3.3")
def test_function_10_takes_negative_values(controller):
    """Function 10H, if it works, takes negative values"""
    controller.save(span := Span(Table.HOLDING, controller.table["SVOS"].address, 2))
    request = WriteMany.of(span.table, span.address, values := [0xFFFF, 0xFFFE])
    if expect(controller, request, (Outcome.ACCEPTED, Outcome.ILLEGAL_FUNCTION)).outcome is Outcome.ACCEPTED:
        expect_values(controller, span.table, span.address, values, "after function 10H")


@source(KCE_MANUAL, "3.6")
def test_function_10_keeps_to_the_range(controller):
    """Function 10H keeps to the range"""
    parameter = controller.table[controller.table.harmless]
    with unchanged(controller, parameter.span):
        request = WriteMany.of(Table.HOLDING, parameter.address, [parameter.values[-1] + 1])
        expect(controller, request, (Outcome.ILLEGAL_VALUE, Outcome.ILLEGAL_FUNCTION))


@source(KCE_MANUAL, "3.4")
def test_function_10_takes_no_more_than_8(controller):
    """Function 10H takes no more than 8 values"""
    span = Span(Table.HOLDING, controller.table["AT-L"].address, 9)
    with unchanged(controller, span) as before:
        permitted = (*controller.profile.bad_count, Outcome.ILLEGAL_FUNCTION)
        expect(controller, WriteMany.of(span.table, span.address, before), permitted)


@source(KCE_MANUAL, "6.6")
def test_function_10_keeps_off_a_read_only_parameter(controller):
    """Function 10H does not write a read-only parameter"""
    version = controller.table[controller.table.version]
    with unchanged(controller, version.span) as (before,):
        request = WriteMany.of(Table.HOLDING, version.address, [before ^ 1])
        expect(controller, request, controller.profile.read_only_write, f"a write to the read-only {version.name}")


@source(KCE_MANUAL, "6.2")
@only(lambda port: not port.over_tcp)
def test_broadcast_keeps_to_the_range(controller):
    """A broadcast, if it is obeyed, keeps to the range"""
    span, parameter = broadcast_scratch(controller, Table.HOLDING, 1), controller.table[controller.table.harmless]
    with unchanged(controller, span, "after a broadcast of a value out of its range"):
        broadcast(controller, controller.setting(parameter, parameter.values[-1] + 1))
