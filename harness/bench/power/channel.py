"""One output of a supply, with the devices that hang on it."""

from collections.abc import Callable, Mapping

from harness.bench.clock import Clock
from harness.bench.logbook import Event, Logbook
from harness.bench.power.supply import Levels, PowerSupply
from harness.errors import BenchError
from harness.testbed.schema import Power

_SETTLE_SECONDS = 15.0
_POLL_SECONDS = 0.1
_OFF_VOLTS = 1.0


class PowerChannel:
    def __init__(self, supply: PowerSupply, devices: Mapping[str, Power], clock: Clock, logbook: Logbook) -> None:
        first = next(iter(devices.values()))
        amps = [power.amps for power in devices.values()]
        volts = next((power.volts for power in devices.values() if power.volts), None)
        self.name = f"channel {first.channel} of {first.supply}"
        self.devices = list(devices)
        self.wanted = Levels(volts, sum(filter(None, amps)) if all(amps) else None)
        self.switched_on_at: float | None = None
        self._number = first.channel
        self.off_seconds = max(power.off_ms for power in devices.values()) / 1000
        self._supply = supply
        self._clock = clock
        self._logbook = logbook
        self._off_since: float | None = None
        self._found: tuple[bool | None, Levels] | None = None

    def is_on(self) -> bool | None:
        return self._supply.is_on(self._number)

    def levels(self) -> Levels:
        return self._supply.levels(self._number)

    def measure_volts(self) -> float | None:
        return self._supply.measure_volts(self._number)

    def prepare(self) -> None:
        """Sets the levels, and switches on if it is known to be off."""
        was_on = self._remember()
        self._supply.set_levels(self._number, self.wanted)
        if was_on is False:
            self.on()

    def on(self) -> None:
        if self._remember() is False and self._off_since is None:
            self._off_since = self._clock.now()  # it may have gone off only just now
        if self._off_since is not None:
            self._clock.sleep(self._off_since + self.off_seconds - self._clock.now())
        self._supply.set_levels(self._number, self.wanted)
        self._supply.switch(self._number, True)
        self._off_since, self.switched_on_at = None, self._clock.now()
        self._logbook.add(Event(self._clock.now(), f"{self.name} switched on"))
        least = 0.9 * (self.wanted.volts or 0)
        self._confirm(
            True, lambda volts: volts >= least, "check for a short, and raise amps if the limit holds it down"
        )

    def off(self) -> None:
        self._remember()
        self._off_since = self._clock.now()
        self._supply.switch(self._number, False)
        self._confirm(False, lambda volts: abs(volts) < _OFF_VOLTS, "check for a second source of power")
        self._off_since = self._clock.now()
        self._logbook.add(Event(self._clock.now(), f"{self.name} is off"))

    def put_back(self) -> None:
        if self._found is None:
            return
        was_on, levels = self._found
        if was_on is False:
            self.off()  # first, since the old voltage may not suit these devices
        elif self._off_since is not None:
            self.on()
        self._supply.set_levels(self._number, levels)
        self._found = None

    def _remember(self) -> bool | None:
        on = self.is_on()
        self._found = self._found or (on, self.levels())
        return on

    def _confirm(self, on: bool, reached: Callable[[float], bool], cure: str) -> None:
        deadline = self._clock.now() + _SETTLE_SECONDS
        while True:
            state, volts = self.is_on(), self.measure_volts()
            if state in (on, None) and (volts is None or reached(volts)):
                return
            if self._clock.now() > deadline:
                wanted, other = ("on", "off") if on else ("off", "on")
                found = f"reads {volts:g} V; {cure}" if state in (on, None) else f"reports {other}; check the supply"
                raise BenchError(f"{self.name} was switched {wanted}, and {_SETTLE_SECONDS:g} s later it {found}")
            self._clock.sleep(_POLL_SECONDS)
