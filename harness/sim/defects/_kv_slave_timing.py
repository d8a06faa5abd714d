"""Defects in the timing settings of a KV Nano's Modbus slave: the send delay and the timeouts."""

from dataclasses import replace
from typing import Any

from harness.catalog.kv_control import TICK, Change, Setting, Slave
from harness.protocols.modbus import EXCEPTION_FLAG
from harness.sim.defects._master_patches import unrequested
from harness.sim.defects._mode_fits import kv_slave
from harness.sim.defects._request_patches import loses
from harness.sim.defects._tcp_fits import serial
from harness.sim.defects.defect import Defect, Sound, wraps
from harness.sim.defects.modbus_patches import kv
from harness.sim.defects.relay_patches import applies
from harness.sim.ports._kv_slave import KvSlavePort


def _zero_keeps_delay(port: KvSlavePort, sound: Sound, change: Change) -> object:
    delay: Setting = Slave.SEND_DELAY
    before = port.relays.applied[delay]
    result = sound(change)
    if not port.relays.get(delay.wanted):
        port.relays.show(delay, before)
    return result


def _times_from_first_byte(port: Any) -> None:
    began = 0.0

    def take_in(_: object, sound: Sound, data: bytes) -> None:
        nonlocal began
        now = port.timeline.time
        if not port._buffer:
            began = now
        elif now - len(data) * port.endpoint.bus.character_time - began > port.timeouts.inter_character:
            port._buffer = b""
            port.discard(b"")
            return
        sound(data)

    wraps("take_in", take_in)(port)


def _takes_timing(port: KvSlavePort, sound: Sound) -> None:
    if not port.relays.get(Slave.TIMING.request) and port.relays.get(Slave.SEND_DELAY.wanted):
        port.relays.take_settings(Slave.TIMING)
    sound()


def _delay_timer_in_a_byte(port: KvSlavePort, sound: Sound) -> None:
    sound()
    port.send_delay = round(port.relays.applied[Slave.SEND_DELAY] * TICK * 1000) % 256 / 1000


def _loads_delay_after_reply(port: KvSlavePort) -> None:
    loaded = port.send_delay

    def answer(_: object, sound: Sound, pdu: bytes) -> None:
        nonlocal loaded
        wanted, port.send_delay = port.send_delay, loaded
        sound(pdu)
        port.send_delay = loaded = wanted

    wraps("answer", answer)(port)


def _stops_at_first_zero(port: KvSlavePort, sound: Sound, change: Change) -> Any:
    """The branch that stores a default leaves the loop."""
    wanted = [port.relays.get(setting.wanted) for setting in change.settings]
    return sound(replace(change, settings=change.settings[: wanted.index(0) + 1]) if 0 in wanted else change)


def _hurries_exceptions(port: Any, sound: Sound, frame: bytes, delay: float) -> None:
    sound(frame, delay - port.send_delay * bool(frame[1] & EXCEPTION_FLAG))


def _waits_after_bad_count(port: Any, sound: Sound, reply: bytes) -> bytes:
    if reply[0] & EXCEPTION_FLAG and reply[1] == 3:
        port.discard(b"")
    frame: bytes = sound(reply)
    return frame


def _shorter_timer_wins(port: KvSlavePort, sound: Sound) -> None:
    sound()
    assert port.timeouts
    port.timeouts = replace(port.timeouts, inter_character=min(port.timeouts.inter_character, port.timeouts.master))


DEFECTS = (
    Defect("timing-without-request", "values are applied without a request", kv_slave, wraps("scan", _takes_timing)),
    Defect(
        "send-delay-unrequested",
        "timing has effect on the wire without a request",
        kv_slave,
        unrequested(Slave.SEND_DELAY),
    ),
    Defect(
        "send-delay-never-back-to-0",
        "a send delay of 0 is taken for no change",
        kv_slave,
        wraps("relays.take_settings", _zero_keeps_delay),
    ),
    Defect(
        "two-requests-one-served",
        "a timing request that rises with a station request is lost",
        kv_slave,
        loses(Slave.TIMING.request, Slave.NUMBERING.request),
    ),
    Defect(
        "inter-character-from-first-byte",
        "the pauses within a frame add up to the inter-character timeout",
        kv_slave,
        _times_from_first_byte,
    ),
    Defect(
        "send-delay-low-byte",
        "a send delay whose low byte is in range is applied as that byte",
        kv_slave,
        applies(Slave.SEND_DELAY, lambda ticks: ticks & 0xFF if ticks & 0xFF in Slave.SEND_DELAY.values else None),
    ),
    Defect(
        "send-delay-wraps-at-256-ms",
        "a send delay above 255 ms is shown rightly, and lasts the low byte of its milliseconds",
        kv_slave,
        wraps("follow_settings", _delay_timer_in_a_byte),
    ),
    Defect(
        "send-delay-one-reply-late",
        "the first reply after a change of timing still has the old send delay",
        kv_slave,
        _loads_delay_after_reply,
    ),
    Defect(
        "timing-stops-at-first-zero",
        "the timing words after one that is 0 are not applied",
        kv_slave,
        wraps("relays.take_settings", _stops_at_first_zero),
    ),
    Defect(
        "exception-skips-send-delay",
        "an exception reply does not wait for the send delay",
        kv,
        wraps("transmit", _hurries_exceptions),
    ),
    Defect(
        "master-timeout-default-tenth",
        "a master timeout of 0 stands for 200 ms, not 2 s",
        kv_slave,
        applies(Slave.MASTER_TIMEOUT, lambda wanted: None if wanted else 20),
    ),
    Defect(
        "bad-count-taken-for-damage",
        "after exception 03 it is deaf for the master timeout",
        serial(kv),
        wraps("frame", _waits_after_bad_count),
    ),
    Defect(
        "inter-character-cut-to-master-timeout",
        "an inter-character timeout lasts no longer than the master timeout",
        kv_slave,
        wraps("follow_settings", _shorter_timer_wins),
    ),
)
