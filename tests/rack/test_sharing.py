"""One user per bench, and one fault does not cost the night."""

import getpass
import json
import os
import re
import subprocess
import sys

import pytest

from tests.support.benches import bench_of, powered, saved, slave
from tests.support.processes import HIL, background, hil, run, run_in_real_time, served, start, wait_for
from tests.support.served_bench import stalled_run

PATIENT = {"response_ms": 400}
HOLDS = "def test_holds(slave):\n    stall('')\n"
QUICK = ("--no-html", "--", "-k", "id_is_its")


def test_second_run_is_refused_or_waits_and_the_lock_dies_with_its_process(tmp_path):
    with (
        served(tmp_path, bench_of(oven=slave("KCE", **PATIENT))) as sim,
        stalled_run(tmp_path, sim.path, HOLDS) as first,
    ):
        (tmp_path / "alias").symlink_to(pty := sim.testbed.buses["field"].port)
        other = tmp_path / "other.yaml"
        other.write_text(sim.path.read_text().replace(pty, str(tmp_path / "alias")).replace("field", "line"))
        before = (tmp_path / "stalled" / "run.json").read_bytes()
        for command in (
            ("run", "--testbed", other, "--out", tmp_path / "stalled", *QUICK),
            ("send", other, "oven", "read SV"),
            ("doctor", other),
        ):
            done = hil(*command)
            holder = rf"in use by user {getpass.getuser()}, process {first.pid}, since \d{{4}}-"
            assert (done.returncode, bool(re.search(holder, done.stderr))) == (3, True), done.stderr
        assert (tmp_path / "stalled" / "run.json").read_bytes() == before
        assert hil("restore", other, "--wait", "--wait-minutes", 0.002).returncode == 3
        command = [*HIL, "run", "--testbed", other, "--out", tmp_path / "second", "--wait", *QUICK]
        with background(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as second:
            assert any(line.startswith("Waiting: ") for line in second.stderr)
            first.kill()
            assert second.wait(timeout=60) == 0


def test_supply_channel_is_locked_under_any_spelling(tmp_path):
    bench = bench_of(a=slave("KCE", power=powered(), **PATIENT), b=slave("KCE", on="b", power=powered(2), **PATIENT))
    with served(tmp_path, bench) as sim, stalled_run(tmp_path, sim.path, HOLDS, "--device", "a"):
        resource = sim.testbed.supplies["psu"].resource.replace("TCPIP::127.0.0.1", "tcpip0::localhost")
        stranger = bench_of(c=slave("KCE", on="elsewhere", power=powered(supply="mine")))
        stranger["supplies"]["mine"]["resource"] = resource
        done = hil("power", saved(tmp_path, stranger), "off")
        assert (done.returncode, "channel 1 is in use" in done.stderr) == (3, True)
        assert run_in_real_time(tmp_path, sim, "--hil-device=b", "-k", "id_is_its").code == 0


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to become another user")
def test_lock_holds_across_users(tmp_path_factory, monkeypatch):
    import tempfile

    from harness.bench.locks import Locks

    script = (
        "import os, sys; from harness.bench.locks import Busy, Locks; import filelock, pwd; os.setuid(65534)\n"
        "try: Locks().take(['port'])\nexcept Busy as busy: sys.exit(str(busy))"
    )
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)  # noqa: PTH101
        monkeypatch.setenv("HIL_LOCK_DIR", f"{name}/locks")
        locks = Locks()
        locks.take(["port"])
        assert "in use by user root" in start([sys.executable, "-c", script]).stderr
        locks.release()
        assert start([sys.executable, "-c", script]).returncode == 0


def test_hung_device_fails_one_check_and_is_cycled(tmp_path):
    czk = slave("CZK3", power=powered(off_ms=100), simulation={"defects": ["hangs-after-sequence"]}, **PATIENT)
    with served(tmp_path, bench_of(czk=czk)) as sim:
        ran = run_in_real_time(tmp_path, sim, "-k", "follow_each or timing")
    assert list(ran.having("failed", "broken", "skipped")) == ["czk/rs485/sequences/each-function-may-follow-each"]
    assert (ran.code, ran.data["unrestored"]) == (1, [])


