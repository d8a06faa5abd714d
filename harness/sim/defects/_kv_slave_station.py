"""Defects in how the ladder changes the station number of a KV Nano's Modbus slave."""

from typing import Any

from harness.catalog.kv_control import Change, Setting, Slave
from harness.sim.defects._mode_fits import kv_ladder, kv_slave
from harness.sim.defects._slave_patches import at_boot
from harness.sim.defects.defect import Defect, Patch, Sound, around, wraps
from harness.sim.defects.modbus_patches import kv
from harness.sim.defects.relay_patches import never_falls
from harness.sim.ports._kv_slave import KvSlavePort
from harness.testbed.endpoints import Endpoint, by_ladder


def _reads_low_byte(port: KvSlavePort, sound: Sound, change: Change) -> Any:
    wanted = port.relays.get(Slave.STATION.wanted)
    port.relays.set(Slave.STATION.wanted, wanted & 0xFF)
    accepted = sound(change)
    port.relays.set(Slave.STATION.wanted, wanted)
    return accepted


def _restarts_with_defaults(port: KvSlavePort, sound: Sound, change: Change) -> Any:
    if accepted := sound(change):
        for setting in Slave.TIMING.settings:
            port.relays.show(setting, setting.default)
    return accepted


def _station_applies_timing(port: KvSlavePort, sound: Sound, change: Change) -> Any:
    if accepted := sound(change):
        port.relays.take_settings(Slave.TIMING)
    return accepted


def _station_drops_delay(port: KvSlavePort, sound: Sound, change: Change) -> Any:
    port.relays.applied[Slave.SEND_DELAY] = 0
    return sound(change)


def _takes_station(while_request_is: int) -> Patch:
    def scan(port: KvSlavePort, sound: Sound) -> None:
        if port.relays.get(Slave.NUMBERING.request) == while_request_is and port.station:
            port.relays.take_station(Slave.NUMBERING)
        sound()

    return wraps("scan", scan)


def _no_change_is_failure(port: KvSlavePort, sound: Sound, wanted: int, setting: Setting) -> object:
    return wanted != port.station and sound(wanted, setting)


def _prepares_header_once(port: KvSlavePort) -> None:
    header: list[int] = []

    def frame(_: Sound, reply: bytes) -> bytes:
        header[:] = header or [port.station or 0]
        return port.framer.encode(header[0], reply)

    around(port, "frame", frame)
    at_boot(port, header.clear)


def _keeps_station_failure(port: Any) -> None:
    assert Slave.NUMBERING.failed
    never_falls(Slave.NUMBERING.failed)(port)


def _numbered_by_ladder(port: Endpoint) -> bool:
    return kv(port) and by_ladder(port)


def _drops_both(_: Any, sound: Sound, change: Change) -> None:
    sound(Slave.NUMBERING)
    sound(Slave.TIMING)


def _compares_signed(_: Any, sound: Sound, station: int, pdu: bytes) -> None:
    if station < 0x80:
        sound(station, pdu)


def _shows_refused_number(port: KvSlavePort, sound: Sound, change: Change) -> object:
    port.relays.set(Slave.STATION.applied, port.relays.get(Slave.STATION.wanted))
    return sound(change)


DEFECTS = (
    Defect("station-without-request", "a station has effect without a request", kv_ladder, _takes_station(0)),
    Defect("station-by-level", "the station request acts on its level", kv_ladder, _takes_station(1)),
    Defect(
        "station-word-low-byte",
        "the high byte of a requested station is overlooked",
        kv_ladder,
        wraps("relays.take_station", _reads_low_byte),
    ),
    Defect(
        "station-resets-timing",
        "a change of number puts the timing back to its defaults",
        kv_ladder,
        wraps("renumber", _restarts_with_defaults),
    ),
    Defect(
        "station-applies-timing",
        "a change of number also applies timing that was not requested",
        kv_ladder,
        wraps("renumber", _station_applies_timing),
    ),
    Defect(
        "station-drops-send-delay",
        "a station request ends the send delay, though that is still shown",
        kv_slave,
        wraps("renumber", _station_drops_delay),
    ),
    Defect(
        "present-station-fails",
        "a request for the station number that it already has fails",
        kv_ladder,
        wraps("relays.may_number", _no_change_is_failure),
    ),
    Defect(
        "reply-keeps-first-station",
        "after a change of number its replies still carry the number of its first reply",
        kv_ladder,
        _prepares_header_once,
    ),
    Defect(
        "station-failed-sticks",
        "the relay for a failed station change stays ON after the request falls",
        kv_slave,
        _keeps_station_failure,
    ),
    Defect(
        "done-relays-drop-together",
        "the fall of either request relay clears the done relays of both",
        kv,
        wraps("relays.drop", _drops_both),
    ),
    Defect(
        "station-compared-signed",
        "a station number above 127 is taken and shown, and never answers",
        _numbered_by_ladder,
        wraps("receive", _compares_signed),
    ),
    Defect(
        "refused-station-shown",
        "a refused number is shown as applied, while the old one goes on answering",
        kv_slave,
        wraps("renumber", _shows_refused_number),
    ),
)
