"""Every area lies where the manual, or the testbed's modbus_map, puts it."""

from itertools import pairwise

from harness.catalog.memory import Hazard, overlap
from harness.catalog.modbus import Subject
from harness.catalog.sources import MODBUS_PROTOCOL
from harness.checks import (
    cases,
    distinct,
    expect,
    expect_exception,
    expect_values,
    inverted,
    long_running,
    only,
    scratch,
    source,
    unchanged,
)
from harness.checks._no_room import no_room
from harness.checks._reads import gap_probe, off_the_end
from harness.checks._timing import TRIES
from harness.checks.modbus_cases import WRITES, areas, has, tables, writable_areas, writable_tables
from harness.checks.scratch import free_runs
from harness.errors import CannotRun
from harness.protocols.modbus import Function, Outcome, Read, Span, Table, WriteMany, WriteOne

MAY_REFUSE = (Outcome.ACCEPTED, Outcome.ILLEGAL_ADDRESS, Outcome.ILLEGAL_VALUE)


def ends(port):
    return {"first": 0, "last": -1}


def areas_before_a_gap(port, among=areas):
    return {
        name: area for name, area in among(port).items() if port.profile.is_unmapped(area.table, area.addresses.stop)
    }


def gaps(port):
    sides = {
        f"{name}/{side}": (area, address)
        for name, area in areas(port).items()
        for side, address in (("below", area.addresses.start - 1), ("above", area.addresses.stop))
    }
    return {name: gap for name, gap in sides.items() if port.profile.is_unmapped(gap[0].table, gap[1])}


def junctions(port):
    pairs = ((name, area, port.profile.area_at(area.table, area.addresses.stop)) for name, area in areas(port).items())
    return {
        f"{name}+{upper.name}": (lower, upper)
        for name, lower, upper in pairs
        if upper and min(len(lower.addresses), len(upper.addresses)) > 1
    }


def mirrors(port):
    return {
        f"{name}/as/{other_name}": (area, other)
        for name, area in writable_areas(port).items()
        for other_name, other in areas(port).items()
        if other is not area and other.kind == area.kind and overlap(shown_cells(area), shown_cells(other))
    }


def borrowed(port):
    lent = ((table, port.profile.areas_of(lender)[0]) for table, lender in port.profile.borrowed.items())
    return {f"function-{table.read_function:02X}-on-{area.name}": (table, area) for table, area in lent}


def shown_cells(area):
    return overlap(area.cells(area.addresses), area.kind.scratch)


@source(Subject.MAP)
@only(lambda port: not port.profile.registers)  # whose own checks read each of them
@cases(area=areas, end=ends)
def test_address_can_be_read(slave, area, end):
    expect(slave, Read(area.table, area.addresses[:: area.step][end], area.step), (Outcome.ACCEPTED,))


@source(Subject.MAP)
@cases(area=areas)
def test_area_has_no_hole(slave, area):
    limit = slave.profile.read_limit(area.table)
    limit -= limit % area.step
    for piece in slave.profile.pieces(Span(area.table, area.addresses.start, len(area.addresses)), limit):
        expect(slave, Read(area.table, piece.address, piece.count), (Outcome.ACCEPTED,))


@source(Subject.MAP)
@cases(area=writable_areas, end=ends)
def test_address_holds_a_write(slave, area, end):
    address, mask = area.addresses_of(area.kind.scratch)[:: area.step][end], area.kind.value_mask
    pattern = distinct(area.table, area.step, mask=mask)
    for values in (pattern, inverted(area.table, pattern, mask)):
        slave.write(area.table, address, values)
        expect_values(slave, area.table, address, values, "after a write")


@source(Subject.EXCEPTIONS)
@cases(gap=gaps)
def test_read_one_beyond_is_refused(slave, gap):
    area, address = gap
    if slave.profile.whole_values:
        expect(slave, *gap_probe(slave, area, address))
        return
    # Half a 32-bit value could be refused for being half.
    count = area.step if area.addresses.start < address <= 0x10000 - area.step else 1
    expect_exception(slave, Read(area.table, address, count), Outcome.ILLEGAL_ADDRESS)


@source(Subject.EXCEPTIONS)
@cases(area=areas_before_a_gap)
def test_read_that_runs_off_the_end_is_refused(slave, area):
    request = Read(area.table, area.addresses.stop - area.step, 2 * area.step)
    if slave.profile.registers:
        last = slave.profile.value_at(area.table, area.addresses[-1])
        beyond, _ = gap_probe(slave, area, area.addresses.stop)
        request = Read(area.table, last.start, len(last) + beyond.count)
    expect(slave, request, off_the_end(slave, request), observe=f"{area.table}/{area.name}/read-off-the-end")


