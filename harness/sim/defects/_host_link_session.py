"""Defects of a host link port's session: opening and closing, its line buffer, and RUN and PROG."""

import re
from typing import Any

from harness.catalog.host_link import FORCES, Place
from harness.protocols.host_link import BAD_COMMAND, CLOSED
from harness.sim.defects._host_link_patches import any_link, linked, nano, numbered, runnable, serial_link
from harness.sim.defects.defect import Defect, Sound, wraps
from harness.sim.ports._host_link import HostLinkPort
from harness.testbed.endpoints import Endpoint

_IDLE_SECONDS = 3.0
_KNOWN = re.compile(r"\n?(C[RQ]|\?[KME]|M[01]|ER|WRT|(ST|RS|WS)S?|(RD|WR)[SE]?|M[BW][SR]|RDC|URD|UWR)( |$)")
_RING_BYTES = 4096
_COMMAND_HEAD = 32  # room for the name, the operand and the count


def _answers_cq(port: HostLinkPort, sound: Sound, line: str) -> Any:
    reply = sound(line)
    return CLOSED if line.removeprefix("\n") == "CQ" else reply


def _closes_with_mode(port: HostLinkPort, sound: Sound, running: bool) -> None:
    before = port.device.running
    sound(running)
    port.is_open &= before == running


def _closes_when_idle(port: HostLinkPort) -> None:
    heard_at = 0.0

    def receive(_: object, sound: Sound, line: str) -> Any:
        nonlocal heard_at
        port.is_open &= port.timeline.time - heard_at < _IDLE_SECONDS
        heard_at = port.timeline.time
        return sound(line)

    wraps("receive", receive)(port)


def _copies_past_the_ring(port: HostLinkPort) -> None:
    """A line is copied out of the ring in one piece, so what has wrapped round is missing."""
    position = 0

    def receive(_: object, sound: Sound, line: str) -> Any:
        nonlocal position
        room, position = _RING_BYTES - position, (position + len(line) + 1) % _RING_BYTES
        return sound(line[:room])

    wraps("receive", receive)(port)


def _forces_only_in_run(port: HostLinkPort, sound: Sound, name: str, place: Place, words: list[str]) -> Any:
    if port.device.running or name not in FORCES:
        return sound(name, place, words)
    before = port.logic.load(place, place.operand.part(name), port.logic.most_forced)
    reply = sound(name, place, words)
    port.logic.store(place, place.operand.part(name), before)
    return reply


def _toggles_mode(port: HostLinkPort, sound: Sound, running: bool) -> None:
    sound(running and not port.device.running)


def _reading_clears_error(port: Any, sound: Sound, command: str) -> Any:
    reply = sound(command)
    if command == "?E":
        port.device.error = 0
    return reply


def _refuses_foreign_opening(port: HostLinkPort, sound: Sound, number: str | None) -> Any:
    was_open = port.is_open
    return sound(number) or (BAD_COMMAND if was_open else None)


def _skips_line_feed_when_open(port: HostLinkPort, sound: Sound, line: str) -> Any:
    return sound(line if port.is_open else line.replace("\n", "\n\n"))


def _sizes_line_for_unsigned(port: HostLinkPort, sound: Sound, command: str) -> Any:
    room = _COMMAND_HEAD + len(" 65535") * port.logic.profile.operands["DM"].most
    return sound(command) if len(command) <= room else BAD_COMMAND


def _cannot_run(port: Endpoint) -> object:
    return port.device.program.error or port.device.program.present is False


def _zero_is_no_number(_: HostLinkPort, sound: Sound, number: str | None) -> object:
    return sound(number and "00")


def _parses_before_selection(port: HostLinkPort, sound: Sound, line: str) -> object:
    return sound(line) if port.is_open or not line.strip() or _KNOWN.match(line) else BAD_COMMAND


def _runs_before_checking(port: HostLinkPort, sound: Sound, running: bool) -> None:
    port.device.running = running
    sound(running)


DEFECTS = (
    Defect(
        "deselected-answers-cq",
        "it answers CQ while its link is closed",
        linked(lambda port: port.station is not None),
        wraps("receive", _answers_cq),
    ),
    Defect(
        "mode-change-closes-link",
        "a change between RUN and PROG closes the link",
        lambda port: runnable(port) and serial_link(port),
        wraps("logic.change_mode", _closes_with_mode),
    ),
    Defect("idle-closes-link", "the link closes by itself after 3 s of silence", serial_link, _closes_when_idle),
    Defect(
        "ring-end-cuts-command",
        "a command that straddles the end of its 4096-byte ring is cut there",
        any_link,
        _copies_past_the_ring,
    ),
    Defect(
        "prog-drops-forces",
        "in PROG mode ST and RS are confirmed and dropped",
        runnable,
        wraps("logic.access", _forces_only_in_run),
    ),
    Defect("m1-toggles", "M1 in RUN mode stops the program", runnable, wraps("logic.change_mode", _toggles_mode)),
    Defect(
        "error-cleared-by-reading",
        "?E clears the error that it reports",
        linked(lambda port: port.device.program.error),
        wraps("logic.respond", _reading_clears_error),
    ),
    Defect(
        "open-station-refuses-foreign-cr",
        "while its link is open it answers E1 to the CR of another station",
        numbered,
        wraps("open", _refuses_foreign_opening),
    ),
    Defect(
        "closed-link-keeps-line-feed",
        "an LF is ignored only while the link is open, so the one after CQ spoils the next CR",
        serial_link,
        wraps("receive", _skips_line_feed_when_open),
    ),
    Defect(
        "line-sized-for-unsigned",
        "its buffer holds the longest WRS in .U, and not the longest in .S with its signs",
        any_link,
        wraps("logic.respond", _sizes_line_for_unsigned),
    ),
    Defect(
        "m1-in-run-refused",
        "M1 answers E1 when the PLC is in RUN mode already",
        nano,
        wraps(
            "logic.respond",
            lambda port, sound, command: BAD_COMMAND if command == "M1" and port.device.running else sound(command),
        ),
    ),
    Defect(
        "station-0-opens-for-all",
        "station 0 stands for no number, so the CR of any station opens it",
        linked(lambda port: port.station == 0),
        wraps("open", _zero_is_no_number),
    ),
    Defect(
        "closed-station-refuses-unknown",
        "a closed multi-drop station answers E1 to a command that it does not know",
        lambda port: serial_link(port) and numbered(port),
        wraps("receive", _parses_before_selection),
    ),
    Defect(
        "refused-m1-shows-run",
        "after a refused M1, ?M reports RUN mode",
        linked(_cannot_run),
        wraps("logic.change_mode", _runs_before_checking),
    ),
)
