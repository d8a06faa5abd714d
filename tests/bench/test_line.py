"""The line on a pty, against devices and converters with bad habits."""

from contextlib import closing, contextmanager
from itertools import pairwise

import pytest

from harness.errors import BenchError, DeviceFault
from harness.protocols.modbus import Read, Table
from tests.support.benches import bench_of, bus, driver, rack_of, slave
from tests.support.scripted import scripted

REPLY = bytes.fromhex("01 03 02 00 2A 39 9B")
ASKED = Read(Table.HOLDING, 7)
GREETING = 2  # a probe, and the firmware


@contextmanager
def oven_that(folder, steps, *, response_ms=2000, **line):
    """It answers the harness's first requests properly, and ASKED with `steps`."""

    def answer(request):
        return [request] * line.get("echo", False) + (steps if ASKED.pdu in request else [REPLY])

    with scripted(answer) as (port, heard):
        rack = rack_of(
            folder,
            bench_of({"field": bus(port=port, **line)}, oven=slave("KCE", response_ms=response_ms)),
            simulate=False,
        )
        with closing(rack.bench):
            yield driver(rack, "oven"), heard


def test_silence_is_kept_between_frames(tmp_path):
    with oven_that(tmp_path, [REPLY], baud=9600) as (oven, heard):
        for _ in range(30):
            oven.call(ASKED)
    assert len(heard) == GREETING + 30
    assert min(after[0] - before[2] for before, after in pairwise(heard)) >= 3.5 * 11 / 9600


@pytest.mark.parametrize(
    ("steps", "line"),
    [
        ([REPLY[:1], 0.016, REPLY[1:4], 0.016, REPLY[4:]], {"latency_ms": 1000}),
        ([REPLY], {"echo": True}),
        ([b"\0", 0.005, REPLY + b"\xff"], {"turnaround_bytes": True}),
    ],
    ids=["chunks", "echo", "turnaround"],
)
def test_declared_habit_is_borne(tmp_path, steps, line):
    with oven_that(tmp_path, steps, **line) as (oven, _):
        assert oven.call(ASKED) == (42,)


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ([REPLY + b"\x55"], "sent bytes after its reply"),
        ([b"\0" + REPLY], "set turnaround_bytes"),
        ([REPLY[:-1]], "it broke off"),
        ([REPLY[:-1] + b"\0"], "its CRC is 39 00, not 39 9B"),
    ],
    ids=["extra", "stray", "cut", "crc"],
)
def test_fault_is_reported_and_not_retried(tmp_path, steps, words):
    with oven_that(tmp_path, steps) as (oven, heard), pytest.raises(DeviceFault, match=words):
        oven.call(ASKED)
    assert len(heard) == GREETING + 1


@pytest.mark.parametrize(("delay", "words"), [(600, "answered late"), (1500, "after the harness had stopped waiting")])
def test_late_reply_is_laid_to_its_own_request(tmp_path, delay, words):
    rack = rack_of(tmp_path, bench_of(oven=slave("KCE")))
    oven = driver(rack, "oven")
    rack.bench.equipment.rack.devices["oven"].ports[0].reply_delay = delay / 1000
    with pytest.raises(DeviceFault, match=words) as caught:
        oven.ask(ASKED)
        oven.clock.sleep(1)
        oven.ask(Read(Table.HOLDING, 8))
    assert "sent      01 03 00 07" in str(caught.value)


def test_every_byte_is_recorded_with_its_time(tmp_path):
    with oven_that(tmp_path, [REPLY + b"\x55"]) as (oven, _), pytest.raises(DeviceFault):
        oven.call(ASKED)
    rows = [row.split(" ", 2) for row in (tmp_path / "traffic/field.txt").read_text().splitlines() if row[0] != "#"]
    assert bytes.fromhex("".join(data for _, way, data in rows if way == "RX")) == REPLY * (GREETING + 1) + b"\x55"
    times = [float(time) for time, _, _ in rows]
    assert times == sorted(set(times))


def test_undeclared_echo_is_the_benchs_fault(tmp_path):
    with scripted(lambda request: [request + REPLY]) as (port, _):
        rack = rack_of(tmp_path, bench_of({"field": bus(port=port)}, oven=slave("KCE")), simulate=False)
        with closing(rack.bench), pytest.raises(BenchError, match="set echo: true on bus field"):
            driver(rack, "oven")
