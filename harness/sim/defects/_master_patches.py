"""Patches that the defects of Modbus masters share, among themselves and with a slave's settings."""

from typing import Any

from harness.catalog.kv_control import TICK, Setting
from harness.sim.defects.defect import Patch, Sound, around, wraps
from harness.sim.ports._modbus_master import MasterPort


def cuts_time(setting: Setting, most_ticks: int, *, wrapping: bool) -> Patch:
    def seconds(port: Any, sound: Sound, asked: Setting) -> float:
        ticks = port.relays.applied[asked]
        kept = ticks & most_ticks if wrapping else min(ticks, most_ticks)
        return float(sound(asked) * (kept / ticks if asked is setting and ticks else 1))

    return wraps("relays.seconds", seconds)


def unrequested(setting: Setting) -> Patch:
    """The port works by the word that the ladder fills, though it shows the applied one."""
    return wraps(
        "relays.seconds",
        lambda port, sound, asked: (
            asked.clamped(wanted) * TICK
            if asked is setting and (wanted := port.relays.get(asked.wanted))
            else sound(asked)
        ),
    )


def keeps_idle_bytes(port: MasterPort) -> None:
    """What came while no reply was awaited is still in the buffer when the next one comes."""
    stale = bytearray()

    def take_in(sound: Sound, data: bytes) -> None:
        stale.extend(data)
        if port.awaiting:
            sound(bytes(stale))
            stale.clear()

    around(port, "take_in", take_in)


def first_byte_stops_timeout(port: MasterPort, sound: Sound, data: bytes) -> None:
    if port.awaiting and not port.is_whole(data):
        port._generation += 1
    else:
        sound(data)
