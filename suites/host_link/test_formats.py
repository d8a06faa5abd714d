"""Each data format: its extremes, its exact spelling, and how it lies in memory."""

from harness.checks import cases
from harness.checks._no_room import no_free_cells
from harness.checks.host_link import (
    BAD_DATA,
    expect_read,
    expect_reply,
    free_cells,
    is_relay,
    operands,
    opposite,
    page,
    pattern,
    plain,
    scratch_place,
    untouched,
)
from harness.checks.host_link_spellings import SPELLINGS
from harness.errors import CannotRun
from harness.protocols.host_link import Format

CARRIES = (0x100, 0x1000, 0x8000, 0x10000)
holding = operands(lambda operand: plain(operand) and operand.holds)


def suffixes(port):
    return {"none": None, **{form.value: form for form in Format if form.value}}


def spellings(place):
    return SPELLINGS[place.format.value or "bit"]


def room(plc, operand, suffix, elements=1):
    return scratch_place(plc, operand, elements * operand.at(0, suffix).step, suffix)


@page("RD")
@cases(operand=holding, suffix=suffixes)
def test_extremes_read_back_at_full_width(plc, operand, suffix):
    place = room(plc, operand, suffix)
    for written, read in spellings(place)[0].items():
        plc.do(f"WR {place} {written}")
        expect_reply(plc, f"RD {place}", read)


@page("WR")
@cases(operand=holding, suffix=suffixes)
def test_value_past_the_range_is_refused(plc, operand, suffix):
    place = room(plc, operand, suffix, 2)
    plc.write(place, [1, 1])
    with untouched(plc, place, 2):
        for value in spellings(place)[1]:
            observe = f"WR/{operand.name}{place.format.value}/{value}"
            expect_reply(plc, f"WR {place} {value}", *BAD_DATA, observe=observe)
            expect_reply(plc, f"WRS {place} 2 0 {value}", *BAD_DATA)


@page("RD")
@cases(operand=operands(lambda operand: not (plain(operand) and operand.holds) and not operand.is_programmed))
def test_what_it_holds_reads_in_every_format(plc, operand):
    for suffix in suffixes(plc.endpoint).values():
        plc.read(operand.at(operand.cells.start, suffix))


@page("RD")
@cases(operand=operands(lambda operand: plain(operand) and not operand.holds))
def test_work_area_takes_a_write(plc, operand):
    place = room(plc, operand, Format.U)
    wanted = opposite(Format.U, [plc.read(place)])
    plc.write(place, wanted)
    plc.observe(f"{operand.name}/holds-a-write", [plc.read(place)] == wanted)


@page("names")
@cases(operand=operands(lambda operand: plain(operand) and operand.holds and operand.kind.bits < 32))
def test_low_word_comes_first(plc, operand):
    """Of two words the low one comes first, at an even and at an odd number"""
    first = room(plc, operand, Format.H, 4)
    for words in (first, first.after(1)):
        plc.do(f"WR {words.using(Format.D)} 305419896")
        expect_reply(plc, f"RDS {words} 2", "5678 1234")
        plc.do(f"WRS {words} 2 FFFE 8000")
        expect_reply(plc, f"RD {words.using(Format.L)}", "-2147418114")
        expect_reply(plc, f"RDS {words.using(Format.S)} 2", "-00002 -32768")


@page("RD")
def test_index_register_is_32_bits_by_itself(plc):
    place = scratch_place(plc, "Z", 2, Format.D)
    plc.write(place, [0x12345678, 0x9ABCDEF0])
    expect_reply(plc, f"RDS {place.using(Format.H)} 2", "5678 DEF0")


@page("RD")
@cases(
    operand=operands(lambda operand: plain(operand) and operand.holds and is_relay(operand)),
    suffix=lambda port: {".U": Format.U, ".D": Format.D},
)
def test_relay_word_runs_on_into_the_next_channel(plc, operand, suffix):
    place, bits = scratch_place(plc, operand, 48), pattern(Format.BIT, 48)
    plc.write(place, bits)
    word = place.after(11).using(suffix)
    value = sum(bit << at for at, bit in enumerate(bits[11 : 11 + suffix.bits]))
    expect_read(plc, word, [value], "after its relays were written one by one")
    plc.write(word, opposite(suffix, [value]))
    flipped = [bit ^ (11 <= at < 11 + suffix.bits) for at, bit in enumerate(bits)]
    expect_read(plc, place, flipped, f"after {word} was inverted")


@page("WR")
def test_operands_do_not_share_memory(plc):
    places, lacking = [], None
    for operand in (each for each in holding(plc.endpoint).values() if each.name != "FM"):  # a window on ZF
        try:
            places.append(room(plc, operand, Format.U, 2))
        except CannotRun as reason:
            lacking = reason
    if len(places) < 2:
        raise lacking
    for seed, place in enumerate(places):
        plc.write(place, pattern(Format.U, 2, seed))
    for seed, place in enumerate(places):
        expect_read(plc, place, pattern(Format.U, 2, seed), "after every other operand was written")


@page("WR")
@cases(operand=operands(lambda operand: plain(operand) and operand.holds and operand.name != "Z"))
def test_numbers_do_not_share_a_cell(plc, operand):
    """Numbers that differ in one binary digit are different cells"""
    first = room(plc, operand, Format.U)
    free = plc.endpoint.permissions.writable(operand.kind, operand.cells)
    candidates = [first, *(first.after(1 << power) for power in range(20))]
    places = [each for each in candidates if any(each.index in run and each.cells(1)[-1] in run for run in free)]
    values = pattern(Format.U, len(places))
    for place, value in zip(places, values, strict=True):
        plc.write(place, value)
    for place, value in zip(places, values, strict=True):
        expect_read(plc, place, [value], "after numbers at powers of two from it were written")


@page("WRS")
@cases(operand=operands(lambda operand: plain(operand) and operand.holds and len(operand.cells) > 0x102))
def test_run_carries_into_the_next_binary_digit(plc, operand):
    """A run across number 256, 4096, 32768 or 65536 reaches the cells beyond"""
    runs = free_cells(plc.endpoint, operand)
    # An odd multiple of each, so that its carry ends at that digit.
    multiples = (
        (at for run in runs for at in range(size, run.stop - 1, 2 * size) if at - 2 in run) for size in CARRIES
    )
    if not (edges := [at for each in multiples if (at := next(each, None))]):
        raise no_free_cells(plc, operand, CARRIES[0] + 4)
    for edge in edges:
        place, upper = operand.at(edge - 2), operand.at(edge)
        plc.keeper.guard_cells(place, 4)
        values = opposite(place.format, plc.read(place, 2) + plc.read(upper, 2))
        plc.write(place, values)
        expect_read(plc, upper, values[2:], f"after a write that began at {place}")
        plc.write(
            upper, above := opposite(place.format, values[2:]) if is_relay(operand) else pattern(place.format, 2, edge)
        )
        expect_read(plc, place, values[:2] + above, f"in a read that began at {place}")
