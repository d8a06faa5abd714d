"""What `allow` and `keep_out` let the harness do to one device."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from harness.catalog.hardware import Model
from harness.catalog.memory import Cells, Hazard, MemoryKind, overlap, without
from harness.errors import CannotRun
from harness.testbed.schema import Device, Grant


class Permissions:
    def __init__(self, name: str, device: Device, model: Model, reserved: Mapping[str, list[Cells]]) -> None:
        """`reserved` is memory that only the checks of its owner may write, by owner."""
        self._name = name
        self._long_checks = device.long_checks
        self._granted = {hazard for hazard in Hazard if Grant.ALL in device.allow or Grant(hazard) in device.allow}
        memory = model.memory
        self._declared = [
            (f"keep_out {text}", kept)
            for text in device.keep_out
            for kept in memory.with_twins(memory.parse_range(text))
        ]
        self._keep_out = self._declared + [(f"{owner} memory", each) for owner in reserved for each in reserved[owner]]

    @contextmanager
    def as_owner(self) -> Iterator[None]:
        """Opens the reserved memory. keep_out still holds."""
        previous, self._keep_out = self._keep_out, self._declared
        try:
            yield
        finally:
            self._keep_out = previous

    def allows(self, *hazards: Hazard) -> bool:
        return self._granted.issuperset(hazards)

    def require_long_checks(self) -> None:
        if not self._long_checks:
            raise CannotRun(f"takes minutes; needs long_checks: on for {self._name}")

    def require(self, hazards: Iterable[Hazard]) -> None:
        if missing := sorted(set(hazards) - self._granted):
            raise CannotRun(f"needs allow: [{', '.join(missing)}] on {self._name}")

    def require_writable(self, kind: MemoryKind, cells: range) -> None:
        if kind.system:
            raise CannotRun(f"{kind.cell_name(cells.start)} of {self._name} belongs to the system and is never written")
        self.require(kind.hazards)
        for text, kept in self._keep_out:
            if kept.prefix == kind.prefix and overlap(kept.indexes, cells):
                raise CannotRun(f"needs to write inside {text} of {self._name}")

    def outside_keep_out(self, kind: MemoryKind, cells: range) -> list[range]:
        return without(cells, (kept.indexes for _, kept in self._keep_out if kept.prefix == kind.prefix))
