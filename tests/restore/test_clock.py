"""A KV's clock is read back where it is shown, and keeps its own offset through a run, a kill and a restore."""

import json
from datetime import datetime

import pytest

from harness.safety._journal import journal_folder
from harness.sim.defects.defect import around
from tests.restore.test_journal import Lab
from tests.support.benches import bench_of, driver, host
from tests.support.processes import NO_ALLURE, run

SETTING = "WRT 31 08 27 19 42 13 3"
HOUR, YEAR = 3600, 365 * 86400
both_kinds = pytest.mark.parametrize("model", ["KV-N60", "KV-8000"])


def lab_with_clock(folder, model, ahead, **simulation):
    lab = Lab(folder, host(model, simulation=simulation))
    lab.device.calendar.ahead = ahead
    lab.settings = []
    around(lab.logic, "set_clock", lambda sound, words: (sound(words), lab.settings.append(words)))
    return lab


def check(rack, *commands):
    replies = [driver(rack, "it").ask(command) for command in commands]
    assert rack.end_check() == (None, [])
    return replies


@both_kinds
@pytest.mark.parametrize("ahead", [0.4, 9 * HOUR + 0.7, -11 * YEAR + 0.1])
@pytest.mark.parametrize("answers", [1, 3], ids=["shown-at-once", "shown-late"])
def test_offset_stays_through_many_settings(tmp_path, model, ahead, answers):
    lab = lab_with_clock(tmp_path, model, ahead, answers=answers)
    rack, said = lab.start()
    for command in [SETTING, "WRT 99 12 31 23 59 59 4", "WRT 24 02 31 00 00 00 0"] * 4:
        assert check(rack, command) == ["OK"]
        assert lab.device.calendar.ahead == pytest.approx(ahead, abs=0.1)
    assert (rack.close(), said) == ([], [])


@both_kinds
def test_refused_setting_is_followed_by_none(tmp_path, model):
    lab = lab_with_clock(tmp_path, model, HOUR)
    assert check(lab.start()[0], "WRT 24 13 15 12 30 30 1") == ["E1"]
    assert lab.settings == []


def test_weekday_that_does_not_fit_the_date_goes_back_too(tmp_path):
    lab = lab_with_clock(tmp_path, "KV-8000", 0)
    lab.logic.respond("WRT 24 01 15 12 30 30 5")  # a Monday
    check(lab.start()[0], SETTING)
    words = lab.device.calendar.words()
    assert (words[:5], words[6]) == ([24, 1, 15, 12, 30], 5)


@pytest.mark.parametrize("torn", [[24, 12, 31, 0, 0, 0, 3], [24, 12, 31, 23, 59, 0, 2], [25, 1, 1, 0, 0, 59, 3]])
@pytest.mark.parametrize("reads_before", [0, 1])
def test_read_that_is_torn_by_the_new_year_is_not_believed(tmp_path, torn, reads_before):
    lab = lab_with_clock(tmp_path, "KV-8000", 0)
    plc, new_year = lab.driver(), [25, 1, 1, 0, 0, 0, 3]
    shown = iter([*[[24, 12, 31, 23, 59, 59, 2]] * reads_before, torn])
    lab.device.calendar.words = lambda: next(shown, new_year)
    assert plc.keeper.clock.read().words == new_year


@both_kinds
def test_offset_goes_back_days_after_a_kill(tmp_path, model):
    lab = lab_with_clock(tmp_path, model, -5 * HOUR)
    lab.driver().do(SETTING)
    lab.device.timeline.sleep(3 * 86400)
    lab.device.calendar.ahead += 20  # it gains
    said, staying = lab.restore()
    assert (staying, "the clock, 5:00:00 behind this computer's" in said) == (0, True)
    assert lab.device.calendar.ahead == pytest.approx(-5 * HOUR, abs=0.1)


