"""The buffer memory of expansion units."""

from harness.checks import cases
from harness.checks.host_link import BAD_DATA, expect_reply, named, page, pattern
from harness.checks.host_link_spellings import SPELLINGS
from harness.errors import CannotRun
from harness.protocols.host_link import BAD_NUMBER, Format


def formats(port):
    return {form.value: form for form in Format if form.value}


def any_unit(plc):
    if not plc.program.declared.units:
        raise CannotRun(f"needs program.units on {plc.endpoint.device_name}")
    return f"{min(plc.program.declared.units):02}"


def free_buffer(plc, words):
    for unit, free in plc.program.declared.units.items():
        if free and len(free) >= words:
            return f"{unit:02} {free.start}"
    raise CannotRun(f"needs a unit with {words} free addresses in program.units on {plc.endpoint.device_name}")


@page()
@cases(command=named("URD", "UWR"))
def test_unit_past_the_last_is_refused(plc, command):
    expect_reply(plc, f"{command} {plc.profile.units.stop:02} 0.U 1" + " 0" * (command == "UWR"), BAD_NUMBER)


@page("URD")
def test_first_and_last_address_are_read(plc):
    buffer = plc.profile.buffer
    for place in (buffer.at(0, Format.U), buffer.at(buffer.cells[-1], Format.U)):
        plc.decode(plc.call(f"URD {any_unit(plc)} {place} 1"), place, 1)


@page()
@cases(command=named("URD", "UWR"))
def test_address_past_the_last_is_refused(plc, command):
    beyond = plc.profile.buffer.kind.cells.stop
    expect_reply(plc, f"{command} {any_unit(plc)} {beyond}.U 1" + " 0" * (command == "UWR"), BAD_NUMBER)


@page("URD")
@cases(form=formats)
def test_read_takes_from_one_up_to_the_limit(plc, form):
    place, unit = plc.profile.buffer.at(0, form), any_unit(plc)
    for count in (1, place.most):
        plc.decode(plc.call(f"URD {unit} {place} {count}"), place, count)
    for count in (0, place.most + 1):
        expect_reply(plc, f"URD {unit} {place} {count}", *BAD_DATA, observe=f"URD{form.value}/count-{count}")


@page("UWR")
@cases(form=formats)
def test_extremes_read_back_and_no_more_is_taken(plc, form):
    where = free_buffer(plc, 2) + form.value
    inside, outside = SPELLINGS[form.value]
    for written, read in inside.items():
        plc.do(f"UWR {where} 1 {written}")
        expect_reply(plc, f"URD {where} 1", read)
    for value in outside:
        expect_reply(plc, f"UWR {where} 1 {value}", *BAD_DATA)
    expect_reply(plc, f"URD {where} 1", read)


@page("UWR")
def test_low_word_comes_first(plc):
    where = free_buffer(plc, 2)
    plc.do(f"UWR {where}.D 1 305419896")
    expect_reply(plc, f"URD {where}.H 2", "5678 1234")


@page("UWR")
@cases(form=lambda port: {".U": Format.U, ".D": Format.D})
def test_write_takes_up_to_the_limit(plc, form):
    place = plc.profile.buffer.at(0, form)
    where, values = free_buffer(plc, len(place.cells(place.most + 1))) + form.value, pattern(form, place.most)
    plc.do(f"UWR {where} {place.most} {' '.join(map(str, values))}")
    expect_reply(plc, f"UWR {where} 0", *BAD_DATA)
    expect_reply(plc, f"UWR {where} {place.most + 1}" + " 0" * (place.most + 1), *BAD_DATA)
    expect_reply(plc, f"URD {where} {place.most}", " ".join(map(form.render, values)))
