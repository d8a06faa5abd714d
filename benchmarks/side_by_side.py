"""Four equal rigs with --jobs 4 over one of them, against `hil sim`."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.figure import Figure, cost_of
from tests.support.benches import bench_of, bus, powered, slave
from tests.support.processes import HIL, served


def seconds_of(rigs: int, folder: Path) -> float:
    buses = {f"bus{at}": bus(f"bus{at}", baud=19200) for at in range(rigs)}
    ovens = {f"oven{at}": slave("KCE", on=f"bus{at}", power=powered(supply=f"psu{at}")) for at in range(rigs)}
    with served(folder, bench_of(buses, **ovens)) as sim:
        return cost_of([*HIL, "run", "--testbed", sim.path, "--no-html", "--jobs", rigs], folder).seconds


def measure(folder: Path) -> Iterator[Figure]:
    one, four = seconds_of(1, folder), seconds_of(4, folder)
    yield Figure("four rigs over one", four / one, 1.3, f"{four:.0f} s and {one:.0f} s")
