"""suites/smoke.txt fits the suites, the profiles keep to their bench time, and what smoke shares leaves no trace."""

import ast
import json
from collections import defaultdict
from fnmatch import fnmatchcase

import pytest

from harness import shipped
from harness.plugin._filters import slug
from harness.plugin._smoke import SmokeSample, rule_for, rules
from harness.protocols.modbus import LOOP_BACK, Diagnostic, Read, Table
from harness.testbed.loading import load
from tests.support.benches import bench_of, driver, host, powered, rack_of, saved, simulated, slave, steered
from tests.support.examples import EXAMPLES, example_run
from tests.support.processes import NO_ALLURE, run

NIGHTLY_LIMIT = 864
FILES = sorted(shipped.SUITES.rglob("test_*.py"))
DECORATORS = {
    f"{slug(file.parent.name)}/{slug(file.stem)}/{slug(node.name)}": set(map(ast.unparse, node.decorator_list))
    for file in FILES
    for node in ast.parse(file.read_text(encoding="utf-8")).body
    if isinstance(node, ast.FunctionDef) and node.name.startswith("test_")
}


def topic_and_name(check_id):
    _, _, topic, *_, name = check_id.split("/")
    return f"{topic}/{name}"


def test_each_line_decides_for_some_test():
    deciding = {rule_for(test).pattern for test in DECORATORS}
    assert [rule.pattern for rule in rules() if rule.pattern not in deciding] == []


def test_each_label_is_that_of_a_case(tmp_path_factory):
    labels = defaultdict(set)
    for check_id in (name for each in EXAMPLES for name in example_run(tmp_path_factory, each).checks):
        labels[topic_and_name(check_id)].add("/".join(check_id.split("/")[3:-1]))
    by_rule = defaultdict(set)
    for test in DECORATORS:
        by_rule[rule_for(test).pattern] |= labels[test.partition("/")[2]]
    unmatched = [
        (rule.pattern, choice)
        for rule in rules()
        for choice in (each.removesuffix("!") for each in rule.choices)
        if choice not in ("none", "all", "first", "last") and not choice.startswith("1/")
        if not any(fnmatchcase(label, choice) for label in by_rule[rule.pattern])
    ]
    assert unmatched == []


@pytest.fixture(scope="module")
def nightly_seconds(tmp_path_factory):
    """From the rack's whole run, with a run of only those topics of which the nightly profile skips a part."""
    topics = [slug(file.stem) for file in FILES if "require_time" in file.read_text(encoding="utf-8")]
    long = {test.partition("/")[2] for test, decorators in DECORATORS.items() if "long_running" in decorators}
    options = ("--hil-profile=nightly", *(f"--hil-topic={each}" for each in topics))
    thinned = run(tmp_path_factory.mktemp("nightly"), shipped.BUNDLED_RACK, *NO_ALLURE, *options).require_pass()
    checks = example_run(tmp_path_factory, shipped.BUNDLED_RACK).checks | thinned.checks
    return sum(check["bench_seconds"] for name, check in checks.items() if topic_and_name(name) not in long)


def test_nightly_keeps_to_its_bench_time(nightly_seconds):
    assert nightly_seconds <= NIGHTLY_LIMIT


def test_smoke_takes_a_fifth_of_that_and_leaves_the_rack_as_found(tmp_path, nightly_seconds):
    options = ("-p", "tests.support.watcher", *NO_ALLURE, "--hil-profile=smoke")
    ran = run(tmp_path, shipped.BUNDLED_RACK, *options).require_pass()
    assert sum(check["bench_seconds"] for check in ran.checks.values()) <= nightly_seconds / 5
    assert json.loads((ran.folder / "watched.json").read_text())["left"] == []
    its_own = {test.partition("/")[2] for test, decorators in DECORATORS.items() if "smoke_only" in decorators}
    needs_a_larger_cpu = {"clock/only-a-valid-time-is-stored"}
    assert its_own - set(map(topic_and_name, ran.having("passed"))) == needs_a_larger_cpu


def sample(folder, bench, test, labels, takes_rack=False):
    layout = load(saved(folder, bench)).layout
    found = defaultdict(list)
    cases = {port.id: labels for port in layout.endpoints}
    for port, label in SmokeSample(layout).of(test, cases, takes_rack=takes_rack):
        found[port.partition("/")[0]].append(label)
    return found


