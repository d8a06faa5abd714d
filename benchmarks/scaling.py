"""Thirty simulated devices over three."""

from collections.abc import Iterator
from pathlib import Path
from statistics import mean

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
    for name, one_bus in (("on ten buses", False), ("on one bus", True)):
        # Short runs on both sides of the long one, so that all meet the same noise.
        few = [cost_for(copies, folder, one_bus=one_bus) for copies in (1, 1, 10, 1, 1)]
        many = few.pop(2)
        seconds, megabytes = mean(each.seconds for each in few), mean(each.megabytes for each in few)
        yield Figure(f"time {name}", many.seconds / seconds, 11, f"{many.seconds:.0f} s and {seconds:.1f} s")
        detail = f"{many.megabytes:.0f} MB and {megabytes:.0f} MB"
        yield Figure(f"memory {name}", many.megabytes / megabytes, 11, detail)
