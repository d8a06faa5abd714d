"""Defects of a host link port that come from how firmware is written: buffers, counters, parsers and leftover state."""

import re
from collections.abc import Callable
from contextlib import suppress
from itertools import count

from harness.catalog.host_link import Place
from harness.protocols.host_link import BAD_COMMAND, COMMAND_END, Format, is_error
from harness.sim.defects._host_link_patches import any_link, hears, numbered, renders, serial_link
from harness.sim.defects.defect import Defect, Patch, Sound, wraps
from harness.sim.devices._host_link import Refused
from harness.sim.ports._host_link import HostLinkPort

_XOFF = "\x13"


def _hang(port: HostLinkPort, condition: bool = True) -> None:
    port.device.awake &= not condition


def _hangs_on(condition: Callable[[str], object]) -> Patch:
    return wraps("receive", lambda port, sound, line: _hang(port) if condition(line) else sound(line))


def _takes_in(edit: Callable[[bytes], bytes]) -> Patch:
    return wraps("take_in", lambda _, sound, data: sound(edit(data)))


def _frames(edit: Callable[[bytes], bytes]) -> Patch:
    return wraps("frame", lambda _, sound, reply: edit(sound(reply)))


def _parses(edit: Callable[[Format, str], str]) -> Patch:
    return wraps("logic.parse", lambda _, sound, form, words: sound(form, [edit(form, word) for word in words]))


def _after(edit: Callable[[str, str, str], str]) -> Patch:
    """Acts on what `edit` makes of the previous command, its reply and the present command."""

    def patch(port: HostLinkPort) -> None:
        previous = ["", ""]

        def respond(_: HostLinkPort, sound: Sound, command: str) -> str:
            previous[:] = command, sound(edit(previous[0], previous[1], command))
            return previous[1]

        wraps("logic.respond", respond)(port)

    return patch


def _fails_in_a_run(pattern: str, length: int) -> Patch:
    """Leaves a command unanswered once that many in a row have matched."""

    def patch(port: HostLinkPort) -> None:
        run = count(1)

        def receive(_: HostLinkPort, sound: Sound, line: str) -> object:
            nonlocal run
            reply = sound(line)
            if not re.search(pattern, f"{line}>{reply}"):
                run = count(1)
            elif next(run) == length:
                return None
            return reply

        wraps("receive", receive)(port)

    return patch


def _overruns_its_buffer(port: HostLinkPort, sound: Sound, line: str) -> object:
    size = 8 * port.logic.profile.operands["DM"].most
    _hang(port, len(line) > size)
    return sound(line) if port.device.awake else None


def _forgets_pieces(port: HostLinkPort, sound: Sound, data: bytes) -> None:
    port._buffer = b""
    sound(data)


def _keeps_one_piece(port: HostLinkPort, sound: Sound, data: bytes) -> None:
    if COMMAND_END not in data:
        port._buffer = b""
    sound(data)


def _skips_line_feed_only_at_once(data: bytes) -> bytes:
    return data.replace(b"\r\n", b"\r").replace(b"\n", b"?")


def _stale_suffix(previous: str, _: str, command: str) -> str:
    is_bare = re.fullmatch(r"RD DM\d+", command)
    return command + ".H" if is_bare and re.fullmatch(r"RD DM\d+\.H", previous) else command


def _stale_sign(previous: str, _: str, command: str) -> str:
    was_negative = re.fullmatch(r"WR .* -\d+", previous)
    return re.sub(r"^(WR \S+) (\d+)$", r"\1 -\2", command) if was_negative else command


def _stale_count(previous: str, _: str, command: str) -> str:
    found = re.match(r"RDS \S+ (\d+)", previous)
    return f"RDS {command[3:]} {found[1]}" if found and command.startswith("RD ") else command


def _stale_tail(previous: str, reply: str, command: str) -> str:
    return command + previous[len(command) :] if reply == BAD_COMMAND else command


def _octal(form: Format, word: str) -> str:
    return str(int(word, 8)) if form.base == 10 and re.fullmatch("0[0-7]+", word) else word


def _wraps_at(bits: int) -> Patch:
    def edit(form: Format, word: str) -> str:
        return str(int(word) % (1 << bits)) if form.bits < bits and form.base == 10 and word.isdecimal() else word

    return _parses(edit)


