"""Every parameter against its row in the manual."""

from dataclasses import dataclass
from itertools import count

from harness.catalog.modbus import Access, Parameter
from harness.checks import cases, expect, expect_values, unchanged
from harness.checks._declare import require_acceptance
from harness.errors import CannotRun
from harness.protocols.modbus import Outcome, Table

REFUSED, EITHER = (Outcome.ILLEGAL_VALUE,), (Outcome.ACCEPTED, Outcome.ILLEGAL_VALUE)
# Each limit would cross the other; and the manual's list for OUTY may have lost its first entry.
OPEN_VALUES = {("PVLO", 9999), ("PVHI", -1999), ("OUTY", 0)}
LINE_SETTINGS = ("ID", "STOP", "BAUD")


@dataclass(frozen=True)
class Row:
    parameter: Parameter
    group: int | None

    @property
    def source(self):
        return self.parameter.source

    @property
    def batch(self):
        """The rows of one batch run together, so that the selector of the groups is written once for them all."""
        return "rescaling" if self.parameter.rescales else self.group

    def select(self, controller):
        """Shows the parameter's programme group, and returns the values that the parameter may take."""
        controller.keeper.require_writable(self.parameter.span)
        if self.parameter.name == "InPt":
            require_acceptance("a change of the input type may reset the calibration")
        if self.group:
            controller.select_group(self.group)
        if self.parameter.rescales:
            with controller.bench.undo.holding():
                controller.keeper.save_groups()
        return controller.set_point_range() if self.parameter.set_point else self.parameter.values


def rows(condition, access=Access.READ_WRITE):
    def find(port):
        table = port.profile.parameters
        return {
            parameter.name + (f"/group-{group}" if group else ""): Row(parameter, group)
            for parameter in table.parameters
            if parameter.access is access and condition(parameter)
            for group in (table.banks if parameter.banked else [None])
        }

    return find


def has_range(parameter):
    return parameter.values is not None or parameter.set_point


def try_value(controller, parameter, value, permitted, remark=""):
    """Writes a value, and requires that the parameter holds it if it was accepted and the old one if not."""
    if is_open := (parameter.name, value) in OPEN_VALUES:
        permitted = EITHER
    controller.save(parameter.span)
    old, what = controller.get(parameter), f"{parameter.name} = {value}{remark}"
    observe = f"{parameter.name}/value-{value}" if is_open else ""
    answer = expect(controller, controller.setting(parameter, value), permitted, what, observe=observe)
    held = value if answer.outcome is Outcome.ACCEPTED else old
    expect_values(controller, Table.HOLDING, parameter.address, [held & 0xFFFF], f"after {value} got {answer.outcome}")


@cases(row=rows(has_range))
def test_range_ends(controller, row):
    """Both ends of its range are stored"""
    values = row.select(controller)
    for value in values if isinstance(values, tuple) else (*values[:1], *values[-1:]):
        try_value(controller, row.parameter, value, (Outcome.ACCEPTED,))


@cases(row=rows(has_range))
def test_above_range(controller, row):
    """One above its range is refused"""
    values = row.select(controller)
    limit = values[-1] if isinstance(values, tuple) else values.stop - 1
    try_value(controller, row.parameter, limit + 1, REFUSED, f"; the limit is {limit}")


@cases(row=rows(has_range))
def test_below_range(controller, row):
    """One below its range is refused"""
    values = row.select(controller)
    limit = values[0] if isinstance(values, tuple) else values.start
    try_value(controller, row.parameter, limit - 1, REFUSED, f"; the limit is {limit}")


@cases(row=rows(lambda parameter: isinstance(parameter.values, tuple)))
def test_unlisted_value(controller, row):
    """A value between its listed ones is refused, or stored"""
    values = row.select(controller)
    value = next(it for it in count(values[0]) if it not in values)
    try_value(controller, row.parameter, value, EITHER)
    controller.observe(
        f"{row.parameter.name}/value-{value}", "stored" if controller.get(row.parameter) == value else "refused"
    )


