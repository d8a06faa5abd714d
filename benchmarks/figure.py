"""A measured figure with its target, and what a command costs."""

import os
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tests.support.processes import environment


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    at_most: float | None = None
    detail: str = ""

    @property
    def missed(self) -> bool:
        return self.at_most is not None and self.value > self.at_most

    def __str__(self) -> str:
        target = "" if self.at_most is None else f"  {'MISSED' if self.missed else 'met'}, at most {self.at_most:.4g}"
        return f"{self.name}: {self.value:.4g}{target}" + f"  ({self.detail})" * bool(self.detail)


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float
    output: str


def cost_of(command: Sequence[object], folder: Path) -> Cost:
    """Wall time and peak resident memory of a command that must succeed."""
    began = time.perf_counter()
    with (folder / "output.txt").open("w+", encoding="utf-8") as output:
        process = subprocess.Popen(list(map(str, command)), cwd=folder, env=environment(), stdout=output, stderr=output)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        output.seek(0)
        text = output.read()
    if process.returncode:
        raise RuntimeError(f"{command} failed:\n{text[-3000:]}")
    return Cost(seconds, usage.ru_maxrss / 1024, text)
