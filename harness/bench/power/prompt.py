"""Power switched by a person."""

import threading
from collections.abc import Callable
from contextlib import suppress

from harness.bench.power.supply import PowerSupply
from harness.errors import BenchError

_PATIENCE = 900


def ask_at_the_keyboard(question: str) -> None:
    """Raises EOFError if nobody answers."""
    answered = threading.Event()

    def read() -> None:
        with suppress(EOFError, OSError, ValueError):
            input(question)
            answered.set()

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    reader.join(_PATIENCE)
    if not answered.is_set():
        raise EOFError


class PromptSupply(PowerSupply):
    def __init__(self, name: str, ask: Callable[[str], object]) -> None:
        self._name = name
        self._ask = ask

    def switch(self, channel: int, on: bool) -> None:
        try:
            self._ask(f"\nSwitch channel {channel} of {self._name} {'ON' if on else 'OFF'}, then press Enter: ")
        except (EOFError, OSError):
            raise BenchError(
                f"supply {self._name} is switched by hand, and nobody is at the keyboard; "
                "run in a terminal with --jobs 1, or take power out of allow"
            ) from None
