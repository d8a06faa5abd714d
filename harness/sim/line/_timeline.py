"""The simulator's time. A virtual clock jumps along it; the server follows the wall clock."""

import heapq
import itertools
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

_FIRST_DATE = datetime(2025, 6, 2, 3, 4, 5, tzinfo=UTC)  # the same in every run


class Timeline:
    def __init__(self) -> None:
        self.time = 0.0
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()

    def now(self) -> float:
        return self.time

    def date(self) -> datetime:
        return _FIRST_DATE + timedelta(seconds=self.time)

    def sleep(self, seconds: float) -> None:
        self.run_until(self.time + max(0.0, seconds))

    def spin_until(self, moment: float) -> None:
        self.run_until(moment)

    def at(self, time: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (time if time > self.time else self.time, next(self._order), action))

    @property
    def next_event(self) -> float | None:
        return self._events[0][0] if self._events else None

    def run_until(self, time: float, done: Callable[[], object] = bool) -> None:
        """Runs what is due up to `time`, or up to the moment when `done` becomes true."""
        events = self._events
        while not done():
            if not events or events[0][0] > time:
                if time > self.time:
                    self.time = time
                return
            self.time, _, action = heapq.heappop(events)
            action()
