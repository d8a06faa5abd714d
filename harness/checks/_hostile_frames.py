"""For checks whose frames may deafen or crash a Modbus slave, or any other that hears them."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from harness.checks._declare import require_time
from harness.checks.modbus_cases import any_read
from harness.drivers.modbus._short_waits import short_waits_on
from harness.drivers.modbus._slave import ModbusSlave
from harness.errors import BenchError, CannotRun
from harness.protocols.modbus import CLEAR_COUNTERS, Diagnostic, Function, Outcome, Span
from harness.testbed.endpoints import Endpoint

TURNAROUND = 0.1  # the shortest usual delay after a frame that gets no reply (Modbus serial line guide 2.4.1)
UNASSIGNED = 0x37  # neither public, reserved nor open to vendors (Modbus application protocol 5 and annex A)
_STATIONS = 247
NEARLY_FULL = 0xFF00  # the event counter stops at FFFFH
_FILLING = 250  # with two requests, more than any byte count can leave owing, and still no overlong frame


def listeners(slave: ModbusSlave) -> list[Endpoint]:
    """Every slave port on its bus, its own too."""
    return slave.bench.layout.slaves_on(slave.endpoint.port.bus)


def absent_station(slave: ModbusSlave, first: int | None = None) -> int:
    """The nearest number from `first` up, by default from the slave's own, that no declared device has."""
    taken = {slave.station, *(port.station for port in listeners(slave))}
    numbers = (((first or slave.station) - 1 + step) % _STATIONS + 1 for step in range(_STATIONS))
    if station := next((number for number in numbers if number not in taken), None):
        return station
    raise CannotRun("needs a free station number")


def is_paced(slave: ModbusSlave) -> bool:
    """Whether a device on its bus demands a long wait after each faulty frame."""
    return any(port.profile.timeouts for port in listeners(slave))


def has_short_waits(slave: ModbusSlave) -> bool:
    return bool(short_waits_on(slave.endpoint.port.bus, slave.bench))


def require_time_for_variants(slave: ModbusSlave) -> None:
    """For a further case of a kind. Where several slaves share a slow one's waits, only the likeliest runs nightly."""
    if is_paced(slave) and len(listeners(slave)) > 1 and not has_short_waits(slave):
        require_time(f"every slave on bus {slave.endpoint.port.bus} must wait after each faulty frame")


def refusals(slave: ModbusSlave, function: int, *permitted: Outcome) -> tuple[Outcome, ...]:
    """With exception 01 too, if the slave need not have the function."""
    return tuple(dict.fromkeys((*permitted, *[Outcome.ILLEGAL_FUNCTION] * (function not in slave.profile.functions))))


def require_known(slave: ModbusSlave, span: Span) -> None:
    """Names the key that the write policy lacks for a write outside a generic slave's declared ranges."""
    profile = slave.profile
    if not profile.lists_every_function and any(profile.is_unclear(span.table, at) for at in span.addresses):
        raise CannotRun(f"needs whole_map on {slave.endpoint.device_name}, to write to {span.table} {span.address}")


def answers(slave: ModbusSlave) -> bool:
    return slave.ask(any_read(slave)).outcome is not Outcome.SILENCE


@contextmanager
def survived(slave: ModbusSlave, what: str) -> Iterator[None]:
    """Requires that the slave answers after the block's last frame, and the neighbours that answered before it.

    Otherwise a crash would be laid to a later check, which does not know the frame.
    """
    neighbours = list(_live_neighbours(slave))
    slave.call(any_read(slave))
    yield
    frame = slave.last
    if frame and not frame.reply and not is_paced(slave):
        slave.line.hold(TURNAROUND)
    if silent := [each for each in (slave, *neighbours) if not answers(each)]:
        victim = silent[0]
        verb = "missed the next request" if answers(victim) else after_filling(victim)
        whose = "" if victim is slave else f", which it overheard in a check of {slave.endpoint.device_name}"
        raise victim.fault(f"{verb} after {what}{whose}", "that it answers the next request", frame)


@contextmanager
def uncounted(slave: ModbusSlave, what: str) -> Iterator[None]:
    """Requires that the block's last frame leaves the event counter alone, if the slave has one."""
    if Function.EVENT_COUNTER not in slave.profile.functions:
        yield
        return
    if slave.event_counter() > NEARLY_FULL:
        slave.call(Diagnostic(CLEAR_COUNTERS))
    slave.call(any_read(slave))  # so that it is not 0, and shows a clear
    before = slave.event_counter()
    yield
    frame = slave.last
    if (after := slave.event_counter()) != before:
        raise slave.fault(f"carried out {what}: its event counter went from {before} to {after}", "no effect", frame)


def after_filling(slave: ModbusSlave) -> str:
    """A slave that frames by length alone only seems dead, until it has had the bytes that it counts on."""
    if slave.connection:
        return "stopped answering"
    filling = slave.framer.wrap(bytes([absent_station(slave, 0x55)]) * _FILLING)
    slave.ask(any_read(slave), reply_due=False, damage=lambda _: filling)
    return "stayed deaf until more bytes had come," if answers(slave) or answers(slave) else "stopped answering"


def _live_neighbours(slave: ModbusSlave) -> Iterator[ModbusSlave]:
    """One of each model and firmware, since the others take a frame as it does, and a bus may hold thirty."""
    watched = set()
    for port in listeners(slave):
        kind = port.model.name, port.device.firmware, port.device_name * bool(port.device.modbus)
        if kind not in watched and port is not slave.endpoint and slave.rack.driver(port).in_touch:
            with suppress(BenchError, CannotRun, AssertionError):  # its own checks judge these
                if isinstance(neighbour := slave.rack.reach(port), ModbusSlave) and answers(neighbour):
                    watched.add(kind)
                    yield neighbour
