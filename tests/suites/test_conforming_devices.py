"""No false alarms, and no harm: the suites on devices that differ in every way that the manuals leave free."""

import json
import re

import pytest

from harness.catalog.memory import Hazard
from harness.catalog.models import models
from harness.catalog.models.kce import TABLE
from tests.support.benches import adprw, bench_of, bus, host, linked, powered, slave, steered
from tests.support.examples import EXAMPLES, example_run
from tests.support.processes import NO_ALLURE, run, run_in_real_time, served

TRACING = {"TRACE_WRITES": "1"}
RELAY_DRIVEN = [
    f"--hil-topic={name}" for name in ("kv-control", "kv-master", "text", "non-procedure", "plc-link", "czk-master")
]
AWKWARD = {"slow": {"answers": 2, "seed": 1, "reply_ms": 99}, "prompt": {"answers": 3, "seed": 2, "reply_ms": 0}}


def watched(folder, testbed, *arguments, env=TRACING):
    ran = run(folder, testbed, "-p", "tests.support.watcher", *arguments, env=env)
    seen = json.loads((ran.folder / "watched.json").read_text())
    assert seen["left"] == []
    return ran, seen["touched"]


def three_makes(line=None, stations=(1, 3, 2), **keys):
    models = {"nano": "KV-N40DT", "czk": "CZK3", "oven": "KCE"}
    devices = {
        name: slave(models[name], station, power=powered(), **keys)
        for name, station in zip(models, stations, strict=True)
    }
    return bench_of({"field": bus(**(line or {}))}, **devices)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_example_passes_and_is_left_as_found(tmp_path_factory, example):
    ran = example_run(tmp_path_factory, example).require_pass()
    assert json.loads((ran.folder / "watched.json").read_text())["left"] == []
    assert "warning" not in ran.output
    assert all(check["source"] for check in ran.checks.values() if check["outcome"] == "passed")


@pytest.mark.parametrize(
    ("line", "stations", "simulation"),
    [
        ({"baud": 9600, "latency_ms": 16}, (247, 128, 255), {"answers": 2, "seed": 1, "reply_ms": 99}),
        ({"echo": True, "turnaround_bytes": True}, (2, 1, 255), {"answers": 3, "seed": 2, "reply_ms": 0}),
    ],
    ids=["slow-in-chunks", "echoing"],
)
def test_other_answers_and_random_memory_pass(tmp_path, line, stations, simulation):
    options = ["--hil-shuffle", "--hil-seed=5", "--hil-profile=acceptance"]
    ran, touched = watched(tmp_path, three_makes(line, stations, simulation=simulation), *options)
    ran.require_pass()
    assert ran.observations["oven/rs485/function-10"] == "exception 01"
    assert {"nano DM", "czk Y", "oven InPt"} <= {cell.rstrip("0123456789") for cell in touched}


def with_habits(bench, name):
    """Slow devices behind converters that chunk, or prompt ones behind converters that echo."""
    for line in bench["buses"].values():
        if line["interface"] != "ethernet" and "link" not in line:
            habits = {"echo": True, "turnaround_bytes": True} if line["interface"] != "rs232" else {}
            line |= {"latency_ms": 16, "baud": 9600} if name == "slow" else habits
    for device in bench["devices"].values():
        device["simulation"] = AWKWARD[name]
    return bench


@pytest.mark.parametrize(("name", "port"), [("slow", "port0"), ("prompt", "port2")])
def test_relay_driven_modes_pass_on_awkward_devices(tmp_path, name, port):
    devices = {mode: steered(mode, mode, port) for mode in ("modbus-master", "text", "non-procedure")}
    by_ladder = {"station": 247, "station_by": "ladder"}
    devices["slave"] = steered("modbus-slave", "slave", port, by_ladder, power=powered())
    devices["czk"] = adprw(encoding="ascii" if name == "slow" else "rtu")
    ran, _ = watched(
        tmp_path, with_habits(bench_of(**devices), name), *RELAY_DRIVEN, *NO_ALLURE, "--hil-shuffle", env={}
    )
    ran.require_pass()
    assert ran.observations[f"slave/{port}/applied-values/unit"] == "1 ms"
    assert ran.observations[f"modbus-master/{port}/retry-count/above-range"] == "left as it was"
    assert ran.data["counts"]["passed"] > 280


@pytest.mark.parametrize("reply_ms", [400, 997, 2400])
def test_slow_console_does_not_skew_what_is_timed_on_another_port(tmp_path, reply_ms):
    devices = {mode: steered(mode, mode) for mode in ("modbus-master", "non-procedure")} | {"czk": adprw()}
    for device in devices.values():
        device |= {"response_ms": reply_ms + 3, "simulation": {"reply_ms": reply_ms}}
    topics = [f"--hil-topic={name}" for name in ("master-timing", "modes", "retries")]
    assert run(tmp_path, bench_of(**devices), *topics, *NO_ALLURE).require_pass().data["counts"]["passed"] > 35


@pytest.mark.parametrize(
    ("stations", "numbers", "name"),
    [(2, (0, 1), "slow"), (4, (0, 1, 3, None), "prompt"), (8, (7, 0), "prompt"), (16, (0, 8, 15), "slow")],
)
def test_plc_link_passes_in_each_size(tmp_path, stations, numbers, name):
    buses, devices = linked(stations, numbers)
    ran, _ = watched(tmp_path, with_habits(bench_of(buses, **devices), name), "--hil-topic=plc-link", env={})
    assert ran.require_pass().having("skipped") == {}