def test_test_that_is_not_listed_runs_a_sixth_of_its_cases(tmp_path):
    bench, labels = bench_of(it=slave("CZK3")), [str(number) for number in range(60)]
    assert len(sample(tmp_path, bench, "mine/oven/heats", labels)["it"]) == 10
    assert sample(tmp_path, bench, "mine/oven/heats", [""]) == {"it": [""]}
    assert sample(tmp_path, bench, "mine/oven/heats", labels, takes_rack=True) == {}


GENERIC = slave("CZK3") | {"model": "generic", "modbus": {"functions": [3, 6], "holding": "0-9"}}


@pytest.mark.parametrize(
    ("one", "other", "counts"),
    [
        (slave("CZK3"), slave("CZK3", 2), (3, 1)),
        (slave("CZK3", allow=[]), slave("CZK3", 2), (1, 3)),
        (slave("CZK3", firmware="1"), slave("CZK3", 2, firmware="2"), (3, 3)),
        (slave("CZK3"), slave("KCE", 2), (3, 3)),
        (GENERIC, GENERIC | {"ports": slave("CZK3", 2)["ports"]}, (3, 3)),
    ],
)
def test_only_a_port_with_the_same_firmware_is_spared_repeats(tmp_path, one, other, counts):
    found = sample(tmp_path, bench_of(one=one, other=other), "modbus/broadcast/write", ["05H", "06H", "10H"])
    assert (len(found["one"]), len(found["other"])) == counts


@pytest.mark.parametrize(
    ("adapter", "test", "count"),
    [
        (None, "host-link/ranges/ends-are-read", 1),
        ("KV-NC1EP", "host-link/ranges/ends-are-read", 8),
        ("KV-NC1EP", "host-link/clock/field-outside-its-range-is-refused", 1),
    ],
)
def test_ethernet_port_is_spared_only_what_is_slow(tmp_path, adapter, test, count):
    bench = bench_of(one=host("KV-N60AT"), other=host("KV-N60AT", "second", adapter))
    found = sample(tmp_path, bench, test, list("abcdefgh"))
    assert (len(found["one"]), len(found["other"])) == (8, count)


@pytest.mark.parametrize("test", ["host-link/ranges/ends-are-read", "host-link/clock/missing-field-is-refused"])
def test_only_device_of_its_kind_gets_the_whole_list_on_each_port(tmp_path, test):
    plc = host("KV-N60AT")
    plc["ports"]["port1"] = {"bus": "second", "mode": "host-link", "adapter": "KV-N10L"}
    assert sample(tmp_path, bench_of(plc=plc), test, ["a", "b"]) == {"plc": ["a", "b", "a", "b"]}


@pytest.mark.parametrize(
    ("other", "count"), [(slave("KCE", 2), 0), (slave("KCE", 2, response_ms=300), 2), (slave("KCE", 2, "second"), 2)]
)
def test_frame_is_sent_again_only_for_a_slave_that_would_not_have_been_heard(tmp_path, other, count):
    test = "modbus/shared-bus/invalid-request-to-another-station-is-not-answered"
    found = sample(tmp_path, bench_of(one=slave("CZK3"), other=other), test, ["a", "b"])
    assert (len(found["one"]), len(found["other"])) == (2, count)


def test_answer_to_an_overheard_frame_fails_and_is_not_laid_to_one_slave(tmp_path):
    faulty = slave("CZK3", 2, simulation={"defects": ["answers-foreign-bad-count"]})
    options = ("--hil-profile=smoke", "-k", "invalid_request_to_another")
    ran = run(tmp_path, bench_of(one=slave("CZK3"), other=faulty), *NO_ALLURE, *options)
    (name,) = ran.having("failed")
    assert name.startswith("one/")
    assert "any of them may have answered" in ran.checks[name]["message"]


def nano_and_czk(**keys):
    return bench_of(nano=steered("modbus-slave", "field", port={"station": 1}, **keys), czk=slave("CZK3", 2))


def test_frames_with_long_waits_are_left_out_unless_the_waits_may_be_shortened(tmp_path):
    test = "modbus/silence/damaged-write-changes-nothing"
    assert "czk" in sample(tmp_path, nano_and_czk(), test, [""])
    assert "czk" not in sample(tmp_path, nano_and_czk(allow=["outputs"]), test, [""])


@pytest.mark.parametrize("profile", ["smoke", "nightly"])
def test_faulty_frame_that_failed_in_the_baseline_is_sent_again(tmp_path, profile):
    failed = "czk/rs485/damage/blank-checksum-is-ignored"
    checks = [{"id": failed, "outcome": "failed"}]
    (tmp_path / "run.json").write_text(json.dumps({"testbed": "old", "simulated": True, "checks": checks}))
    options = ("--simulate", "--no-html", "--profile", profile, "--baseline", tmp_path)
    ran = run(tmp_path, nano_and_czk(), *NO_ALLURE, "-k", "blank_checksum", options=options)
    assert ran.checks[failed]["outcome"] == "passed"


