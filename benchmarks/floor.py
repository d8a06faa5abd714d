"""A whole run against `hil sim` over its floor, which the run computes from its own traffic."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.figure import Figure
from tests.support.benches import bench_of, bus, host, powered, slave
from tests.support.processes import run_in_real_time, served

BENCHES = {
    "KCE and CZK3 at 19200": bench_of(
        {"field": bus(baud=19200)}, oven=slave("KCE", power=powered()), czk=slave("CZK3", 2, power=powered(2))
    ),
    "CZK3 at 115200": bench_of(czk=slave("CZK3", power=powered())),
    "KV-N40 host link at 115200": bench_of(plc=host("KV-N40", power=powered())),
}


def measure(folder: Path) -> Iterator[Figure]:
    for name, bench in BENCHES.items():
        with served(folder, bench) as sim:
            run = run_in_real_time(folder, sim).require_pass().data
        detail = f"{run['counts']['passed']} checks in {run['seconds']:.0f} s"
        yield Figure(name, run["seconds"] / run["floor_seconds"], 1.10, detail)
