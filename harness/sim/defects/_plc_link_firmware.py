"""Defects of a PLC link that show only with awkward data, or in the middle of a handshake."""

from collections.abc import Callable, Sequence
from typing import Any

from harness.catalog._plc_link import SharedArea
from harness.catalog.hardware import Mode
from harness.catalog.kv_control import UNSET, Change, Link
from harness.sim.defects._mode_fits import link_ladder, link_master, link_station
from harness.sim.defects._request_patches import acts_on_level, loses, pulses
from harness.sim.defects.defect import Defect, Patch, Sound, wraps
from harness.sim.defects.relay_patches import driven
from harness.sim.ports._plc_link import LinkPort
from harness.testbed.endpoints import Endpoint, by_ladder, each_endpoint


def _copies_unless(skips: Callable[[LinkPort, SharedArea, Sequence[int]], object]) -> Patch:
    def copy(port: LinkPort, sound: Sound, area: SharedArea, cells: range, sender: LinkPort) -> None:
        theirs = sender.device.cells(sender.device.model.memory.kind(area.whole.prefix))
        if not skips(port, area, theirs[cells.start : cells.stop]):
            sound(area, cells, sender)

    return wraps("copy", copy)


def _copies_only_changes(port: LinkPort) -> None:
    last: dict[str, Sequence[int]] = {}

    def is_unchanged(_: LinkPort, area: SharedArea, values: Sequence[int]) -> bool:
        before, last[area.whole.prefix] = last.get(area.whole.prefix), values
        return before == values

    _copies_unless(is_unchanged)(port)


def _needs_no_request(port: LinkPort, sound: Sound) -> None:
    port.relays.take_settings(Link.DETACHING)
    sound()


def _detach_toggles(port: LinkPort, sound: Sound, change: Change) -> object:
    before, result = port.relays.applied[Link.DETACHED], sound(change)
    if wanted := port.relays.applied[Link.DETACHED]:
        port.relays.show(Link.DETACHED, wanted ^ before)
    return result


def _takes_refused_number(port: LinkPort, sound: Sound, change: Change) -> object:
    result = sound(change)
    port.relays.show(Link.STATION, port.relays.get(Link.STATION.wanted))
    return result


def _error_outlives_detaching(port: LinkPort, sound: Sound, *arguments: object) -> None:
    before = port.relays.words(Link.ERROR, 16)
    sound(*arguments)
    for number in range(1, 16):
        if port.relays.applied[Link.DETACHED] >> number & 1:
            port.relays.set(Link.ERROR.after(number), before[number])


def _has_fixed_slave(port: Endpoint) -> bool:
    return any(
        each.port.bus == port.port.bus and each.station and not by_ladder(each) for each in each_endpoint(port.testbed)
    )


_master_of_fixed_slave = driven(Mode.PLC_LINK, lambda port: link_master(port) and _has_fixed_slave(port))


def _never_blind(port: LinkPort, sound: Sound) -> None:
    sound()
    port.blind_until = 0.0


def _keeps_first_number(port: LinkPort, sound: Sound, change: object) -> Any:
    before = port.number
    accepted = sound(change)
    if before != UNSET:
        port.relays.applied[Link.STATION] = before
    return accepted


def _clearing_rejoins(port: LinkPort, sound: Sound, change: Change) -> Any:
    port.relays.show(Link.DETACHED, 0)
    return sound(change)


DEFECTS = (
    Defect(
        "link-never-blind",
        "the master reports a slave just after power-on",
        _master_of_fixed_slave,
        wraps("reset", _never_blind),
    ),
    Defect(
        "link-zeros-lost",
        "a part that is all zeros is not shared",
        link_station,
        _copies_unless(lambda _, area, values: not any(values)),
    ),
    Defect(
        "link-control-codes-lost",
        "a part with the control codes DLE ETX is not shared",
        link_station,
        _copies_unless(lambda _, area, values: 0x1003 in values),
    ),
    Defect(
        "link-master-copies-changes-only",
        "the master's write into another station's part is not overwritten",
        driven(Mode.PLC_LINK, lambda port: port.bus.link and port.station == 0 and port.bus.link.stations == 2),
        _copies_only_changes,
    ),
    Defect(
        "link-stops-in-prog",
        "a station in PROG mode does not go on sharing",
        driven(
            Mode.PLC_LINK, lambda port: port.bus.link and port.station == 0 and {"all", "mode"} & set(port.device.allow)
        ),
        _copies_unless(lambda port, area, values: not port.device.running),
    ),
    Defect(
        "link-detach-unrequested",
        "the detach table is read with no request",
        link_master,
        wraps("scan", _needs_no_request),
    ),
    Defect(
        "link-detach-level",
        "the detach table is read while the request is held, not only when it rises",
        link_master,
        acts_on_level(Link.DETACHING.request),
    ),
    Defect(
        "link-number-level",
        "the number is read while the request is held, not only when it rises",
        link_ladder,
        acts_on_level(Link.NUMBERING.request),
    ),
    Defect(
        "link-detach-table-toggles",
        "a slave is not detached by its own bit a second time: the bit toggles",
        link_master,
        wraps("relays.take_settings", _detach_toggles),
    ),
    Defect(
        "link-error-outlives-detaching",
        "detaching a lost station does not drop its link error",
        link_master,
        wraps("show", _error_outlives_detaching),
    ),
    Defect(
        "link-refused-number-taken",
        "a refused number is taken all the same",
        driven(Mode.PLC_LINK, lambda port: port.bus.link and port.station and not by_ladder(port)),
        wraps("relays.take_station", _takes_refused_number),
    ),
    Defect(
        "link-number-8-refused",
        "not every free number is taken",
        link_ladder,
        wraps("relays.may_number", lambda _, sound, wanted, setting: wanted != 8 and sound(wanted, setting)),
    ),
    Defect(
        "link-cleared-pulses",
        "the cleared relay does not stay until its request falls",
        link_station,
        pulses(Link.CLEAR_FAULTS.done),
    ),
    Defect(
        "link-keeps-first-number",
        "a second number is shown, and it links under the first",
        link_ladder,
        wraps("relays.take_station", _keeps_first_number),
    ),
    Defect(
        "link-clearing-rejoins",
        "a clearing request lets the detached stations rejoin",
        lambda port: link_station(port) and port.station == 0,
        wraps("clear", _clearing_rejoins),
    ),
    Defect(
        "link-clear-lost-beside-number",
        "a clearing request that rises with a station request is lost",
        link_station,
        loses(Link.CLEAR_FAULTS.request, Link.NUMBERING.request),
    ),
)
