"""What a check has changed, and how to put it back."""

import signal
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from harness.bench.journal import Entry, Journal
from harness.errors import BenchError, CannotRun, DeviceFault
from harness.testbed.endpoints import Endpoint

_PASSES = 3
ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


Record = dict[str, Any]


@dataclass(eq=False)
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
    def __init__(
        self,
        journal: Journal | None = None,
        owner: Callable[[Endpoint], Record] = lambda _: {},
        remarks: Callable[[Endpoint | None], Record] = lambda _: {},
    ) -> None:
        """`owner` says who a port is, for a later run to match. `remarks` adds to each record in the journal."""
        self.keeping = True
        self.entries: list[Saved] = []
        self.covered: set[Hashable] = set()  # whatever the entries hold, in the terms of those who made them
        self.saved_runs: dict[Hashable, list[range]] = defaultdict(list)  # the same, for numbered cells
        self._journal = journal
        self._owner = owner
        self._remarks = remarks
        self._written: dict[Saved, list[Entry]] = {}

    def add(self, saved: Saved) -> None:
        self._written[saved] = self.write_down(
            lambda: self._owner(saved.owner), saved.old_value, saved.record, saved.owner
        )
        self.entries.append(saved)

    def adopt(self, saved: Saved, entry: Entry) -> None:
        self._written[saved] = [entry]
        self.entries.append(saved)

    def amend(self, saved: Saved) -> None:
        """Replaces the newest entry."""
        old = self.entries[-1]
        self.add(saved)
        self._forget(old)

    def write_down(
        self, owner: Callable[[], Record], old_value: str, record: Record, port: Endpoint | None = None
    ) -> list[Entry]:
        return [self._journal.add(owner(), old_value, record | self._remarks(port))] if self._journal else []

    def strike(self, entry: Entry) -> None:
        assert self._journal
        self._journal.strike(entry)

    @contextmanager
    def not_keeping(self) -> Iterator[None]:
        """For writes that are meant to stay. They are still held to allow and keep_out."""
        previous, self.keeping = self.keeping, False
        try:
            yield
        finally:
            self.keeping = previous

    def unwind(self, put_back: Callable[[Saved], object], is_due: Callable[[Saved], object]) -> list[Unrestored]:
        """Newest first. A value may depend on another that failed, so a failure repeats the whole pass.

        What still fails stays, to be tried again at the end of the run.
        """
        due = list(filter(is_due, self.entries))
        failures: dict[Saved, DeviceFault | BenchError] = {}
        for _ in range(_PASSES if due else 0):
            failures = {}
            for entry in reversed(due):
                try:
                    put_back(entry)
                except (DeviceFault, BenchError) as error:
                    failures[entry] = error
                except CannotRun as reason:
                    failures[entry] = BenchError(str(reason))
            if not failures:
                break
        # Newest first again, so that a crash now leaves no newer value to be put back without its older one.
        for entry in reversed(due):
            if entry in failures:
                entry.lasting = True
            else:
                self._forget(entry)
        self.covered.clear()
        self.saved_runs.clear()
        return [Unrestored(entry.old_value, error) for entry, error in failures.items()]

    def _forget(self, saved: Saved) -> None:
        self.entries.remove(saved)
        for entry in self._written.pop(saved):
            self.strike(entry)


@contextmanager
def ending_like_ctrl_c() -> Iterator[None]:
    """Lets SIGTERM and a closed terminal unwind the program, so that it puts things back. nohup is respected."""
    numbers = ENDING_SIGNALS if threading.current_thread() is threading.main_thread() else []
    numbers = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]
    previous = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def uninterrupted() -> Iterator[list[int]]:
    """Holds back Ctrl-C and SIGTERM while the bench is half restored. Yields the list of those that came."""
    held: list[int] = []
    numbers = (signal.SIGINT, *ENDING_SIGNALS) if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, lambda number, _: held.append(number)) for number in numbers}
    try:
        yield held
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
