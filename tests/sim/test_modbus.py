"""The simulated slaves against literal bytes."""

import pytest

from tests.support.benches import bench_of, bus, driver, rack_of, simulated, slave


def say(rack, text, wait=0.3):
    wire = rack.bench.line("field").wire
    wire.write(bytes.fromhex(text))
    rack.bench.clock.sleep(wait)
    return wire.read(0).hex(" ").upper()


def test_worked_examples_of_the_kce_manual(tmp_path):
    rack = rack_of(tmp_path, bench_of(oven=slave("KCE", 2)))
    simulated(rack, "oven").ports[0].logic.values |= {("PV", 0): 1223, ("OUTP", 0): 999}
    assert say(rack, "02 03 00 80 00 01 85 D1") == "02 03 02 04 C7 BF 16"
    assert say(rack, "02 03 00 00 00 01 84 39") == "02 03 02 03 E8 FC FA"
    assert say(rack, "02 03 00 00 00 03 05 F8") == "02 03 06 03 E8 03 E7 00 00 E5 D2"
    assert say(rack, "02 06 00 00 04 B0 8A 8D") == "02 06 00 00 04 B0 8A 8D"


def test_worked_example_of_the_kv_manual(tmp_path):
    rack = rack_of(tmp_path, bench_of(nano=slave("KV-N40DT")))
    assert say(rack, "01 06 01 23 AB CD C7 59") == "01 06 01 23 AB CD C7 59"
    device = simulated(rack, "nano")
    assert device.cells(device.model.memory.kind("DM"))[291] == 0xABCD


def test_kv_is_deaf_for_its_master_timeout_after_a_damaged_frame(tmp_path):
    rack = rack_of(tmp_path, bench_of(nano=slave("KV-N40DT")))
    assert say(rack, "01 06 01 23 AB CD C7 00", wait=1.9) == ""
    assert say(rack, "01 06 01 23 AB CD C7 59") == ""
    assert say(rack, "01 06 01 23 AB CD C7 59") != ""


def test_bytes_take_their_time_on_the_wire(tmp_path):
    rack = rack_of(tmp_path, bench_of({"field": bus(baud=9600)}, czk=slave("CZK3", simulation={"reply_ms": 10})))
    czk = driver(rack, "czk")
    czk.read(czk.profile.areas[-1].table, 0, 100)
    took = czk.last.chunks[-1].time - czk.last.chunks[0].time
    assert took == pytest.approx((8 + 205) * 11 / 9600 + 0.010)


def test_two_talkers_garble_each_other(tmp_path):
    rack = rack_of(tmp_path, bench_of(one=slave("KCE", 2), two=slave("KCE", 3)))
    simulated(rack, "two").ports[0].station = 2
    heard = say(rack, "02 03 00 00 00 01 84 39")
    assert heard
    assert "02 03 02 03 E8 FC FA" not in heard


@pytest.mark.parametrize(
    ("other", "answers"), [({"framing": "8O1"}, False), ({"baud": 9600}, False), ({"framing": "8E2"}, True)]
)
def test_device_on_other_settings(tmp_path, other, answers):
    rack = rack_of(tmp_path, bench_of(oven=slave("KCE", 2)))
    tap = simulated(rack, "oven").ports[0].tap
    tap.settings = tap.settings.model_copy(update=other)
    assert bool(say(rack, "02 03 00 00 00 01 84 39")) is answers
