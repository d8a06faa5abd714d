"""What every kind of power supply offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass


@dataclass(frozen=True)
class Levels:
    volts: float | None = None
    amps: float | None = None


class PowerSupply(ABC):
    """Whatever a kind of supply cannot tell, it answers with None."""

    @abstractmethod
    def switch(self, channel: int, on: bool) -> None: ...

    def is_on(self, channel: int) -> bool | None:
        return None

    def levels(self, channel: int) -> Levels:
        return Levels()

    def set_levels(self, channel: int, levels: Levels) -> None:
        return

    def measure_volts(self, channel: int) -> float | None:
        return None

    def close(self) -> None:
        return
