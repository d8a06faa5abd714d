"""The other ways to write the same command."""

from harness.catalog.memory import Numbering
from harness.checks import cases
from harness.checks.host_link import (
    expect_read,
    expect_reply,
    free_cells,
    named,
    operands,
    opposite,
    page,
    pattern,
    plain,
    scratch_place,
    untouched,
)
from harness.protocols.host_link import BAD_COMMAND, BAD_NUMBER, CLOSED, Format


@page("RD")
@cases(operand=operands(lambda operand: plain(operand) and operand.holds))
def test_leading_zeros_change_nothing(plc, operand):
    place = scratch_place(plc, operand, 2)
    values = opposite(place.format, plc.read(place, 2))
    width = min(len(operand.numbering.format(operand.cells[-1])), 5)
    padded = operand.name + operand.numbering.format(place.index).zfill(width)
    plc.do(f"WRS {padded} 02 {' '.join(map(place.format.render, values))}")
    expect_read(plc, place, values, f"after a write to {padded}")
    expect_reply(plc, f"RDS {padded} 02", plc.call(f"RDS {place} 2"))


@page("RD")
@cases(operand=operands(lambda operand: operand.numbering is Numbering.HEX))
def test_hex_number_may_start_with_a_letter(plc, operand):
    for index in (0xA, 0xB0, 0xC, 0xD0, 0xE, 0xF0):
        plc.read(operand.at(index))


@page("WR")
def test_plus_sign_may_be_left_out(plc):
    place = scratch_place(plc, "DM", 3, Format.S)
    plc.write(place, [0, 0, 1])
    plc.do(f"WRS {place} 3 +15025 -05400 200")
    expect_reply(plc, f"RDS {place} 3", "+15025 -05400 +00200")


@page("RD")
def test_r_may_be_left_out(plc):
    """R may be left out"""
    place = scratch_place(plc, "R", 16)
    bits, bare = opposite(Format.BIT, plc.read(place, 16)), str(place).removeprefix("R")
    plc.do(f"WRS {bare} 16 {' '.join(map(str, bits))}")
    expect_read(plc, place, bits, f"after a write to {bare}")
    expect_reply(plc, f"RDS {bare} 16", " ".join(map(str, bits)))
    for command, state in (("ST", 1), ("RS", 0)):
        plc.do(f"{command} {bare}")
        expect_read(plc, place, [state], f"after {command} {bare}")


@page("names")
@cases(alias=lambda port: {name: each for name, each in port.host_link.operands.items() if each.is_xym})
def test_xym_name_is_the_native_cell(plc, alias):
    """The XYM name is the native cell"""
    native = plc.profile.operands[alias.kind.prefix]
    # From bit 10 on, where a hex digit, a decimal count and a channel all part ways.
    first = scratch_place(plc, native, 48).after(26)
    last = max(run.stop for run in free_cells(plc.endpoint, native) if len(run) >= 12) - 12
    for index in (first.index, last):
        for seed, (written, read) in enumerate(((alias, native), (native, alias))):
            values = pattern(first.format, 12, seed)
            plc.write(written.at(index), values)
            expect_read(plc, read.at(index), values, f"after a write to {written.at(index)}")


@page("frames")
def test_line_feed_after_a_command_is_ignored(plc):
    wanted = plc.call("?K")
    for ending in (b"\r\n", b"\r\n", b"\r"):
        if plc.ask("?K", ending=ending) != wanted:
            raise plc.fault("did not ignore a line feed", wanted)
    if plc.profile.serial and plc.ask("CQ", ending=b"\r\n") == CLOSED:
        plc.open_link()


@page("frames")
def test_lower_case_is_refused_or_understood(plc):
    place = scratch_place(plc, "DM", 1)
    plc.write(place, 12345)
    expect_reply(plc, f"rd {str(place).lower()}", BAD_COMMAND, "12345", observe="lower-case")


@page("errors")
@cases(
    command=lambda port: {
        "unknown-command": "QQ",
        "unknown-operand": "RD QQ0",
        "unknown-suffix": "RD DM0.Q",
        "no-operand": "RD",
        "no-count": "RDS DM0",
        "unknown-query": "?Q",
    }
)
def test_malformed_command_gets_e1(plc, command):
    """It gets E1"""
    expect_reply(plc, command, BAD_COMMAND)


@page("errors")
@cases(
    name=lambda port: {each: each for each in ("EM", "FM", "ZF", "AT", "CTH") if each not in port.host_link.operands}
)
def test_operand_of_another_model_gets_e1(plc, name):
    """An operand that this model lacks gets E1"""
    expect_reply(plc, f"RD {name}0", BAD_COMMAND)


@page()
@cases(command=named("ST", "STS", "WS", "MBS"))
def test_operand_outside_the_commands_table_is_refused(plc, command):
    """An operand outside the command's table is refused"""
    place = scratch_place(plc, "DM", 1)
    plc.write(place, 6)
    with untouched(plc, place):
        sent = f"{command} {place}" + " 1" * (command in ("STS", "WS"))
        expect_reply(plc, sent, BAD_COMMAND, BAD_NUMBER, observe=f"{command}/DM")


@page("WR")
def test_write_without_data_is_refused(plc):
    place = scratch_place(plc, "DM", 1)
    plc.write(place, 6)
    with untouched(plc, place):
        expect_reply(plc, f"WR {place}", BAD_COMMAND)
