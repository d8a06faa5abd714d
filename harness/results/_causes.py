"""Gathers the failed checks of each port by their likely cause, so that one defect is reported once.

It goes by the words of the failures, in three steps of falling certainty: the same symptom, the same subject, and
the same manner in one topic or in many places. A fault of the line, such as a stray byte, says nothing about what the
checks that it took down are for, so it is joined with no other kind.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

from harness.drivers.modbus._limits import limits_line
from harness.protocols._mbap import UNCOUNTED
from harness.protocols.framing import crc16

_FAULTS_OF_THE_LINE = {
    "stray bytes": re.compile("sent bytes after its reply()"),
    "late": re.compile("(?:answered late|sent bytes after the harness had stopped waiting)()"),
    "malformed": re.compile("sent a malformed reply to (?!.*, damaged).*: ([^:;]*)"),
    "limit": re.compile(r"takes a count of at most \d+ in function()"),
}
_DEVICE = re.compile(r"^.*? on bus .*?\) ")
_SOURCE = re.compile(r" \([^()]*\)$")
_NAMES_READ = re.compile(r"(to read \d+ of \w+ at \d+) \(.*\)$")
_CELL = re.compile(r"\b[A-Z]{1,3}[0-9][0-9A-F]*(\.[USDLH])?\b(?<!\bE\d)")
_NUMBERS = re.compile(r"(?<!exception )(?<!function )(?<!\w)[-+]?[0-9][0-9A-F]*H?\b|\b[0-9A-F]{4}H")
_PARTICULARS = re.compile(r"'.*'|\S*\d\S*|\b[A-F]{2}\b|\W")
_CONTROL_REGISTER = re.compile(r"C[RM]\d+ \(([^)]*)\)")
_DURATION = re.compile(r"has an? (timeout|\w+ \w+) .*# ms")
_EVENT_COUNT = re.compile(r"event counter|# events")
_BIT_TABLE = re.compile(r"\b(coils|inputs)\b")
_QUERY = re.compile(r"\?[KME]")
_STATUS = re.compile(r"shows status (\S+)")
_OCCASION = re.compile(" (?:after|when|while|though|with|for) ")
_WRONG_VALUE = re.compile(
    r"holds |reports |does not (hold|read)|did not read|gave #|gave a wrong reply|read other values|did not read what"
)
_SILENT = ("did not ", "stopped answering", "missed the next request", "stayed deaf", "met a gap")
_ROW = re.compile(r"\n  (sent|expected) +(.*)")
_ERROR_CODE = re.compile(r"exception [0-9A-F]{2}|E\d")
_ERROR_REPLY = re.compile(rf"gave ({_ERROR_CODE.pattern})")
_REQUEST_KIND = re.compile(r"[0-9A-F]{2} ([0-9A-F]{2}) [0-9A-F]{2} |:[0-9A-F]{2}([0-9A-F]{2})|([A-Z?]+)")
_MBAP_FRAME = re.compile(
    r"(?P<shown>(?:[0-9A-F]{2} ){2}00 00(?: [0-9A-F]{2}){4,})(?: \.{3} \((?P<total>\d{1,9}) bytes\))?"
)
_LIMITS = re.compile(r"\n  testbed   limits: \{(.*)\}")
# These serve checks of every kind, so two failures that have one in common need not be related.
_EVERYDAY_REQUESTS = {"", "01", "03", "06", "RD", "RDS", "WR", "WRS"}
_EVERYDAY_REGISTERS = {"error code", "done", "read request", "receive complete"}
_EVERYDAY_WORDS = re.compile(r".{,4}|after|refused|write|shows|takes|every|starts|request|frame|rises|limit|range")
_EVERYDAY_LABELS = re.compile(r"[\d-]*|holding|coils|input.*|0[136]H|\.U|[A-Z]{1,2}|RDS?|WRS?|.*(ending|byte-unit)")
_NAMED = re.compile(r"(?<=function )[0-9A-F]{2}H|\b[a-z]+-[a-z]+\b|\b[A-Z][A-Z0-9-]+(?= = )")
_MIXES = re.compile("^mixed-|^each-.*(starts-afresh|may-follow-each|what-is-its-own)")
_MANY_PLACES, _MANY_CHECKS = 3, 10
_OF_A_REGISTER = ("value-is-valid", "range-ends")


class Failure:
    def __init__(self, check: str, port: str, message: str) -> None:
        """`check` is its id, and `port` the start of that."""
        self.check, self.port, self.message = check, port, message
        parts = check.removeprefix(f"{port}/").split("/")
        self.topic, self.labels, self.test = parts[0], parts[1:-1], parts[-1]
        self.gist = gist(message)
        self.rows = dict(_ROW.findall(message))

    @cached_property
    def fault_of_the_line(self) -> Hashable:
        said = _SOURCE.sub("", without_device(self.message))
        found = ((name, pattern.search(said)) for name, pattern in _FAULTS_OF_THE_LINE.items())
        return next(((name, _PARTICULARS.sub("", match[1])) for name, match in found if match), None)

    @property
    def length(self) -> tuple[bool, int]:
        """Of its exchange. One that shows none counts as the longest."""
        evidence = self.message.partition("\n")[2]
        return not evidence, len(evidence) + sum(3 * int(it) for it in re.findall(r"\((\d{1,9}) bytes\)", evidence))


class Found(NamedTuple):
    message: str
    checks: list[str]  # the one whose message is shown comes first


_Group = list[Failure]
_Traits = Callable[[Failure], Iterable[Hashable]]


def find_causes(failures: Iterable[Failure]) -> list[Found]:
    """The one that took most checks down comes first."""
    by_port: dict[str, list[_Group]] = defaultdict(list)
    for failure in failures:
        by_port[failure.port].append([failure])
    found: list[Found] = []
    for groups in by_port.values():
        groups = _joined(_joined(_joined(groups, _symptoms), _subjects), _manners, least=_MANY_PLACES)
        groups = _with_walks_placed(_joined(groups, _manners_in_a_topic))
        found += map(_described, groups)
    return sorted(found, key=lambda each: -len(each.checks))


def without_device(message: str) -> str:
    """A failure's first line."""
    return _DEVICE.sub("", message.partition("\n")[0][:500])


