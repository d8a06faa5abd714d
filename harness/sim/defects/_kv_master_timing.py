"""Defects in the waits and timeouts of a KV Nano's Modbus master."""

from typing import Any

from harness.catalog.kv_control import Master, Setting
from harness.protocols.modbus import BROADCAST
from harness.sim.defects._master_patches import cuts_time
from harness.sim.defects._mode_fits import kv_master
from harness.sim.defects._request_patches import loses
from harness.sim.defects.defect import Defect, Sound, wraps
from harness.sim.defects.relay_patches import applies
from harness.sim.ports._kv_master import KvMasterPort

_TIMER_SECONDS = 6.5536  # 16 bits of 100 microseconds


def _listens_after_broadcast(port: KvMasterPort, sound: Sound) -> None:
    sound()
    port.awaiting |= port.station == BROADCAST


def _timer_wraps(_: object, sound: Sound, setting: Setting) -> float:
    return float(sound(setting)) % _TIMER_SECONDS


def _waits_from_last_command(port: KvMasterPort) -> None:
    ended_at = float("-inf")

    def end(_: object, sound: Sound, code: int) -> None:
        nonlocal ended_at
        ended_at = port.timeline.time
        sound(code)

    def seconds(_: object, sound: Sound, setting: object) -> Any:
        wait = sound(setting)
        return max(0.0, ended_at + wait - port.timeline.time) if setting is Master.SEND_WAIT else wait

    wraps("end", end)(port)
    wraps("relays.seconds", seconds)(port)


def _broadcasts_at_once(port: KvMasterPort, sound: Sound, setting: Setting) -> object:
    return 0.0 if setting is Master.SEND_WAIT and port.station == BROADCAST else sound(setting)


DEFECTS = (
    Defect(
        "master-noise-ends-broadcast-delay",
        "bytes on the line end the broadcast delay early",
        kv_master,
        wraps("attempt", _listens_after_broadcast),
    ),
    Defect(
        "master-long-times-wrap",
        "a time above 6.55 s wraps round, though it is shown as applied",
        kv_master,
        wraps("relays.seconds", _timer_wraps),
    ),
    Defect(
        "master-send-wait-stops-at-255",
        "no send wait lasts over 2.55 s",
        kv_master,
        cuts_time(Master.SEND_WAIT, 0xFF, wrapping=False),
    ),
    Defect(
        "master-send-lost-beside-settings",
        "a send request that rises with a settings request is lost",
        kv_master,
        loses(Master.SEND, Master.TIMING.request),
    ),
    Defect(
        "master-send-wait-from-last-command",
        "the send wait counts from the end of the last command, not from the request",
        kv_master,
        _waits_from_last_command,
    ),
    Defect(
        "receive-timeout-one-byte",
        "a receive timeout above 255 is applied without its high byte",
        kv_master,
        applies(Master.RECEIVE_TIMEOUT, lambda wanted: wanted & 0xFF if 255 < wanted <= 2000 else None),
    ),
    Defect(
        "master-broadcast-skips-send-wait",
        "a broadcast goes out without the send wait",
        kv_master,
        wraps("relays.seconds", _broadcasts_at_once),
    ),
)
