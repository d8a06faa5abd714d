"""Opens a bench on hardware or on the simulator. Nothing above this knows which it got."""

from collections.abc import Callable
from pathlib import Path

from harness.bench.bench import Bench
from harness.bench.equipment import RealEquipment
from harness.sim.rack import SimulatedRack
from harness.sim.virtual import VirtualEquipment
from harness.testbed.loading import LoadedTestbed


def open_bench(
    loaded: LoadedTestbed, *, simulate: bool, traffic: Path | None = None, ask: Callable[[str], object] = input
) -> Bench:
    return Bench(loaded.layout, VirtualEquipment(SimulatedRack(loaded)) if simulate else RealEquipment(ask), traffic)
