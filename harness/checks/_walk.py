"""What the seeded walks of all protocols share."""

import random
from collections.abc import Iterable

from harness.errors import DeviceFault
from harness.traffic.exchange import Exchange

SHOWN = 4  # how many requests before the failing one a failure shows
_EXTREMES = (0x0000, 0xFFFF, 0x8000, 0x00FF, 0xFF00)


def some_word(chance: random.Random, held: int) -> int:
    """Often an extreme, or one that is held already, since firmware skips work on that ground."""
    return chance.choice((held, chance.choice(_EXTREMES), chance.getrandbits(16)))


def after_these(fault: DeviceFault, earlier: Iterable[Exchange]) -> DeviceFault:
    """The same fault, with the frames that led to it."""
    return type(fault)(str(fault) + "".join(f"\n  after     {each.show(each.sent)}" for each in earlier))
