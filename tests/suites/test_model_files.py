"""The checks of each register: what they say of wrong devices, and what they make of other people's slaves."""

import json
import re
import struct

import minimalmodbus

from tests.support.benches import bench_of, bus, powered, saved
from tests.support.outside import cable, needs_socat, outside_slave
from tests.support.processes import NO_ALLURE, hil, run, served
from tests.support.register_lists import described, model_file
from tests.support.served_bench import stalled_run

REGISTERS = [
    {"name": "Flow l/h", "address": 0, "type": "f32", "access": "write", "min": 0.1, "max": 12, "source": "4.1"},
    {"name": "Flow l h", "address": 2, "access": "write", "min": 10, "max": 90, "stored": True, "source": "4.2"},
    {"name": "温度 上限", "address": 3, "type": "u32", "access": "read-only", "min": 1, "max": 500},
    {"name": "Mode", "address": 5, "access": "write", "values": list(range(0, 24, 2)), "stored": True},
]
OWN_TOPICS = ("--hil-topic=registers",)  # the folder


def test_failures_cite_the_manual_and_ids_hold_any_name(tmp_path):
    file = model_file(tmp_path, REGISTERS)
    defects = ["register-word-order", "register-takes-below", "register-not-stored"]
    device = described(file, power=powered(), simulation={"defects": defects})
    ran = run(tmp_path, bench_of(it=device), *NO_ALLURE, *OWN_TOPICS)
    failed = {name.removeprefix("it/rs485/"): text.splitlines()[0] for name, text in ran.having("failed").items()}
    assert {name: text.removeprefix("it (X-1, station 1 on bus field) ") for name, text in failed.items()} == {
        "registers/温度-上限/value-is-valid": "reports 温度 上限 = 10944512, outside its range; it takes 1 to 500; "
        "with its words swapped it is 167, so the word order may be low-first, not high-first (X-1 guide)",
        "registers/Flow-l-h@holding-2/below-range": "holds Flow l h = 9 after 9 got accepted; it takes 10 to 90 "
        "(X-1 guide 4.2)",
        "independence/mixed-writes-change-no-other-register": "holds Flow l h = 9 after 9 got accepted; it takes "
        "10 to 90 (X-1 guide)",
        "power-cycle/Mode/stored-value-is-kept": "holds Mode = 0, not 2, after a power cycle (X-1 guide)",
    }
    assert ran.data["written"]["it"]["actions"] == {"power cycles": 1}
    assert "needs --profile acceptance" in ran.having("skipped")["it/rs485/registers/Mode/other-listed-values"]


def test_reaction_to_a_value_outside_is_an_observation_whatever_the_register_holds(tmp_path):
    # Without a seed Mode holds its lowest value, where a clamp changes nothing.
    file = model_file(tmp_path, [{"name": "Mode", "address": 5, "access": "write", "values": [3, 4]}])
    devices = {f"d{at}": described(file, on=f"bus{at}", simulation={"answers": at}) for at in (1, 2, 3)}
    ran = run(tmp_path, bench_of(**devices), *NO_ALLURE, *OWN_TOPICS).require_pass()
    for place in ("above", "below"):
        seen = [ran.observations[f"{name}/rs485/Mode/{place}-range"] for name in devices]
        assert seen == ["refused with exception 03", "ignored", "clamped"]


def test_cause_names_the_register_and_a_lost_value_goes_back(tmp_path):
    rows = [{"name": f"P{at}", "address": at, "access": "write", "max": 999, "stored": True} for at in range(3)]
    file, keys = model_file(tmp_path, rows, functions=[3, 6]), {"power": powered()}
    lacking = described(file, on="a", simulation={"defects": ["register-missing"]})
    losing = described(file, on="b", simulation={"defects": ["register-not-stored"], "seed": 1}, **keys)
    topics = (f"--hil-topic={each}" for each in ("counts", "registers", "power"))
    bench = bench_of(lacking=lacking, losing=losing)
    ran = run(tmp_path, bench, "-p", "tests.support.register_lists", *NO_ALLURE, *topics)
    (cause,) = (each for each in ran.data["causes"] if each["checks"][0].startswith("lacking"))
    assert len(cause["checks"]) > 3 and "read 1 of holding at 2 (P2)" in cause["message"]
    heard = json.loads((ran.folder / "heard.json").read_text())["losing"]
    assert heard["after"] == heard["before"]


def test_mixed_writes_show_the_wrong_value_and_the_write_that_stored_it(tmp_path):
    rows = [{"name": f"P{at}", "address": at, "access": "write", "min": 1, "max": 99} for at in range(3)]
    defect = {"defects": ["register-refused-stored-later"]}
    device = described(model_file(tmp_path, rows, functions=[3, 6, 16]), simulation=defect)
    (message,) = run(tmp_path, bench_of(it=device), *NO_ALLURE, *OWN_TOPICS).having("failed").values()
    assert re.search(r"holds P\d = (0|100) after \1 got exception 03; it takes 1 to 99", message), message
    assert re.findall(r"got +01 (\w\w)", message) in [["06", it, "06", "06", "03"] for it in ("86", "90")]


def test_float_that_looks_swapped_is_not_written(tmp_path):
    rows = [{"name": "Light", "address": 0, "type": "f32", "access": "write", "values": [5, 0, 10]}]
    device = described(model_file(tmp_path, rows), simulation={"defects": ["register-word-order"]})
    ran = run(tmp_path, bench_of(it=device), *NO_ALLURE, *OWN_TOPICS, "--hil-topic=counts")
    assert list(ran.having("failed")) == ["it/rs485/registers/Light/value-is-valid"]
    assert not ran.data["written"].get("it", {}).get("parameters")


