"""How many elements one command may carry."""

from harness.catalog.host_link import MOST_FORCED
from harness.checks import cases, only
from harness.checks.host_link import (
    A_VALUE,
    BAD_DATA,
    PAST_THE_END,
    command_for,
    expect_read,
    expect_reply,
    expect_stored,
    free_cells,
    is_relay,
    named,
    operands,
    opposite,
    page,
    pattern,
    plain,
    scratch_place,
    untouched,
)
from harness.errors import CannotRun
from harness.protocols.host_link import BAD_COMMAND, BAD_NUMBER, OK, Format


def commands(name, legacy):
    return lambda port: named(name, *[legacy] * (not port.host_link.serial))(port)


def sized(condition):
    """Each operand in the formats that have limits of their own."""

    def find(port):
        return {
            operand.name + form.value: operand.at(operand.cells.start, form if form.value else None)
            for operand in operands(condition)(port).values()
            for form in (Format.BIT, Format.U, Format.D)
            if form is not Format.BIT or is_relay(operand)
        }

    return find


def past_the_limit(place):
    """Where the limit is all the cells that there are, a CPU that has more may take more."""
    operand = place.operand
    return place.most + 1 + len(operand.doubtful) * (operand.most == len(operand.cells))


def last_cell(plc, operand):
    if (
        operand.doubtful
        and expect_reply(plc, f"RD {operand.at(operand.doubtful[-1])}", BAD_NUMBER, A_VALUE) != BAD_NUMBER
    ):
        return operand.doubtful[-1]
    return operand.cells[-1]


