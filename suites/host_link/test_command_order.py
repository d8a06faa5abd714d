"""A command leaves nothing behind for the next: no format, count, sign, error or text."""

from itertools import pairwise

from harness.checks import cases
from harness.checks._declare import require_acceptance, runs_last
from harness.checks._host_link_walk import HostLinkWalk
from harness.checks.host_link import BAD_DATA, PAST_THE_END, expect_reply, named, page, scratch_place
from harness.protocols.host_link import BAD_COMMAND, BAD_NUMBER, OK

LONG_RUN = 260  # more than a counter of one byte holds


def beyond(plc, name):
    operand = plc.profile.operands[name]
    return operand.at(operand.cells.stop)


def every_pair(commands):
    """The shortest series in which each follows each."""
    for at, command in enumerate(commands):
        yield command
        for later in commands[at + 1 :]:
            yield from (command, later)
    yield commands[0]


@page("frames")
def test_each_command_may_follow_each(plc):
    word, relay = scratch_place(plc, "DM", 4), scratch_place(plc, "MR", 1)
    second, third, target = (word.after(at) for at in (1, 2, 3))
    plc.write(word, [43981, 65534, 7, 0])
    plc.write(relay, 1)
    plc.do(f"MWS {third} {second}.S")
    plc.do(f"MBS {relay}")
    replies = {
        f"RD {word}": "43981",
        f"RD {word}.H": "ABCD",
        f"RD {word}.L": "-0000087091",
        f"RDS {second}.S 2": "-00002 +00007",
        "MWR": "00007 -00002",
        "MBR": "1",
        f"RD {beyond(plc, 'DM')}": BAD_NUMBER,
        "QQQQQQQQ QQQQQQQQ QQQQ": BAD_COMMAND,
    }
    stored = {f"WR {target}.S -12345": "53191", f"WR {target} 10": "00010"}
    replies |= dict.fromkeys(stored, OK)
    previous = None
    for first, then in pairwise(every_pair(list(replies))):
        if previous != first:
            expect_reply(plc, first, replies[first])
        if plc.ask(previous := then) != replies[then]:
            raise plc.fault(f"gave a wrong reply to {then} straight after {first}", replies[then])
        if then in stored and plc.ask(previous := f"RD {target}") != stored[then]:
            raise plc.fault(f"stored a wrong value for {then} straight after {first}", stored[then])


@page("frames")
@cases(steps=lambda port: {"short": 60, "long": 300})
def test_mixed_commands_leave_what_was_written(plc, steps):
    HostLinkWalk(plc, seed=steps).go(steps)


@page("frames")
def test_mixed_commands_work_in_prog_mode(plc):
    """Mixed commands work in PROG mode"""
    walk = HostLinkWalk(plc, seed=1)  # which saves its memory first, since a change of mode may clear it
    plc.set_running(False)
    walk.go(60)


@page()
@cases(command=named("MBS", "MWS"))
def test_refused_registration_leaves_the_old_table_or_none(plc, command):
    name = "MR" if command == "MBS" else "DM"
    place, read = scratch_place(plc, name, 2), command[:2] + "R"
    plc.write(place, [1, 0])
    plc.do(f"{command} {place} {place}")
    old = " ".join([place.format.render(1)] * 2)
    expect_reply(plc, f"{command} {place.after(1)} {beyond(plc, name)}", *BAD_DATA)
    reply = expect_reply(plc, read, old, *PAST_THE_END)
    plc.observe(f"{read}/after-a-refused-registration", "the old table" if reply == old else reply)


@page("frames")
@runs_last
@cases(row=lambda port: {"refusals": ("QQ", BAD_COMMAND), "registrations": ("MWS W0", OK)})
def test_long_run_of_one_command_is_answered(plc, row):
    require_acceptance("it may use up a faulty PLC's memory")
    command, reply = row
    for number in range(1, LONG_RUN + 1):
        if plc.ask(command) != reply:
            raise plc.fault(f"did not give {reply} to {command} when it came {number} times in a row", reply)
