"""Programmes, the manual output and the lamps, as far as the manual states them."""

from harness.catalog.modbus import Access, Command, Lamp
from harness.catalog.sources import KCE_MANUAL
from harness.checks import expect, only, source
from harness.checks._register_walk import first_change
from harness.protocols.modbus import Outcome, Read, Span, Table
from harness.restore._parameters import LAMP_SECONDS

operated = only(lambda port: port.profile.parameters.command_register)
programmes, special = source(KCE_MANUAL, "6.5.1"), source(KCE_MANUAL, "6.6")
LONGEST, SEGMENTS = 5999, 8
TICKS = 2.5  # seconds in which a countdown by seconds must move
TICK = 1.2  # enough to see one that has just been seen to count by seconds
MOVED_BY_A_PROGRAMME = ("SV", "OUTP", "SERI", "PRON", "AT", "DB1")  # as far as the manual says, these may be


def write_cold_programme(controller):
    """Long segments at the lowest set point and with no output."""
    lowest = controller.set_point_range().start
    for group in reversed(controller.table.banks):  # it may go on from where the last run stopped
        controller.select_group(group)
        controller.save(Span(Table.HOLDING, controller.table["SV01"].address, 32))
        for number in range(1, SEGMENTS + 1):
            for name, value in ((f"SV0{number}", lowest), (f"TM0{number}", LONGEST), (f"OUT{number}", 0)):
                controller.set(name, value)


def prepare_cold_programme(controller):
    controller.keeper.require_writable(controller.table["OUT%"].span)
    controller.require_no_programme()
    controller.save(controller.table["SV"].span)  # which a programme may move
    undo = controller.bench.undo
    if "cold programme" not in undo.batch_memo:  # written once for the topic, to spare the EEPROM
        with undo.holding():
            write_cold_programme(controller)
        undo.batch_memo["cold programme"] = True


def run_cold_programme(controller):
    prepare_cold_programme(controller)
    controller.command(Command.AUTOMATIC)
    controller.command(Command.RUN)
    controller.eventually(lambda: controller.get("TIMR"), LAMP_SECONDS)  # not required: its coding is unclear


def counts_down(controller, seconds=TICKS):
    before = controller.get("TIMR")
    moved = controller.eventually(lambda: controller.get("TIMR") != before, seconds)
    if (after := controller.get("TIMR")) > before:
        raise controller.fault(f"counted TIMR up from {before} to {after}", "a countdown")
    return moved


def skips_into_a_countdown(controller):
    """Gives a skip the time that it may take to show, unless the next segment is seen to count down sooner."""
    first, times = controller.get("SET"), []

    def has_fallen():
        if controller.get("SET") != first:
            times.append(controller.get("TIMR"))
        return len(times) > 1 and times[-1] == times[-2] - 1

    controller.command(Command.SKIP)
    return controller.eventually(has_fallen, LAMP_SECONDS)


def skip(controller):
    segment = controller.get("SET")
    controller.command(Command.SKIP)
    if not controller.eventually(lambda: controller.get("SET") == segment + 1, LAMP_SECONDS):
        raise controller.fault(f"shows SET = {controller.get('SET')} after a skip from {segment}", str(segment + 1))


def expect_lamp(controller, lamp, lit, when):
    if not controller.eventually(lambda: bool(controller.get("OBIT") & lamp) == lit, LAMP_SECONDS):
        raise controller.fault(f"has the {lamp.name} bit of OBIT {'off' if lit else 'on'} {when}")


@programmes
@operated
def test_skip_moves_to_the_next_segment(controller):
    run_cold_programme(controller)
    controller.observe("OBIT/programme-lamp", f"{controller.get('OBIT') & ~sum(Lamp):04X}H")
    expect_lamp(controller, Lamp.MAN, False, "while a programme runs")
    for _ in range(2):
        skip(controller)


@programmes
@operated
def test_joined_groups_run_on_into_the_second(controller):
    """With PRON = 0 the second group follows the first"""
    prepare_cold_programme(controller)
    controller.set(controller.table.bank_selector, 0)
    run_cold_programme(controller)
    for _ in range(SEGMENTS + 1 - max(controller.get("SET"), 1)):  # whether SET counts from 0 or from 1
        skip(controller)


@programmes
@operated
def test_hold_stops_the_countdown_and_run_resumes_it(controller):
    run_cold_programme(controller)
    # It may count in minutes, or wait for the temperature. Then only the segment can be watched.
    was_counting, segment = skips_into_a_countdown(controller) or counts_down(controller), controller.get("SET")
    controller.command(Command.HOLD)
    if was_counting and counts_down(controller, TICK) and counts_down(controller):
        raise controller.fault("counts TIMR down while it is held")
    controller.command(Command.RUN)
    if was_counting and not counts_down(controller):
        raise controller.fault("does not count TIMR down again after the command to run")
    if (now := controller.get("SET")) != segment:
        raise controller.fault(f"shows SET = {now} after it was held and resumed in {segment}", str(segment))


