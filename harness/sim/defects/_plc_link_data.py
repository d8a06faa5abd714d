"""Defects in how a PLC link copies its words and relays."""

from typing import Any

from harness.catalog._plc_link import SharedArea
from harness.sim.defects._mode_fits import link_listener, link_master, link_station, station_zero
from harness.sim.defects.defect import Defect, Sound, around, wraps
from harness.sim.ports._plc_link import LinkPort


def _compares_sums(port: LinkPort, sound: Sound, area: SharedArea, cells: range, sender: LinkPort) -> None:
    own, theirs = (each.device.cells(each.device.model.memory.kind(area.whole.prefix)) for each in (port, sender))
    is_relay = port.device.model.memory.kind(area.whole.prefix).bits == 1
    if is_relay or (sum(own[cells.start : cells.stop]) - sum(theirs[cells.start : cells.stop])) & 0xFFFF:
        sound(area, cells, sender)


def _hears_master_only(_: object, sound: Sound, area: SharedArea, cells: range, sender: LinkPort) -> None:
    if sender.number == 0:
        sound(area, cells, sender)


def _compares_low_bytes(port: LinkPort, sound: Sound, area: SharedArea, cells: range, sender: LinkPort) -> None:
    own, theirs = (each.device.cells(each.device.model.memory.kind(area.whole.prefix)) for each in (port, sender))
    if any((own[at] ^ theirs[at]) & 0xFF for at in cells):
        sound(area, cells, sender)


def _relays_follow_words(port: LinkPort, sound: Sound, area: SharedArea, cells: range, sender: LinkPort) -> None:
    """A packet counts as new only if its words differ."""
    relays, words = port.areas
    shared = words.shared(sender.number)
    own, theirs = (each.device.cells(each.device.model.memory.kind(words.whole.prefix)) for each in (port, sender))
    if area != relays or own[shared.start : shared.stop] != theirs[shared.start : shared.stop]:
        sound(area, cells, sender)


def _loses_bit_15(port: Any, sound: Sound, area: Any, cells: range, sender: object) -> None:
    sound(area, cells, sender)
    kind = port.device.model.memory.kind(area.whole.prefix)
    for cell in cells:
        port.device.cells(kind)[cell] &= 0x7FFF


def _misses_changes_while_detached(port: LinkPort) -> None:
    missed: dict[tuple[str, int], list[int]] = {}

    def content(area: SharedArea, cells: range, sender: LinkPort) -> list[int]:
        return list(sender.device.cells(sender.device.model.memory.kind(area.whole.prefix))[cells.start : cells.stop])

    def show(sound: Sound, talking: dict[int, LinkPort], polled: list[int]) -> None:
        for other in port.ports:
            for area in port.areas if other.number in port.registered and other.number not in polled else ():
                missed[area.whole.prefix, other.number] = content(area, area.shared(other.number), other)
        sound(talking, polled)

    def copy(sound: Sound, area: SharedArea, cells: range, sender: LinkPort) -> None:
        key = area.whole.prefix, sender.number
        if missed.get(key) != content(area, cells, sender):
            missed.pop(key, None)
            sound(area, cells, sender)

    around(port, "show", show)
    around(port, "copy", copy)


DEFECTS = (
    Defect(
        "link-same-sum-not-copied",
        "a change of words that keeps their sum does not reach it",
        link_station,
        wraps("copy", _compares_sums),
    ),
    Defect(
        "link-listener-hears-master-only",
        "a listener takes no slave's part",
        link_listener,
        wraps("copy", _hears_master_only),
    ),
    Defect(
        "link-compares-low-bytes",
        "a change of high bytes alone does not reach it",
        link_station,
        wraps("copy", _compares_low_bytes),
    ),
    Defect(
        "link-relays-need-a-word-change",
        "a change of relays reaches it only together with a change of that station's words",
        link_station,
        wraps("copy", _relays_follow_words),
    ),
    Defect("link-words-15-bits", "link words arrive without bit 15", station_zero, wraps("copy", _loses_bit_15)),
    Defect(
        "link-rejoined-part-stale",
        "what a slave wrote while detached does not arrive when it rejoins, until it writes again",
        link_master,
        _misses_changes_while_detached,
    ),
)
