"""Defects of host link's monitor tables."""

import re
from typing import Any

from harness.catalog.host_link import Place
from harness.sim.defects._host_link_patches import any_link, cpu, names_other, nano
from harness.sim.defects.defect import Defect, Sound, wraps
from harness.sim.ports._host_link import HostLinkPort

_MONITOR_REPLY = 120 * len("65535 ")


def _suffix_carries_on(_: object, sound: Sound, name: str, words: list[str]) -> None:
    suffix, spelled = "", []
    for word in words:
        operand, dot, own = word.partition(".")
        suffix = dot + own or suffix
        spelled.append(operand + suffix)
    sound(name, spelled)


def _registers_cells_once(port: HostLinkPort, sound: Sound, name: str, words: list[str]) -> None:
    sound(name, words)
    first: dict[tuple[str, int], Place] = {}
    places = port.logic.monitors[name]
    port.logic.monitors[name] = [first.setdefault((each.operand.name, each.index), each) for each in places]


def _monitors_relay_as_bit(port: HostLinkPort, sound: Sound, name: str, words: list[str]) -> None:
    sound(name, words)
    port.logic.monitors[name] = [port.logic.locate(name, word) for word in words]


def _appends_bits(port: Any, sound: Sound, name: str, words: list[str]) -> None:
    before = port.logic.monitors.get(name, [])
    sound(name, words)
    if name == "MBS":
        port.logic.monitors[name] = (before + port.logic.monitors[name])[-port.logic.most_monitored :]


def _forgets_bits(port: Any, sound: Sound, name: str, words: list[str]) -> None:
    sound(name, words)
    if name == "MWS":
        port.logic.monitors.pop("MBS", None)


def _latches_bits(port: Any) -> None:
    latched: list[str] = []
    monitor = port.logic.monitor

    def register(_: object, sound: Sound, name: str, words: list[str]) -> None:
        sound(name, words)
        if name == "MBS":
            latched[:] = [monitor(name)]

    def read(_: object, sound: Sound, name: str) -> str:
        fresh: str = sound(name)
        return latched[0] if name == "MBS" else fresh

    wraps("logic.register", register)(port)
    wraps("logic.monitor", read)(port)


def _registers_in_decimal(_: HostLinkPort, sound: Sound, name: str, words: list[str]) -> None:
    sound(name, [re.sub(r"^([BW])([0-9]+)(?=\.|$)", lambda found: f"{found[1]}{int(found[2]):X}", w) for w in words])


DEFECTS = (
    Defect(
        "monitor-suffix-carries-on",
        "an entry of MWS with no suffix takes that of the entry before",
        any_link,
        wraps("logic.register", _suffix_carries_on),
    ),
    Defect(
        "monitor-one-format-per-cell",
        "a cell that MWS names twice is shown both times in its first format",
        any_link,
        wraps("logic.register", _registers_cells_once),
    ),
    Defect(
        "mws-relay-stays-a-bit",
        "MWS registers a relay with no suffix as a bit, not as a channel",
        any_link,
        wraps("logic.register", _monitors_relay_as_bit),
    ),
    Defect(
        "mbs-appends",
        "MBS adds to the monitor table that it should replace",
        nano,
        wraps("logic.register", _appends_bits),
    ),
    Defect("mws-clears-mbs", "MWS empties the monitor table of MBS", cpu, wraps("logic.register", _forgets_bits)),
    Defect(
        "mws-ts-shows-current",
        "MWS registers the current value of a timer when asked for TS",
        lambda port: nano(port) and port.device.program.uses,
        names_other("TC", "TS", "MWS"),
    ),
    Defect("mbr-values-latched", "MBR gives the values that the relays had at MBS", nano, _latches_bits),
    Defect(
        "monitor-hex-number-in-decimal",
        "MBS and MWS read a number of B or W that has no letter in decimal",
        any_link,
        wraps("logic.register", _registers_in_decimal),
    ),
    Defect(
        "monitor-reply-sized-for-unsigned",
        "the reply to MWR is cut at the length of 120 values in .U",
        any_link,
        wraps("logic.monitor", lambda _, sound, name: sound(name)[:_MONITOR_REPLY]),
    ),
)
