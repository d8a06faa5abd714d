"""From a customer's log to a regression test: injection, replay, soak and monitor."""

import json
import subprocess

import minimalmodbus
import pytest

from harness.protocols.framing import RtuFramer
from tests.support.benches import bench_of, bus, host, powered, saved, slave
from tests.support.outside import cable, needs_socat
from tests.support.processes import HIL, background, hil, kinds, run, run_in_real_time, served, walk_through
from tests.support.served_bench import send


def test_walk_through(tmp_path):
    soak, diagnosis, replay, faulty, sound = walk_through("field-faults.md", tmp_path)
    assert "500 exchanges" in soak
    assert kinds(tmp_path / "customer" / "traffic" / "field.txt") == ["no-reply"]
    assert "no-reply" in diagnosis
    assert "these 2 remain" in replay
    scenario = (tmp_path / "scenarios" / "hang.yaml").read_text()
    assert [line.split()[2:4] for line in scenario.splitlines() if "send:" in line] == [
        ["17", "00"],
        ["read", "inputs"],
    ]
    assert ("1 failed" in faulty, "1 passed" in sound) == (True, True)


def log_of(folder, *rows):
    """Each row is a time, a request and its reply, to station 9."""
    lines = []
    for time, request, reply in rows:
        lines += [
            f"{time + 0.01 * at} {way} {RtuFramer().encode(9, bytes.fromhex(pdu)).hex()}"
            for at, (way, pdu) in enumerate((("TX", request), ("RX", reply)))
        ]
    (folder / "log.txt").write_text("\n".join(lines))
    return folder / "log.txt"


def test_replay_obeys_the_testbed_keeps_the_timing_and_puts_back(tmp_path):
    log = log_of(
        tmp_path,
        (0, "06 0005 0007", "06 0005 0007"),
        (0.1, "06 0064 0007", "06 0064 0007"),
        (0.2, "05 3300 FF00", "05 3300 FF00"),
        (0.3, "03 0005 0001", "03 02 0007"),
        (1.3, "03 3000 0001", "03 02 0000"),
    )
    with served(tmp_path, bench_of(czk=slave("CZK3", allow=[], keep_out=["D100"], response_ms=400))) as sim:
        assert "--station" in hil("replay", log, "--testbed", sim.path).stderr
        done = hil("replay", log, "--testbed", sim.path, "--station", 9, "--save", tmp_path / "kept.yaml")
        assert send(sim, "czk", "read holding 5").endswith("= 0")
    assert done.returncode == 1
    for text in ("keep_out D100", "allow: [outputs]", "Sent 3 of 5", "captured normal reply (0); now exception 02"):
        assert text in done.stdout
    assert "after_ms: 990" in (tmp_path / "kept.yaml").read_text()


def test_scenario_with_mistakes_is_refused_by_line(tmp_path):
    (tmp_path / "scenarios").mkdir()
    (tmp_path / "scenarios" / "bad.yaml").write_text(
        "format: 1\ndevice: czk\nsteps:\n- send: reed 5\n- send: read holding 1\n  expect: fine\n"
    )
    done = hil("check", saved(tmp_path, bench_of(czk=slave("CZK3"))))
    assert (done.returncode, "bad.yaml:4: " in done.stderr, "bad.yaml:6: " in done.stderr) == (2, True, True)


def test_scenario_compares_values_on_host_link(tmp_path):
    steps = [
        {"send": "WR DM3.S -5", "expect": "OK"},
        {"send": "RD DM3.S", "expect": "-5"},
        {"send": "RD DM99999", "expect": "E0"},
    ]
    for name, last in (("right", []), ("wrong", [{"send": "RD DM3.S", "expect": "-6"}])):
        (tmp_path / f"{name}.yml").write_text(json.dumps({"format": 1, "device": "plc", "steps": steps + last}))
    options = (
        "--simulate",
        "--no-html",
        "--topic",
        "scenarios",
        "--scenarios",
        tmp_path / "right.yml",
        "--scenarios",
        tmp_path / "wrong.yml",
    )
    ran = run(tmp_path, bench_of(plc=host("KV-N14")), options=options)
    assert [each["outcome"] for each in ran.checks.values()] == ["passed", "failed"]


INJECTING = """
import pytest
from harness.protocols.modbus import Outcome, Read, Table

def test_dropped_reply(slave, faults):
    slave.write(Table.HOLDING, 5, [77])
    rule = faults.add("drop", function=3)
    assert slave.ask(Read(Table.HOLDING, 5)).outcome is Outcome.SILENCE
    assert rule.struck == 1

def test_second_reply_is_corrupt(slave, faults):
    faults.add("corrupt", nth=2)
    assert slave.read(Table.HOLDING, 5) == [0]
    with pytest.raises(AssertionError):
        slave.read(Table.HOLDING, 5)

def test_power_is_cut(slave, faults):
    faults.add("cut-power", nth=1)
    assert slave.ask(Read(Table.HOLDING, 5)).outcome is Outcome.SILENCE

def test_all_is_well_again(slave):
    assert slave.read(Table.HOLDING, 5) == [0]
"""


