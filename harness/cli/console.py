"""What the commands share: printing, loading a testbed, and opening its bench."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from harness.errors import BenchError, InputError
from harness.results.text import visible

if TYPE_CHECKING:
    from harness.catalog.hardware import Mode
    from harness.drivers.rack import Rack
    from harness.testbed.endpoints import Endpoint
    from harness.testbed.loading import LoadedTestbed

TestbedFile = Annotated[Path, typer.Argument(metavar="FILE", help="The testbed file.", show_default=False)]
PytestArgs = Annotated[list[str] | None, typer.Argument(metavar="[-- PYTEST ARGS]", show_default=False)]
Wait = Annotated[bool, typer.Option("--wait", help="Wait for a bench that is in use, instead of exiting.")]
WaitMinutes = Annotated[float, typer.Option(metavar="N", min=0, help="The longest that --wait waits.")]
Baseline = Annotated[Path | None, typer.Option(metavar="DIR", help="Show the differences from this earlier run.")]
Seed = Annotated[int, typer.Option(metavar="N", min=0, help="The same seed gives the same values and order.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Simulate = Annotated[bool, typer.Option("--simulate", help="Play the bench on the simulator.")]


def say(text: str) -> None:
    print(visible(text), flush=True)


def warn(text: str) -> None:
    print(visible(text), file=sys.stderr, flush=True)


def load_testbed(path: Path) -> "LoadedTestbed":
    from harness.testbed.loading import load

    loaded = load(path)
    for warning in loaded.warnings:
        warn(warning)
    return loaded


def find_port(loaded: "LoadedTestbed", name: str, modes: "Sequence[Mode]") -> "Endpoint":
    """`name` is `device/port`, or a device, which stands for its first port in one of `modes`."""
    from harness.testbed.problems import either, suggest

    ports = [each for each in loaded.layout.endpoints if each.port.mode in modes]
    if found := next((each for each in ports if name in (each.id, each.device_name)), None):
        return found
    names = [each.id if "/" in name else each.device_name for each in ports]
    raise InputError(f"{loaded.path}: {name} is no device or port in mode {either(modes)}; {suggest(name, names)}")


@contextmanager
def opened_rack(
    loaded: "LoadedTestbed", devices: Iterable[str], *, simulate: bool, traffic: Path | None = None, wait: float = 0
) -> "Iterator[Rack]":
    """Locks the rigs of `devices`, and puts everything back at the end, however that comes."""
    from harness.bench.undo import ending_like_ctrl_c, uninterrupted
    from harness.drivers.rack import Rack
    from harness.plugin.opening import open_bench

    rack = Rack(open_bench(loaded, simulate=simulate, traffic=traffic))
    with ending_like_ctrl_c():
        try:
            rack.bench.equipment.reserve(loaded.layout.with_their_rigs(devices), wait, warn)
            yield rack
        finally:
            with uninterrupted():
                if unrestored := rack.close():
                    raise BenchError("\n".join(unrestored))
