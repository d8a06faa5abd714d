"""What a check has changed, and how to put it back."""

import signal
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from harness.errors import BenchError, CannotRun, DeviceFault
from harness.testbed.endpoints import Endpoint

_PASSES = 3


Record = dict[str, Any]


@dataclass(frozen=True)
class Saved:
    """`record` is plain JSON: all that the owner's driver needs to put the old value back."""

    owner: Endpoint
    old_value: str
    record: Record
    lasting: bool = False  # goes back at the end of the run, not of the check


@dataclass(frozen=True)
class Unrestored:
    old_value: str
    error: DeviceFault | BenchError

    def __str__(self) -> str:
        return f"not put back: {self.old_value}"


class UndoLog:
    def __init__(self) -> None:
        self.keeping = True
        self.entries: list[Saved] = []
        self.covered: set[Hashable] = set()  # whatever the entries hold, in the terms of those who made them
        self.saved_runs: dict[Hashable, list[range]] = defaultdict(list)  # the same, for numbered cells

    def add(self, saved: Saved) -> None:
        self.entries.append(saved)

    def amend(self, saved: Saved) -> None:
        """Replaces the newest entry."""
        self.entries[-1] = saved

    @contextmanager
    def not_keeping(self) -> Iterator[None]:
        """For writes that are meant to stay. They are still held to allow and keep_out."""
        previous, self.keeping = self.keeping, False
        try:
            yield
        finally:
            self.keeping = previous

    def unwind(self, put_back: Callable[[Saved], object], *, lasting: bool = False) -> list[Unrestored]:
        """Newest first. A value may depend on another that failed, so a failure repeats the whole pass."""
        due = [entry for entry in self.entries if lasting or not entry.lasting]
        failures: list[Unrestored] = []
        for _ in range(_PASSES):
            failures = []
            for entry in reversed(due):
                try:
                    put_back(entry)
                except (DeviceFault, BenchError) as error:
                    failures.append(Unrestored(entry.old_value, error))
                except CannotRun as reason:
                    failures.append(Unrestored(entry.old_value, BenchError(str(reason))))
            if not failures:
                break
        self.entries = [entry for entry in self.entries if not any(entry is each for each in due)]
        self.covered.clear()
        self.saved_runs.clear()
        return failures


@contextmanager
def uninterrupted() -> Iterator[list[int]]:
    """Holds back Ctrl-C and SIGTERM while the bench is half restored. Yields the list of those that came."""
    held: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, lambda number, _: held.append(number)) for number in numbers}
    try:
        yield held
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
