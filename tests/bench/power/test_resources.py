"""The spellings of a resource, the VISA library, and what this computer lacks."""

import os
import sys

import pytest

from harness.bench import identity
from harness.bench.power import _visa_needs as needs
from harness.errors import BenchError
from harness.testbed import _resources as resources
from harness.testbed.loading import load
from harness.testbed.problems import FileProblems
from harness.testbed.schema import Supply
from tests.bench.power.bench_supply import BenchSupply
from tests.support.benches import bench_of, powered, rack_of, saved, slave
from tests.support.processes import ROOT, hil, start

USB = "USB0::0x05E6::0x2230::9030001::INSTR"


def scpi(resource, **keys):
    return {"driver": "scpi", "resource": resource, **keys}


def bench_with(first, **others):
    return bench_of(oven=slave("KCE", power=powered(off_ms=0))) | {"supplies": {"psu": first, **others}}


def channel_on(folder, supply):
    rack = rack_of(folder, bench_with(supply), simulate=False)
    return rack, rack.bench.channel(rack.layout.testbed.devices["oven"].power)


@pytest.fixture(autouse=True)
def no_library_chosen(monkeypatch):
    monkeypatch.delenv("PYVISA_LIBRARY", raising=False)


@pytest.mark.parametrize("spelling", ["COM12", "com12", r"\\.\COM12", "ASRL12::INSTR", "ASRLCOM12::INSTR", "asrl12"])
def test_com_port_on_windows(monkeypatch, spelling):
    monkeypatch.setattr(resources, "ON_WINDOWS", True)
    assert resources.parse_resource(spelling).name == "ASRL12::INSTR"


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("com3", "ASRL3::INSTR"),
        ("/nonexistent/tty", "ASRL/nonexistent/tty::INSTR"),
        (USB, "usb::1510::8752::9030001::0::INSTR"),
        ("GPIB0::5::INSTR", "GPIB::5"),
        ("socket://127.0.0.1:5025", "TCPIP0::127.0.0.1::5025::SOCKET"),
        ("TCPIP::127.0.0.1", "TCPIP0::127.0.0.1::inst0::INSTR"),
    ],
)
def test_rules_and_locks_see_through_spellings(tmp_path, one, other):
    assert identity.supply_name(Supply(**scpi(one))) == identity.supply_name(Supply(**scpi(other)))
    with pytest.raises(FileProblems, match="supply psu is the same instrument"):
        load(saved(tmp_path, bench_with(scpi(one), twin=scpi(other))))


def test_rules_and_locks_see_through_links(tmp_path):
    port, link = tmp_path / "ttyUSB0", tmp_path / "by-id"
    link.symlink_to(port)
    bench = bench_with(scpi(str(link)))
    next(iter(bench["buses"].values()))["port"] = str(port)
    with pytest.raises(FileProblems, match="has this port; give the supply a converter of its own"):
        load(saved(tmp_path, bench))
    racks = []
    for number, resource in enumerate((str(link), f"ASRL{port}::INSTR")):
        bench = bench_with(scpi(resource))
        next(iter(bench["buses"].values()))["port"] = str(tmp_path / f"bus{number}")
        racks.append(rack_of(tmp_path, bench, simulate=False))
    racks[0].bench.equipment.reserve(["oven"], 0, print)
    with pytest.raises(BenchError, match="ttyUSB0 channel 1"):
        racks[1].bench.equipment.reserve(["oven"], 0, print)
    for rack in racks:
        rack.close()


def test_serial_keys_on_another_resource_are_named(tmp_path):
    assert "only a serial resource" in "".join(load(saved(tmp_path, bench_with(scpi(USB, baud=9600)))).warnings)


@pytest.mark.parametrize(
    ("resource", "key", "variable", "chosen"),
    [
        (USB, None, "", "@py"),
        (USB, None, "@ivi", "@ivi"),
        (USB, "py", "@ivi", "@py"),
        (USB, "/opt/libvisa.so", "@py", "/opt/libvisa.so"),
        ("COM3", None, "@ivi", "@py"),
        ("ASRL3::INSTR", None, "@ivi", "@ivi"),
    ],
)
def test_the_key_goes_before_the_variable(monkeypatch, resource, key, variable, chosen):
    monkeypatch.setenv("PYVISA_LIBRARY", variable)
    assert needs.library_of(Supply(**scpi(resource, visa_library=key))).spec == chosen


