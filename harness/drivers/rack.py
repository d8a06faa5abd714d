"""Hands out drivers whose devices are powered and answering, and remembers what is out of reach."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from harness.bench.bench import Bench
from harness.bench.power.channel import PowerChannel
from harness.bench.undo import Saved, Unrestored
from harness.catalog.hardware import Interface, Mode
from harness.catalog.memory import Hazard
from harness.drivers.choice import driver_class
from harness.drivers.driver import Driver, Probe
from harness.drivers.host_link import Plc
from harness.drivers.panel import Panel
from harness.drivers.silence import explain_silence
from harness.errors import BenchError, CannotRun, DeviceFault
from harness.testbed.endpoints import Endpoint

_PROBES = 3
_POLL_SECONDS = 0.1


class NotRun(CannotRun):
    """The bench error behind this has been reported once already."""


class Rack:
    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.layout = bench.layout
        self._drivers: dict[str, Driver] = {}
        self._in_use: dict[str, Driver] = {}
        self._prepared: set[str] = set()
        self._has_answered: set[str] = set()
        self._lost: dict[str, BenchError] = {}
        self._reported: set[BenchError] = set()

    def ready(self, endpoint: Endpoint) -> Driver:
        """The driver for a check of `endpoint`. Each bench error is raised once; after that, NotRun is."""
        try:
            return self.reach(endpoint)
        except BenchError as error:
            if error in self._reported:
                raise NotRun(f"not run: {str(error).splitlines()[0]}") from None
            self._reported.add(error)
            raise
        except DeviceFault as fault:  # it could not be prepared, and would fail each of its checks alike
            self._lost[endpoint.id] = lost = BenchError(str(fault))
            self._reported.add(lost)
            raise

    def reach(self, endpoint: Endpoint) -> Driver:
        driver = self.driver(endpoint)
        if endpoint.id not in self._in_use or not driver.in_touch:
            self._guarded(endpoint.id, driver.prepare)
        if not driver.in_touch:
            self._guarded(endpoint.id, lambda: self._get_in_touch(driver))
        self._in_use[endpoint.id] = driver
        return driver

    def neighbour(self, endpoint: Endpoint) -> Driver:
        """The driver of a port that a check of another one needs. If it is out of reach, that check is not run."""
        try:
            return self.ready(endpoint)
        except BenchError as error:
            self._reported.discard(error)  # its own checks report it
            raise NotRun(f"not run: {str(error).splitlines()[0]}") from None

    def console(self, endpoint: Endpoint) -> Plc:
        """The host link port of the same PLC."""
        if not (ports := self.layout.ports_of(endpoint.device_name, Mode.HOST_LINK)):
            raise CannotRun(f"needs a host-link port on {endpoint.device_name}")
        plc = self.neighbour(ports[0])
        assert isinstance(plc, Plc)
        return plc

    def panel(self, endpoint: Endpoint) -> Panel:
        """The control relays and memory of a KV Nano's port."""
        self.console(endpoint)
        endpoint.permissions.require([Hazard.SETTINGS])
        return Panel(endpoint, self)

    def end_check(self) -> tuple[DeviceFault | BenchError | None, list[Unrestored]]:
        """Lets the lines settle and puts everything back. Returns what went wrong with each."""
        trouble: DeviceFault | BenchError | None = None
        for driver in list(self._in_use.values()):
            try:
                driver.finish()
            except (DeviceFault, BenchError) as error:
                trouble, driver.in_touch = trouble or error, False
        self.bench.logbook.begin_section("putting back")
        unrestored = self.bench.undo.unwind(self._put_back)
        self._in_use.clear()
        return trouble, unrestored

    def close(self) -> list[str]:
        """Leaves the bench as it was found. Returns what could not be put back."""
        unrestored = [str(each) for each in self.end_check()[1] + self.bench.undo.unwind(self._put_back, lasting=True)]
        for driver in self._drivers.values():
            driver.leave()
        unrestored += self.bench.put_power_back()
        self.bench.close()
        return unrestored

    def switchable(self, endpoint: Endpoint) -> PowerChannel:
        """The channel of a device, if every device on it allows switching."""
        power = endpoint.device.power
        if power is None:
            raise CannotRun(f"needs a power entry on {endpoint.device_name}")
        for name in self.layout.on_channel(power.supply, power.channel):
            self.layout.of_device(name)[0].permissions.require([Hazard.POWER])
        self._guarded(f"supply {power.supply}", lambda: self.bench.channel(power))
        return self.bench.channel(power)

    def power_cycle(self, driver: Driver) -> int:
        """Cycles a device and those on its channel. Returns how many requests it took to see it back."""
        channel = self.switchable(driver.endpoint)
        driver.finish()
        spokesman = driver.spokesman
        with self._switched_off(channel):
            self._require_unpowered(channel, spokesman)
        return self._await_return(driver, spokesman, channel)

    @contextmanager
    def unpowered(self, driver: Driver) -> Iterator[None]:
        """Keeps a device and those on its channel off, and then waits for it to return."""
        channel, spokesman = self.switchable(driver.endpoint), driver.spokesman
        with self._switched_off(channel):
            yield
        self._await_return(driver, spokesman, channel)

    def _await_return(self, driver: Driver, spokesman: Driver, channel: PowerChannel) -> int:
        probes = self._poll(spokesman)
        if not probes or not probes[-1].recognised:
            boot_ms = driver.endpoint.device.power.boot_ms if driver.endpoint.device.power else 0
            raise spokesman.fault(f"did not answer within boot_ms ({boot_ms} ms) of power-on", "a reply")
        driver.measure("boot-time", self.bench.clock.now() - (channel.switched_on_at or 0))
        if spokesman is not driver:
            self.reach(driver.endpoint)
        return len(probes)

    def power_cycle_unannounced(self, driver: Driver) -> None:
        """Cycles a device and waits out its boot time, so that the caller's request is the first that it hears."""
        channel = self.switchable(driver.endpoint)
        driver.finish()
        self._cycle(channel)
        self.bench.clock.sleep(driver.endpoint.device.power.boot_ms / 1000 if driver.endpoint.device.power else 0)
        driver.line.start_afresh()

    def driver(self, endpoint: Endpoint) -> Driver:
        """As it is: its device may be off, silent or without a station number."""
        if endpoint.id not in self._drivers:
            self._drivers[endpoint.id] = driver_class(endpoint, self.layout)(endpoint, self)
        return self._drivers[endpoint.id]

    def _put_back(self, saved: Saved) -> None:
        # A port's controls go back through the console, whatever state they have left that port in.
        keeper = Panel(saved.owner, self) if saved.record.get("kind") == "controls" else self.reach(saved.owner)
        keeper.put_back(saved.record)

    def _guarded(self, part: str, action: Callable[[], object]) -> None:
        """A part of the bench that has failed once is not tried again."""
        if part in self._lost:
            raise self._lost[part].with_traceback(None)
        try:
            action()
        except BenchError as error:
            self._lost[part] = error
            raise

    def _get_in_touch(self, driver: Driver) -> None:
        endpoint = driver.endpoint
        if endpoint.bus.interface is not Interface.ETHERNET and endpoint.port.mode is not Mode.PLC_LINK:
            self._guarded(f"bus {endpoint.port.bus}", lambda: driver.line)
        channel = None
        with suppress(CannotRun):
            channel = self.switchable(endpoint)
        if channel and channel.name not in self._prepared:
            self._guarded(channel.name, channel.prepare)
            self._prepared.add(channel.name)
        probes = self._poll(driver)
        # A device that has hung gets one cycle. So does one whose supply cannot tell whether it is on.
        if not probes[-1].recognised and channel and (endpoint.id in self._has_answered or channel.is_on() is None):
            self._cycle(channel)
            probes = self._poll(driver)
        last = probes[-1]
        if not last.recognised or (last.echoed and not endpoint.bus.echo):
            driver.in_touch = False
            stopped = endpoint.id in self._has_answered
            raise BenchError(explain_silence(endpoint, last, stopped, self._power_is_off(endpoint)))
        self._has_answered.add(endpoint.id)

    def _cycle(self, channel: PowerChannel) -> None:
        with self._switched_off(channel):
            pass

    @contextmanager
    def _switched_off(self, channel: PowerChannel) -> Iterator[None]:
        buses = {endpoint.port.bus for name in channel.devices for endpoint in self.layout.of_device(name)}
        try:
            channel.off()
            yield
        finally:
            for endpoint in (each for bus in buses for each in self.layout.on_bus(bus)):
                if endpoint.bus.interface is Interface.ETHERNET:
                    self.bench.drop_line(endpoint.port.bus)
                else:
                    self.bench.forget_selection(endpoint.port.bus)
                if endpoint.id in self._drivers:
                    self._drivers[endpoint.id].in_touch = False
            channel.on()

    def _require_unpowered(self, channel: PowerChannel, driver: Driver) -> None:
        for _ in range(_PROBES):
            self.bench.clock.sleep(channel.off_seconds / _PROBES)
            try:
                if not driver.probe().recognised:
                    return
            except BenchError:
                return
        raise BenchError(f"{driver.endpoint} still answers with {channel.name} off; correct its power entry")

    def _poll(self, driver: Driver) -> list[Probe]:
        """Probes a few times, and on for as long as the device may still be booting."""
        clock, power = self.bench.clock, driver.endpoint.device.power
        switched_on_at = self.bench.switched_on_at(power) if power else None
        booted = switched_on_at + power.boot_ms / 1000 if power and switched_on_at is not None else 0.0
        probes: list[Probe] = []
        while True:
            overdue = clock.now() > booted
            try:
                probes.append(driver.probe())
            except BenchError:
                # An Ethernet device refuses connections while it boots.
                if overdue or driver.endpoint.bus.interface is not Interface.ETHERNET:
                    raise
                self.bench.drop_line(driver.endpoint.port.bus)
            if probes and (probes[-1].recognised or (overdue and len(probes) >= _PROBES)):
                return probes
            clock.sleep(_POLL_SECONDS)

    def _power_is_off(self, endpoint: Endpoint) -> bool:
        with suppress(BenchError):
            return bool(endpoint.device.power and self.bench.channel(endpoint.device.power).is_on() is False)
        return False
