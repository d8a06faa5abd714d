"""The harness as host of one KV PLC. No write leaves without leave from the testbed and a saved old value."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, overload

from harness.bench._undo import Leftover, Record
from harness.bench.line import Listening, Pause
from harness.bench.logbook import Event
from harness.catalog.hardware import Mode
from harness.catalog.host_link import PROGRAMMED, Place
from harness.catalog.sources import Source
from harness.drivers._driver import Driver, Probe, RackAccess, cited
from harness.errors import BenchError, CannotRun, DeviceFault
from harness.protocols import host_link
from harness.protocols.host_link import CLOSED, COMMAND_END, NO_COMMENT, OK, OPENED, described, is_error
from harness.protocols.modbus import Malformed
from harness.restore._host_link import HostLinkKeeper
from harness.restore._values import SavedValues
from harness.safety._history import Claim
from harness.testbed.endpoints import Endpoint
from harness.traffic.exchange import Exchange

_MODE_CHANGE_SECONDS = 10.0  # the manuals give no time for it
_ONLY_ASKS = re.compile(r"(C[RQ]|\?[KME]|RD[SEC]?|M[BW]R|URD)( .*)?", re.IGNORECASE)
_PLAIN_WRITE = re.compile(r"(WR[SE]?|STS?|RSS?) (DM|EM|FM|ZF|W|MR|LR|B)[0-9].*", re.IGNORECASE)
_COMMENT_TRIES, _COMMENT_PAUSE = 5, 0.5  # the manuals say to try again, and not how often
_JUNK_LETTERS = frozenset(b"QK")  # no command that changes anything can be made of these
_USUAL_REPLY = re.compile(rb"(OK|E\d|[-+ ,\d]+)\r\n")  # in which no other master's command can hide
_REPLY_LIKE = re.compile(rb"(CC|CF|OK|E\d|\d\d)[ \d]*[\r\n]", re.IGNORECASE)


class Plc(Driver):
    def __init__(self, endpoint: Endpoint, rack: RackAccess) -> None:
        super().__init__(endpoint, rack)
        self.profile = endpoint.host_link
        self.program = endpoint.program
        self.keeper = HostLinkKeeper(self)
        # Until this PLC is selected, any on the line may be the one that answers.
        self._slowest = max(each.device.response_ms for each in self.bench.layout.on_bus(endpoint.port.bus)) / 1000
        self.opening = "CR" if endpoint.station is None else f"CR {endpoint.station:02}"

    def locate(self, where: str | Place) -> Place:
        return self.profile.locate(where.strip().upper()) if isinstance(where, str) else where

    @overload
    def read(self, where: str | Place) -> Any: ...

    @overload
    def read(self, where: str | Place, count: int) -> list[Any]: ...

    def read(self, where: str | Place, count: int | None = None) -> Any:
        """One value, or a list of any length. T, C, CTH and CTC give their contact, current and preset."""
        place = self.locate(where)
        if count is None:
            return self.decode(self.call(f"RD {place}"), place, 1)[0]
        parts = ((place.after(at), min(place.most, count - at)) for at in range(0, count, place.most))
        return [value for part, size in parts for value in self.decode(self.call(f"RDS {part} {size}"), part, size)]

    def write(self, where: str | Place, values: int | Sequence[int]) -> None:
        place = self.locate(where)
        listed = [int(each) for each in ([values] if isinstance(values, int) else values)]
        form = place.format
        if wrong := [value for value in listed if value not in form.values]:
            raise ValueError(f"{wrong[0]} does not fit {place}; use another suffix: .U, .S, .D or .L")
        self.keeper.guard_cells(place, len(listed))
        for at in range(0, len(listed), place.most):
            words = list(map(form.spell, listed[at : at + place.most]))
            head = f"WR {place}" if len(listed) == 1 else f"WRS {place.after(at)} {len(words)}"
            self.do(f"{head} {' '.join(words)}")

    @property
    def running(self) -> bool:
        if (reply := self.call("?M")) not in ("0", "1"):
            raise self.fault("reports a mode that does not exist", "0 or 1")
        return reply == "1"

    def set_running(self, running: bool) -> None:
        self.do(f"M{running:d}")
        if not self.eventually(lambda: self.running == running, _MODE_CHANGE_SECONDS):
            raise self.fault(f"took M{running:d} and did not change its mode", f"{running:d}")

    def error_number(self) -> int:
        if not re.fullmatch("[0-9]{3}", reply := self.call("?E")):
            raise self.fault("sent a malformed error number", "three digits")
        return int(reply)

    def ask_for_comment(self, command: str) -> str | None:
        """The reply to RDC, for a cell that should have a comment.

        E6 also comes under load and during a write in RUN mode (host link reference 8-32, 8-36), so it is asked again.
        """
        reply, tries = self.ask(command), 1
        while reply == NO_COMMENT and tries < _COMMENT_TRIES:
            self.wait(_COMMENT_PAUSE)
            self.bench.logbook.add(Event(self.clock.now(), f"E6 may mean a busy PLC, so {command} is sent again"))
            reply, tries = self.ask(command), tries + 1
        return reply

    def do(self, command: str) -> None:
        """A command that must be answered with OK."""
        if self.call(command) != OK:
            raise self.fault(f"did not confirm {shortened(command)}", OK)

    def call(self, command: str) -> str:
        """The reply to a command that must be accepted."""
        reply = self.ask(command)
        if reply is None or is_error(reply):
            verb = "did not answer" if reply is None else f"gave {described(reply)} to"
            fault = self.fault(f"{verb} a valid command: {shortened(command)}", "a normal reply")
            raise cited(fault, self._source_of_frames()) if self.bench.logbook.rests_on_testbed else fault
        return reply

    def ask(self, command: str, *, ending: bytes = COMMAND_END) -> str | None:
        """The reply to any command, or None for silence. The link is opened first if it is not."""
        self.open_link()
        return self.send(command, ending=ending)

    def send(
        self,
        command: str,
        *,
        reply_due: bool = True,
        ending: bytes = COMMAND_END,
        must_refuse: bool = False,
        pause: Pause | None = None,
    ) -> str | None:
        """Like `ask`, with the link as it happens to be.

        `must_refuse`: it is sent only to see it refused, so it is not sent to a cell past the end that answers a read.
        """
        if not (command.isascii() and command.isprintable()):
            raise ValueError(f"{command!r} is not one line of ASCII; send one command at a time")
        landing_search, sent = self.keeper.admit(command, must_refuse=must_refuse)
        was_open = self.line.selected == self.endpoint.id

        def repeat() -> bool:
            if was_open:
                self.open_link()
            return self.send(command, reply_due=reply_due, ending=ending, pause=pause) is not None or not reply_due

        if command.upper().startswith(("CR", "CQ")):
            self.line.selected = None
        exchange, listening = self._exchange(command, ending), self._listening(reply_due)
        only_asks = bool(_ONLY_ASKS.fullmatch(command))
        is_harmless = only_asks or (_PLAIN_WRITE.fullmatch(command) and not (must_refuse or landing_search))
        self._remember(exchange, repeat if is_harmless else None, writes=not only_asks)
        self._transact(exchange, listening, pause)
        if exchange.extra or not _USUAL_REPLY.fullmatch(exchange.reply):
            self.rack.watch.inspect(exchange)
        if landing_search and exchange.reply and not is_error(exchange.reply.strip().decode("latin-1")):
            exchange.aftermath = landing_search.search(sent)
        try:
            reply = host_link.decode_reply(exchange.reply) if exchange.reply else None
            if reply and not (reply.isascii() and reply.isprintable()) and not command.upper().startswith("RDC"):
                raise Malformed("it holds a byte that is no text")
        except Malformed as error:
            raise self._garbled(self._malformed(error), exchange, exchange.reply + exchange.extra) from None
        exchange.answered = self._explained(command, reply)
        self.last_change = self.last_change if only_asks or command.startswith(("CR", "CQ")) else exchange
        self.last_unusual = exchange if reply is None or is_error(reply) else None
        self._require_tidy(exchange, listening)
        if command == "CQ" and reply == CLOSED:
            self.line.selected = ""
        return reply

    def send_junk(self, line: bytes) -> bytes:
        """Sends a line that is no command, and returns all that comes in the response time: none or many replies."""
        seven_bits = bytes(byte & 0x7F for byte in line)
        if COMMAND_END in seven_bits or set(re.sub(rb"[^A-Za-z]", b"", seven_bits)) - _JUNK_LETTERS:
            raise ValueError("a PLC could find a command in this junk; use no CR, and no letter but Q and K")
        self.call("?K")  # an empty line may make it repeat its last command
        asked = f"junk {shortened(repr(line)[1:])}"
        exchange = Exchange(self.endpoint.port.bus, self.endpoint.id, asked, line + COMMAND_END, textual=True)
        self._remember(exchange, None, writes=False)
        self._transact(exchange, self._listening(reply_due=False))
        if exchange.reply:
            self.line.hold(self.response_time)
            self.line.settle_quietly()
        self.rack.watch.inspect(exchange)
        return exchange.reply + exchange.extra

    def decode(self, reply: str, place: Place, count: int) -> list[Any]:
        decoder = host_link.decode_timers if place.operand.name in PROGRAMMED else host_link.decode_values
        try:
            return list(decoder(reply, place.format, count))
        except Malformed as error:
            raise self._malformed(error) from None

    def open_link(self) -> str | None:
        """Takes the line over from whichever PLC has it. Returns the reply to CR, if one had to be sent."""
        if not self.profile.serial or self.line.selected == self.endpoint.id:
            return None
        self.close_link()
        reply = self.send(self.opening)
        if reply not in (OPENED, self.opening.replace("CR", OPENED)):
            raise self.fault(f"did not confirm {self.opening}", OPENED)
        self.line.selected = self.endpoint.id
        return reply

    def close_link(self) -> None:
        """Leaves no PLC on the line selected."""
        # Noise in a PLC's buffer spoils the first CQ. On RS-232 an error also means that it was closed already.
        for _ in range(2):
            if self.line.selected == "":
                return
            with self.tolerant(), suppress(DeviceFault):
                if self.send("CQ", reply_due=bool(self.line.selected)) is None:
                    break
        self.line.selected = ""

    def probe(self) -> Probe:
        self.line.start_afresh()
        if self.profile.serial:
            self.line.selected = None
            self.close_link()
            self.line.selected = None
        exchange = self._exchange(self.opening if self.profile.serial else "?K", COMMAND_END)
        self._transact(exchange, self._listening(reply_due=True))
        self.rack.watch.inspect(exchange)
        if self.profile.serial and exchange.reply.startswith(OPENED.encode()):
            self.line.selected = self.endpoint.id
        exchange.answered = "it answers" if exchange.reply else ""
        return Probe(exchange, bool(_REPLY_LIKE.search((exchange.reply + exchange.extra)[:32])))

    def still_answers(self) -> bool:
        if self.profile.serial and self.line.selected != self.endpoint.id:
            return self.probe().recognised
        return self.send("?K") is not None

    def identify(self) -> dict[str, str]:
        return {"model code": self.call("?K")}

    def break_off(self, start: bytes) -> None:
        self.keeper.admit(start.decode("latin-1"))
        super().break_off(start)

    def put_back(self, record: Record, claim: Claim | None = None) -> Leftover | None:
        with self.tolerant():
            return self.keeper.put_back(record, claim)

    def saved_values(self, record: Record, claim: Claim) -> SavedValues | None:
        return self.keeper.saved_values(record, claim)

    def prepare_for_power_loss(self) -> None:
        self.keeper.prepare_for_power_loss()

    def leave(self) -> None:
        with suppress(BenchError):
            if self.in_touch and self.line.selected == self.endpoint.id:
                self.close_link()

    def _exchange(self, command: str, ending: bytes) -> Exchange:
        sent = command.encode("ascii") + ending
        return Exchange(self.endpoint.port.bus, self.endpoint.id, shortened(command), sent, textual=True)

    def _listening(self, reply_due: bool) -> Listening:
        own = self.line.selected == self.endpoint.id
        within = self.response_time if own else self._slowest
        # Host link ends its frames by CR, so the silence serves only to lay stray bytes to the right command.
        after_silence = self.restoring or not (own and self.bench.in_shared_batch)
        return Listening(within, host_link.reply_length, reply_due, after_silence)

    def _explained(self, command: str, reply: str | None) -> str:
        if command == "?E" and reply and re.fullmatch("[0-9]{3}", reply):
            return f"{reply} ({({0: 'no error', **self.profile.error_numbers}).get(int(reply), 'not in the manual')})"
        return "silence" if reply is None else shortened(described(reply))

    def _malformed(self, error: Malformed) -> DeviceFault:
        assert self.last
        hint = self._turnaround_hint(self.last.reply)
        fault = self.fault(f"sent a malformed reply to {self.last.asked}: {error}{hint}")
        return cited(fault, self._source_of_frames())

    def _source_of_frames(self) -> Source | None:
        return self.profile.source("frames")


def console_of(endpoint: Endpoint, rack: RackAccess) -> Plc:
    """The host link port of the same PLC."""
    if not (ports := rack.bench.layout.ports_of(endpoint.device_name, Mode.HOST_LINK)):
        raise CannotRun(f"needs a host-link port on {endpoint.device_name}")
    plc = rack.neighbour(ports[0])
    assert isinstance(plc, Plc)
    return plc


def shortened(text: str) -> str:
    return text if len(text) <= 80 else f"{text[:76]} ..."
