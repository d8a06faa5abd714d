"""Every named defect of the simulator fails a check, on each family that it fits."""

import re

import pytest

from harness.catalog.discovery import gather
from harness.sim.defects import defects
from tests.support.benches import bench_of, saved, slave
from tests.support.processes import hil

SHARES = 2


@pytest.mark.parametrize("share", range(SHARES))
def test_no_defect_survives(share):
    names = sorted(defects())[share::SHARES]
    done = hil("mutate", "--jobs=2", *(f"--defect={name}" for name in names))  # a share may be the last test to end
    assert re.search(rf"\n{len(names)} defects on \d+ devices: 0 survived\n", done.stdout), done.stdout + done.stderr
    assert done.returncode == 0


def test_there_are_at_least_150():
    assert len(hil("mutate", "--list").stdout.splitlines()) == len(defects()) >= 150


def test_no_two_have_one_name():
    assert len(list(gather("harness.sim.defects", "DEFECTS"))) == len(defects())


def test_survivor_is_listed(tmp_path):
    bench = saved(tmp_path, bench_of(oven=slave("KCE")))
    done = hil("mutate", "--testbed", bench, "--defect", "outp-limit-high", "--defect", "id-off*", "--", "-k", "OUTP")
    assert done.returncode == 1
    assert "2 defects on 2 devices: 1 survived\n  id-off-by-one on oven/rs485" in done.stdout


def test_broadcast_out_of_range_is_caught_on_a_controller_that_is_alone(tmp_path):
    bench = saved(tmp_path, bench_of(oven=slave("KCE")))  # the bundled rack's keep_out forbids that broadcast
    done = hil("mutate", "--testbed", bench, "--defect", "broadcast-skips-ranges", "--", "--hil-topic=block-functions")
    assert "caught by oven/rs485/block-functions/broadcast-keeps-to-the-range" in done.stdout


def test_check_that_fails_on_any_device_catches_nothing(tmp_path):
    (tmp_path / "test_grumpy.py").write_text("def test_never(slave):\n    assert not slave\n")
    bench = saved(tmp_path, bench_of(oven=slave("KCE")))
    done = hil("mutate", "--testbed", bench, "--defect", "outp-limit-high", "--", tmp_path / "test_grumpy.py")
    assert (done.returncode, "SURVIVED" in done.stdout) == (1, True)


@pytest.mark.parametrize(
    "modbus", [{"functions": [1, 5], "coils": "0-7"}, {"functions": [3, 6, 16], "holding": "100-199"}]
)
def test_small_model_gets_only_the_defects_that_it_can_show(tmp_path, modbus):
    bench = saved(tmp_path, bench_of(io=slave("CZK3") | {"model": "generic", "modbus": modbus | {"whole_map": "on"}}))
    done = hil("mutate", "--testbed", bench)
    assert re.search(r"\n([3-9]|1\d)\d defects on \d+ devices: 0 survived", done.stdout), done.stdout + done.stderr
