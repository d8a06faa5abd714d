"""Defects in the buffers that text mode and non-procedure mode have in common."""

from harness.sim.defects._mode_fits import free, text
from harness.sim.defects.defect import Defect, Sound, wraps
from harness.sim.ports._streams import StreamPort

_RING_BYTES = 2048


def _sends_only_after_a_new_length(port: StreamPort) -> None:
    last = b""

    def outgoing(_: object, sound: Sound) -> bytes:
        nonlocal last
        data: bytes = sound()
        last = last if len(data) == len(last) and data[:1] == last[:1] else data
        return last

    wraps("outgoing", outgoing)(port)


def _ring_end_spoils_a_byte(port: StreamPort) -> None:
    count = 0

    def clear(_: object, sound: Sound) -> None:
        nonlocal count
        count = 0
        sound()

    def hand_over(_: object, sound: Sound, data: bytes) -> None:
        nonlocal count
        at, count = _RING_BYTES - count, (count + len(data)) % _RING_BYTES
        sound(data[:at] + b"\0" + data[at + 1 :] if at < len(data) else data)

    wraps("clear", clear)(port)
    wraps("hand_over", hand_over)(port)


_STREAMS = {
    "sends-old-data": (
        "data that begins like the last, at its length, is not read",
        _sends_only_after_a_new_length,
    ),
    "ring-end-spoils-a-byte": (f"every {_RING_BYTES}th byte of a session is received as NUL", _ring_end_spoils_a_byte),
    "trims-end-of-file": (
        "1AH at the end of a message is dropped",
        wraps("hand_over", lambda _, sound, data: sound(data.removesuffix(b"\x1a"))),
    ),
}

DEFECTS = (
    *(Defect(f"text-{name}", summary, text, patch) for name, (summary, patch) in _STREAMS.items()),
    *(Defect(f"free-{name}", summary, free, patch) for name, (summary, patch) in _STREAMS.items()),
)
