"""Converters by their USB identity. The ptys are real; only the system's list of USB ports is played."""

from contextlib import ExitStack

import pytest
from serial.tools.list_ports_common import ListPortInfo
from typer.testing import CliRunner

from harness.bench.usb import find_converter
from harness.cli.app import app
from harness.errors import BenchError
from harness.protocols.modbus import Table
from harness.testbed.loading import load
from harness.testbed.schema import Usb
from tests.support.benches import bench_of, bus, driver, rack_of, saved, slave
from tests.support.scripted import scripted


@pytest.fixture
def plug(monkeypatch):
    ports = []
    for place in ("harness.bench.usb.comports", "serial.tools.list_ports.comports"):
        monkeypatch.setattr(place, lambda: ports)

    def plug_in(*converters):
        ports.clear()
        for device, serial, location in converters:
            ports.append(port := ListPortInfo(device, skip_link_detection=True))
            port.vid, port.pid, port.serial_number, port.location = 0x0403, 0x6010, serial, location

    return plug_in


TWIN = [("/dev/a", "00001234", "1-2:1.0"), ("/dev/b", "00001234", "1-2:1.1"), ("/dev/c", None, "1-3")]


def test_match_and_ambiguity(plug):
    plug(*TWIN)
    assert find_converter("x", Usb(serial="00001234", interface="1")) == "/dev/b"
    assert find_converter("x", Usb(vid="0403", location="1-3")) == "/dev/c"
    with pytest.raises(BenchError, match=r"several converters match: /dev/a .*/dev/b "):
        find_converter("x", Usb(serial="00001234"))
    with pytest.raises(BenchError, match="brltty"):
        find_converter("x", Usb(serial="1234"))


def test_each_line_of_hil_ports_finds_its_converter(tmp_path, plug):
    plug(*TWIN)
    lines = [line for line in CliRunner().invoke(app, ["ports"]).stdout.splitlines() if line.startswith("    ")]
    for line, (device, _, _) in zip(lines, TWIN, strict=True):
        text = (
            f"format: 1\nname: a\nbuses:\n  field:\n{line}\n    interface: rs485-2w\n    baud: 9600\n    framing: 8N1\n"
        )
        text += "devices: {oven: {model: KCE, ports: {rs485: {bus: field, mode: modbus-slave, station: 1}}}}\n"
        assert find_converter("field", load(saved(tmp_path, text)).testbed.buses["field"].usb) == device


@pytest.mark.parametrize("named_by", ["usb", "port"])
def test_converter_that_returns_under_another_name_is_found_again(tmp_path, plug, named_by):
    def answer(request):
        return [bytes.fromhex("01 03 02 0007 F986")]

    with scripted(answer) as (second, heard), ExitStack() as first_life:
        first, _ = first_life.enter_context(scripted(answer))
        plug((first, "FT1", "1-2"))
        line = bus(port=None, usb={"serial": "FT1"}) if named_by == "usb" else bus(port=first)
        rack = rack_of(tmp_path, bench_of({"field": line}, czk=slave("CZK3", response_ms=2000)), simulate=False)
        czk = driver(rack, "czk")
        first_life.close()
        plug((second, "FT1", "1-4"))
        with pytest.raises(BenchError, match="lost"):
            czk.read(Table.HOLDING, 0)
        rack.end_check()
        assert driver(rack, "czk").read(Table.HOLDING, 0) == [7]
        rack.close()
    assert heard