@source(Subject.EXCEPTIONS)
@cases(area=lambda port: areas_before_a_gap(port, writable_areas))
def test_write_beyond_the_end_is_refused(slave, area):
    table, last = area.table, Span(area.table, area.addresses.stop - area.step, area.step)
    with unchanged(slave, last) as before:
        values = inverted(table, before, area.kind.value_mask)
        whole = values[: slave.profile.write_limit(table)]
        expect_exception(slave, slave.profile.write_request(table, area.addresses.stop, whole), Outcome.ILLEGAL_ADDRESS)
        if slave.profile.write_limit(table) == 1:
            return
        observe = f"{table}/{area.name}/write-off-the-end"
        expect(slave, WriteMany.of(table, last.address, values * 2), slave.profile.past_the_end, observe=observe)


def bridges(port):
    """Reads from the last value of an area to the first of the next, across addresses that it lacks."""
    profile, found = port.profile, {}
    for name, table in tables(port).items():
        for lower, upper in pairwise(sorted(profile.areas_of(table), key=lambda area: area.addresses.start)):
            first = min(profile.value_at(table, lower.addresses[-1]).start, lower.addresses.stop - lower.step)
            end = max(profile.value_at(table, upper.addresses[0]).stop, upper.addresses.start + upper.step)
            gap = range(lower.addresses.stop, upper.addresses.start)
            if gap and end - first <= profile.read_limit(table) and all(profile.is_unmapped(table, at) for at in gap):
                found.setdefault(name, Read(table, first, end - first))
    return found


@source(Subject.EXCEPTIONS)
@cases(read=bridges)
def test_read_across_a_gap_is_refused(slave, read):
    expect(slave, read, off_the_end(slave, read), observe=f"{read.table}/read-across-a-gap")


def only_inputs(port):
    """For each table that cannot be written, an address that the table which can lacks."""
    profile, found = port.profile, {}
    for inputs, function in ((Table.INPUTS, Function.WRITE_COIL), (Table.INPUT_REGISTERS, Function.WRITE_REGISTER)):
        for area in profile.areas_of(inputs) if function in profile.functions and not profile.registers else ():
            table, address = WRITES[function], area.addresses[-1]
            if not (profile.area_at(table, address) or profile.is_unclear(table, address)):
                found[inputs.replace("_", "-")] = inputs, table, address
    return found


@source(Subject.MAP)
@cases(place=only_inputs)
def test_write_does_not_reach_an_input(slave, place):
    inputs, table, address = place
    slave.endpoint.permissions.require([Hazard.OUTPUTS], ", since a faulty device would force an input")
    if slave.ask(Read(table, address)).outcome is Outcome.ACCEPTED:
        raise CannotRun(f"not sent: {slave.endpoint.device_name} shows its {inputs} as {table} too")
    # What the input shows now, so that a device which takes the write changes nothing.
    expect_exception(slave, WriteOne.of(table, address, slave.read(inputs, address)[0]), Outcome.ILLEGAL_ADDRESS)


def long_values(port):
    return {name: area for name, area in writable_areas(port).items() if area.step > 1}


@source(MODBUS_PROTOCOL, "6.6")
@only(has(Function.WRITE_REGISTER))
@cases(area=long_values)
def test_write_to_half_a_value_leaves_the_other_half(slave, area):
    span, values = scratch(slave, area, area.step), distinct(area.table, area.step)
    for written, other in ((0, 1), (1, 0)):
        slave.write(span.table, span.address, values)
        request = WriteOne(span.table, span.address + written, values[other])
        expect(slave, request, MAY_REFUSE, observe=f"{area.table}/{area.name}/write-to-half-a-value")
        if (found := slave.read(span.table, span.address, span.count)[other]) != values[other]:
            name = slave.profile.name_of(span.table, span.address + other)
            raise slave.wrong_value(
                f"holds {found:04X}H, not {values[other]:04X}H, in {name} after its other half's write"
            )


@source(MODBUS_PROTOCOL, "6.3")
@cases(area=long_values)
def test_read_from_inside_a_value_is_refused_or_right(slave, area):
    span = scratch(slave, area, 2 * area.step)
    slave.write(span.table, span.address, values := distinct(area.table, span.count))
    observe = f"{area.table}/{area.name}/read-from-inside-a-value"
    answer = expect(slave, Read(span.table, span.address + 1, 2), MAY_REFUSE, observe=observe)
    if answer.outcome is Outcome.ACCEPTED and list(answer.values) != values[1:3]:
        raise slave.wrong_value(f"read other values from {span.address + 1} on than were written")


@source(Subject.MAP)
@cases(junction=junctions)
def test_read_across_two_areas_is_refused_or_right(slave, junction):
    lower, upper = junction
    request = Read(lower.table, lower.addresses.stop - 2, 4)
    answer = expect(slave, request, slave.profile.across_areas, observe=f"{lower.table}/{lower.name}/read-across")
    for area, address, values in (
        (lower, request.address, answer.values[:2]),
        (upper, upper.addresses[0], answer.values[2:]),
    ):
        if any(address in run for run in free_runs(slave.endpoint, area)):  # other memory may change by itself
            expect_values(slave, area.table, address, values, "as a read across two areas showed it")


