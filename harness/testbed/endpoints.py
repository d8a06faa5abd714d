"""A valid testbed seen from each port of each device, with the catalog's facts filled in."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from harness.catalog._modbus_tcp import MODBUS_TCP
from harness.catalog._plc_link import CHANNELS, WORDS, SharedArea
from harness.catalog.czk_master import HELPER_MEMORY
from harness.catalog.hardware import Mode, Model, PortName
from harness.catalog.host_link import HostLinkProfile
from harness.catalog.kv_blocks import with_blocks
from harness.catalog.kv_control import CONTROLS, Controls
from harness.catalog.memory import Cells
from harness.catalog.modbus import SlaveProfile, Subject, Timeouts
from harness.catalog.models import models
from harness.catalog.models.generic import declared_profile
from harness.catalog.models.kv_nano import KV_NANO
from harness.catalog.sources import Source
from harness.protocols._mbap import OWN_PORT_UNIT
from harness.protocols.framing import Encoding
from harness.safety._permissions import Permissions
from harness.testbed.problems import KeyPath
from harness.testbed.program import KnownProgram
from harness.testbed.schema import Bus, Device, PlcLink, Port, StationBy, Testbed


@dataclass(frozen=True, eq=False, repr=False)
class Endpoint:
    """One port of one device."""

    device_name: str
    device: Device
    port_name: PortName
    port: Port
    bus: Bus
    testbed: Testbed

    @cached_property
    def id(self) -> str:
        return f"{self.device_name}/{self.port_name}"

    @cached_property
    def model(self) -> Model:
        return self.device.known_model or models()[self.device.model]

    @cached_property
    def station(self) -> int | None:
        """The number that it answers to, if this mode on this interface has one."""
        spec = self.model.modes[self.port.mode]
        if self.port.station is None and self.over_tcp and self.port_name is PortName.ETHERNET:
            return OWN_PORT_UNIT
        if spec.default_station is None:
            return self.port.station
        if not self.bus.interface.multi_drop:
            return None
        return spec.default_station if self.port.station is None else self.port.station

    @cached_property
    def permissions(self) -> Permissions:
        reserved = {}
        if self.device.program.master_helper:
            reserved["the helper ladder's"] = [*map(self.model.memory.parse_range, HELPER_MEMORY)]
        for port in self.device.ports.values():
            if link := self.testbed.buses[port.bus].link:
                reserved["the PLC link's"] = [area.whole for area in self._areas_of(link)]
        return Permissions(self.device_name, self.device, self.model, reserved)

    @property
    def over_tcp(self) -> bool:
        """Whether it speaks Modbus TCP, itself or through a gateway."""
        return self.port.encoding is Encoding.TCP

    @property
    def link_areas(self) -> tuple[SharedArea, ...]:
        """The relays and the words that its PLC link shares."""
        return self._areas_of(self.bus.link) if self.bus.link else ()

    def _areas_of(self, link: PlcLink) -> tuple[SharedArea, ...]:
        def area(first: str, size: int, used: int) -> SharedArea:
            cell = self.model.memory.parse_range(first)
            return SharedArea(Cells(cell.prefix, range(cell.indexes[0], cell.indexes[0] + size)), link.stations, used)

        return area(link.first_relay, 16 * CHANNELS, 16 * link.channels), area(link.first_word, WORDS, link.words)

    @property
    def controls(self) -> Controls | None:
        """The relays and words through which a ladder works this port."""
        return CONTROLS.get(self.port.mode) if self.model.family == KV_NANO else None

    @cached_property
    def has_control_lines(self) -> bool:
        """Whether its connector has ER, DR, RS and CS. The bus says whether the cable carries them."""
        own = (self.port_name, self.port.adapter)
        return any(each.control_lines for each in self.model.connectors if (each.port, each.adapter) == own)

    @property
    def speaks_for_its_device(self) -> bool:
        """Whether it is the device's first host link port, or else its first slave port."""
        ports = self.device.ports
        answering = (name for mode in (Mode.HOST_LINK, Mode.MODBUS_SLAVE) for name in ports if ports[name].mode is mode)
        return next(answering, None) is self.port_name

    def key_path(self, *keys: str) -> KeyPath:
        return ("devices", self.device_name, "ports", self.port_name, *keys)

    @cached_property
    def profile(self) -> SlaveProfile:
        """How it behaves as a Modbus slave, with what the testbed declares."""
        profile = self.model.slave
        if profile is None:
            raise ValueError(f"a {self.model.name} is no Modbus slave")
        if declared := self.device.modbus:
            profile = declared_profile(
                declared.functions, declared.ranges, declared.limits, whole_map=declared.whole_map
            )
        if self.over_tcp:
            profile = replace(profile, sources={**profile.sources, Subject.FRAMES: Source(MODBUS_TCP, "3.1.3")})
        if self.device.modbus_map:
            profile = with_blocks(profile, self.model.memory, self.device.modbus_map)
        if default := profile.timeouts:
            inter_character, master = self.port.inter_character_ms, self.port.master_timeout_ms
            timeouts = Timeouts(
                inter_character / 1000 if inter_character else default.inter_character,
                master / 1000 if master else default.master,
            )
            profile = replace(profile, timeouts=timeouts)
        return profile

    @cached_property
    def host_link(self) -> HostLinkProfile:
        known = self.model.host_link
        return (
            known.get(self.port.adapter or "") or known["ethernet" if self.port_name is PortName.ETHERNET else "serial"]
        )

    @cached_property
    def program(self) -> KnownProgram:
        return KnownProgram(self.device.program, self.model)

    def __str__(self) -> str:
        station = "" if self.station is None else f", station {self.station}"
        return f"{self.device_name} ({self.device.model}{station} on bus {self.port.bus})"

    def __repr__(self) -> str:
        return self.id


