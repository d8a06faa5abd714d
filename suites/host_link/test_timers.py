"""Timers, counters and comparators, which exist only where the program uses them."""

from harness.catalog.host_link import PROGRAMMED, Part
from harness.checks import cases, source
from harness.checks._declare import smoke_only
from harness.checks.host_link import (
    BAD_DATA,
    command_for,
    expect_read,
    expect_reply,
    free_cells,
    named,
    operands,
    page,
    require_unprotected,
    scratch_place,
    stop_program,
)
from harness.checks.host_link_spellings import SPELLINGS
from harness.errors import CannotRun
from harness.protocols.host_link import BAD_NUMBER, WRITE_PROTECTED, Format

programmed = operands(lambda operand: operand.is_programmed)
presets = operands(lambda operand: "WS" in operand.commands)
timers = named("T", "C")


def stopped(plc, operand, count=1, suffix=None):
    place = scratch_place(plc, operand, count, suffix)
    require_unprotected(plc)
    stop_program(plc)
    return place


def in_use(plc, operand):
    if not (used := plc.program.used_runs(operand.kind.prefix)):
        raise CannotRun(f"needs a {operand.kind.prefix} in program.uses on {plc.endpoint.device_name}")
    return operand.at(max(used, key=len).start), len(max(used, key=len))


@page("RD")
@cases(operand=programmed)
def test_reads_in_every_format(plc, operand):
    place, count = in_use(plc, operand)
    for suffix in (None, *list(Format)[1:]):
        found = plc.read(place.using(suffix), min(count, 2))
    if operand.name in PROGRAMMED and count > 1:
        plc.observe(f"{operand.name}/separator", "space" if b" " in plc.last.reply else "comma")
    if operand.name == "CTH" and (found[0].contact or found[0].preset):
        raise plc.fault("gives a high-speed counter a contact or a set value", "0 for both")


@page("errors")
@cases(operand=programmed)
def test_number_that_the_program_does_not_use_gets_e0(plc, operand):
    """A number that the program does not use gets E0"""
    unused = (place for place in map(operand.at, operand.cells) if plc.program.uses(place) is False)
    if not (place := next(unused, None)):
        raise CannotRun(f"needs program.uses on {plc.endpoint.device_name}, with a {operand.kind.prefix} left out")
    expect_reply(plc, f"RD {place}", BAD_NUMBER)
    if plc.endpoint.permissions.allows(*operand.kind.hazards) and not plc.program.declared.write_protected:
        expect_reply(plc, f"WR {place} 1", BAD_NUMBER)


@page("MWR")
@cases(name=timers)
def test_monitor_tells_the_current_value_from_the_set_value(plc, name):
    place = stopped(plc, name)
    plc.do(f"WS {place} 7")
    plc.do(f"WR {place} 5")
    plc.do(f"MWS {' '.join(str(plc.profile.operands[name + part].at(place.index)) for part in 'CS')}")
    expect_reply(plc, "MWR", f"{Format.D.render(5)} {Format.D.render(7)}")


@page("WS")
@cases(name=timers)
def test_wr_writes_the_current_value_and_ws_the_set_value(plc, name):
    """WR writes the current value and WS the set value"""
    place = stopped(plc, name)
    plc.do(f"WS {place} 70000")
    plc.do(f"WR {place} 66000")
    if (found := plc.read(place))[1:] != (66000, 70000):
        raise plc.fault(f"holds {found} in {place}", "current 66000, set 70000")
    for part, value in (("C", 66000), ("S", 70000)):
        other = plc.profile.operands[name + part].at(place.index)
        expect_read(plc, other, [value], f"after WR and WS on {place}")
        expect_read(plc, other.using(Format.U), [value - 65536], "as its low word")


@page("WS")
@cases(operand=presets, suffix=lambda port: {form.value: form for form in Format if form.value})
def test_set_value_takes_the_extremes_and_no_more(plc, operand, suffix):
    place = stopped(plc, operand, suffix=suffix)
    inside, outside = SPELLINGS[suffix.value]
    for written, read in inside.items():
        plc.do(f"WS {place} {written}")
        if suffix.render(plc.read(place).preset) != read:
            raise plc.fault(f"does not read back the set value {written}", f"set value {read}")
    before = plc.read(place).preset
    for value in outside:
        expect_reply(plc, f"WS {place} {value}", *BAD_DATA, observe=f"WS/{operand.name}{suffix.value}/{value}")
    if plc.read(place).preset != before:
        raise plc.fault("changed a set value by a command that it refused")


