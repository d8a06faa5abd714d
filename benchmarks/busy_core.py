"""Twenty shuffled runs in a row against one `hil sim`, with a core kept busy."""

import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.figure import Figure
from tests.support.benches import adprw, bench_of, host, linked, powered, slave, steered
from tests.support.processes import background, run, served

RUNS = 20


def every_mode() -> dict[str, object]:
    """A rig for each, so that a run lasts as long as the slowest."""
    buses, devices = linked(4, (0, 2))
    timeouts = {"master_timeout_ms": 100, "inter_character_ms": 300}
    return bench_of(
        buses,
        nano=slave("KV-N40DT", on="a", port=timeouts, power=powered(supply="p", off_ms=100)),
        czk=slave("CZK3", on="b", port={"encoding": "ascii"}),
        oven=slave("KCE", on="c", power=powered(supply="q", off_ms=100)),
        cpu=host("KV-8000", on="lan"),
        adprw=adprw(),
        numbered=steered("modbus-slave", "numbered", port={"station": 5, "station_by": "ladder"}),
        **{mode: steered(mode, mode) for mode in ("modbus-master", "text", "non-procedure")},
        **devices,
    )


def measure(folder: Path) -> Iterator[Figure]:
    alarms, passed = [], 0
    # Host link and the slave's tables are run once, on cpu and nano.
    repeated = "(port0/ and not adprw/) or (numbered/ and (/map/ or /counts/ or /exceptions/ or /silence/))"
    with served(folder, every_mode()) as sim, background([sys.executable, "-c", "while True: pass"]):
        for seed in range(RUNS):
            options = ("--no-html", "--jobs", 8, "--shuffle", "--seed", seed)
            ran = run(folder, sim.path, "-k", f"not ({repeated})", options=options)
            passed += ran.data["counts"]["passed"]
            print(f"  seed {seed}: exit {ran.code} after {ran.data['seconds']:.0f} s", flush=True)
            if ran.code:
                alarms.append(seed)
                print(ran.output[-3000:], flush=True)
    yield Figure("runs with a false alarm", len(alarms), 0, f"of {RUNS}, with {passed} checks passed")
