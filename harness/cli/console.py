"""What the commands share: printing, and loading a testbed."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from harness.results.text import visible

if TYPE_CHECKING:
    from harness.testbed.loading import LoadedTestbed

TestbedFile = Annotated[Path, typer.Argument(metavar="FILE", help="The testbed file.", show_default=False)]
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
