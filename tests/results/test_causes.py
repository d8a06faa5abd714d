"""One cause is one failure, and its message shows what is to blame."""

import json
import re

import pytest

from harness.errors import DeviceFault
from harness.protocols.modbus import Outcome, Read, Table
from harness.results._causes import Failure, find_causes
from harness.results._run import Check, causes_of
from harness.results.folder import RunFolder
from harness.results.sheet import sheet
from harness.sim.defects.defect import around
from tests.support.benches import bench_of, driver, powered, rack_of, saved, simulated, slave
from tests.support.processes import NO_ALLURE, hil, run

MAP = {"functions": [1, 2, 3, 4, 5, 6, 15, 16], "coils": "0-2499", "inputs": "0-2499", "whole_map": True}
MAP |= {"holding": "0-299", "input_registers": "0-299"}


def patched(tmp_path, bench, code, *arguments):
    """A run on a device whose `port` the code has changed."""
    (tmp_path / "firmware.py").write_text(
        "from harness.plugin.fixtures import RACK\nfrom harness.sim.defects.defect import around\n"
        f"def pytest_sessionstart():\n    port = RACK.get().bench.equipment.rack.devices['it'].ports[0]\n    {code}\n"
    )
    return run(tmp_path, bench, "-p", "firmware", *NO_ALLURE, *arguments, cwd=tmp_path)


def test_two_defects_are_two_causes_everywhere(tmp_path):
    code = (  # the bits that a reply of one coil does not use are 1
        "around(port.logic, 'respond', lambda sound, pdu: "
        "(reply := sound(pdu))[:-1] + bytes([reply[-1] | 0xE8 * (reply[:2] == bytes([1, 1]) and pdu[-1] == 1)]))"
    )
    ran = patched(tmp_path, bench_of(it=slave("CZK3", simulation={"defects": ["write-limit-high"]})), code)
    causes, failed = ran.data["causes"], ran.having("failed")
    assert (len(causes), len(failed) > 15) == (2, True)
    assert sorted(name for cause in causes for name in cause["checks"]) == sorted(failed)
    assert "unused bits" in causes[0]["message"]
    assert len(causes[0]["message"]) < 300
    took = f"took down {len(causes[0]['checks'])} checks"
    assert (ran.output.count("FAILED it/"), took in ran.output) == (2, True)
    page = sheet(RunFolder(ran.folder).read()).decode()
    assert (page.count('class="cause"'), took in page) == (2, True)
    categories = json.loads((ran.folder / "allure-results" / "categories.json").read_text())
    for cause, category in zip(causes, categories, strict=False):
        matched = {name for name, message in failed.items() if re.fullmatch(category["messageRegex"], message)}
        assert matched == set(cause["checks"])


def test_failures_of_a_users_own_checks_each_have_a_cause():
    messages = ["", "assert 1 == 2", "(", "x" * 100_000, "a\n  testbed   limits: {}"]
    checks = [Check(id=f"mine{at}", outcome="failed", message=each) for at, each in enumerate(messages)]
    assert sorted(name for cause in causes_of(checks) for name in cause.checks) == [each.id for each in checks]


def test_lower_limits_are_one_cause_with_the_line_that_describes_them(tmp_path):
    limits = {1: 1999, 2: 1999, 4: 124, 16: 120}
    code = (
        "import dataclasses; old = port.logic.profile; "
        f"port.logic.profile = dataclasses.replace(old, limits=dict(old.limits) | {limits})"
    )
    ran = patched(tmp_path, bench_of(it=slave("generic", modbus=MAP)), code)
    (cause,) = ran.data["causes"]
    assert "limits: {1: 1999, 2: 1999, 4: 124, 16: 120}" in cause["message"]
    assert not any("testbed response_ms" in message for message in ran.having("failed").values())


def test_refused_address_is_not_taken_for_a_limit(tmp_path):
    rack = rack_of(tmp_path, bench_of(it=slave("generic", modbus=MAP)))

    def respond(sound, pdu):
        address, count = int.from_bytes(pdu[1:3]), int.from_bytes(pdu[3:5])
        return b"\x83\2" if address <= 50 < address + count else sound(pdu)

    around(simulated(rack, "it").ports[0].logic, "respond", respond)
    with pytest.raises(DeviceFault, match="gave exception 02 to a valid request"):
        driver(rack, "it").read(Table.HOLDING, 0, 100)


def test_wrong_value_shows_the_request_that_was_refused(tmp_path):
    bench = bench_of(oven=slave("KCE", 2, simulation={"defects": ["refused-value-stored"]}))
    ran = run(tmp_path, bench, *NO_ALLURE, "suites/kce/test_registers.py", "-k", "above_range")
    assert re.search(
        r"sent      02 06 .*\n  got       02 86 03 .*\n  read back 02 03 ", ran.data["causes"][0]["message"]
    )