def expect_limit(controller, limit, value, outward, segment):
    """Moves a limit, and tries the set points on each side of it."""
    controller.set(limit, value)
    remark = f", just after {limit.name} became {value}"
    for name in ("SV", "SV1", segment):
        try_value(controller, controller.table[name], value + outward, REFUSED, remark)
    try_value(controller, controller.table["SV1"], value, (Outcome.ACCEPTED,), remark)
    if outward > 0:
        controller.set("SV1", controller.set_point_range().start)  # so that it does not stay at the hot end


@cases(row=rows(lambda parameter: parameter.name == "PVHI"))
def test_set_points_follow_the_limits(controller, row):
    """The set points obey a changed PVLO or PVHI at once"""
    row.select(controller)
    table = controller.table
    if len(limits := controller.set_point_range()) < 3:
        raise CannotRun(f"needs {table.high_limit} above {table.low_limit} on {controller.endpoint.device_name}")
    segments = (f"SV0{number}" for number in (8, 1, 6, 3))  # another each time, to share the wear
    for name, found, outward in ((table.high_limit, limits[-1], 1), (table.low_limit, limits[0], -1)):
        for value in (found - outward, found):  # never wider than it was found
            expect_limit(controller, table[name], value, outward, next(segments))


@cases(row=rows(lambda parameter: parameter.name == "PVLO"))
def test_set_point_may_be_negative(controller, row):
    row.select(controller)
    if not (limits := controller.set_point_range()) or limits[-1] < 0:
        raise CannotRun(f"needs {controller.table.high_limit} of 0 or more on {controller.endpoint.device_name}")
    controller.set(row.parameter, min(limits[0], -2))
    try_value(controller, controller.table["SV1"], -1, (Outcome.ACCEPTED,))  # not SV, which a cooler would follow


@cases(row=rows(lambda parameter: parameter.values and -1 in parameter.values and not parameter.rescales))
def test_negative(controller, row):
    """Negative values keep their sign"""
    row.select(controller)
    for value in (-1, -256):
        try_value(controller, row.parameter, value, (Outcome.ACCEPTED,))
    try_value(controller, row.parameter, -0x8000, REFUSED)


@cases(row=rows(lambda parameter: not has_range(parameter)))
def test_without_range(controller, row):
    """With no range in the manual, it takes its own value and holds what it accepts"""
    row.select(controller)
    value = controller.get(row.parameter)
    try_value(controller, row.parameter, value, (Outcome.ACCEPTED,))
    if not row.parameter.coded:  # nobody knows what another code would switch
        try_value(controller, row.parameter, value - 1 if value > 0 else value + 1, EITHER)


@cases(row=rows(lambda parameter: parameter.name in LINE_SETTINGS, Access.READ_ONLY))
def test_line_setting_is_read_only(controller, row):
    # Only its own value: a controller that took another would leave the line.
    with unchanged(controller, row.parameter.span) as (value,):
        expect_refusal(controller, row.parameter, value)


@cases(row=rows(lambda parameter: parameter.name not in LINE_SETTINGS, Access.READ_ONLY))
def test_read_only(controller, row):
    """A write to it is refused"""
    parameter = row.parameter
    values, now = parameter.values or range(1000), controller.get(parameter)
    # These move by themselves, so the value written is one that it will not drift to.
    far = max(values[0], values[-1], key=lambda value: abs(value - now))
    expect_refusal(controller, parameter, far)
    if controller.get(parameter) == far:
        raise controller.fault(f"refused {parameter.name} = {far} and stored it all the same")


def expect_refusal(controller, parameter, value):
    request, what = controller.setting(parameter, value), f"a write to the read-only {parameter.name}"
    expect(controller, request, controller.profile.read_only_write, what, observe=f"{parameter.name}/write")
