"""Every named defect of the simulator fails a check, on each family that it fits."""

import pytest

from harness.sim.defects import defects
from harness.testbed.loading import load
from tests.support.benches import bench_of, saved
from tests.support.processes import run
from tests.support.subjects import SUBJECTS


def defective_bench(folder, subject):
    """A rig for each defect that fits the subject, named after it."""
    buses, device = SUBJECTS[subject]("sound")
    port = load(saved(folder, bench_of(buses, sound=device))).layout.endpoints[-1]
    buses, devices = {}, {}
    for name in (name for name, defect in defects().items() if defect.fits(port)):
        own_buses, device = SUBJECTS[subject](name)
        buses |= own_buses
        devices[name] = device | {"simulation": {"defects": [name]}}
    return bench_of(buses, **devices)


@pytest.mark.parametrize("subject", SUBJECTS)
def test_each_defect_fails_a_check(tmp_path, subject):
    bench = defective_bench(tmp_path, subject)
    ran = run(tmp_path, bench, "-p", "tests.support.first_failure", "-p", "no:allure_pytest.plugin")
    caught = {name.split("/")[0] for name in ran.having("failed")}
    assert sorted(set(bench["devices"]) - caught) == []
    assert ran.code == 1


def test_each_defect_fits_a_subject(tmp_path):
    assert {name for subject in SUBJECTS for name in defective_bench(tmp_path, subject)["devices"]} == set(defects())