def by_ladder(port: Endpoint) -> bool:
    return port.port.station_by is StationBy.LADDER


def each_endpoint(testbed: Testbed) -> Iterator[Endpoint]:
    for name, device in testbed.devices.items():
        for port_name, port in device.ports.items():
            if port.bus in testbed.buses:
                yield Endpoint(name, device, port_name, port, testbed.buses[port.bus], testbed)


class Layout:
    """What is connected to what."""

    def __init__(self, testbed: Testbed) -> None:
        self.testbed = testbed
        self.endpoints = list(each_endpoint(testbed))
        self._by_bus: dict[str, list[Endpoint]] = {name: [] for name in testbed.buses}
        self._slaves: dict[str, list[Endpoint]] = {name: [] for name in testbed.buses}
        self._by_device: dict[str, list[Endpoint]] = {name: [] for name in testbed.devices}
        for endpoint in self.endpoints:
            self._by_bus[endpoint.port.bus].append(endpoint)
            self._by_device[endpoint.device_name].append(endpoint)
            if endpoint.port.mode is Mode.MODBUS_SLAVE:
                self._slaves[endpoint.port.bus].append(endpoint)

    def on_bus(self, bus: str) -> list[Endpoint]:
        return self._by_bus[bus]

    def of_device(self, device: str) -> list[Endpoint]:
        return self._by_device[device]

    def ports_of(self, device: str, mode: Mode) -> list[Endpoint]:
        return [endpoint for endpoint in self.of_device(device) if endpoint.port.mode is mode]

    def slaves_on(self, bus: str) -> list[Endpoint]:
        return self._slaves[bus]

    def is_modbus_tcp(self, bus: str) -> bool:
        return any(endpoint.over_tcp for endpoint in self.on_bus(bus))

    def on_channel(self, supply: str, channel: int) -> dict[str, Device]:
        return {
            name: device
            for name, device in self.testbed.devices.items()
            if device.power and (device.power.supply, device.power.channel) == (supply, channel)
        }

    def devices_of(self, rig: int) -> list[str]:
        return [name for name in self.testbed.devices if self.rigs[name] == rig]

    def with_their_rigs(self, devices: Iterable[str]) -> list[str]:
        rigs = {self.rigs[name] for name in devices}
        return [name for name in self.testbed.devices if self.rigs[name] in rigs]

    @cached_property
    def rigs(self) -> dict[str, int]:
        """The rig of each device. Sharing a bus or a supply channel joins two devices."""
        groups: list[set[tuple[str, str]]] = []
        for name, device in self.testbed.devices.items():
            group = {("device", name), *(("bus", port.bus) for port in device.ports.values())}
            if device.power:
                group.add(("channel", f"{device.power.supply}/{device.power.channel}"))
            joined = [other for other in groups if other & group]
            groups = [other for other in groups if not other & group] + [group.union(*joined)]
        return {name: number for number, group in enumerate(groups, 1) for kind, name in group if kind == "device"}
