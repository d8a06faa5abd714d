"""Defects in what a PLC link's master shows of its stations, sizes and cycle."""

from typing import Any

from harness.catalog.kv_control import Change, Link
from harness.sim.defects._mode_fits import link_master, link_slave, station_zero
from harness.sim.defects.defect import Defect, Sound, around, wraps
from harness.sim.defects.relay_patches import shows
from harness.sim.ports._plc_link import LinkPort


def _longest_cycle_stays_cleared(port: LinkPort) -> None:
    cleared_in = None

    def clear(_: object, sound: Sound, change: Change) -> Any:
        nonlocal cleared_in
        if change is Link.CLEAR_CYCLE:
            cleared_in = port.device.life
        return sound(change)

    def show(_: object, sound: Sound, *arguments: object) -> None:
        sound(*arguments)
        if cleared_in == port.device.life:
            port.relays.set(Link.LONGEST_CYCLE, 0)

    wraps("clear", clear)(port)
    wraps("show", show)(port)


def _updates_polled_relays_only(port: LinkPort, sound: Sound, talking: object, polled: list[int]) -> None:
    before = port.relays.words(Link.LINKED, 16)
    sound(talking, polled)
    for number in set(port.registered) - set(polled):
        port.relays.set(Link.LINKED.after(number), before[number])


def _swaps_sizes(port: Any, sound: Sound) -> None:
    sound()
    port.relays.put(Link.CHANNELS, [port.link.words, port.link.channels])


def _unready_after_refusal(port: LinkPort) -> None:
    is_refused = False

    def take_station(sound: Sound, change: Change) -> bool:
        nonlocal is_refused
        is_refused = not sound(change)
        return not is_refused

    def show(sound: Sound, *arguments: object) -> None:
        sound(*arguments)
        if is_refused:
            port.relays.set(Link.READY, 0)

    around(port.relays, "take_station", take_station)
    around(port, "show", show)


DEFECTS = (
    Defect(
        "link-longest-cycle-stays-0",
        "once cleared, the longest cycle is not measured again",
        link_master,
        _longest_cycle_stays_cleared,
    ),
    Defect(
        "link-detached-shown-linked",
        "the linked relay of a detached station stays ON",
        link_master,
        wraps("show", _updates_polled_relays_only),
    ),
    Defect(
        "link-registered-shifted",
        "the table of registered stations is one bit too low",
        station_zero,
        shows(Link.REGISTERED, lambda table: table >> 1),
    ),
    Defect(
        "link-sizes-swapped",
        "the words per station and the channels per station are shown in each other's place",
        station_zero,
        wraps("show_settings", _swaps_sizes),
    ),
    Defect(
        "link-detached-not-shown",
        "the table of detached stations stays 0",
        station_zero,
        shows(Link.DETACHED.applied, lambda _: 0),
    ),
    Defect(
        "link-refused-number-drops-ready",
        "link ready falls after a refused number, though the old number goes on linking",
        link_slave,
        _unready_after_refusal,
    ),
)