@page("WR")
@cases(name=lambda port: timers(port) if port.host_link.clears_high_word else {})
def test_16_bit_write_clears_the_high_word(plc, name):
    """A 16-bit write clears the high word"""
    place = stopped(plc, f"{name}S")
    for suffix, value in ((Format.U, 5), (Format.S, -2), (Format.H, 0x8001)):
        plc.write(place, 0x12345678)
        plc.write(place.using(suffix), value)
        expect_read(plc, place, [value & 0xFFFF], f"after {suffix.spell(value)} was written as {suffix.value}")


@page("RDS")
@cases(name=timers)
def test_run_shows_each_ones_own_contact(plc, name):
    """A run of two shows the contact of each"""
    place = stopped(plc, name, 2)
    for contacts in ([1, 0], [0, 1]):
        for at, contact in enumerate(contacts):
            plc.do(f"{'ST' if contact else 'RS'} {place.after(at)}")
        if (found := [each.contact for each in plc.read(place, 2)]) != contacts:
            raise plc.wrong_value(f"holds the contacts {found}, not {contacts}, from {place} on")


def block_writes(port):
    return {
        f"{command}/{name}": (command, operand)
        for name, operand in programmed(port).items()
        for command in ("WRS", "WSS")
        if command in operand.commands
    }


cites_its_command = source(lambda port, arguments: port.host_link.source(arguments["row"][0]))


@cites_its_command
@smoke_only
@cases(row=lambda port: {name: row for name, row in block_writes(port).items() if row[1].name in PROGRAMMED})
def test_block_write_of_two_is_stored(plc, row):
    """A block write of two stores each in its own place"""
    command, operand = row
    stopped(plc, operand)
    run, part = max(free_cells(plc.endpoint, operand), key=len)[-2:], operand.part(command)
    whole = plc.profile.operands[operand.kind.prefix].at(run.start)
    before = plc.read(whole, len(run))
    # A current value stays below its preset, which a PLC may insist on.
    values = [1000 + at if part is Part.PRESET else int(not timer.current) for at, timer in enumerate(before)]
    plc.do(sent := command_for(command, operand.at(run.start), values))
    for old, new, value in zip(before, plc.read(whole, len(run)), values, strict=True):
        if getattr(new, part) != value or (part is not Part.PRESET and new.preset != old.preset):
            raise plc.wrong_value(f"holds {new} after {sent}; it held {old}")


@cites_its_command
@cases(row=block_writes)
def test_block_write_takes_from_one_up_to_the_limit(plc, row):
    command, operand = row
    stopped(plc, operand)
    run, part = max(free_cells(plc.endpoint, operand), key=len), operand.part(command)
    place, whole = operand.at(run.start), plc.profile.operands[operand.kind.prefix].at(run.start)
    values = [1000 + at if part is Part.PRESET else at % 2 for at in range(min(len(run), place.most))]
    plc.do(command_for(command, place, values))
    expect_reply(plc, f"{command} {place} 0", *BAD_DATA)
    expect_reply(plc, command_for(command, place, [1] * (place.most + 1)), *BAD_DATA)
    if [getattr(timer, part) for timer in plc.read(whole, len(values))] != values:
        raise plc.fault(f"does not hold the {len(values)} {part} values that {command} wrote")


@page("errors")
@cases(operand=presets)
def test_protected_set_value_gets_e4(plc, operand):
    """A set value of a write-protected program gets E4"""
    if not plc.program.declared.write_protected:
        raise CannotRun(f"needs program.write_protected on {plc.endpoint.device_name}")
    place = scratch_place(plc, operand, 1)
    before = plc.read(place).preset
    by_wr = plc.profile.operands.get(f"{operand.name}S", operand).at(place.index)
    for command in (f"WS {place}", f"WSS {place} 1", f"WR {by_wr}", f"WRS {by_wr} 1"):
        expect_reply(plc, f"{command} {before ^ 1}", WRITE_PROTECTED)
    if plc.read(place).preset != before:
        raise plc.fault("changed a set value of a write-protected program")