def _number_wraps(pattern: str, bits: int) -> Patch:
    def respond(_: HostLinkPort, sound: Sound, command: str) -> object:
        return sound(re.sub(pattern, lambda found: f"{found[1]}{int(found[2]) % (1 << bits)}", command))

    return wraps("logic.respond", respond)


def _stores_in_blocks(port: HostLinkPort, sound: Sound, name: str, place: Place, words: list[str]) -> object:
    if name == "WRS" and len(words) > 33 and words[0] == str(len(words) - 1) and len(words) <= place.most:
        with suppress(Refused):
            sound(name, place, ["32", *words[1:33]])
    return sound(name, place, words)


def _registers_one_by_one(_: HostLinkPort, sound: Sound, name: str, words: list[str]) -> None:
    try:
        sound(name, words)
    except Refused:
        with suppress(Refused):
            sound(name, words[:-1] or words)
        raise


def _read_shares_the_table(port: HostLinkPort, sound: Sound, place: Place, elements: int) -> object:
    if elements > 1 and (table := port.logic.monitors.get("MWS")):
        table[0] = place
    return sound(place, elements)


def _while_deselected(act: Callable[[HostLinkPort, str], object]) -> Patch:
    def receive(port: HostLinkPort, sound: Sound, line: str) -> object:
        return (None if port.is_open else act(port, line)) or sound(line)

    return wraps("receive", receive)


def _opens_on_any_cr(port: HostLinkPort, line: str) -> object:
    found = re.search(r".CR ?(\d\d)", line)
    return found and port.open(found[1])