def gist(message: str) -> str:
    """The same without the source, and without the addresses and values of this one case."""
    said = re.sub("a valid (request|command): ", "", _SOURCE.sub("", without_device(message)))
    said = _NAMES_READ.sub(r"\1", said)
    return re.sub(r"#([ ,.]+#)+", "#", _NUMBERS.sub("#", _CELL.sub("#", said)))


def _joined(groups: list[_Group], traits_of: _Traits, least: int = 2) -> list[_Group]:
    """Joins the groups that share a trait, where `least` do. A group has the traits that most of its failures have."""
    having = defaultdict(list)
    for place, group in enumerate(groups):
        for trait, number in Counter(trait for each in group for trait in set(traits_of(each))).items():
            if 2 * number > len(group):
                having[trait].append(place)
    leader = list(range(len(groups)))
    for places in (each for each in having.values() if len(each) >= least):
        old = {leader[place] for place in places}
        leader = [min(old) if each in old else each for each in leader] if len(old) > 1 else leader
    joined: dict[int, _Group] = defaultdict(list)
    for place, group in zip(leader, groups, strict=True):
        joined[place] += group
    return list(joined.values())


def _symptoms(failure: Failure) -> Iterator[Hashable]:
    if failure.fault_of_the_line:
        yield failure.fault_of_the_line
        return
    yield "test", failure.topic, failure.test
    got, wanted = _ERROR_REPLY.match(failure.gist), _ERROR_CODE.match(failure.rows.get("expected", ""))
    yield ("confuses", got[1], wanted[0]) if got and wanted else ("gist", failure.gist)