def test_dead_device_stops_its_rig_and_no_other(tmp_path):
    dying = slave("CZK3", simulation={"defects": ["hangs-after-sequence"]}, **PATIENT)
    bench = bench_of(czk=dying, neighbour=slave("KCE", 2, **PATIENT), far=slave("KCE", on="other", **PATIENT))
    with served(tmp_path, bench) as sim:
        ran = run_in_real_time(tmp_path, sim, "-k", "follow_each or timing")
    outcomes = {
        name: {each["outcome"] for each in ran.checks.values() if each["device"] == name}
        for name in ("neighbour", "far")
    }
    assert (ran.code, outcomes) == (1, {"neighbour": {"skipped"}, "far": {"passed"}})
    assert "not run: czk (CZK3, station 1 on bus field) has stopped answering" in ran.output
    assert "czk D0-D1 (holding 0) = [0, 0]" in "".join(ran.data["unrestored"])


def test_lost_supply_stops_its_rig_and_no_other(tmp_path):
    with served(tmp_path, bench_of(a=slave("KCE", **PATIENT), b=slave("KCE", on="other", **PATIENT))) as sim:
        data = json.loads(json.dumps(sim.document.data))
        data["supplies"] = {"psu": {"driver": "command", "on": "true", "off": "false", "status": "echo on"}}
        data["devices"]["a"]["power"] = {"supply": "psu", "off_ms": 10}
        ran = run(tmp_path, data, "-k", "device_returns or in_time and not boots", options=["--no-html"])
    outcomes = [(each["device"], each["outcome"]) for each in ran.checks.values()]
    assert outcomes == [
        ("a", "broken"),
        ("a", "skipped"),
        ("a", "skipped"),
        ("b", "skipped"),
        ("b", "passed"),
        ("b", "passed"),
    ]
    assert ran.code == 3


MOODY = """
tries = []

def test_second_time_lucky(slave):
    tries.append(1)
    assert len(tries) > 1, "not yet"

def test_never(slave):
    assert not slave
"""


@pytest.mark.parametrize("jobs", [1, 2])
def test_rerun_is_flaky_and_never_clean(tmp_path, jobs):
    (tmp_path / "test_moody.py").write_text(MOODY)
    bench = bench_of(a=slave("KCE"), b=slave("KCE", on="other"))
    ran = run(
        tmp_path, bench, tmp_path / "test_moody.py", options=("--simulate", "--no-html", "--reruns", 2, "--jobs", jobs)
    )
    lucky = ran.checks["a/rs485/moody/second-time-lucky"]
    assert (lucky["outcome"], lucky["flaky"], "not yet" in lucky["message"]) == ("passed", True, True)
    assert (ran.checks["a/rs485/moody/never"]["outcome"], ran.data["counts"]["failed"], len(ran.checks)) == (
        "failed",
        2,
        4,
    )
    assert "flaky: a/rs485/moody/second-time-lucky" in ran.output
    assert "<flakyFailure" in (ran.folder / "junit.xml").read_text()
    results = [json.loads(path.read_text()) for path in (ran.folder / "allure-results").glob("*-result.json")]
    assert sum(each.get("statusDetails", {}).get("flaky", False) for each in results) == jobs


def test_rigs_on_one_supply_run_side_by_side(tmp_path):
    devices = {f"oven{at}": slave("KCE", on=f"b{at}", power=powered(at, off_ms=100), **PATIENT) for at in (1, 2)}
    body = "def test_together(device, rack):\n    rack.power.cycle(device)\n    stall(device.endpoint.device_name)\n"
    with (
        served(tmp_path, bench_of(**devices)) as sim,
        stalled_run(tmp_path, sim.path, body, "--jobs", 2, names=devices),
    ):
        assert wait_for(lambda: hil("power", sim.path).stdout.count(": on") == 2)