DEFECTS = (
    Defect(
        "pieces-dropped",
        "a command that arrives in pieces loses its start",
        any_link,
        wraps("take_in", _forgets_pieces),
    ),
    Defect(
        "third-piece-overwrites",
        "a command may arrive in two pieces only",
        any_link,
        wraps("take_in", _keeps_one_piece),
    ),
    Defect(
        "late-line-feed-kept", "a late line feed is not ignored", any_link, _takes_in(_skips_line_feed_only_at_once)
    ),
    Defect("empty-line-hangs", "an empty junk line hangs it", any_link, _hangs_on(lambda line: not line)),
    Defect("nul-hangs", "a junk line with NUL hangs it", any_link, _hangs_on(lambda line: "\0" in line)),
    Defect("xoff-mutes", "XOFF in a junk line stops its replies", serial_link, _hangs_on(lambda line: _XOFF in line)),
    Defect("ff-ends-input", "FF in a junk line is the end of input", any_link, _hangs_on(lambda line: "\xff" in line)),
    Defect(
        "bit-7-stripped",
        "a junk line loses bit 7 and becomes a command",
        any_link,
        _takes_in(lambda data: bytes(byte & 0x7F for byte in data)),
    ),
    Defect(
        "overlong-line-hangs",
        "an overlong junk line overruns its buffer",
        any_link,
        wraps("receive", _overruns_its_buffer),
    ),
    Defect(
        "command-length-64-lost",
        "a command whose length fills a 64-byte buffer is lost",
        any_link,
        wraps("receive", lambda _, sound, line: None if len(line) == 63 else sound(line)),
    ),
    Defect(
        "command-length-256-empty",
        "a command length of 256 is taken for 0",
        any_link,
        wraps("receive", lambda _, sound, line: sound("" if len(line) == 256 else line)),
    ),
    Defect(
        "command-length-1024-cut",
        "a command whose length fills a 1024-byte block loses its last digit",
        any_link,
        wraps("receive", lambda _, sound, line: sound(line[:-1] if len(line) == 1024 else line)),
    ),
    Defect(
        "reply-length-128-cut",
        "a reply whose length fills a 128-byte buffer loses its LF",
        any_link,
        _frames(lambda frame: frame[:-1] if len(frame) == 128 else frame),
    ),
    Defect(
        "reply-length-256-lost",
        "a reply length of 256 is taken for 0",
        any_link,
        wraps("transmit", lambda _, sound, data, delay: len(data) == 256 or sound(data, delay)),
    ),
    Defect(
        "reply-length-1024-repeats",
        "a reply whose length fills a 1024-byte block gets its end twice",
        any_link,
        _frames(lambda frame: frame + b"\r\n" * (len(frame) == 1024)),
    ),
    Defect(
        "refusal-counter-wraps", "the 256th refusal in a long run is lost", any_link, _fails_in_a_run(r">E\d$", 256)
    ),
    Defect("registration-leaks", "a long run of registrations uses up memory", any_link, _fails_in_a_run("^MWS", 256)),
    Defect("stale-suffix", "a read that follows one in .H keeps the format", any_link, _after(_stale_suffix)),
    Defect("stale-sign", "a write that follows a negative one keeps the sign", any_link, _after(_stale_sign)),
    Defect("stale-count", "RD that follows RDS keeps the count", any_link, _after(_stale_count)),
    Defect("stale-tail", "a command that follows a refused one keeps its tail", any_link, _after(_stale_tail)),
    Defect(
        "stale-error",
        "MWR that follows E0 is refused too",
        any_link,
        _after(
            lambda _, reply, command: "QQ" if command == "MWR" and is_error(reply) and reply != BAD_COMMAND else command
        ),
    ),
    Defect("value-octal", "a value with leading zeros is octal", any_link, _parses(_octal)),
    Defect("count-octal", "a count with leading zeros is octal", any_link, hears(r"^(RDS \S+) 0+10$", r"\1 8")),
    Defect("value-overflows-32-bits", "a 16-bit value overflows at 32 bits into range", any_link, _wraps_at(32)),
    Defect("value-overflows-64-bits", "a value overflows at 64 bits into range", any_link, _wraps_at(64)),
    Defect("number-overflows", "a cell's number overflows at 32 bits", any_link, _number_wraps(r"^(RD DM)(\d+)$", 32)),
    Defect("count-overflows", "a count overflows at 16 bits", any_link, _number_wraps(r"^(RDS \S+ )(\d+)$", 16)),
    Defect(
        "value-ends-at-letter",
        "a malformed decimal value ends at its first letter",
        any_link,
        _parses(lambda form, word: re.sub(r"(?<=\d)[A-Z].*", "", word) if form.base == 10 else word),
    ),
    Defect(
        "bare-sign-is-zero",
        "a malformed value of a sign alone is 0",
        any_link,
        _parses(lambda _, word: "0" if word in ("+", "-") else word),
    ),
    Defect(
        "minus-zero-is-minimum",
        "minus zero is stored as the sign bit",
        any_link,
        _parses(lambda form, word: str(form.values.start) if word == "-0" else word),
    ),
    Defect(
        "number-ends-at-letter", "a malformed number ends at a letter", any_link, hears(r"^(RD DM\d+)[A-Z]$", r"\1")
    ),
    Defect("name-by-prefix", "a malformed command is known by its start", any_link, hears(r"^(\?K)\w+", r"\1")),
    Defect(
        "hex-digit-table", "the hex digit D is sent as B", any_link, renders(Format.H, lambda it: it.replace("D", "B"))
    ),
    Defect(
        "power-of-ten-digit",
        "a value that is a power of ten loses its carry digit",
        any_link,
        renders(Format.D, lambda text: re.sub("01(0{4,})$", lambda found: "00:" + found[1][1:], text)),
    ),
    Defect(
        "long-write-half-done",
        "a long write that is refused for its last value stores its first block",
        any_link,
        wraps("logic.access", _stores_in_blocks),
    ),
    Defect(
        "refused-table-half-registered",
        "a refused registration leaves its first entries in the monitor table",
        any_link,
        wraps("logic.register", _registers_one_by_one),
    ),
    Defect(
        "read-spoils-monitor",
        "MWR that follows RDS shows its cell",
        any_link,
        wraps("logic.read", _read_shares_the_table),
    ),
    Defect(
        "deselected-registers",
        "it registers the monitor table of another station's session",
        numbered,
        _while_deselected(lambda port, line: line.startswith("MWS") and port.logic.respond(line) and None),
    ),
    Defect(
        "deselected-overruns",
        "a long command in another station's session hangs it",
        numbered,
        _while_deselected(lambda port, line: _hang(port, len(line) > 256)),
    ),
    Defect(
        "deselected-finds-cr",
        "the operand CR in another station's session opens it",
        numbered,
        _while_deselected(_opens_on_any_cr),
    ),
    Defect(
        "station-last-digit",
        "it ignores the tens digit of a station number",
        numbered,
        wraps("open", lambda _, sound, number: sound(number and f"0{number[1]}")),
    ),
)
