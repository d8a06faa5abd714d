"""The KV Nano ends a frame by a timeout of its own, not by 1.5 characters."""

from harness.bench.line import Pause
from harness.catalog.sources import KV_NANO_SERIAL
from harness.checks import cases, only, source
from harness.checks.modbus_cases import any_read
from harness.checks.timing import TRIES, margin
from harness.errors import CannotRun
from harness.protocols.modbus import Outcome


@source(KV_NANO_SERIAL, "10-12")
@only(lambda port: port.profile.timeouts)
@cases(wanted=lambda port: {"shorter": Outcome.ACCEPTED, "longer": Outcome.SILENCE})
def test_gap_inside_a_frame_against_the_timeout(slave, wanted):
    timeout = slave.profile.timeouts.inter_character
    gap = timeout - margin(timeout) if wanted is Outcome.ACCEPTED else timeout + margin(timeout)
    if gap <= 0:
        raise CannotRun("needs an inter_character_ms long enough to stay below")
    # The host cannot see how long the gap was on the wire, and a busy one changes it.
    for _ in range(TRIES):
        answer = slave.ask(any_read(slave), reply_due=wanted is Outcome.ACCEPTED, pause=Pause(4, gap))
        if answer.outcome is wanted:
            slave.measure("gap", gap, *((None, timeout) if gap < timeout else (timeout, None)))
            slave.call(any_read(slave), "the next after a frame with a gap")
            return
    headline = f"met a gap of {gap * 1000:.0f} ms with {answer.outcome}; its timeout is {timeout * 1000:.0f} ms"
    raise slave.fault(headline, str(wanted))
