"""The KV Nano ends a frame by a timeout of its own, not by 1.5 characters."""

from harness.catalog.sources import KV_NANO_SERIAL
from harness.checks import cases, only, source
from harness.checks._timing import expect_gap, expect_pauses_taken
from harness.protocols.modbus import Outcome


@source(KV_NANO_SERIAL, "10-12")
@only(lambda port: port.profile.timeouts)
@cases(wanted=lambda port: {"shorter": Outcome.ACCEPTED, "longer": Outcome.SILENCE})
def test_gap_inside_a_frame_against_the_timeout(slave, wanted):
    expect_gap(slave, wanted)


@source(KV_NANO_SERIAL, "10-12")
@only(lambda port: port.profile.timeouts)
def test_each_byte_starts_the_timeout_again(slave):
    expect_pauses_taken(slave, 0.6 * slave.profile.timeouts.inter_character)
