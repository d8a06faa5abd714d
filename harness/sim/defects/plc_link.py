"""Defects of a PLC link's stations."""

from harness.catalog.hardware import Mode
from harness.catalog.kv_control import Link
from harness.catalog.plc_link import SharedArea
from harness.sim.defects.defect import Defect, Patch, Sound, wraps
from harness.sim.defects.relay_patches import driven, never_falls, never_rises, numbers, scales, shows
from harness.sim.link_port import LinkPort
from harness.testbed.endpoints import by_ladder

station = driven(Mode.PLC_LINK, lambda port: port.bus.link)
master = driven(Mode.PLC_LINK, lambda port: port.bus.link and port.station == 0)
slave = driven(Mode.PLC_LINK, lambda port: port.bus.link and port.station)
ladder = driven(Mode.PLC_LINK, lambda port: port.bus.link and by_ladder(port))
listener = driven(Mode.PLC_LINK, lambda port: port.bus.link and port.port.listen_only)


def _copies(prefixes: tuple[str, ...], more: int) -> Patch:
    def copy(_: LinkPort, sound: Sound, area: SharedArea, cells: range, sender: LinkPort) -> None:
        sound(area, range(cells.start, cells.stop + more * (area.whole.prefix in prefixes)), sender)

    return wraps("copy", copy)


def _slave_errors(*, stick: bool) -> Patch:
    def show(port: LinkPort, sound: Sound, *arguments: object) -> None:
        before = port.relays.words(Link.ERROR, 16)
        sound(*arguments)
        now = port.relays.words(Link.ERROR, 16)
        port.relays.put(Link.ERROR, list(map(max, before, now)) if stick else [0] * 16)

    return wraps("show", show)


DEFECTS = (
    Defect(
        "link-last-word-lost", "the last of the words of a part does not reach it", station, _copies(("W", "DM"), -1)
    ),
    Defect("link-word-too-many", "more words than a part shares reach it", station, _copies(("W", "DM"), 1)),
    Defect(
        "link-last-relay-lost", "the last of the relays of a part does not reach it", station, _copies(("B", "R"), -1)
    ),
    Defect("link-cycle-long", "the link cycle is double the formula", master, scales("cycle", 2)),
    Defect(
        "link-detach-ignored",
        "a detached station goes on sharing",
        master,
        wraps("polled", lambda port, _: port.registered),
    ),
    Defect(
        "link-detach-done-sticks",
        "the relay for a detached station never falls",
        master,
        never_falls(Link.DETACHING.done),
    ),
    Defect(
        "link-table-shifted",
        "the master lists its slaves one place up",
        master,
        shows(Link.REGISTERED, lambda it: it << 1),
    ),
    Defect("link-error-dead", "a slave without power is not reported", master, _slave_errors(stick=False)),
    Defect("link-error-sticks", "a slave without power never recovers", master, _slave_errors(stick=True)),
    Defect("link-master-loss-unseen", "a master without power is not reported", slave, never_rises(Link.ERROR)),
    Defect("link-station-16-taken", "number 16 is not out of range", ladder, numbers(range(1, 17))),
    Defect("link-listener-numbered", "a listener's number is not fixed", listener, numbers(range(1, 16))),
    Defect("link-listener-ready", "a listener shows link ready", listener, shows(Link.READY, lambda _: 1)),
)
