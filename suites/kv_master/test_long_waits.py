"""The master's four times when they are long: none wraps round, is cut short, or is ended by bytes on the line."""

from harness.catalog.kv_control import TICK, Master
from harness.catalog.sources import KV_NANO_SERIAL
from harness.checks import cases, source
from harness.checks._masters import with_bad_checksum
from harness.checks._timing import margin
from harness.checks.master_cases import CASES
from harness.errors import CannotRun

page = source(KV_NANO_SERIAL, "9-20")
phases = cases(setting=lambda port: {each.name: each for each in Master.TIMING.settings if each.is_time})
WRITE = CASES["06H"]
# Each leaves 10 ms or less: in 8 or 9 bits of 10 ms, and in 15 or 16 bits of 100 us.
WRAPPING_TICKS = {"513": 513, "656": 656}
GLANCE = 0.03
PAST_A_BYTE = 2.7  # seconds, beyond 255 ticks


def begin_wait(master, setting, ticks):
    """Returns a moment before which the wait cannot have ended."""
    is_retry, station = setting is Master.RETRY_WAIT, int(setting is not Master.BROADCAST_DELAY)
    master.open({setting: ticks, Master.RETRIES: int(is_retry)})
    rose = master.start(WRITE.stored(1, "big", station))
    if setting is Master.SEND_WAIT:
        master.control_registers.wait_for(Master.BUSY, 1, "after the send request rose")
    else:
        master.expect_request(station, WRITE.request)
    if is_retry:
        master.say(with_bad_checksum(master, WRITE.reply), "a reply with a bad CRC")
    return rose.earliest + ticks * TICK - margin(ticks * TICK)


def is_over(master, seconds, until):
    """Watches it for so long. Returns what shows that the wait has ended, if anything does."""
    heard = master.hear("nothing during a long wait", seconds)
    done = master.control_registers.get(Master.DONE)
    if master.clock.now() > until:
        raise CannotRun(f"needs a faster host-link port on {master.endpoint.device_name}, to look in time")
    return "sent its request" if heard else "ended the command" if done else ""


def expect_waiting(master, setting, ticks, seconds, until):
    if sign := is_over(master, seconds, until):
        raise master.fault(f"{sign} too early for a {setting.wanted.label} of {ticks * TICK:g} s", "nothing")


def expect_frame_ends_no_wait(master, setting, until):
    """The manual does not say whether a frame out of turn is an error. It is no reason to go on early."""
    # Its own slave's reply is out of turn only before the request; in a retry wait it may count as a late one.
    master.reply(2 if setting is Master.RETRY_WAIT else 1, WRITE.reply)
    outcome = "ignored"
    if sign := is_over(master, GLANCE, until):
        when = f"after a frame out of turn in its {setting.wanted.label}"
        if master.last.reply:
            raise master.fault(f"{sign} {when}", "nothing")
        outcome = f"{master.expect_end([Master.FOREIGN_FRAME, *Master.DAMAGED], when)[0]:04X}H"
    master.observe(f"frame-out-of-turn/{setting.name}", outcome)


@page
@phases
@cases(ticks=lambda port: WRAPPING_TICKS)
def test_long_wait_does_not_wrap_round(kv_master, setting, ticks):
    until = begin_wait(kv_master, setting, ticks)
    expect_waiting(kv_master, setting, ticks, GLANCE, until)
    if ticks == WRAPPING_TICKS["656"] and setting is not Master.RECEIVE_TIMEOUT:
        expect_frame_ends_no_wait(kv_master, setting, until)
    kv_master.release()


@page
@phases
def test_longest_wait_is_not_cut_to_a_byte(kv_master, setting):
    until = begin_wait(kv_master, setting, setting.values[-1])
    expect_waiting(kv_master, setting, setting.values[-1], PAST_A_BYTE, until)
    kv_master.release()