def _subjects(failure: Failure) -> Iterator[Hashable]:
    if failure.fault_of_the_line:
        return
    words = (each for each in failure.test.split("-") if not _EVERYDAY_WORDS.fullmatch(each))
    yield from (("word", failure.topic, word) for word in words)
    names = (*failure.labels, *_NAMED.findall(_SOURCE.sub("", without_device(failure.message))))
    yield from (("name", name) for name in names if not _EVERYDAY_LABELS.fullmatch(name))
    if failure.gist.startswith(("sent other bytes", "sent bytes that nothing")):
        yield "sends wrongly"
    if status := _STATUS.match(failure.gist):
        yield from (("status", flag) for flag in status[1].split("|"))
    if duration := _DURATION.match(failure.gist):
        yield "duration", duration[1]
    if _EVENT_COUNT.search(failure.gist):
        yield "event counter"
    if query := _QUERY.search(failure.gist):
        yield "request", query[0]
    if "(device busy)" in failure.gist:
        yield "busy"
    if register := _CONTROL_REGISTER.search(without_device(failure.message)):
        yield "register", register[1], register[1] in _EVERYDAY_REGISTERS and failure.topic
    if not _WRONG_VALUE.match(failure.gist):
        yield "state", _OCCASION.split(failure.gist)[0]
    sent = _REQUEST_KIND.match(_without_mbap(failure.rows.get("sent", "")))
    if (kind := "".join(sent.groups("")) if sent else "") not in _EVERYDAY_REQUESTS:
        yield "request", kind


def _without_mbap(sent: str) -> str:
    """From the unit on, if it is a Modbus TCP frame. An RTU frame can begin alike, but ends in its CRC."""
    if not (found := _MBAP_FRAME.fullmatch(sent)):
        return sent
    frame = bytes.fromhex(found["shown"])
    is_as_long = int(found["total"] or len(frame)) == UNCOUNTED + int.from_bytes(frame[UNCOUNTED - 2 : UNCOUNTED])
    return sent[3 * UNCOUNTED :] + " 00 " if is_as_long and crc16(frame[:-2]) != frame[-2:] else sent


def _manners(failure: Failure) -> Iterator[Hashable]:
    if failure.fault_of_the_line:
        return
    got = _ERROR_REPLY.match(failure.gist)
    if failure.rows.get("expected") == "silence" or ", damaged" in failure.gist:
        yield "answers"
    elif not got and _ERROR_CODE.match(failure.rows.get("expected", "")) and not failure.gist.startswith(_SILENT):
        yield "accepts"
    elif _WRONG_VALUE.match(failure.gist):
        yield "wrong value", bool(_BIT_TABLE.search(failure.check + failure.message.partition("\n")[0]))
    elif got:
        yield "gave", got[1]
    elif failure.gist.startswith(_SILENT):
        yield "silent"


def _manners_in_a_topic(failure: Failure) -> Iterator[Hashable]:
    yield from ((failure.topic, manner) for manner in _manners(failure))


def _with_walks_placed(groups: list[_Group]) -> list[_Group]:
    """A check that mixes all kinds of request fails for many defects, so it joins a large or similar cause."""
    walks = [group for group in groups if all(_MIXES.search(each.test) for each in group)]
    placed = [group for group in groups if group not in walks]
    for walk in walks:
        manners = {manner for each in walk for manner in _manners(each)}
        alike = (it for it in placed if len(it) > _MANY_CHECKS or any(manners & {*_manners(each)} for each in it))
        if group := max(alike, key=len, default=None):
            group += walk
        else:
            placed.append(walk)
    return placed


def _described(group: _Group) -> Found:
    # If only a few registers fail their plainest checks, that says more than the block request that met them.
    by_test = ([each for each in group if each.test == test and not each.fault_of_the_line] for test in _OF_A_REGISTER)
    telling = next((each for each in by_test if 0 < len(each) <= _MANY_PLACES), group)
    shown = min(telling, key=lambda each: (bool(_MIXES.search(each.test)), each.length))
    limits: dict[int, int] = {}
    for row in (row for each in group for row in _LIMITS.findall(each.message)):
        for code, limit in (map(int, pair) for pair in re.findall(r"(\d{1,5}): (\d{1,5})", row)):
            limits[code] = min(limit, limits.get(code, limit))
    message = _LIMITS.sub(f"\n{limits_line(limits)}", shown.message)
    return Found(message, [shown.check, *(each.check for each in group if each is not shown)])
