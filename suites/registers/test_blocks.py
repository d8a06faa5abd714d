"""Requests that are longer or shorter than one value."""

from harness.catalog.modbus import Subject
from harness.checks import cases, expect, source, unchanged
from harness.checks._register_cases import is_written, labels
from harness.checks._spare_registers import other_words, spare_span
from harness.protocols.modbus import Function, Outcome, Read, Table, WriteMany

MOST_COMPARED = 16


def by_table(find):
    def found(port):
        each = (
            (table, find(port, [it for it in labels(port) if it.table is table])) for table in Table if labels(port)
        )
        return {table.replace("_", "-"): case for table, case in each if case}

    return found


def is_readable(port, register):
    return port.profile.area_at(register.table, register.address)


def steady_neighbours(port, registers):
    """The longest run of several that hold still, and that one request can read."""
    runs = [[]]
    for register in (each for each in registers if not each.live and is_readable(port, each)):
        run, stop = runs[-1], register.span.addresses.stop
        joins = run and run[-1].span.addresses.stop == register.address and len(run) < MOST_COMPARED
        if joins and stop - run[0].address <= port.profile.read_limit(register.table):
            run.append(register)
        else:
            runs.append([register])
    return max((run for run in runs if len(run) > 1), key=len, default=None)


@source(Subject.FUNCTIONS)
@cases(run=by_table(steady_neighbours))
def test_block_read_agrees_with_single_reads(device, run):
    def singly():
        return [device.words_of([each])[each] for each in run]

    before, block, evidence = singly(), device.words_of(run), device.last
    for register, first, second in zip(run, before, singly(), strict=True):
        if first == second != block[register]:  # or else it changes by itself
            shown, alone = (register.show(register.decode(each)) for each in (block[register], first))
            raise device.fault(f"gives {register.name} = {shown} in a block, and {alone} alone", exchange=evidence)


def first_long_value(port, registers):
    long = (each for each in registers if each.type.width > 1 and is_readable(port, each))
    return None if port.profile.whole_values else min(long, key=lambda each: each.live, default=None)


@cases(register=by_table(first_long_value))
def test_part_of_a_value_can_be_read(device, register):
    for address in register.span.addresses[:2]:
        what = f"a read of one word of {register.name}; if it may refuse that, set whole_values: on"
        before = device.words_of([register])[register]
        (word,) = expect(device, Read(register.table, address), (Outcome.ACCEPTED,), what).values
        evidence, right = device.last, before[address - register.address]
        if word != right and not register.live and device.words_of([register])[register] == before:
            headline = f"gives {word:04X}H for a word of {register.name} alone, and {right:04X}H in the whole"
            raise device.fault(headline, exchange=evidence)


def block_writes_before_a_gap(port):
    tables = {Function.WRITE_REGISTERS: Table.HOLDING, Function.WRITE_COILS: Table.COILS}
    return {
        f"{code:02X}H": code
        for code, table in tables.items()
        if labels(port) and code in port.profile.functions
        if any(is_written(each) and fills_up_to_a_gap(port, each) for each in port.profile.registers.of(table))
    }


def fills_up_to_a_gap(port, register):
    """Whether a second value like it would lie wholly in a gap, and fit into the same request."""
    beyond = range(register.span.addresses.stop, register.span.addresses.stop + register.type.width)
    fits = 2 * register.type.width <= port.profile.write_limit(register.table)
    return fits and all(port.profile.is_unmapped(register.table, address) for address in beyond)


@source(Subject.EXCEPTIONS)
@cases(function=block_writes_before_a_gap)
def test_write_that_runs_into_a_gap_is_refused_whole(device, function):
    span = spare_span(device, function, writes=1, suits=lambda each: fills_up_to_a_gap(device.endpoint, each))
    with unchanged(device, span) as before:
        request = WriteMany.of(span.table, span.address, other_words(device, span, before) * 2)
        expect(device, request, device.profile.past_the_end, observe=f"{span.table}/write-off-the-end")
