"""Switches devices, and waits for them to answer."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from harness.bench.power.channel import PowerChannel
from harness.catalog.hardware import Interface, Mode
from harness.catalog.memory import Hazard
from harness.drivers._driver import Driver, Probe, RackAccess
from harness.drivers._observer import Between
from harness.errors import BenchError, CannotRun, DeviceFault
from harness.testbed.endpoints import Endpoint

_PROBES = 3
_POLL_SECONDS = 0.1


class _Rack(RackAccess, Protocol):
    def lose_touch(self, endpoint: Endpoint) -> None: ...


class Cycling:
    def __init__(self, rack: _Rack) -> None:
        self._rack = rack
        self._bench = rack.bench
        self._clock = rack.bench.clock

    def permitted(self, endpoint: Endpoint) -> PowerChannel:
        """The channel of a device, if every device on it allows switching. It asks no device."""
        power, layout = endpoint.device.power, self._bench.layout
        if power is None:
            raise CannotRun(f"needs a power entry on {endpoint.device_name}")
        for name in layout.on_channel(power.supply, power.channel):
            layout.of_device(name)[0].permissions.require([Hazard.POWER])
        return self._bench.channel(power)

    def switchable(self, endpoint: Endpoint) -> PowerChannel:
        """The same, if also a power cycle would now do none of those devices harm."""
        channel = self.permitted(endpoint)
        for port in self._speakers(channel):
            self._prepare_for_power_loss(port)
        self._bench.undo.memo[channel.name] = True
        return channel

    def spare_programmes(self) -> None:
        """A channel that was found off stays on if somebody has started a programme on it since."""
        for channel in (each for each in self._bench.open_channels if each.goes_off_at_the_end):
            for port in filter(_is_controller, self._speakers(channel)):
                try:
                    with suppress(DeviceFault, BenchError):
                        self._rack.driver(port).prepare_for_power_loss()
                except CannotRun as reason:
                    channel.leave_as_it_is(f"switching it off {reason}")

    def cycle(self, driver: Driver, while_booting: Callable[[], object] | None = None) -> int:
        """Cycles a device and those on its channel. Returns how many requests it took to see it back."""
        channel, probe_port = self.switchable(driver.endpoint), driver.probe_port
        driver.finish()
        with self.switched_off(channel):
            self._require_unpowered(channel, probe_port)
        if while_booting:
            while_booting()
        return self._await_return(driver, probe_port, channel)

    def cycle_unannounced(self, driver: Driver, is_back: Callable[[], object] | None = None) -> None:
        """Cycles a device and waits out its boot time, with no probe. It waits less if `is_back` shows it sooner."""
        channel = self.switchable(driver.endpoint)
        driver.finish()
        with self.switched_off(channel):
            pass
        if is_back:
            driver.line.start_afresh()
            driver.eventually(is_back, _boot_seconds(driver))
        else:
            driver.wait(_boot_seconds(driver))
        driver.line.start_afresh()

    @contextmanager
    def unpowered(self, driver: Driver) -> Iterator[None]:
        """Keeps a device and those on its channel off, and then waits for it to return."""
        channel, probe_port = self.permitted(driver.endpoint), driver.probe_port
        # To ask again would end a request that the check has broken off.
        if channel.name not in self._bench.undo.memo or (driver.last and driver.last.awaits_reply):
            self.switchable(driver.endpoint)
        with self.switched_off(channel):
            yield
        self._await_return(driver, probe_port, channel)

    def interrupt(self, driver: Driver, seconds: float) -> None:
        """Takes the power away for less than the off time, and waits for the device to return."""
        channel, probe_port = self.switchable(driver.endpoint), driver.probe_port
        driver.finish()
        try:
            longest = channel.interrupt(seconds)
        finally:
            self._lose_touch(channel)
        driver.measure("interruption", Between(seconds, longest))
        self._await_return(driver, probe_port, channel)

    @contextmanager
    def switched_off(self, channel: PowerChannel) -> Iterator[None]:
        try:
            channel.off()
            yield
        finally:
            self._lose_touch(channel)
            channel.on()

    def poll(self, driver: Driver) -> list[Probe]:
        """Probes a few times, and on for as long as the device may still be booting."""
        power = driver.endpoint.device.power
        switched_on_at = self._bench.switched_on_at(power) if power else None
        booted = 0.0 if switched_on_at is None else switched_on_at + _boot_seconds(driver)
        probes: list[Probe] = []
        while True:
            overdue = self._clock.now() > booted
            try:
                probes.append(driver.probe())
            except BenchError:
                # An Ethernet device refuses connections while it boots.
                if overdue or driver.endpoint.bus.interface is not Interface.ETHERNET:
                    raise
                self._bench.drop_line(driver.endpoint.port.bus)
            if probes and (probes[-1].recognised or (overdue and len(probes) >= _PROBES)):
                return probes
            self._clock.sleep(_POLL_SECONDS)

    def _speakers(self, channel: PowerChannel) -> list[Endpoint]:
        return [it for name in channel.devices for it in self._bench.layout.of_device(name) if it.speaks_for_its_device]

    def _prepare_for_power_loss(self, port: Endpoint) -> None:
        try:
            self._rack.driver(port).prepare_for_power_loss()
        except (DeviceFault, BenchError):
            # A device that has hung needs the cycle. A controller may be heating all the same.
            if _is_controller(port) and not self._bench.state_of(port).seen_idle:
                raise CannotRun(f"needs {port.device_name} to answer, to see that it runs no programme") from None

    def _await_return(self, driver: Driver, probe_port: Driver, channel: PowerChannel) -> int:
        probes, limit = self.poll(probe_port), _boot_seconds(driver)
        # It was not up when the last request that it left unanswered was sent.
        sent = [probe.exchange.sent_until - (channel.switched_on_at or 0) for probe in probes]
        boot_time = Between(max([0.0, *sent[:-1]]), self._clock.now() - (channel.switched_on_at or 0))
        if error := probes[-1].bench_error:
            raise error
        if not probes[-1].recognised or boot_time.earliest > limit:
            raise probe_port.fault(f"did not answer within boot_ms ({limit * 1000:g} ms) of power-on", "a reply")
        self._bench.logbook.floor.add(channel.switched_on_at or 0, self._clock.now())
        driver.measure("boot-time", boot_time, high=limit)
        if probe_port is not driver:
            switched_on_at = channel.switched_on_at
            self._rack.reach(driver.endpoint)
            if channel.switched_on_at != switched_on_at:
                raise DeviceFault(f"{driver.endpoint} did not answer after power-on until it got a second power cycle")
        return len(probes)

    def _lose_touch(self, channel: PowerChannel) -> None:
        layout = self._bench.layout
        for bus in {endpoint.port.bus for name in channel.devices for endpoint in layout.of_device(name)}:
            if layout.testbed.buses[bus].interface is Interface.ETHERNET:
                self._bench.drop_line(bus)
            else:
                self._bench.forget_selection(bus)
            for endpoint in layout.on_bus(bus):
                self._rack.lose_touch(endpoint)

    def _require_unpowered(self, channel: PowerChannel, driver: Driver) -> None:
        for _ in range(_PROBES):
            self._clock.sleep(channel.off_seconds / _PROBES)
            try:
                if not driver.probe().recognised:
                    return
            except BenchError:
                return
        raise BenchError(f"{driver.endpoint} still answers with {channel.name} off; correct its power entry")


def _is_controller(port: Endpoint) -> bool:
    return port.port.mode is Mode.MODBUS_SLAVE and port.profile.is_controller


def _boot_seconds(driver: Driver) -> float:
    return driver.endpoint.device.power.boot_ms / 1000 if driver.endpoint.device.power else 0.0
