"""The harness at the far end of a port that speaks first or not at all: a master, a text or a non-procedure port."""

from collections.abc import Sequence
from functools import cached_property

from harness._moved import with_released_attributes
from harness.bench._undo import Leftover, Record
from harness.drivers._driver import Driver, Probe
from harness.drivers._observer import Between
from harness.drivers.host_link._control_registers import ControlRegisters, control_registers_of
from harness.drivers.host_link._plc import console_of
from harness.errors import DeviceFault
from harness.protocols.framing import FRAMERS, Framer
from harness.safety._history import Claim
from harness.traffic.exchange import Exchange

_ANYTHING = 4096


@with_released_attributes
class IndirectPort(Driver):
    """A port that is worked through another port of its device."""

    @property
    def probe_port(self) -> Driver:
        return console_of(self.endpoint, self.rack)

    @cached_property
    def control_registers(self) -> ControlRegisters:
        return ControlRegisters(self.endpoint, self.rack)

    def finish_for_now(self) -> None:
        """Its next check lets pass whatever came before."""
        self.finish()

    def prepare(self) -> None:
        control_registers_of(self.endpoint, self.rack)

    def probe(self) -> Probe:
        self.in_touch = True
        return Probe(Exchange(self.endpoint.port.bus, self.endpoint.id, "", b""), recognised=True)

    def put_back(self, record: Record, claim: Claim | None = None) -> Leftover | None:
        return self.control_registers.put_back(record, claim)


class Peer(IndirectPort):
    textual = False
    prompted_at = 0.0  # when the device was last told to send

    def prepare(self) -> None:
        super().prepare()
        self.last = None

    def start_afresh(self) -> None:
        """Lets pass what the device sent before this check took over."""
        self.line.start_afresh()

    def say(self, data: bytes, what: str) -> None:
        self._say(self._exchange(what, data, awaits_reply=False))

    def hear(self, what: str, seconds: float, length: int = _ANYTHING) -> bytes:
        self.last = exchange = self._exchange(what, b"", awaits_reply=True)
        self.line.listen(exchange, seconds, length)
        exchange.answered = f"{len(exchange.reply)} bytes" if exchange.reply else ""
        return exchange.reply

    def expect_sent(self, permitted: Sequence[bytes], what: str, after: float = 0.0) -> int:
        """Requires one of the frames, which are of one length. Returns which it was."""
        frames = [self.line.without_turnaround(frame) for frame in permitted]
        heard = self.hear(what, after + self.patience, len(frames[0]))
        if heard not in frames:
            assert self.last
            raise self.fault(f"{'sent other bytes for' if heard else 'did not send'} {what}", self.last.show(frames[0]))
        return frames.index(heard)

    def expect_quiet(self, when: str, seconds: float | None = None) -> None:
        if self.hear(f"nothing {when}", self.response_time if seconds is None else seconds):
            raise self.fault(f"sent {when}", "nothing")

    @property
    def first_heard(self) -> Between:
        """When the bytes that were last heard began to be sent."""
        assert self.last and self.last.reply_at is not None
        if self.last.was_waiting:  # the console's reply may have kept the harness from listening
            return Between(self.prompted_at, self.last.reply_at)
        chunk = len(self.last.chunks[0].data)
        earliest = self.last.reply_at - self.uncertainty - chunk * self.endpoint.bus.character_time
        return Between(earliest, self.last.reply_at)

    @property
    def last_heard(self) -> Between:
        """When they ended. A pty hands them over at once, and a device that keeps to its rate ends later."""
        assert self.last
        start, wire_time = self.first_heard, len(self.last.reply) * self.endpoint.bus.character_time
        return Between(start.earliest, start.latest + wire_time)

    def _exchange(self, what: str, data: bytes, *, awaits_reply: bool) -> Exchange:
        return Exchange(self.endpoint.port.bus, self.endpoint.id, what, data, self.textual, awaits_reply)

    def _blame(self, exchange: Exchange) -> DeviceFault:
        return self.fault(f"sent bytes that nothing called for, after {exchange.asked}", "nothing more", exchange)


class MasterPeer(Peer):
    """The harness as the slave of a Modbus master."""

    @property
    def framer(self) -> Framer:
        return FRAMERS[self.endpoint.port.encoding]

    def expect_request(self, station: int, *pdus: bytes, after: float = 0.0) -> int:
        frames = [self.framer.encode(station, pdu) for pdu in pdus]
        return self.expect_sent(frames, f"the request with function {pdus[0][0]:02X}H", after)

    def reply(self, station: int, pdu: bytes) -> None:
        self.say(self.framer.encode(station, pdu), f"a reply with function {pdu[0]:02X}H")
