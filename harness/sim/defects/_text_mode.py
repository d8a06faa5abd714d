"""Defects of text mode: its markers, lengths and relays."""

from typing import Any

from harness.catalog.kv_control import Register, Signals, Text
from harness.protocols.storage import ETX, STX
from harness.sim.defects._mode_fits import text
from harness.sim.defects.defect import Defect, Sound, wraps
from harness.sim.defects.relay_patches import never_falls
from harness.sim.ports._streams import TextPort

_DLE = b"\x10"


def _stray_etx_repeats(port: TextPort) -> None:
    last = b""

    def take_byte(_: object, sound: Sound, byte: bytes) -> None:
        nonlocal last
        if byte == ETX:
            if port.gathered is None and last:
                port.gathered = last
            last = port.gathered or b""
        sound(byte)

    wraps("take_byte", take_byte)(port)


def _stores_length_first(port: TextPort, sound: Sound, data: bytes) -> None:
    port.relays.set(Text.RECEIVED_LENGTH, len(data))
    sound(data)


def _stores_low_bytes_only(port: TextPort, sound: Sound, data: bytes) -> None:
    before = port.relays.words(Text.RECEIVED_DATA, len(data))
    sound(data)
    if port.word_unit:
        port.relays.put(Text.RECEIVED_DATA, [old & 0xFF00 | new for old, new in zip(before, data, strict=True)])


def _sends_disabled(port: TextPort, sound: Sound) -> None:
    if not port.enabled and not port.relays.get(Text.ENABLE) and port.relays.edge(Text.SEND) > 0:
        port.unless_cancelled(port.send(port.outgoing()), port.sent)
    sound()


def _dle_escapes(port: TextPort, sound: Sound, byte: bytes) -> None:
    if byte == ETX and port.gathered and port.gathered.endswith(_DLE):
        port.gathered = port.gathered[:-1] + byte
    else:
        sound(byte)


def _masks_before_comparing(_: object, sound: Sound, byte: bytes) -> None:
    low = bytes([byte[0] & 0x7F])
    sound(low if low in (STX, ETX) else byte)


def _ends_at_last_etx(port: TextPort, sound: Sound, data: bytes) -> None:
    """It searches what has come from the end."""
    for at in range(len(data) * port.enabled):
        byte, rest = data[at : at + 1], data[at + 1 :].partition(STX)[0]
        if byte == ETX and ETX in rest and port.gathered is not None and len(port.gathered) < port.capacity():
            port.gathered += byte
        else:
            sound(byte)


def _break_leaves_sender_off(port: TextPort) -> None:
    is_off = False

    def edge(_: object, sound: Sound, relay: Register) -> Any:
        nonlocal is_off
        found = sound(relay)
        if found and relay in (Signals.BREAK, Signals.ENABLE):
            is_off = relay == Signals.BREAK and found < 0
        return found

    wraps("relays.edge", edge)(port)
    wraps("send", lambda _, sound, data: port.timeline.time if is_off else sound(data))(port)


def _sends_whole_words(port: Any, sound: Sound) -> bytes:
    data: bytes = sound()
    return data + b"\0" * (not port.word_unit and len(data) % 2)


def _limits_word_units_as_bytes(port: Any, sound: Sound) -> int:
    return int(sound()) // (2 if port.word_unit else 1)


def _counts_words(port: Any, sound: Sound, data: bytes) -> None:
    sound(data)
    if not port.word_unit:
        port.relays.set(Text.RECEIVED_LENGTH, (len(data) + 1) // 2)


def _keeps_half_word(port: TextPort, sound: Sound, byte: bytes) -> None:
    before = port.gathered or b""
    sound(byte)
    if byte == STX and len(before) % 2 and not port.word_unit:
        port.gathered = before[-1:]


def _sends_high_bytes(port: TextPort, sound: Sound) -> bytes:
    data: bytes = sound()
    if not port.word_unit:
        return data
    return b"".join(word.to_bytes(2).removeprefix(b"\0") for word in port.relays.words(Text.SEND_DATA, len(data)))


DEFECTS = (
    Defect("text-stray-etx-repeats", "an ETX with no STX hands over the last text again", text, _stray_etx_repeats),
    Defect(
        "text-unread-length-overwritten",
        "a text that must wait overwrites the length of the unread one",
        text,
        wraps("complete", _stores_length_first),
    ),
    Defect(
        "text-word-unit-keeps-high-bytes",
        "in word units the high bytes keep what an earlier text left",
        text,
        wraps("hand_over", _stores_low_bytes_only),
    ),
    Defect("text-sends-disabled", "it sends while disabled", text, wraps("scan", _sends_disabled)),
    Defect("text-dle-hides-etx", "a text whose last byte is DLE does not end", text, wraps("take_byte", _dle_escapes)),
    Defect(
        "text-markers-7-bits",
        "82H and 83H in a text act as STX and ETX",
        text,
        wraps("take_byte", _masks_before_comparing),
    ),
    Defect(
        "text-ends-at-last-etx",
        "of two ETX that come together the second ends the text",
        text,
        wraps("take_in", _ends_at_last_etx),
    ),
    Defect(
        "text-mute-after-break",
        "after a break nothing goes out until it is enabled again",
        text,
        _break_leaves_sender_off,
    ),
    Defect(
        "text-odd-length-padded",
        "a text of odd length is sent with a 00 after it",
        text,
        wraps("outgoing", _sends_whole_words),
    ),
    Defect(
        "text-word-unit-limit-halved",
        "in word units a text holds half as many characters as it should",
        text,
        wraps("capacity", _limits_word_units_as_bytes),
    ),
    Defect(
        "text-length-in-words",
        "in byte units the received length counts words",
        text,
        wraps("hand_over", _counts_words),
    ),
    Defect("text-error-sticks", "the receive error stays ON after a sound text", text, never_falls(Text.LINE_ERROR)),
    Defect(
        "text-restart-keeps-half-word",
        "in byte units a second STX after an odd number of bytes keeps the last of them",
        text,
        wraps("take_byte", _keeps_half_word),
    ),
    Defect(
        "text-word-unit-sends-high-bytes",
        "in word units a high byte other than 00 is sent too",
        text,
        wraps("outgoing", _sends_high_bytes),
    ),
)
