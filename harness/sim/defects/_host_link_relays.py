"""Defects in how host link forces relays, and reads and writes them as words."""

import re
from collections.abc import Sequence
from typing import Any

from harness.catalog.host_link import FORCES, Part, Place
from harness.sim.defects._host_link_patches import any_link, nano
from harness.sim.defects.defect import Defect, Sound, wraps
from harness.sim.ports._host_link import HostLinkPort


def _stores_whole_channels(_: object, sound: Sound, place: Place, part: Part, values: Sequence[int]) -> None:
    sound(place, part, values)
    end = place.cells(len(values)).stop
    if place.operand.kind.bits == 1 and place.step > 1 and end % 16:
        sound(place.operand.at(end), part, [0] * (-end % 16))


def _forces_up_to_the_end(port: HostLinkPort, sound: Sound, name: str, place: Place, words: list[str]) -> Any:
    if name in FORCES and words and words[0].isdigit():
        words = [str(min(int(words[0]), max(1, place.operand.cells.stop - place.index)))]
    return sound(name, place, words)


def _fetches_two_channels(_: object, sound: Sound, place: Place, part: Part, count: int) -> Any:
    values = sound(place, part, count)
    return [value & 0xFFFFFFFF >> place.index % 16 for value in values] if place.step == 32 else values


def _sets_within_channel(port: Any, sound: Sound, name: str, place: Place, words: list[str]) -> Any:
    if name != "STS" or not (len(words) == 1 and words[0].isdecimal() and 1 <= int(words[0]) <= 16):
        return sound(name, place, words)
    port.logic.check_run(place, int(words[0]))
    return sound(name, place, [str(min(int(words[0]), 16 - place.index % 16))])


def _resets_one_short(port: Any, sound: Sound, name: str, place: Place, words: list[str]) -> Any:
    if name != "RSS" or not (len(words) == 1 and words[0].isdecimal() and 2 <= int(words[0]) <= 16):
        return sound(name, place, words)
    port.logic.check_run(place, int(words[0]))
    return sound(name, place, [str(int(words[0]) - 1)])


def _keeps_radix(_: HostLinkPort, sound: Sound, name: str, place: Place, words: list[str]) -> object:
    if name in ("STS", "RSS") and place.operand.name == "B" and words and re.fullmatch("[0-9]{1,4}", words[0]):
        words = [str(int(words[0], 16)), *words[1:]]
    return sound(name, place, words)


DEFECTS = (
    Defect(
        "relay-word-clears-channel",
        "a word written across two channels clears the rest of the second",
        any_link,
        wraps("logic.store", _stores_whole_channels),
    ),
    Defect(
        "force-cut-at-the-end",
        "STS and RSS that run off the end are cut short, not refused",
        any_link,
        wraps("logic.access", _forces_up_to_the_end),
    ),
    Defect(
        "relay-long-lacks-third-channel",
        "32 relays read from inside a channel lack those in the third channel",
        any_link,
        wraps("logic.load", _fetches_two_channels),
    ),
    Defect(
        "rss-one-short",
        "RSS leaves the last of several relays on",
        nano,
        wraps("logic.access", _resets_one_short),
    ),
    Defect(
        "sts-stops-at-channel",
        "STS does not carry on into the next channel",
        nano,
        wraps("logic.access", _sets_within_channel),
    ),
    Defect(
        "force-count-in-hex-after-b",
        "STS and RSS of B read the count in hex, as they did the number",
        any_link,
        wraps("logic.access", _keeps_radix),
    ),
)
