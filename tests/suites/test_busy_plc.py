"""E6 also means that the PLC was too busy to read a comment."""

import pytest

from harness.drivers.steps import take_step
from harness.errors import DeviceFault
from harness.sim.defects.defect import around
from harness.testbed.scenario import Step
from suites.host_link import test_comments as comments
from tests.support.benches import bench_of, driver, host, rack_of, simulated


def busy_plc(folder, refusals):
    rack = rack_of(folder, bench_of(plc=host("KV-8000", program={"comments": {"DM0": "speed"}})))
    plc, asked = driver(rack, "plc"), []

    def respond(sound, command):
        if not command.startswith("RDC"):
            return sound(command)
        asked.append(command)
        return "E6" if len(asked) <= refusals else sound(command)

    around(simulated(rack, "plc").ports[0].logic, "respond", respond)
    return plc, asked


def test_comment_is_asked_for_again(tmp_path):
    plc, asked = busy_plc(tmp_path, 4)
    comments.test_comment_is_padded_to_32_characters(plc)
    assert asked == ["RDC DM0"] * 5 + ["RDC D0"]
    assert sum("is sent again" in getattr(each, "text", "") for each in plc.bench.logbook.sections[0].head) == 4


def test_e6_each_time_fails(tmp_path):
    plc, asked = busy_plc(tmp_path, 100)
    with pytest.raises(DeviceFault, match=r"gave E6 .* each time"):
        comments.test_comment_is_padded_to_32_characters(plc)
    assert len(asked) == 5


@pytest.mark.parametrize(("expect", "requests"), [("normal reply", 2), ("speed", 2), ("E6", 1), ("any reply", 1)])
def test_scenario_asks_again_only_if_it_expects_the_comment(tmp_path, expect, requests):
    plc, asked = busy_plc(tmp_path, 1)
    assert take_step(plc, Step(send="RDC DM0", expect=expect)).meets(expect)
    assert len(asked) == requests
