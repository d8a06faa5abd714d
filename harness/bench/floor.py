"""The time that no harness could save: bytes on the wire, silences, the device's own delays, and demanded waits."""


class Floor:
    def __init__(self) -> None:
        self.seconds = 0.0
        self._spans: list[tuple[float, float]] = []  # disjoint and in order

    def add(self, start: float, end: float) -> None:
        """Time that two spans share counts once."""
        if end <= start:
            return
        later = []
        while self._spans and self._spans[-1][1] >= start:
            old_start, old_end = self._spans.pop()
            if old_start > end:
                later.append((old_start, old_end))
            else:
                self.seconds -= old_end - old_start
                start, end = min(start, old_start), max(end, old_end)
        self.seconds += end - start
        self._spans += [(start, end), *reversed(later)]

    def take(self) -> float:
        """What has gathered since the last time."""
        seconds, self.seconds, self._spans = self.seconds, 0.0, self._spans[-1:]
        return seconds