@pytest.mark.parametrize(
    ("model", "adapter", "station", "name"),
    [("KV-N24", None, 9, "prompt"), ("KV-N40", "KV-NC1EP", None, "slow"), ("KV-7500", "KV-EP21V", None, "prompt")],
)
def test_host_link_passes_on_awkward_devices(tmp_path, model, adapter, station, name):
    program = {"uses": ["T0-T120", "C0"], "comments": {"DM0": "速度", "DM1": ""}, "units": {1: "0-1099"}}
    bench = bench_of(plc=host(model, adapter=adapter, station=station, program=program, power=powered()))
    ran, _ = watched(tmp_path, with_habits(bench, name), *NO_ALLURE, "--hil-shuffle", "--hil-seed=3", env={})
    assert ran.require_pass().data["counts"]["passed"] > 900


def test_every_host_link_model_passes(tmp_path):
    names = sorted({model.name for model in models().values() if model.host_link})
    bench = bench_of(**{name: host(name, on=name) for name in names})
    ran = run(tmp_path, bench, *NO_ALLURE, "--hil-profile=smoke").require_pass()
    assert all(
        f"{name}/{'port0' if '-N' in name else 'ethernet'}/state/model-code" in ran.having("passed") for name in names
    )


@pytest.mark.parametrize(
    "modbus",
    [
        {"functions": [4], "input_registers": "30-31"},
        {"functions": [3, 16], "holding": ["0", "1-3", "65530-65535"], "whole_map": True},
        {"functions": [1, 3, 5, 6], "coils": "0-39", "holding": "0-199", "limits": {3: 8, 1: 16}, "whole_map": True},
    ],
    ids=["sensor", "block-writes-only", "single-writes-only"],
)
def test_small_generic_slaves_pass(tmp_path, modbus):
    ran, _ = watched(tmp_path, bench_of(other=slave("generic", modbus=modbus, simulation={"seed": 1})))
    ran.require_pass()


def test_ports_without_a_console_skip_and_say_why(tmp_path):
    reader = steered("text")
    reader["ports"]["port0"]["mode"] = "kv-studio"
    reasons = set(run(tmp_path, bench_of(reader=reader)).having("skipped").values())
    assert reasons == {
        "needs a host-link port on reader",
        "the KV STUDIO protocol is unpublished, so it was not exercised; the port's settings are valid",
    }


def test_long_checks_pass(tmp_path):
    bench = bench_of(nano=slave("KV-N40DT", long_checks=True), czk=slave("CZK3", 2, long_checks=True))
    ran = run(tmp_path, bench, "-k", "every_address or 65535").require_pass()
    assert ran.data["counts"]["skipped"] == 0


def test_nothing_hazardous_is_written_without_allow(tmp_path):
    ran, touched = watched(tmp_path, three_makes(allow=[]))
    ran.require_pass()
    assert [cell for cell in touched if re.match(r"oven|nano (R|CR|CM)\d|czk Y", cell)] == []
    assert ran.having("skipped")["oven/rs485/registers/OUTP/above-range"] == "needs allow: [outputs] on oven"
    assert "switched" not in "".join(path.read_text() for path in (ran.folder / "allure-results").glob("*.txt"))


def test_settings_alone_moves_no_output(tmp_path):
    _, touched = watched(tmp_path, bench_of(oven=slave("KCE", allow=["settings"])))
    assert touched
    assert all(TABLE[cell.removeprefix("oven ")].hazards == {Hazard.SETTINGS} for cell in touched)


def test_keep_out_is_obeyed_by_broadcasts_too(tmp_path):
    bench = three_makes()
    bench["devices"]["nano"]["keep_out"] = ["DM0-DM1999"]
    bench["devices"]["czk"]["keep_out"] = ["D0-D60", "D2000-D2999"]
    bench["devices"]["oven"]["keep_out"] = ["SV"]
    ran, touched = watched(tmp_path, bench)
    ran.require_pass()
    forbidden = {f"nano DM{at}" for at in range(2000)} | {f"czk D{at}" for at in (*range(61), *range(2000, 3000))}
    assert not (forbidden | {"oven SV"}) & set(touched)
    assert ran.checks["nano/port1/broadcast/06H/write-takes-effect-unanswered"]["outcome"] == "passed"
    assert ran.checks["oven/rs485/broadcast/06H/write-takes-effect-unanswered"]["outcome"] == "skipped"


def test_failed_checks_put_back_too(tmp_path):
    nano = slave("KV-N40DT", simulation={"seed": 3, "defects": ["write-limit-high", "refused-write-half-done"]})
    oven = slave("KCE", 2, simulation={"seed": 4, "defects": ["outp-limit-high", "refused-value-stored"]})
    ran, _ = watched(tmp_path, bench_of(nano=nano, oven=oven))
    assert ran.code == 1
    assert ran.having("failed")["oven/rs485/registers/OUTP/above-range"] == (
        "oven (KCE, station 2 on bus field) accepted OUTP = 1001; the limit is 1000 (KCE manual 6.1)\n"
        "  sent      02 06 00 01 03 E9 19 47\n"
        "  expected  exception 03\n"
        "  got       02 06 00 01 03 E9 19 47   after 2.8 ms"
    )


def test_map_that_differs_from_the_declared_one_fails(tmp_path):
    with served(tmp_path, bench_of(nano=slave("KV-N40DT", response_ms=1000))) as sim:
        text = sim.path.read_text().replace("    model:", "    modbus_map: {holding: {2: DM30000}}\n    model:")
        sim.path.write_text(text)
        ran = run_in_real_time(tmp_path, sim, "-k", "block2-DM and one_beyond")
    assert list(ran.having("failed")) == ["nano/port1/map/holding/block2-DM/above/read-one-beyond-is-refused"]