def expect_progress_alike_in_blocks(controller):
    """In the reads of 8 that end with each, and in the one that starts with SET."""
    progress = [controller.table["SET"], controller.table["TIMR"]]
    for start in (progress[0].address - 7, progress[1].address - 7, progress[0].address):
        before = [controller.get(each) for each in progress]
        block, evidence = dict(enumerate(controller.read(Table.HOLDING, start, 8), start)), controller.last
        for each, alone in zip(progress, before, strict=True):
            shown = block.get(each.address, alone & 0xFFFF)
            if shown != alone & 0xFFFF and controller.get(each) == alone:  # or else it has just moved on
                raise controller.fault(f"gives {each.name} = {shown} in a block, and {alone} alone", exchange=evidence)


@programmes
@operated
def test_programme_shows_in_a_block_and_changes_no_parameter(controller):
    prepare_cold_programme(controller)
    kept = (each for each in controller.table.parameters if each.access in (Access.READ_WRITE, Access.NEVER_WRITTEN))
    before = controller.get_all([each for each in kept if each.name not in MOVED_BY_A_PROGRAMME])
    run_cold_programme(controller)
    for command in (Command.SKIP, Command.HOLD):
        controller.command(command)
    expect_progress_alike_in_blocks(controller)
    controller.command(Command.STOP)
    if change := first_change(controller, before):
        raise controller.fault(f"{change}, after a programme was run, skipped, held and stopped")


@programmes
@operated
def test_stop_ends_the_programme(controller):
    run_cold_programme(controller)
    controller.command(Command.STOP)
    if not controller.eventually(lambda: not controller.get("OBIT") & ~sum(Lamp), LAMP_SECONDS):
        raise controller.fault("keeps the lamp that came on with the programme, after the command to stop")
    before = controller.get("TIMR")
    controller.wait(TICKS)
    if 0 < controller.get("TIMR") < before - 1:
        raise controller.fault("counts TIMR down after the command to stop")


@source(KCE_MANUAL, "3.6")
@operated
def test_unknown_command_is_refused(controller):
    expect(controller, controller.commanding(max(Command) + 1), (Outcome.ILLEGAL_VALUE,), "command 6")
    for command in (0x100 | Command.STOP, 0x8000 | Command.AUTOMATIC):  # harmless if only the low byte is read
        expect(controller, controller.commanding(command), (Outcome.ILLEGAL_VALUE,), f"command {command}")


@special
@operated
def test_man_lamp_follows_the_manual_switch(controller):
    """The MAN lamp follows the manual switch"""
    for command in (Command.MANUAL, Command.MANUAL, Command.AUTOMATIC, Command.AUTOMATIC):  # neither is a toggle
        controller.command(command)
        expect_lamp(controller, Lamp.MAN, command is Command.MANUAL, f"after command {command}")


@special
@operated
def test_at_lamp_follows_auto_tuning(controller):
    """The AT lamp follows auto-tuning"""
    controller.keeper.require_writable(controller.table["AT"].span)
    controller.set("OUTP", 0)  # so that tuning heats nothing
    controller.set("AT", 1)
    # The manual does not say when tuning gives up by itself.
    if not controller.eventually(lambda: controller.get("OBIT") & Lamp.AT or not controller.get("AT"), LAMP_SECONDS):
        raise controller.fault("has the AT bit of OBIT off with AT = 1")
    controller.set("AT", 0)
    expect_lamp(controller, Lamp.AT, False, "with AT = 0")


@special
@operated
def test_manual_output_is_what_was_written(controller):
    controller.set("OUTL", 0)
    for limit in ("OUTH", "OUTP"):
        controller.set(limit, max(controller.get(limit), 10))
    controller.command(Command.MANUAL)
    for value in (10, 0):
        controller.set("OUT%", value)
        if not controller.eventually(lambda right=value: controller.get("OUT%") == right, LAMP_SECONDS):
            raise controller.fault(f"shows OUT% = {controller.get('OUT%')} with the manual output at {value}")


@special
@operated
def test_read_outs_without_a_table_row(controller):
    """Addresses 146, 149 and 152 read, or are refused as unmapped"""
    for address in (146, 149, 152):
        permitted = (Outcome.ACCEPTED, Outcome.ILLEGAL_ADDRESS)
        expect(controller, Read(Table.HOLDING, address), permitted, observe=f"address-{address}")
