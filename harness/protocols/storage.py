"""How a KV PLC lays bytes into words: two to a word, or one in the low half of each."""

from collections.abc import Sequence
from typing import Literal

Order = Literal["big", "little"]
STX, ETX = b"\x02", b"\x03"
JUNK = 0xA500  # for the high half of a word that carries one byte, which a PLC must ignore


def to_words(data: bytes, word_unit: int, order: Order = "big", high: int = 0) -> list[int]:
    if word_unit:
        return [high | byte for byte in data]
    return [int.from_bytes(data[at : at + 2].ljust(2, b"\0"), order) for at in range(0, len(data), 2)]


def to_bytes(words: Sequence[int], length: int, word_unit: int, order: Order = "big") -> bytes:
    if word_unit:
        return bytes(word & 0xFF for word in words[:length])
    return b"".join(word.to_bytes(2, order) for word in words)[:length]


def marker(word: int) -> bytes:
    """A header or a delimiter."""
    return word.to_bytes(2).rstrip(b"\0")
