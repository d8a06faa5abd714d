"""The checks whose frames may deafen or crash a slave: who is blamed, what is recovered, and what is never sent."""

import pytest

from harness.errors import CannotRun, DeviceFault
from harness.protocols.modbus import Read, Table, WriteOne
from tests.support.benches import bench_of, bus, driver, powered, rack_of, simulated, slave, steered
from tests.support.processes import NO_ALLURE, run

SMALL = {"functions": [3, 6, 16, 23], "holding": "100-107"}
TOPICS = ("--hil-topic=overruns", "--hil-topic=shared-bus")
NOISE = "overruns/256-bytes/survives-long-noise"


def small(name, *defects, modbus=SMALL, **keys):
    return slave("generic", on=name, modbus=modbus, simulation={"defects": defects}, **keys)


def test_crash_fails_the_check_that_sent_the_frame(tmp_path):
    crash = "dies-on-long-noise"
    bench = bench_of(
        cycled=small("a", crash, power=powered(1), allow=["outputs", "power"]),
        stuck=small("b", crash, power=powered(2), allow=["outputs"]),
        sender=small("c"),
        victim=small("c", crash, station=2, power=powered(3)),
    )
    ran = run(tmp_path, bench, *TOPICS, *NO_ALLURE, "-k", "not 300-bytes and not 1100-bytes")
    failed = ran.having("failed")
    assert set(failed) == {f"{name}/rs485/{NOISE}" for name in ("cycled", "stuck", "sender", "victim")}
    assert all("stopped answering after a long frame" in each and "55 55 55" in each for each in failed.values())
    assert failed[f"sender/rs485/{NOISE}"].startswith("victim ")
    later = "rs485/overruns/longest/survives-a-long-frame-of-its-own"
    outcomes = [ran.checks[f"{name}/{later}"]["outcome"] for name in ("cycled", "victim", "stuck")]
    assert outcomes == ["passed", "passed", "broken"]
    assert all(check["outcome"] == "passed" for name, check in ran.checks.items() if "/answers-" in name)
    assert ran.code == 1


def test_small_maps_show_their_defects_in_either_encoding(tmp_path):
    whole = SMALL | {"whole_map": True}
    expected = {
        "dies-on-byte-count-ff": (SMALL, "byte-count-ff-without-its-data"),
        "dies-on-overlong-write": (whole, "byte-count-ff-with-its-data"),
        "write-17-starts-below": (whole, "starts-below-an-area"),
        "write-wraps-round": (whole | {"holding": "0-7"}, "wrap-round"),
        "short-write-stores-checksum": (SMALL, "wrong-length"),
        "deaf-after-absent-station": (SMALL, "100-ms-after"),
    }
    devices = {
        name: small(name, name, modbus=modbus, response_ms=900, port={"encoding": ("ascii", "rtu")[at % 2]})
        | {"power": powered(1, f"psu{at}")}
        for at, (name, (modbus, _)) in enumerate(expected.items())
    }
    ran = run(tmp_path, bench_of(**devices), *NO_ALLURE, *TOPICS, "-k", "10H or 17H or 06H or 100-ms")
    assert ran.having("broken") == {}
    for name, (_, words) in expected.items():
        failed = [check for check in ran.having("failed") if check.startswith(f"{name}/")]
        assert failed, name
        assert all(words in check for check in failed), failed
    skipped = ran.having("skipped")
    assert "whole_map" in skipped["dies-on-byte-count-ff/rs485/overruns/10H/survives-byte-count-ff-with-its-data"]


def test_played_exchange_reaches_no_declared_device_and_is_no_second_master(tmp_path):
    rack = rack_of(tmp_path, bench_of({"field": bus(echo=True)}, czk=slave("CZK3"), oven=slave("KCE", 2)))
    czk, read = driver(rack, "czk"), Read(Table.HOLDING, 0)
    for station in (0, 1, 2):
        with pytest.raises(ValueError, match="not absent"), czk.overhearing(station, read, None, 0.01):
            pass
    with pytest.raises(CannotRun):
        czk.ask(WriteOne(Table.HOLDING, 0, 1), station=3)
    with czk.overhearing(3, read, b"\3\2\0\1", 0.01) as played:
        czk.call(read)
    assert [each.sent[:3] for each in played] == [b"\3\3\0", b"\3\3\2"]
    rack.watch.listen_again("field")
    assert rack.watch.faults == {}
    assert rack.close() == []


def test_write_to_a_free_station_needs_leave_from_every_device_that_hears_it(tmp_path):
    rack = rack_of(tmp_path, bench_of(czk=slave("CZK3"), other=slave("CZK3", 2, keep_out=["D200"])))
    czk = driver(rack, "czk")
    with pytest.raises(CannotRun, match="keep_out"), czk.overhearing(3, WriteOne(Table.HOLDING, 200, 1), None, 0.01):
        pass
    assert not any(frame[1] == 6 for frame in czk.line.sent)


def test_device_that_the_testbed_forgot_gets_no_write(tmp_path):
    rack = rack_of(tmp_path, bench_of(czk=slave("CZK3"), oven=slave("KCE", 2)))
    czk = driver(rack, "czk")
    simulated(rack, "oven").ports[0].station = 3
    with pytest.raises(DeviceFault), czk.overhearing(3, WriteOne(Table.HOLDING, 200, 1), None, 0.01):
        pass
    assert not any(frame[1] == 6 for frame in czk.line.sent)


def test_port_that_needs_a_second_power_cycle_fails(tmp_path):
    by_ladder = {"station": 1, "station_by": "ladder"}
    nano = steered("modbus-slave", "field", port=by_ladder, power=powered())
    bench = bench_of(nano=nano | {"simulation": {"defects": ["traffic-at-boot-deafens"]}})
    (message,) = run(tmp_path, bench, *NO_ALLURE, "-k", "device_returns").having("failed").values()
    assert "second power cycle" in message
