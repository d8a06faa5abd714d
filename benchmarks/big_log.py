"""`hil diagnose` on a log of 100 MB over one of 10 MB, and `hil soak` for ten times as long."""

import json
import random
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from benchmarks.figure import Cost, Figure, cost_of
from harness.protocols.framing import FRAMERS, Encoding
from harness.protocols.modbus import Read, Table
from tests.support.benches import bench_of, saved, slave
from tests.support.processes import HIL


def diagnosed(megabytes: int, folder: Path) -> Cost:
    """One request in a thousand goes unanswered."""
    chance, frame = random.Random(0), FRAMERS[Encoding.RTU].encode
    with (folder / "log.txt").open("w") as log:
        size = 0
        for number in count():
            request = Read(Table.HOLDING, chance.randrange(60000), registers := chance.randint(1, 30))
            reply = bytes([3, 2 * registers]) + chance.randbytes(2 * registers)
            size += log.write(f"{number / 10:.3f} TX {frame(1, request.pdu).hex(' ')}\n")
            if number % 1000 != 500:
                size += log.write(f"{number / 10 + 0.02:.3f} RX {frame(1, reply).hex(' ')}\n")
            if size > megabytes * 1e6:
                break
    cost = cost_of([*HIL, "diagnose", "log.txt", "--json"], folder)
    assert [each["kind"] for each in json.loads(cost.output)["findings"]] == ["no-reply"]
    return cost


def soaked(exchanges: int, folder: Path) -> Cost:
    bench = saved(folder, bench_of(czk=slave("CZK3")))
    return cost_of([*HIL, "soak", bench, "--simulate", "--count", exchanges], folder)


def measure(folder: Path) -> Iterator[Figure]:
    for name, small, large in (
        ("diagnose", diagnosed(10, folder), diagnosed(100, folder)),
        ("soak", soaked(10_000, folder), soaked(100_000, folder)),
    ):
        yield Figure(
            f"{name} time", large.seconds / small.seconds, 12, f"{large.seconds:.0f} s and {small.seconds:.1f} s"
        )
        detail = f"{large.megabytes:.0f} MB and {small.megabytes:.0f} MB"
        yield Figure(f"{name} memory", large.megabytes / small.megabytes, 1.2, detail)