def seconds_of_a_faulty_frame(rack):
    czk = driver(rack, "czk")
    began = czk.clock.now()
    czk.ask(Read(Table.HOLDING, 0), reply_due=False, station=9)
    driver(rack, "nano", 1).call(Read(Table.HOLDING, 0))
    return czk.clock.now() - began


@pytest.mark.parametrize(("allow", "is_short"), [(["all"], True), (["outputs"], False)])
def test_waits_are_short_only_with_leave_and_for_the_batch(tmp_path, allow, is_short):
    rack = rack_of(tmp_path, nano_and_czk(allow=allow))
    port = next(each for each in simulated(rack, "nano").ports if hasattr(each, "timeouts"))
    found, rack.shortens_waits = port.timeouts, True
    assert (seconds_of_a_faulty_frame(rack) < 0.5, port.timeouts != found) == (is_short, is_short)
    assert rack.end_check() == (None, [])
    rack.shortens_waits = False
    assert (seconds_of_a_faulty_frame(rack) > 2, port.timeouts) == (True, found)


@pytest.mark.parametrize(("is_short", "least", "most"), [(True, 0.05, 0.07), (False, 0.2, 0.22)])
def test_wait_after_an_answered_loop_back_goes_by_the_timeout_in_force(tmp_path, is_short, least, most):
    rack = rack_of(tmp_path, nano_and_czk())
    rack.shortens_waits = is_short
    nano = driver(rack, "nano", 1)
    nano.call(Diagnostic(LOOP_BACK))
    began = nano.last.chunks[-1].time
    nano.call(Read(Table.HOLDING, 0))
    assert least - 1e-6 <= nano.last.chunks[0].time - began < most


@pytest.mark.parametrize(
    ("device", "is_shared", "rests"),
    [(host("KV-N60AT"), True, False), (host("KV-N60AT"), False, True), (slave("CZK3"), True, True)],
)
def test_silence_is_omitted_only_in_a_shared_batch_and_never_for_rtu(tmp_path, device, is_shared, rests):
    rack = rack_of(tmp_path, bench_of(it=device))
    rack.bench.in_shared_batch = is_shared
    port = driver(rack, "it")
    assert port.still_answers()
    began = port.last.chunks[-1].time
    assert port.still_answers()
    assert (port.last.chunks[0].time - began >= port.line.silence - 1e-6) == rests


def test_waits_are_long_again_after_a_power_cycle(tmp_path):
    rack = rack_of(tmp_path, nano_and_czk(power=powered()))
    rack.shortens_waits = True
    nano = driver(rack, "nano", 1)
    rack.shortens_waits = False
    rack.power_cycle(nano)
    assert seconds_of_a_faulty_frame(rack) > 2


def test_data_waits_for_the_end_of_a_shared_batch_and_an_output_does_not(tmp_path):
    rack = rack_of(tmp_path, bench_of(plc=host("KV-N60AT")))
    rack.batch_goes_on = rack.hands_over = True

    def after_writing(**values):
        plc = driver(rack, "plc")
        for name, value in values.items():
            plc.write(name, value)
        assert rack.end_check() == (None, [])
        return [plc.read(name) for name in ("DM100", "DM200", "MR0")]

    assert after_writing(DM100=5) == [5, 0, 0]
    assert after_writing(DM100=6, DM200=7, MR0=1) == [6, 0, 0]
    assert after_writing(DM200=8) == [6, 8, 0]
    rack.batch_goes_on = rack.hands_over = False
    assert after_writing() == [0, 0, 0]


@pytest.mark.parametrize(
    ("device", "defect", "topic"),
    [
        (slave("KCE"), "outp-limit-high", "sweep"),
        (slave("CZK3"), "coil-alias", "address-bits"),
        (host("KV-N60AT", power=powered()), "link-survives-power", "restart"),
        (host("KV-N60AT", program={"uses": ["C0-C9"]}), "wss-first-counter-only", "timers"),
        (host("KV-5500"), "refused-time-stored", "clock"),
    ],
)
def test_each_sweep_catches_a_defect(tmp_path, device, defect, topic):
    bench = bench_of(it=device | {"simulation": {"defects": [defect]}})
    assert run(tmp_path, bench, *NO_ALLURE, "--hil-profile=smoke", f"--hil-topic={topic}").having("failed")