@source(Subject.MAP)
@cases(table=writable_tables)
def test_no_two_addresses_share_a_cell(slave, table):
    """No two addresses share a cell, within an area or between areas"""
    places = list(probe_places(slave, table))
    if not places:
        raise no_room(slave, table, 32)
    words = iter(distinct(table.HOLDING, 16 * len(places), mask=0x7FFF))
    written = {
        address: as_bits(next(words)) if table.bits == 1 else [next(words) for _ in range(16)] for address in places
    }
    for address in written:
        slave.save(Span(table, address, 16))
    for address, values in written.items():
        slave.write(table, address, values)
    for address, values in written.items():
        expect_values(slave, table, address, values, "after other addresses were written")


def probe_places(slave, table):
    """Runs of 16 free addresses that lie a power of two apart, as a lost address line would confuse them."""
    taken = set()
    for area in slave.profile.areas_of(table):
        runs = free_runs(slave.endpoint, area)
        bases = [run.start + (area.addresses.start - run.start) % 16 for run in runs if len(run) >= 32][:1]
        offsets = [0, *(sign << power for power in range(4, 16) for sign in (1, -1))]
        starts = [base + offset for base in bases for offset in offsets]
        for start in starts + [run.stop - 16 for run in runs]:
            if not any(start in run and start + 15 in run for run in runs):
                continue
            cells = {(area.kind, cell) for cell in area.cells(range(start, start + 16))}
            if not cells & taken:
                taken |= cells
                yield start


def as_bits(word):
    return [word >> place & 1 for place in range(16)]


@source(Subject.MAP)
@cases(area=writable_areas)
@long_running
def test_every_address_holds_its_own_value(slave, area):
    slave.endpoint.permissions.require_long_checks()
    if not (runs := free_runs(slave.endpoint, area)):
        raise no_room(slave, area, 1)
    values = distinct(area.table, len(area.addresses), mask=area.kind.value_mask)
    for run in runs:
        slave.write(area.table, run.start, values[run.start - area.addresses.start :][: len(run)])
    for run in runs:
        expect_values(
            slave, area.table, run.start, values[run.start - area.addresses.start :][: len(run)], "after a write"
        )


@source(Subject.MAP)
@cases(pair=mirrors)
def test_both_areas_show_one_memory(slave, pair):
    area, other = pair
    shared = slave.endpoint.permissions.writable(area.kind, overlap(shown_cells(area), shown_cells(other)))
    channels = [range(run.start + -run.start % 16, run.stop)[:16] for run in shared]
    if not (cells := next((run for run in channels if len(run) == 16), None)):
        raise slave.endpoint.permissions.no_room(area.kind, f"16 {area.kind.prefix} that both areas show")
    for word in (0x1C5A, 0xE3A5):
        views = {
            each: as_bits(word) if each.table.bits == 1 else [word + at for at in range(len(each.addresses_of(cells)))]
            for each in pair
        }
        slave.write(area.table, area.addresses_of(cells).start, views[area])
        expect_values(
            slave, other.table, other.addresses_of(cells).start, views[other], f"after a write to {area.table}"
        )


def twins(port):
    """Areas of the two tables of one width that have addresses in common, and show other cells there."""
    return {
        f"{name}/beside/{other_name}": (area, other)
        for name, area in writable_areas(port).items()
        for other_name, other in areas(port).items()
        if port.profile.lists_every_function and other.table.bits == area.table.bits and not other.table.writable
        if (shared := overlap(area.addresses, other.addresses))
        and (area.kind, area.cells(shared)) != (other.kind, other.cells(shared))
    }


@source(Subject.MAP)
@cases(pair=twins)
def test_same_address_of_the_other_table_is_other_memory(slave, pair):
    area, other = pair
    both = (overlap(run, other.addresses) for run in free_runs(slave.endpoint, area))
    if not (run := next(filter(None, both), None)):
        raise no_room(slave, area, 1)
    values = slave.read(area.table, run.start)
    for _ in range(TRIES):  # an input may happen to follow for a moment
        slave.write(area.table, run.start, values := inverted(area.table, values))
        if slave.read(other.table, run.start) != values:
            return
    raise slave.wrong_value(f"shows in {other.table} {run.start} whatever is written to {area.table} {run.start}")


@source(Subject.MAP)
@cases(loan=borrowed)
def test_read_by_another_tables_function_is_refused_or_right(slave, loan):
    """A read by another table's function is refused, or right"""
    table, area = loan
    runs = free_runs(slave.endpoint, area)
    request = Read(table, (runs or [area.addresses])[0].start)
    observe = f"function-{request.function:02X}/on-{area.table}"
    answer = expect(slave, request, (Outcome.ILLEGAL_ADDRESS, Outcome.ACCEPTED), observe=observe)
    if runs:
        expect_values(
            slave, area.table, request.address, answer.values, f"as function {request.function:02X}H showed it"
        )
