"""Host link defects that were written without sight of the suites."""

import re

from harness.catalog.hardware import Mode
from harness.catalog.host_link import BANK_SIZE, Part, Place
from harness.protocols.host_link import BAD_COMMAND, Format
from harness.sim.defects.defect import Defect, Fits, Sound, wraps
from harness.sim.ports._host_link import HostLinkPort
from harness.testbed.endpoints import Endpoint

_KNOWN = re.compile(r"\n?(C[RQ]|\?[KME]|M[01]|ER|WRT|(ST|RS|WS)S?|(RD|WR)[SE]?|M[BW][SR]|RDC|URD|UWR)( |$)")
_MONITOR_REPLY = 120 * len("65535 ")


def _linked(condition: Fits = bool) -> Fits:
    return lambda port: port.port.mode is Mode.HOST_LINK and condition(port)


def _cannot_run(port: Endpoint) -> object:
    return port.device.program.error or port.device.program.present is False


def _zero_is_no_number(_: HostLinkPort, sound: Sound, number: str | None) -> object:
    return sound(number and "00")


def _parses_before_selection(port: HostLinkPort, sound: Sound, line: str) -> object:
    return sound(line) if port.is_open or not line.strip() or _KNOWN.match(line) else BAD_COMMAND


def _registers_in_decimal(_: HostLinkPort, sound: Sound, name: str, words: list[str]) -> None:
    sound(name, [re.sub(r"^([BW])([0-9]+)(?=\.|$)", lambda found: f"{found[1]}{int(found[2]):X}", w) for w in words])


def _adds_signed_low_word(_: HostLinkPort, sound: Sound, place: Place, part: Part, count: int) -> list[int]:
    values: list[int] = sound(place, part, count)
    if place.format is Format.L and place.step == 2:
        return [(value - 2 * (value & 0x8000)) & 0xFFFFFFFF for value in values]
    return values


def _zf_in_the_bank(port: HostLinkPort, sound: Sound, place: Place, part: Part, unit: int = 0) -> object:
    cells, first = sound(place, part, unit)
    moved = first + port.logic.device.bank * BANK_SIZE
    is_moved = place.operand.name == "ZF" and first < BANK_SIZE and moved + 2 * place.most <= len(cells)
    return cells, moved if is_moved else first


def _keeps_radix(_: HostLinkPort, sound: Sound, name: str, place: Place, words: list[str]) -> object:
    if name in ("STS", "RSS") and place.operand.name == "B" and words and re.fullmatch("[0-9]{1,4}", words[0]):
        words = [str(int(words[0], 16)), *words[1:]]
    return sound(name, place, words)


def _octal_time(_: HostLinkPort, sound: Sound, words: list[str]) -> None:
    sound(["00" if word in ("08", "09") else word for word in words])


def _runs_before_checking(port: HostLinkPort, sound: Sound, running: bool) -> None:
    port.device.running = running
    sound(running)


DEFECTS = [
    Defect(
        "station-0-opens-for-all",
        "station 0 stands for no number, so the CR of any station opens it",
        _linked(lambda port: port.station == 0),
        wraps("open", _zero_is_no_number),
    ),
    Defect(
        "closed-station-refuses-unknown",
        "a closed multi-drop station answers E1 to a command that it does not know",
        _linked(lambda port: port.host_link.serial and port.station is not None),
        wraps("receive", _parses_before_selection),
    ),
    Defect(
        "monitor-hex-number-in-decimal",
        "MBS and MWS read a number of B or W that has no letter in decimal",
        _linked(),
        wraps("logic.register", _registers_in_decimal),
    ),
    Defect(
        "long-read-adds-signed-low-word",
        "a read in .L is 65536 too low when bit 15 of the low word is set",
        _linked(),
        wraps("logic.load", _adds_signed_low_word),
    ),
    Defect(
        "low-zf-follows-bank",
        "ZF below 32768 is taken for FM, and moves with the bank",
        _linked(lambda port: port.host_link.banks),
        wraps("device.storage", _zf_in_the_bank),
    ),
    Defect(
        "force-count-in-hex-after-b",
        "STS and RSS of B read the count in hex, as they did the number",
        _linked(),
        wraps("logic.access", _keeps_radix),
    ),
    Defect(
        "wrt-fields-octal",
        "WRT reads 08 and 09 as octal, which gives 0",
        _linked(),
        wraps("logic.set_clock", _octal_time),
    ),
    Defect(
        "monitor-reply-sized-for-unsigned",
        "the reply to MWR is cut at the length of 120 values in .U",
        _linked(),
        wraps("logic.monitor", lambda _, sound, name: sound(name)[:_MONITOR_REPLY]),
    ),
    Defect(
        "refused-m1-shows-run",
        "after a refused M1, ?M reports RUN mode",
        _linked(_cannot_run),
        wraps("logic.change_mode", _runs_before_checking),
    ),
]