def fitting(place, cells):
    return min(place.most, len(cells) // place.step)


@page()
@cases(command=commands("RDS", "RDE"), place=sized(bool))
def test_reads_from_one_up_to_the_limit(plc, command, place):
    cells = place.operand.cells
    if place.operand.is_programmed:
        cells = max(plc.program.used_runs(place.operand.kind.prefix), key=len, default=None)
        if not cells:
            raise CannotRun(f"needs a {place.operand.kind.prefix} in program.uses on {plc.endpoint.device_name}")
    place = place.operand.at(cells.start, place.suffix)
    for count in (1, fitting(place, cells)):
        plc.decode(plc.call(f"{command} {place} {count}"), place, count)


@page()
@cases(command=commands("RDS", "RDE"), place=sized(bool))
def test_read_of_none_or_past_the_limit_is_refused(plc, command, place):
    if place.operand.is_programmed and (used := plc.program.used_runs(place.operand.kind.prefix)):
        place = place.operand.at(max(used, key=len).start, place.suffix)
    for count in (0, past_the_limit(place)):
        expect_reply(plc, f"{command} {place} {count}", *BAD_DATA, observe=f"{command}/{place}/count-{count}")


def roomiest(plc, place):
    """Where the most elements fit, and how many do, up to the limit."""
    scratch_place(plc, place.operand, place.step)
    run = max(free_cells(plc.endpoint, place.operand), key=len)
    return place.operand.at(run.start, place.suffix), fitting(place, run)


@page()
@cases(command=commands("WRS", "WRE"), place=sized(plain))
def test_writes_from_one_up_to_the_limit(plc, command, place):
    place, most = roomiest(plc, place)
    held = pattern(place.format, most)
    for count in (most, 1, min(2, most)):
        held[:count] = opposite(place.format, held[:count])
        plc.do(sent := command_for(command, place, held[:count]))
        expect_stored(plc, place, held if count == most else held[:4], sent)


@page()
@cases(command=commands("WRS", "WRE"), place=sized(plain))
def test_write_of_none_or_past_the_limit_is_refused(plc, command, place):
    place, most = roomiest(plc, place)
    with untouched(plc, place, most) as before:
        values = opposite(place.format, before) + [0] * (past_the_limit(place) - most)
        for sent in (f"{command} {place} 0", command_for(command, place, values)):
            observe = f"{command}/{place.operand.name}{place.format.value}/count-{sent.split()[2]}"
            expect_reply(plc, sent, *BAD_DATA, observe=observe)


@page("WRS")
@cases(form=lambda port: {form.value: form for form in (Format.S, Format.H, Format.L)})
def test_limit_goes_by_the_width_of_the_format(plc, form):
    """The other formats have the limit of .U or of .D"""
    place, most = roomiest(plc, scratch_place(plc, "DM", 2, form))
    expect_reply(plc, f"RDS {place} {past_the_limit(place)}", *BAD_DATA)
    widest = [form.values[0 if form.values[0] else -1]] * most  # .S makes the longest command that there is
    plc.write(place, widest)
    expect_read(plc, place.after(most - 1), widest[-1:], f"after a write of {most}")
    with untouched(plc, place, most):
        expect_reply(plc, command_for("WRS", place, [0] * past_the_limit(place)), *BAD_DATA)


@page("WRS")
@cases(carried=lambda port: {"too-few": 2, "too-many": 4})
def test_count_that_disagrees_with_the_data_is_refused(plc, carried):
    place = scratch_place(plc, "DM", 4)
    with untouched(plc, place, 4) as before:
        data = " ".join(map(str, opposite(Format.U, before)[:carried]))
        expect_reply(plc, f"WRS {place} 3 {data}", *BAD_DATA, observe=f"WRS/{carried}-values-for-3")


@page("RDS")
@cases(operand=operands(lambda operand: not operand.is_programmed))
def test_read_that_runs_off_the_end_is_refused(plc, operand):
    last = operand.at(last_cell(plc, operand))
    expect_reply(plc, f"RDS {last} 2", *PAST_THE_END, observe=f"RDS/{operand.name}/off-the-end")


@page("WRS")
@cases(operand=operands(lambda operand: plain(operand) and operand.name != "Z"))
def test_write_that_runs_off_the_end_is_refused(plc, operand):
    last = operand.at(last_cell(plc, operand), Format.U if operand.name == "VM" else None)
    with untouched(plc, last) as before:
        command = command_for("WRS", last, opposite(last.format, before) * 2)
        expect_reply(plc, command, *PAST_THE_END, observe=f"WRS/{operand.name}/off-the-end")


@page()
@cases(command=named("RDS", "WRS"), operand=operands(lambda operand: plain(operand) and operand.kind.bits == 16))
def test_double_word_that_runs_off_the_end_is_refused(plc, command, operand):
    """A run of double words that ends past the last word is refused"""
    last = last_cell(plc, operand)
    for place, count in ((operand.at(last, Format.D), 1), (operand.at(last - 1, Format.L), 2)):
        if command == "RDS":
            expect_reply(plc, f"RDS {place} {count}", *PAST_THE_END)
            continue
        with untouched(plc, place.using(Format.U), count):
            expect_reply(plc, command_for(command, place, [0x01020304] * count), *PAST_THE_END)


@page()
@cases(command=named("STS", "RSS"), operand=operands(lambda operand: plain(operand) and is_relay(operand)))
def test_force_that_runs_off_the_end_is_refused(plc, command, operand):
    last = operand.at(last_cell(plc, operand))
    plc.write(last, int(command == "RSS"))
    with untouched(plc, last):
        expect_reply(plc, f"{command} {last} 2", *PAST_THE_END)


@page()
@cases(command=named("STS", "RSS"), operand=operands(lambda operand: plain(operand) and is_relay(operand)))
def test_forces_from_one_up_to_16(plc, command, operand):
    """It forces from one relay up to 16, across a channel's end, and no other"""
    place, state = scratch_place(plc, operand, 32), int(command == "STS")
    for count in (1, MOST_FORCED):
        plc.write(place, [1 - state] * 32)
        plc.do(sent := f"{command} {place.after(5)} {count}")
        expect_stored(plc, place, [state if 5 <= at < 5 + count else 1 - state for at in range(32)], sent)


@page()
@cases(command=named("STS", "RSS"), operand=operands(lambda operand: plain(operand) and is_relay(operand)))
def test_force_of_none_or_17_is_refused(plc, command, operand):
    place = scratch_place(plc, operand, 32)
    plc.write(place, [int(command == "RSS")] * 32)
    with untouched(plc, place, 32):
        for count in (0, MOST_FORCED + 1):
            expect_reply(
                plc, f"{command} {place} {count}", *BAD_DATA, observe=f"{command}/{operand.name}/count-{count}"
            )


@page("RDE")
@only(lambda port: port.host_link.serial)
def test_rde_and_wre_work_or_are_unknown(plc):
    """RDE and WRE work, or are unknown"""
    place = scratch_place(plc, "DM", 2)
    before = plc.read(place, 2)
    values = opposite(Format.U, before)
    reply = expect_reply(plc, command_for("WRE", place, values), BAD_COMMAND, OK, observe="WRE")
    expect_read(plc, place, values if reply == OK else before, f"after WRE got {reply}")
    if expect_reply(plc, f"RDE {place} 2", BAD_COMMAND, A_VALUE, observe="RDE") != BAD_COMMAND:
        expect_reply(plc, f"RDE {place} 2", plc.call(f"RDS {place} 2"))
