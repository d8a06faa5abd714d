"""Several registers in one request. Function 10H is in every table of the manual and not in its list of functions."""

from harness.catalog.sources import KCE_MANUAL
from harness.checks import expect, expect_values, source, unchanged
from harness.checks.scratch import other_than
from harness.protocols.modbus import Outcome, Span, Table, WriteMany


def integral_and_derivative(controller):
    return Span(Table.HOLDING, controller.table["I-1"].address, 2)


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


@source(KCE_MANUAL, "3.6")
def test_function_10_keeps_to_the_range(controller):
    """Function 10H keeps to the range"""
    parameter = controller.table[controller.table.harmless]
    with unchanged(controller, parameter.span):
        request = WriteMany.of(Table.HOLDING, parameter.address, [parameter.values[-1] + 1])
        expect(controller, request, (Outcome.ILLEGAL_VALUE, Outcome.ILLEGAL_FUNCTION))
