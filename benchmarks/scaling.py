"""Thirty simulated devices over three."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.figure import Cost, Figure, cost_of
from tests.support.benches import bench_of, saved, slave
from tests.support.processes import HIL


def cost_for(copies: int, folder: Path, *, one_bus: bool) -> Cost:
    models = ["KV-N40DT", "CZK3", "KCE"] * copies
    devices = {
        f"device{at}": slave(model, at + 1, on="field" if one_bus else f"bus{at // 3}")
        for at, model in enumerate(models)
    }
    return cost_of([*HIL, "run", "--testbed", saved(folder, bench_of(**devices)), "--simulate", "--no-html"], folder)


def measure(folder: Path) -> Iterator[Figure]:
    few = cost_for(1, folder, one_bus=True)
    for name, one_bus in (("on ten buses", False), ("on one bus", True)):
        many = cost_for(10, folder, one_bus=one_bus)
        yield Figure(f"time {name}", many.seconds / few.seconds, 11, f"{many.seconds:.0f} s and {few.seconds:.1f} s")
        detail = f"{many.megabytes:.0f} MB and {few.megabytes:.0f} MB"
        yield Figure(f"memory {name}", many.megabytes / few.megabytes, 11, detail)
