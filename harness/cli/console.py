"""What the commands share: printing, loading a testbed, and opening its bench."""

import sys
from collections.abc import Iterator, Sequence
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
def opened_rack(loaded: "LoadedTestbed", *, simulate: bool, traffic: Path | None = None) -> "Iterator[Rack]":
    """Puts everything back at the end, however that comes."""
    import signal

    from harness.bench.undo import uninterrupted
    from harness.drivers.rack import Rack
    from harness.plugin.opening import open_bench

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    rack = Rack(open_bench(loaded, simulate=simulate, traffic=traffic))
    try:
        yield rack
    finally:
        with uninterrupted():
            if unrestored := rack.close():
                raise BenchError("\n".join(unrestored))
