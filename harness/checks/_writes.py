"""Where a check of the protocol may write on any kind of slave, and what."""

from collections.abc import Callable, Sequence

from harness.catalog._valid_values import is_plain
from harness.catalog.modbus import Parameter
from harness.checks._reads import probe_width
from harness.checks._spare_registers import is_twin, other_words, spare_span
from harness.checks.modbus_cases import BLOCK_WRITES, WRITES, unmapped
from harness.checks.scratch import _is_harmless, broadcast_scratch, inverted, other_than, scratch
from harness.drivers.modbus._registers import RegisterSlave
from harness.drivers.modbus._slave import ModbusSlave
from harness.errors import CannotRun
from harness.protocols.modbus import Function, Request, Span, Table


def room_to_write(
    slave: ModbusSlave,
    function: int,
    count: int = 1,
    *,
    at_least: bool = False,
    broadcast: bool = False,
    writes: int = 2,
    suits: Callable[[Parameter], object] = bool,
) -> Span:
    """Addresses that take `other_values`. On plain memory they are `count` free ones.

    Of a model file they are whole registers that `suits` picks: about `count` addresses, or `at_least` that many.
    `writes` is how many they will get, putting back included.
    """
    if not isinstance(slave, RegisterSlave):
        return (broadcast_scratch if broadcast else scratch)(slave, WRITES[Function(function)], count)
    on_bus = slave.bench.layout.slaves_on(slave.endpoint.port.bus)
    others = [port for port in on_bus if broadcast and port is not slave.endpoint]

    def is_harmless(each: Parameter) -> bool:
        return bool(suits(each)) and all(_is_harmless(port, each.span) or is_twin(port, each) for port in others)

    if others and not any(map(is_harmless, slave.table.of(WRITES[Function(function)]))):
        raise CannotRun(f"needs a register to write that every device on bus {slave.endpoint.port.bus} leaves free")
    least = count if at_least else 1
    return spare_span(slave, function, count, least=least, writes=writes, suits=is_harmless, others=others)


def other_values(slave: ModbusSlave, span: Span, held: Sequence[int]) -> list[int]:
    """Values that `room_to_write` takes, and that differ from those held."""
    if isinstance(slave, RegisterSlave) and not all(map(is_plain, slave.table.within(span))):
        return other_words(slave, span, held)
    return inverted(span.table, held)


def values_for_all(slave: ModbusSlave, span: Span, held: Sequence[int]) -> list[int]:
    """Like `other_values`, for a write that others hear. They are small, as a controller on the bus needs them."""
    takes_small = span.table.bits > 1 and not slave.profile.registers
    return [other_than(held)] * span.count if takes_small else other_values(slave, span, held)


def room_for(slave: ModbusSlave, table: Table, most: int) -> Span:
    """The longest free span up to `most`, by halves."""
    while most > 1:
        try:
            return scratch(slave, table, most)
        except CannotRun:
            most //= 2
    return scratch(slave, table, 1)


def unmapped_write(slave: ModbusSlave, function: int, value: int) -> Request:
    """Of as many addresses as a value takes, so that the address is all that is wrong with it."""
    table = WRITES[Function(function)]
    address, width = unmapped(slave, table), probe_width(slave, table)
    count = min(width, slave.profile.limits[function]) if function in BLOCK_WRITES else 1
    return slave.profile.write_by(function, Span(table, address, count), [value] * count)
