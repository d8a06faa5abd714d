"""Chooses the registers of a model file that the checks of the protocol write, and what they write there."""

from collections.abc import Callable, Iterator, Sequence

from harness.catalog._valid_values import another_valid, is_plain, is_valid, looks_swapped
from harness.catalog.memory import Hazard
from harness.catalog.modbus import Access, Parameter
from harness.checks.modbus_cases import WRITES
from harness.drivers.modbus._registers import RegisterSlave
from harness.errors import CannotRun
from harness.protocols.modbus import Function, Span, Table
from harness.safety._register_gate import policy_of, writable_registers
from harness.safety._wear import BUDGET, spare_writes
from harness.testbed.endpoints import Endpoint

_Run = Sequence[Parameter]
_FEW = 2


def spare_span(
    slave: RegisterSlave,
    function: int,
    most: int = 1,
    *,
    least: int = 1,
    writes: int = 2,
    suits: Callable[[Parameter], object] = bool,
    others: Sequence[Endpoint] = (),
) -> Span:
    """Adjacent registers that are saved and may take `other_words`: as near to `most` addresses as they come.

    `writes` is how many each will get, putting back included. `others` are the ports that hear the write too.
    """
    table, name = WRITES[Function(function)], slave.endpoint.device_name
    widest = max(least, slave.profile.limits.get(function, 1))
    fitting = [
        each
        for each in slave.table.of(table)
        if each.access is Access.READ_WRITE and not (each.live or each.type.is_text) and suits(each)
        # The checks give function 17H a read of one register.
        if each.type.width <= (1 if function == Function.READ_WRITE and slave.profile.whole_values else widest)
    ]
    if not fitting:
        raise CannotRun(
            f"needs a register of {name} with access: write that suits this use of function {function:02X}H"
        )
    permitted = set(writable_registers(slave.endpoint.permissions, slave.profile))
    if not (usable := [each for each in fitting if each in permitted]):
        slave.keeper.require_writable(fitting[0].span)
    ports = (slave.endpoint, *others)
    needed = writes if writes <= _FEW else 2 * writes  # so that one greedy check does not starve the others
    if not (usable := [each for each in usable if all(_has_writes(slave, port, each, needed) for port in ports)]):
        raise CannotRun(f"needs a register of {name} that does not wear, since one that does gets only {BUDGET} writes")
    while run := _best(slave, list(_runs(usable, most, least))):
        if not (unfit := [each for each, value in slave.get_all(run).items() if not _can_change(each, value)]):
            slave.save(span := _span_of(run))
            for port in ports:
                slave.bench.state_of(port).borrowed.update(dict.fromkeys(_names(port, span), writes))
            return span
        usable = [each for each in usable if each not in unfit]
    room = f"{least} adjacent addresses" if least > 1 else "a register"
    raise CannotRun(f"needs {room} of {table} on {name} to write, with the present values inside their ranges")


def has_writes(slave: RegisterSlave, register: Parameter, writes: int) -> bool:
    return _has_writes(slave, slave.endpoint, register, writes)


def borrow_writes(slave: RegisterSlave, register: Parameter, writes: int) -> bool:
    """Takes so many of the writes that a register has to spare, if it has them."""
    if (has_them := has_writes(slave, register, writes)) and register.wears:
        slave.bench.state_of(slave.endpoint).borrowed[register.name] += writes
    return has_them


def other_words(slave: RegisterSlave, span: Span, held: Sequence[int]) -> list[int]:
    """Valid values for whole registers, none of them the one held."""
    words: list[int] = []
    for each in slave.table.within(span):
        words += each.encode(another_valid(each, each.decode(held[len(words) :][: each.type.width])))
    return words


def is_twin(port: Endpoint, parameter: Parameter) -> bool:
    """Whether another device takes the same values there, and may be written."""
    twin = port.profile.registers and port.profile.registers.at(parameter.address, parameter.table)
    keys = ("span", "type", "values", "low_first", "access", "live")
    if not twin or any(getattr(twin, key) != getattr(parameter, key) for key in keys):
        return False
    return policy_of(port.permissions, port.profile).permits(twin)


def no_plain_room(slave: RegisterSlave, table: Table, count: int) -> CannotRun:
    plain = [each for each in slave.table.of(table) if is_plain(each)]
    if run := next(_runs(plain, count, count), None):
        try:
            slave.keeper.require_writable(_span_of(run))
        except CannotRun as reason:
            return reason
    room = f"{count} adjacent addresses" if count > 1 else "an address"
    return CannotRun(
        f"needs {room} of {table} on {slave.endpoint.device_name}, writable with any value and free of wear"
    )


def _can_change(parameter: Parameter, value: object) -> bool:
    is_sound = is_valid(parameter, value) and not looks_swapped(parameter, value)
    return is_sound and another_valid(parameter, value) is not None


def _names(port: Endpoint, span: Span) -> list[str]:
    return [each.name for each in port.profile.registers.within(span) if each.wears] if port.profile.registers else []


def _has_writes(slave: RegisterSlave, port: Endpoint, parameter: Parameter, writes: int) -> bool:
    reached = port.profile.registers.within(parameter.span) if port.profile.registers else []
    borrowed = slave.bench.state_of(port).borrowed
    return all(borrowed[each.name] + writes <= spare_writes(each) for each in reached if each.wears)


def _span_of(run: _Run) -> Span:
    return Span(run[0].table, run[0].address, run[-1].span.addresses.stop - run[0].address)


def _runs(registers: _Run, most: int, least: int) -> Iterator[_Run]:
    """From each register on, the adjacent ones that `most` addresses hold, or as few as it takes to reach `least`."""
    for first in range(len(registers)):
        stop, size = first, 0
        while stop < len(registers) and registers[stop].address == registers[first].address + size:
            if size >= least and size + registers[stop].type.width > most:
                break
            stop, size = stop + 1, size + registers[stop].type.width
        if size >= least:
            yield registers[first:stop]


def _best(slave: RegisterSlave, runs: list[_Run]) -> _Run | None:
    """The longest, and of those the one that wears least. Then one in `scratch`, and one that moves no output."""
    borrowed, permissions = slave.bench.state_of(slave.endpoint).borrowed, slave.endpoint.permissions

    def cost(run: _Run) -> tuple[object, ...]:
        span = _span_of(run)
        is_scratch = permissions.in_scratch(slave.profile.named_by_address[span.table], [span.addresses])
        worn = max(borrowed[each.name] + 1 if each.wears else 0 for each in run)
        return -span.count * (len(run) > 1), worn, not is_scratch, Hazard.OUTPUTS in run[0].hazards

    return min(runs, key=cost, default=None)