def test_faults_fixture_on_both_clocks(tmp_path):
    (tmp_path / "test_injecting.py").write_text(INJECTING)
    bench = bench_of(czk=slave("CZK3", response_ms=400, power=powered(off_ms=100)))
    assert run(tmp_path, bench, tmp_path / "test_injecting.py").require_pass().data["counts"]["passed"] == 4
    with served(tmp_path, bench) as sim:
        assert (
            run_in_real_time(tmp_path, sim, tmp_path / "test_injecting.py").require_pass().data["counts"]["passed"] == 4
        )


def test_hil_sim_gives_another_master_a_bad_line(tmp_path):
    with served(tmp_path, bench_of(oven=slave("KCE")), "--fault", "field:swap-crc,nth=2") as sim:
        master = minimalmodbus.Instrument(sim.testbed.buses["field"].port, 1, close_port_after_each_call=True)
        master.serial.timeout = 5
        assert master.read_register(49) == 60
        with pytest.raises(minimalmodbus.InvalidResponseError, match="Checksum"):
            master.read_register(49)
        assert master.read_register(49) == 60


@pytest.mark.parametrize(
    "rule", ["melt", "drop,rate=2", "drop,nth=x", "nowhere:drop", "drop,command=RD", "echo,on=request", "drop,x=1"]
)
def test_bad_rule_is_refused(tmp_path, rule):
    done = hil("sim", saved(tmp_path, bench_of(oven=slave("KCE"))), "--out", tmp_path / "sim", "--fault", rule)
    assert (done.returncode, f"--fault {rule}: " in done.stderr) == (2, True)


def soaked(folder, bench, *options):
    done = hil(
        "soak",
        saved(folder, bench),
        "--simulate",
        "--out",
        out := folder / f"soak{len(list(folder.iterdir()))}",
        *options,
    )
    return done.returncode, json.loads((out / "soak.json").read_text()), out


def test_soak_of_a_sound_bench(tmp_path):
    bench = bench_of(
        kv=slave("KV-N40DT", power=powered()),
        oven=slave("KCE", 2, power=powered(2)),
        plc=host("KV-N14", power=powered(3)),
    )
    bench["devices"]["oven"]["simulation"] = {"reply_ms": 30}
    code, report, out = soaked(tmp_path, bench, "--count", 900, "--cycle-every", 200, "--record")
    assert (code, report["power_cycles"], [each["exchanges"] for each in report["ports"].values()]) == (0, 4, [300] * 3)
    assert 30 <= report["ports"]["oven/rs485"]["latency_ms"]["p99"] < 31
    assert list(out.glob("fault-*")) == []


def test_soak_saves_each_fault_and_is_seeded(tmp_path):
    options = ("--minutes", 0.2, "--seed", 3, "--fault", "corrupt,rate=0.01")
    (code, report, out), (_, again, _) = (soaked(tmp_path, bench_of(czk=slave("CZK3")), *options) for _ in range(2))
    assert (code, report) == (1, again)
    assert 0.002 < report["ports"]["czk/rs485"]["error_rate"] < 0.03
    assert "bad-checksum" in kinds(out / "fault-001.txt")


def test_soak_sees_wrong_data(tmp_path):
    _, report, _ = soaked(
        tmp_path, bench_of(czk=slave("CZK3", simulation={"defects": ["register-overrun"]})), "--count", 300
    )
    assert list(report["ports"]["czk/rs485"]["errors"]) == ["wrong data"]


def test_wrong_termination_raises_the_error_rate_with_length_and_rate(tmp_path):
    def errors(terminator=False, **line):
        bench = bench_of(
            {"field": bus(terminator=terminator, **line)}, czk=slave("CZK3", port={"terminator": terminator})
        )
        return soaked(tmp_path, bench, "--count", 400)[1]["ports"]["czk/rs485"]["error_rate"]

    assert (
        errors(True, length_m=200) == errors(length_m=100, baud=9600) == 0 < errors(length_m=60) < errors(length_m=200)
    )


@needs_socat
def test_monitor_decodes_records_and_sends_nothing(tmp_path):
    import serial

    frames = ["02 03 0080 0001 85D1", "02 03 02 04C7 BF16", "02 03 00C8 0001 05C7", "02 83 02 30F1"]
    with cable(tmp_path) as (near, far), serial.Serial(str(far), timeout=0) as line:
        command = [*HIL, "monitor", saved(tmp_path, bench_of({"field": bus(port=str(near))}, oven=slave("KCE", 2)))]
        with background(
            [*command, "--out", tmp_path / "heard.txt"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
        ) as process:
            assert any(text.startswith("Listening") for text in process.stderr)
            line.write(bytes.fromhex("".join(frames)))
            assert "PV = 1223" in process.stdout.readline()
            assert "exception 02" in process.stdout.readline()
            process.terminate()
            assert ("out-of-range (1)" in process.stdout.read(), process.wait()) == (True, 0)
        assert line.read(1) == b""
    assert kinds(tmp_path / "heard.txt") == ["exception"]