def test_hang_fails_the_check_that_caused_it(tmp_path):
    code = (
        "around(port.logic, 'respond', lambda sound, pdu: "
        "(pdu == bytes.fromhex('0300000000') and setattr(port.device, 'awake', False), sound(pdu))[1])"
    )
    ran = patched(tmp_path, bench_of(it=slave("CZK3", power=powered())), code, "suites/modbus/test_counts.py")
    ((name, message),) = ran.having("failed", "broken").items()
    assert (name, "01 03 00 00 00 00 45 CA" in message) == ("it/rs485/counts/holding/read-of-none-is-refused", True)


@pytest.mark.parametrize(
    ("model", "busy_replies", "outcome"),
    [("generic", 3, Outcome.ACCEPTED), ("generic", 999, Outcome.DEVICE_BUSY), ("CZK3", 1, Outcome.DEVICE_BUSY)],
)
def test_busy_is_retried_within_a_bound_on_a_generic_slave(tmp_path, model, busy_replies, outcome):
    rack = rack_of(tmp_path, bench_of(it=slave(model, **({"modbus": MAP} if model == "generic" else {}))))
    it, replies = driver(rack, "it"), iter([b"\x83\6"] * busy_replies)
    around(simulated(rack, "it").ports[0].logic, "respond", lambda sound, pdu: next(replies, None) or sound(pdu))
    began = it.clock.now()
    assert (it.ask(Read(Table.HOLDING, 0)).outcome, it.clock.now() - began < 10) == (outcome, True)
    assert ("it/rs485/busy" in rack.bench.logbook.observations) == (model == "generic")
    assert str(Outcome(0x0B)) == "exception 0B (gateway target silent)"


def test_what_failed_in_the_baseline_runs_first_even_in_smoke(tmp_path):
    late = "oven/rs485/registers/SERI/below-range"
    checks = [{"id": late, "outcome": "failed"}]
    (tmp_path / "run.json").write_text(json.dumps({"testbed": "old", "simulated": True, "checks": checks}))
    options = ("--simulate", "--no-html", "--profile", "smoke", "--baseline", tmp_path)
    assert next(iter(run(tmp_path, bench_of(oven=slave("KCE")), *NO_ALLURE, options=options).checks)) == late


def test_mutate_counts_causes_and_takes_a_profile(tmp_path):
    bench = saved(tmp_path, bench_of(oven=slave("KCE", power=powered())))
    done = hil(
        "mutate",
        "--testbed",
        bench,
        "--causes",
        "--profile",
        "smoke",
        "--defect=outp-limit-high",
        "--defect=third-boot*",
    )
    assert "One defect shows one cause on 1 of 1 devices" in done.stdout
    assert "third-boot-fails on oven/rs485: SURVIVED" in done.stdout


def test_transaction_number_is_not_taken_for_a_function():
    def failure(name, words, sent):
        return Failure(f"io/lan/{name}/{name}", "io/lan", f"io (GENERIC on bus lan) {words}\n  sent      {sent}")

    mask, coils = "00 00 00 08 FF 16 00 00 00 00 FF FF", "00 00 00 08 FF 0F 00 00 00 01 01 01"
    first = failure("one", "accepted it", f"00 2A {mask}")
    assert len(find_causes([first, failure("two", "did not answer", f"00 2A {coils}")])) == 2
    assert len(find_causes([first, failure("two", "did not answer", f"00 2B {mask}")])) == 1


@pytest.mark.parametrize("defect", ["request-crc-ends-in-ff", "slow-to-listen"])
def test_lost_request_is_not_taken_for_a_limit(tmp_path, defect):
    bench = bench_of(it=slave("KV-N40DT" if "crc" in defect else "KCE", simulation={"defects": [defect]}))
    failed = run(tmp_path, bench, *NO_ALLURE, "-k", "has_no_hole or up_to_the_limit").having("failed")
    assert failed
    assert not any("takes a count of at most" in message for message in failed.values())


def test_walk_joins_a_cause_that_fails_as_it_does_and_no_other():
    def causes(words):
        said = {"sequences/short/mixed-requests": "holds 1, not 2, in D0 after a series", "functions/mask": words}
        return find_causes(Failure(f"it/bus/{name}", "it/bus", f"it (CZK3 on bus a) {it}") for name, it in said.items())

    (cause,) = causes("holds 3, not 4, in D1 after a mask write")
    assert cause.checks[0] == "it/bus/functions/mask"
    assert len(causes("did not answer a mask write")) == 2