OTHER_LIBRARY = """
from pyvisa_py.highlevel import PyVisaLibrary
import sys

class WRAPPER_CLASS(PyVisaLibrary):
    def __getattribute__(self, name):
        if name == "sessions" and sys._getframe(1).f_globals["__name__"].startswith("harness"):
            raise AttributeError("a vendor's library has no sessions")
        return super().__getattribute__(name)
"""


def test_another_library_is_used_through_visa_alone(tmp_path, monkeypatch):
    (tmp_path / "pyvisa_vendor.py").write_text(OTHER_LIBRARY)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYVISA_LIBRARY", "@vendor")
    with BenchSupply(True).served() as resource:
        rack, channel = channel_on(tmp_path, scpi(resource))
        assert (channel.is_on(), "pyvisa_vendor" in sys.modules, rack.close()) == (True, True, [])


@pytest.mark.parametrize("library", ["@absent", "/nonexistent/libvisa.so", __file__])
def test_library_that_cannot_be_loaded_is_named_with_who_chose_it(tmp_path, monkeypatch, library):
    monkeypatch.setenv("PYVISA_LIBRARY", library)
    with pytest.raises(BenchError, match=f"supply psu: the VISA library {library}, from PYVISA_LIBRARY, cannot be"):
        channel_on(tmp_path, scpi("ASRL/nonexistent/tty::INSTR"))[1].is_on()


@pytest.mark.parametrize(
    ("resource", "installed", "missing"),
    [
        (USB, [], "needs PyUSB, which is not installed; run pip install pyusb libusb-package"),
        (USB, ["usb"], "needs libusb"),
        (USB, ["usb", "libusb_package"], None),
        ("GPIB0::5::INSTR", [], "needs gpib-ctypes or linux-gpib"),
        ("GPIB0::5::INSTR", ["gpib"], None),
        ("VICP::192.0.2.20::INSTR", [], "needs PyVICP"),
        ("PXI0::1::INSTR", [], "pyvisa-py cannot open"),
        ("192.0.2.20:5025", [], "neither a serial port nor a VISA resource"),
        ("TCPIP::192.0.2.20::INSTR", [], None),
        ("COM3", [], None),
    ],
)
def test_what_is_missing(monkeypatch, resource, installed, missing):
    monkeypatch.setattr(needs, "find_spec", lambda name: name in installed)
    monkeypatch.setattr(needs, "find_library", lambda name: None)
    found = needs.what_is_missing(Supply(**scpi(resource)))
    assert missing in found if missing else found is None


def test_port_that_this_user_may_not_open(tmp_path, monkeypatch):
    (port := tmp_path / "ttyUSB0").touch()
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert "join the dialout group" in needs.what_is_missing(Supply(**scpi(str(port))))


def test_check_and_doctor_name_a_missing_package(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import sys\nsys.modules['usb'] = None\n")
    file, hidden = saved(tmp_path, bench_with(scpi(USB))), {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"}
    check, doctor = hil("check", file, env=hidden), hil("doctor", file, env=hidden)
    assert (check.returncode, "warning: supplies.psu: a USB resource needs PyUSB" in check.stderr) == (0, True)
    assert (doctor.returncode, "WRONG  supply psu: a USB resource needs PyUSB" in doctor.stdout) == (
        3,
        True,
    )


def test_usb_supply_cycles_or_names_the_permission_that_it_lacks(tmp_path):
    file = str(saved(tmp_path, bench_with(scpi(USB, dialect="keithley"))))
    allowed, denied = (
        start([sys.executable, "-m", "tests.bench.power.usb_supply", access, "power", file, "cycle"], cwd=ROOT)
        for access in ("allowed", "denied")
    )
    assert (allowed.returncode, allowed.stdout) == (0, "channel 1 of psu (oven): on, 24 V\n")
    assert (denied.returncode, 'ATTR{idVendor}=="05e6", ATTR{idProduct}=="2230"' in denied.stderr) == (3, True)
