"""What a check has changed, and how to put it back."""

import signal
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from harness.errors import BenchError, DeviceFault
from harness.testbed.endpoints import Endpoint

_PASSES = 3


@dataclass(frozen=True)
class Saved:
    """`put_back` raises unless the device holds the old value afterwards. It may be called more than once."""

    owner: Endpoint
    old_value: str
    put_back: Callable[[], None]


@dataclass(frozen=True)
class Unrestored:
    old_value: str
    error: DeviceFault | BenchError

    def __str__(self) -> str:
        return f"not put back: {self.old_value}"


class UndoLog:
    def __init__(self) -> None:
        self.entries: list[Saved] = []
        self.covered: set[Hashable] = set()  # whatever the entries hold, in the terms of those who made them

    def unwind(self, recover: Callable[[Endpoint], object]) -> list[Unrestored]:
        """Newest first. A value may depend on another that failed, so a failure repeats the whole pass."""
        failures: list[Unrestored] = []
        for _ in range(_PASSES):
            failures = []
            for entry in reversed(self.entries):
                try:
                    recover(entry.owner)
                    entry.put_back()
                except (DeviceFault, BenchError) as error:
                    failures.append(Unrestored(entry.old_value, error))
            if not failures:
                break
        self.entries, self.covered = [], set()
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
