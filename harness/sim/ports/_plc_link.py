"""A station of a serial PLC link. The link's frames are not published, so it moves memory and no bytes."""

from harness.catalog._plc_link import SharedArea, cycle_seconds, first_relay_spellings
from harness.catalog.kv_control import UNSET, Change, Link
from harness.sim.devices._device import SimulatedDevice
from harness.sim.line._bus import SimulatedBus
from harness.sim.ports._relay_driven import RelayPort
from harness.testbed.endpoints import Endpoint

_SETTLING_CYCLES = 4
_KINDS = {"R": 0, "B": 1, "DM": 2, "W": 3}  # the manual does not give the codes
_STATION_RELAYS = [(Link.LINKED.after(number), Link.ERROR.after(number)) for number in range(16)]


class LinkPort(RelayPort):
    """Nothing changes between events, so a cycle runs only after one: a write, or power coming or going."""

    def __init__(self, device: SimulatedDevice, endpoint: Endpoint, bus: SimulatedBus, ports: list["LinkPort"]) -> None:
        assert endpoint.bus.link
        self.link, self.areas, self.ports = endpoint.bus.link, endpoint.link_areas, ports
        self.blind_until = 0.0
        self._cycle_due = False
        ports.append(self)
        super().__init__(device, endpoint, bus)

    @property
    def number(self) -> int:
        return self.relays.applied[Link.STATION]

    @property
    def registered(self) -> list[int]:
        return [port.endpoint.station for port in self.ports if port.endpoint.station is not None]

    def reset(self) -> None:
        super().reset()
        for register in (Link.FAULTS, Link.CYCLE, Link.LONGEST_CYCLE):
            self.relays.set(register, 0)
        if self.timeline.time:
            self.blind_until = self.timeline.time + Link.BLIND_SECONDS
            self.device.later(self.blind_until, self.stir)
        self.timeline.at(self.timeline.time, self.run_cycle)

    def lose_power(self) -> None:
        self.stir(_SETTLING_CYCLES)

    def scan(self) -> None:
        relays = self.relays
        relays.serve(Link.NUMBERING, relays.take_station)
        relays.serve(Link.DETACHING, relays.take_settings)
        for change in (Link.CLEAR_CYCLE, Link.CLEAR_FAULTS):
            relays.serve(change, self.clear)
        self.stir()

    def clear(self, change: Change) -> bool:
        self.relays.set(Link.LONGEST_CYCLE if change is Link.CLEAR_CYCLE else Link.FAULTS, 0)
        return True

    def cycle(self) -> float:
        return cycle_seconds(self.link.channels, self.link.words, len(self.registered))

    def stir(self, cycles: int = 1) -> None:
        if not self._cycle_due:
            self._cycle_due = True
            self.timeline.at(self.timeline.time + cycles * self.cycle(), self.run_cycle)

    def run_cycle(self) -> None:
        self._cycle_due = False
        awake = [port for port in self.ports if port.device.awake]
        master = next((port for port in awake if port.endpoint.station == 0), None)
        polled = master.polled() if master else []
        talking = {port.number: port for port in awake if port.number in polled}
        for port in awake:
            port.show(talking if len(talking) > 1 else {}, polled)

    def polled(self) -> list[int]:
        detached = self.relays.applied[Link.DETACHED] & ~1
        return [number for number in self.registered if not detached >> number & 1]

    def show(self, talking: dict[int, "LinkPort"], polled: list[int]) -> None:
        relays, is_master = self.relays, self.endpoint.station == 0
        heard = talking if self.number in talking or self.endpoint.port.listen_only else {}
        relays.set(Link.READY, self.number != UNSET)
        self.show_settings()
        for number, (linked, error) in enumerate(_STATION_RELAYS):
            relays.set(linked, number in heard)
            lost = number in polled and number not in heard and number > 0 and self.timeline.time >= self.blind_until
            relays.set(error, lost if is_master else number == 0 and not heard)
        for number, sender in heard.items():
            for area in self.areas if sender is not self else ():
                self.copy(area, area.shared(number), sender)
        if is_master:
            cycle = round(self.cycle() * 1000)
            relays.set(Link.REGISTERED, sum(1 << number for number in self.registered if number))
            relays.put(Link.CYCLE, [cycle, max(cycle, relays.get(Link.LONGEST_CYCLE))])

    def show_settings(self) -> None:
        relays, link = self.relays, self.link
        bits, words = (area.whole for area in self.areas)
        relays.put(Link.MOST_STATIONS, [link.stations, link.channels, link.words])
        relays.set(Link.RELAY_KIND, _KINDS[bits.prefix])
        relays.set(Link.FIRST_RELAY, self.device.choose(first_relay_spellings(bits)))
        relays.set(Link.WORD_KIND, _KINDS[words.prefix])
        relays.set(Link.FIRST_WORD, words.indexes.start)
        relays.set(Link.UPDATES, 1)

    def copy(self, area: SharedArea, cells: range, sender: "LinkPort") -> None:
        own, theirs = (each.device.cells(each.device.model.memory.kind(area.whole.prefix)) for each in (self, sender))
        own[cells.start : cells.stop] = theirs[cells.start : cells.stop]
