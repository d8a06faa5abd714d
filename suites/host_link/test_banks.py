"""The banks of the file registers."""

from harness.catalog.memory import Hazard
from harness.checks import only
from harness.checks.host_link import expect_read, expect_reply, page, scratch_place, stop_program
from harness.protocols.host_link import BAD_COMMAND, BAD_NUMBER

has_banks = only(lambda port: port.host_link.banks)


def place_in_every_bank(plc):
    """A running program would see the bank change under it."""
    place = scratch_place(plc, "FM", 1)
    plc.endpoint.permissions.require([Hazard.SETTINGS])
    stop_program(plc)
    return place


@page("BE")
@has_banks
def test_each_bank_has_its_own_memory(plc):
    place = place_in_every_bank(plc)
    for bank in plc.profile.banks:
        plc.do(f"BE {bank}")
        plc.write(place, 1000 + bank)
    for bank in plc.profile.banks:
        plc.do(f"BE {bank}")
        for name in ("FM", "F"):
            spelled = plc.profile.operands[name].at(place.index)
            expect_read(plc, spelled, [1000 + bank], f"of bank {bank}, after each bank was written")
        expect_read(plc, plc.profile.operands["ZF"].at(place.index), [1000], f"while bank {bank} was in use")


@page("BE")
@has_banks
def test_bank_past_the_last_is_refused(plc):
    place = place_in_every_bank(plc)
    plc.do("BE 1")
    plc.write(place, 4321)
    expect_reply(plc, f"BE {plc.profile.banks.stop}", BAD_NUMBER)
    expect_read(plc, place, [4321], "after a refused change of bank")


@page("BE")
@only(lambda port: not port.host_link.banks)
def test_be_is_unknown(plc):
    """BE is unknown"""
    expect_reply(plc, "BE 0", BAD_COMMAND)