def test_may_wear_keeps_the_budget_and_no_overheard_read_reaches_a_command(tmp_path):
    rows = [{"name": f"P{at}", "address": at, "access": "write"} for at in range(1, 9)]
    rows.append({"name": "Start", "address": 0, "access": "command"})
    device = described(model_file(tmp_path, rows, functions=[3, 6, 16], may_wear=True))
    ran = run(tmp_path, bench_of(it=device), "-p", "tests.support.register_lists", *NO_ALLURE).require_pass()
    assert 10 < max(ran.data["written"]["it"]["parameters"].values()) <= 30
    assert "it/rs485/shared-bus/longest-reply/answers-after-another-slaves-exchange" in ran.having("passed")
    frames = map(bytes.fromhex, json.loads((ran.folder / "heard.json").read_text())["it"]["frames"])
    reads = [struct.unpack(">HH", each[2:6]) for each in frames if len(each) == 8 and each[0] > 1 and each[1] == 3]
    assert reads and all(0 < address <= 0x10000 - count for address, count in reads)


def test_mutate_takes_own_checks_and_leaves_out_what_nothing_can_see(tmp_path):
    # The probe for life holds an XON, and each long read would reach the command.
    rows = [{"name": "Level", "address": 0x11}, {"name": "Start", "address": 0x40, "access": "command"}]
    (tmp_path / "test_own.py").write_text("def test_level(device):\n    assert device['Level'] == 333\n")
    bench = saved(tmp_path, bench_of(it=described(model_file(tmp_path, rows))) | {"checks": "test_own.py"})
    names = ("xon-xoff-swallowed", "count-high-byte-ignored", "read-count-overflows", "read-bytes-swapped")
    options = (f"--defect={each}" for each in (*names, "register-missing"))
    said = hil("mutate", "--testbed", bench, *options, "--", "-k", "test_own").stdout
    assert "register-missing on it/rs485: caught by it/rs485/own/level" in said
    assert "xon-xoff-swallowed on it/rs485: caught by the probe for life" in said
    assert "2 defects on 2 devices: 0 survived; 3 fit no port" in said


@needs_socat
def test_pymodbus_fails_only_for_what_it_does_not_enforce(tmp_path):
    registers = [
        {"name": "Voltage", "table": "input_registers", "address": 0, "type": "f32", "min": 230, "max": 230.2},
        {"name": "Set point", "address": 10, "type": "f32", "access": "write"},
        {"name": "Offset", "address": 12, "type": "s32", "access": "write"},
        {"name": "Gear", "address": 14, "access": "write", "min": 0, "max": 5},
        {"name": "Tag", "address": 20, "type": "text:2", "access": "write"},
        {"name": "Locked", "address": 30, "access": "read-only"},
        {"name": "Unlocked", "address": 31, "access": "read-only"},
        {"name": "Lamp", "table": "coils", "address": 2, "access": "write"},
    ]
    device = described(model_file(tmp_path, registers), response_ms=400)
    topics = (f"--hil-topic={each}" for each in ("registers", "broadcast", "map"))
    with cable(tmp_path) as (near, far), outside_slave("typed-pymodbus", far, tmp_path):
        bench = bench_of({"field": bus(port=str(near))}, it=device)
        ran = run(tmp_path, bench, *NO_ALLURE, *topics, options=("--no-html",))
        other = minimalmodbus.Instrument(str(near), 1, close_port_after_each_call=True)
        other.serial.timeout = 2
        held = other.read_float(10), other.read_long(12, signed=True), other.read_string(20, 2)
        assert (*held, other.read_register(14), other.read_register(31)) == (21.5, -70000, "PUMP", 3, 78)
    wrong = [
        "it/rs485/independence/mixed-writes-change-no-other-register",
        "it/rs485/registers/Gear/above-range",
        "it/rs485/registers/Unlocked/read-only",
        *(f"it/rs485/write-paths/{code}/broadcast-keeps-to-the-range" for code in ("06H", "10H")),
    ]
    assert all("holds Gear = 6 " in text for name, text in ran.having("failed").items() if name != wrong[2])
    assert (list(ran.having("failed", "broken")), len(ran.having("passed")) > 25) == (wrong, True)


KILLED = """
def test_writes(device):
    device["Flow l/h"] = 1 / 3  # which it rounds
    device.ask(device.setting("Flow l h", 91))  # which it clamps
    stall("")
"""


def test_restore_after_sigkill_knows_a_rounded_and_a_clamped_value(tmp_path):
    device = described(model_file(tmp_path, REGISTERS), response_ms=400, simulation={"answers": 3})
    with served(tmp_path, bench_of(it=device)) as sim:
        other = minimalmodbus.Instrument(sim.testbed.buses["field"].port, 1, close_port_after_each_call=True)
        other.serial.timeout = 2
        before = other.read_registers(0, 3)
        with stalled_run(tmp_path, sim.path, KILLED) as process:
            process.kill()
        assert (round(other.read_float(0), 8), other.read_register(2)) == (0.33333299, 90)
        done = hil("restore", sim.path)
        assert (done.returncode, "Flow l h = 36" in done.stdout + done.stderr) == (0, True), done.stdout + done.stderr
        assert other.read_registers(0, 3) == before