@both_kinds
def test_clock_that_somebody_has_set_since_is_left_until_forced(tmp_path, model):
    lab = lab_with_clock(tmp_path, model, -5 * HOUR)
    lab.driver().do(SETTING)
    lab.device.calendar.ahead = 0
    said, staying = lab.restore()
    assert (lab.device.calendar.ahead, staying, "somebody else has changed it" in said) == (0, 1, True)
    assert (lab.restore(force=True)[1], round(lab.device.calendar.ahead)) == (0, -5 * HOUR)


def test_entry_of_the_first_release_gives_this_computers_local_time(tmp_path):
    lab = lab_with_clock(tmp_path, "KV-8000", YEAR)
    rack, _ = lab.start()
    line = {"format": 1, "number": 1, "owner": rack.bench.owner(rack.layout.endpoints[0]), "old_value": "the clock"}
    journal_folder().mkdir(parents=True)
    (journal_folder() / "1-a.jsonl").write_text("\n" + json.dumps(line | {"record": {"kind": "clock"}}))
    rack.bench.clock.date = lambda: datetime.fromisoformat("2026-03-01T08:15:30+09:00")
    assert (lab.restore()[1], lab.settings) == (0, [["26", "03", "01", "08", "15", "30", "0"]])


@pytest.mark.parametrize("runs", [False, True])
@pytest.mark.parametrize("is_killed", [False, True])
def test_nano_is_never_set_from_words_that_only_look_like_a_clock(tmp_path, runs, is_killed):
    lab = lab_with_clock(tmp_path, "KV-N60", HOUR)
    lab.device.calendar.words = lambda: [3, 1, 1, 0, *divmod(int(lab.device.timeline.time) * runs, 60), 3]
    rack, said = lab.start()
    driver(rack, "it").do(SETTING)
    if is_killed:
        said, staying = lab.restore()
        assert staying == 0
    else:
        assert rack.close() == []
    assert -1.1 < lab.device.calendar.ahead < 0.1
    assert [words[0] for words in lab.settings] == ["31", "25"]
    assert ("was sent this computer's time" in str(said)) == runs


def test_clock_that_does_not_go_back_stays_in_the_journal(tmp_path):
    lab = lab_with_clock(tmp_path, "KV-8000", HOUR)
    rack, _ = lab.start()
    driver(rack, "it").do(SETTING)
    lab.device.calendar.set = lambda fields: None
    assert rack.close() == ["not put back: it the clock, 1:00:00 ahead of this computer's"]


def test_checks_pass_or_say_that_they_cannot_know(tmp_path):
    slow = {"response_ms": 2500, "simulation": {"answers": 3, "seed": 7, "reply_ms": 2400}}
    bench = bench_of(
        nano=host("KV-N60", on="a"),
        bare=host("KV-N60", on="b", simulation={"answers": 2, "seed": 1}),
        slow=host("KV-N60", on="c") | slow,
        deaf=host("KV-8000", on="d", simulation={"defects": ["wrt-ignored"]}),
    )
    ran = run(tmp_path, bench, "--hil-topic=clock", *NO_ALLURE)
    reading = ("time-reads-back", "refused-time-leaves-the-clock-alone")
    assert set(ran.having("failed", "broken")) == {f"deaf/ethernet/clock/{name}" for name in reading}
    assert set(ran.having("skipped")) == {f"bare/port0/clock/{name}" for name in reading}
    assert list(ran.observations.values()).count("follow WRT") == 2
    assert ran.observations["bare/port0/clock/CM700-CM706"] == "no running clock"


@both_kinds
def test_topic_puts_the_clock_back_once(tmp_path, model):
    ran = run(tmp_path, bench_of(plc=host(model)), "--hil-topic=clock", *NO_ALLURE).require_pass()
    # Two checks read the time back, and the last puts it back at the start of a second. The rest wait for nothing.
    seconds = sorted(check["bench_seconds"] for check in ran.checks.values())
    assert (sum(seconds[:-3]) < 0.5, max(seconds) < 4.5) == (True, True), seconds
