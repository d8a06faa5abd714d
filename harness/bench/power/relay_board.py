"""A relay board that speaks Modbus RTU, with a coil for each channel."""

from functools import partial

from harness.bench.clock import Clock
from harness.bench.line import Line, Listening, UnexpectedBytes
from harness.bench.logbook import Logbook
from harness.bench.power.supply import PowerSupply
from harness.bench.wire import SerialWire
from harness.errors import BenchError
from harness.protocols.framing import RtuFramer
from harness.protocols.modbus import Malformed, Read, Request, Table, WriteOne
from harness.testbed.schema import Bus, Supply
from harness.traffic.exchange import Exchange

_RESPONSE_SECONDS = 1.0


class RelayBoard(PowerSupply):
    def __init__(self, name: str, supply: Supply, clock: Clock) -> None:
        self._name = name
        self._supply = supply
        self._clock = clock
        self._line: Line | None = None

    def switch(self, channel: int, on: bool) -> None:
        self._call(WriteOne.of(Table.COILS, self._supply.first_coil + channel - 1, on != self._supply.normally_closed))

    def is_on(self, channel: int) -> bool:
        # From the first coil and in whole bytes, since simple boards take no other read and fill the spare bits.
        first, count = self._supply.first_coil, -(-channel // 8) * 8
        try:
            coils = self._call(Read(Table.COILS, first, count))
        except _Refused:
            coils = self._call(Read(Table.COILS, first, channel))
        return bool(coils[channel - 1]) != self._supply.normally_closed

    def close(self) -> None:
        if self._line:
            self._line.close()
        self._line = None

    def _call(self, request: Request) -> tuple[int, ...]:
        supply, framer = self._supply, RtuFramer()
        if not self._line:
            settings = {"port": supply.port, "baud": supply.baud or 9600, "framing": supply.framing}
            bus = Bus.model_validate({"interface": "rs485-2w", **settings})
            self._line = Line(
                self._name, bus, SerialWire(f"of supply {self._name}", bus, supply.port or ""), self._clock, Logbook()
            )
        exchange = Exchange(self._name, self._name, str(request), framer.encode(supply.station, request.pdu))
        failed = f"supply {self._name} did not take {request}; check its port, baud, framing, station and first_coil"
        try:
            self._line.exchange(exchange, Listening(_RESPONSE_SECONDS, partial(framer.reply_length, exchange.sent)))
            station, pdu = framer.decode(exchange.reply)
            if (station, pdu[0]) != (supply.station, request.function):
                raise _Refused(f"{failed}\n{exchange.evidence()}")
            return request.decode_reply(pdu)
        except (Malformed, UnexpectedBytes):
            raise BenchError(f"{failed}\n{exchange.evidence()}") from None


class _Refused(BenchError):
    pass
