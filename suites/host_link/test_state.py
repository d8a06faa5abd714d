"""What the PLC says about itself, and its mode."""

from harness.checks import cases
from harness.checks.host_link import expect_reply, named, page
from harness.errors import CannotRun
from harness.protocols.host_link import BAD_COMMAND, NO_PROGRAM, OK, UNIT_ERROR
from harness.testbed.schema import SwitchPosition


def obstacles(program):
    """The replies to M1 that the declared program explains."""
    return [NO_PROGRAM] * (program.present is False or program.switch is SwitchPosition.PROG) + [UNIT_ERROR] * bool(
        program.error
    )


def expect_mode(plc, running, when):
    if plc.running != running:
        raise plc.fault(f"is in {'PROG' if running else 'RUN'} mode {when}", f"{running:d}")


@page("?K")
def test_model_code(plc):
    expect_reply(plc, "?K", str(plc.profile.model_code))


@page("?E")
def test_error_number_is_one_of_the_manuals(plc):
    """The error number is 000 or one of the manual's"""
    number, declared = plc.error_number(), plc.program.declared.error
    if declared and number != declared:
        raise plc.fault(f"reports error {plc.last.answered}", f"{declared:03} ({plc.profile.error_numbers[declared]})")
    if number and number not in plc.profile.error_numbers:
        raise plc.fault(f"reports error {number:03}, which its manual does not list")
    plc.observe("error", plc.last.answered)


@page("?M")
def test_mode_agrees_with_the_declared_program(plc):
    if plc.running and obstacles(plc.program.declared):
        raise plc.fault("is in RUN mode, though it is declared unable to run", "0")


@page("M")
def test_mode_follows_m0_and_m1(plc):
    """The mode follows M0 and M1"""
    program = plc.program.declared
    can_run = plc.running or (program.present and program.switch is SwitchPosition.RUN and not plc.error_number())
    for _ in range(2):  # the second must not undo the first
        plc.set_running(False)
    if obstacles(program):
        return
    if can_run or expect_reply(plc, "M1", OK, NO_PROGRAM, UNIT_ERROR) == OK:
        for _ in range(2):
            plc.set_running(True)
    else:
        expect_mode(plc, False, "after it refused M1")


@page("M")
def test_unknown_mode_is_refused(plc):
    running = plc.running
    expect_reply(plc, "M2", BAD_COMMAND)
    expect_mode(plc, running, "after it refused M2")


@page("errors")
@cases(code=named(NO_PROGRAM, UNIT_ERROR))
def test_plc_that_cannot_run_refuses_m1(plc, code):
    """A PLC that cannot run refuses M1"""
    if code not in (permitted := obstacles(plc.program.declared)):
        needs = "program.error" if code == UNIT_ERROR else "program.present: off or program.switch: prog"
        raise CannotRun(f"needs {needs} on {plc.endpoint.device_name}")
    # Lacking a program is an error of its own, and the manuals do not say which reply comes first.
    expect_reply(plc, "M1", *permitted, *[UNIT_ERROR] * bool(plc.error_number()), observe="M1/refusal")
    expect_mode(plc, False, "after it refused M1")


@page("ER")
def test_error_is_cleared(plc, rack):
    """ER is confirmed, and leaves no error but one whose cause stands"""
    number = plc.error_number()
    if not number:
        plc.do("ER")
        expect_reply(plc, "?E", "000")
        return
    if number != plc.program.declared.error:
        raise CannotRun(f"would clear error {number:03} of {plc.endpoint.device_name}, which cannot be put back")
    rack.power.switchable(plc.endpoint)  # power-on brings the declared error back
    try:
        plc.do("ER")
        expect_reply(plc, "?E", "000", f"{number:03}", observe="ER/standing-error")
    finally:
        rack.power_cycle(plc)
