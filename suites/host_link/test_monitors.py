"""The two tables of monitored cells."""

from harness.catalog.host_link import MOST_MONITORED
from harness.catalog.sources import KV_NANO_SERIAL
from harness.checks import cases, source
from harness.checks.host_link import (
    BAD_DATA,
    PAST_THE_END,
    expect_reply,
    is_relay,
    named,
    operands,
    opposite,
    page,
    pattern,
    plain,
    scratch_place,
    stop_program,
)
from harness.errors import CannotRun
from harness.protocols.host_link import OK, Format

READ = {"MBS": "MBR", "MWS": "MWR"}


def expect_monitored(plc, command, places, values):
    expect_reply(
        plc, READ[command], " ".join(each.format.render(value) for each, value in zip(places, values, strict=True))
    )


def register(plc, command, places):
    plc.do(f"{command} {' '.join(map(str, places))}")


@page("monitor limit")
@cases(command=named("MBS", "MWS"))
def test_table_takes_120_and_not_121(plc, command):
    name, suffix = ("MR", None) if command == "MBS" else ("DM", Format.S)  # which makes the longest reply
    first = scratch_place(plc, name, MOST_MONITORED + 1, suffix)
    values = pattern(first.format, MOST_MONITORED)
    places = [first.after(at) for at in range(MOST_MONITORED + 1)]
    register(plc, command, places[-2::-1])
    for held in (values, opposite(first.format, values)):
        plc.write(first, held)
        expect_monitored(plc, command, places[:-1], held[::-1])
    expect_reply(plc, f"{command} {' '.join(map(str, places))}", *BAD_DATA, observe=f"{command}/121")


@page("MBS")
@cases(operand=operands(lambda operand: plain(operand) and operand.holds and is_relay(operand)))
def test_bit_table_follows_the_relays(plc, operand):
    first = scratch_place(plc, operand, 3)
    places = [first.after(at) for at in range(3)]
    register(plc, "MBS", places)
    for values in ([1, 1, 0], [0, 1, 1]):
        plc.write(first, values)
        expect_monitored(plc, "MBS", places, values)


@page("MWS")
@cases(operand=operands(lambda operand: plain(operand) and operand.holds and "MWS" in operand.commands))
def test_word_table_gives_each_entry_its_own_format(plc, operand):
    first = scratch_place(plc, operand, operand.at(0, Format.D).step, Format.D)
    plc.write(first, 0xFFFE00AB)
    register(plc, "MWS", [first.using(suffix) for suffix in (None, *list(Format)[1:], None)])
    expect_reply(plc, "MWR", "00171 00171 +00171 4294836395 -0000130901 00AB 00171")


@page("MWR")
@cases(operand=operands(lambda operand: operand.is_programmed))
def test_timer_is_monitored_as_one_value(plc, operand):
    if not (used := plc.program.used_runs(operand.kind.prefix)):
        raise CannotRun(f"needs a {operand.kind.prefix} in program.uses on {plc.endpoint.device_name}")
    stop_program(plc)
    place, timer = operand.at(used[0][0]), plc.profile.operands[operand.kind.prefix].at(used[0][0])
    for command in (each for each in READ if each in operand.commands):
        register(plc, command, [place])
        form = Format.BIT if command == "MBS" else Format.D
        expect_reply(plc, READ[command], form.render(getattr(plc.read(timer), operand.part(command))))


@source(KV_NANO_SERIAL, "5-26")
def test_double_words_take_two_entries(plc):
    places = [plc.locate("DM0.D").after(at) for at in range(MOST_MONITORED // 2 + 1)]
    register(plc, "MWS", places[:-1])
    plc.decode(plc.call("MWR"), places[0], len(places) - 1)
    # Only the serial manual says so, and it does not say what happens then.
    expect_reply(plc, f"MWS {' '.join(map(str, places))}", *BAD_DATA, OK, observe="MWS/61-double-words")


@page("MBS")
def test_new_table_replaces_its_own_kind_alone(plc):
    relay, word = scratch_place(plc, "MR", 2), scratch_place(plc, "DM", 2)
    plc.write(relay, [1, 0])
    plc.write(word, [11, 22])
    for command, first in (("MBS", relay), ("MWS", word)):
        register(plc, command, [first, first])
        register(plc, command, [first.after(1)])
    expect_reply(plc, "MBR", "0")
    expect_reply(plc, "MWR", "00022")


@page("errors")
def test_nothing_registered_is_refused(plc, rack):
    """With nothing registered, as after a power cycle, a read is refused"""
    rack.power_cycle(plc)
    for command in READ.values():
        expect_reply(plc, command, *PAST_THE_END, observe=f"{command}/nothing-registered")
