"""Setting the time, and reading it back where CM700-CM706 show it."""

from calendar import monthrange
from datetime import datetime

from harness.catalog._kv_clock import CLOCK_WORDS_NAME
from harness.checks import cases, only
from harness.checks._declare import smoke_only
from harness.checks.host_link import expect_reply, page
from harness.errors import CannotRun
from harness.protocols.host_link import BAD_COMMAND, OK
from harness.restore._host_link_clock import time_command

FIELDS = ("year", "month", "day", "hour", "minute", "second", "weekday")
VALID = ["24", "03", "17", "12", "30", "30", "0"]  # a Sunday, so that weekday 7 is wrong in its range alone
OUTSIDE = {
    "year": ("100",),
    "month": ("00", "13"),
    "day": ("00", "32"),
    "hour": ("24",),
    "minute": ("60",),
    "second": ("60",),
    "weekday": ("7",),
}
# They differ in every field from each other and from VALID. The second carries into a new year while it is read.
SUMMER, YEARS_END = datetime(2031, 8, 27, 19, 42, 13), datetime(2027, 12, 31, 23, 59, 59)


def save_clock_once(plc):
    """Putting the clock back takes seconds, so that is done after the topic's last check."""
    with plc.bench.undo.holding():
        plc.keeper.guard(time_command(SUMMER))


def with_field(field, value):
    return f"WRT {' '.join(value if name == field else valid for name, valid in zip(FIELDS, VALID, strict=True))}"


def expect_time(plc, offset, when):
    if not (found := plc.keeper.clock.read()).shows(offset):
        raise plc.fault(f"shows {found.words} in {CLOCK_WORDS_NAME} {when}", "the time that was set, running on")


def set_and_read_back(plc):
    """No manual says that these words are the clock, so they are judged only once they have behaved like one."""
    save_clock_once(plc)
    clock, name, memo = plc.keeper.clock, plc.endpoint.device_name, plc.bench.undo.batch_memo
    if (offset := memo.get("time read back")) and clock.read().shows(offset):
        return offset
    if not clock.running_offset():
        plc.observe(f"clock/{CLOCK_WORDS_NAME}", "no running clock")
        raise CannotRun(f"needs a running clock in {CLOCK_WORDS_NAME} of {name}; its time cannot be read back")
    offset = clock.set(SUMMER)
    follows = clock.read().shows(offset)
    plc.observe(f"clock/{CLOCK_WORDS_NAME}", "follow WRT" if follows else "run, and do not follow WRT")
    if not (follows or plc.profile.shows_clock):
        raise CannotRun(f"{CLOCK_WORDS_NAME} of {name} do not follow WRT: either they are not its clock, or WRT fails")
    expect_time(plc, offset, f"after {time_command(SUMMER)}")
    memo["time read back"] = offset
    return offset


@page("WRT")
def test_refused_time_leaves_the_clock_alone(plc):
    offset = set_and_read_back(plc)
    refused = [with_field(field, value) for field in FIELDS for value in OUTSIDE[field]]
    for command in (*refused, f"WRT {' '.join(VALID[:-1])}"):
        expect_reply(plc, command, BAD_COMMAND)
    expect_time(plc, offset, "after it refused each of a series of WRT")


@page("WRT")
@smoke_only
@only(lambda port: port.host_link.shows_clock)
def test_only_a_valid_time_is_stored(plc):
    """Only a valid time is stored

    That takes seconds to see, which the smoke profile spends only where the words are known to be the clock.
    """
    test_refused_time_leaves_the_clock_alone(plc)


@page("WRT")
def test_time_reads_back(plc):
    set_and_read_back(plc)
    expect_time(plc, plc.keeper.clock.set(YEARS_END), f"after {time_command(YEARS_END)}")


@page("WRT")
@cases(
    time=lambda port: {
        "earliest": "00 01 01 00 00 00 6",
        "latest": "99 12 31 23 59 59 4",
        "sunday": "24 01 14 12 30 30 0",
    }
)
def test_time_at_the_limits_is_taken(plc, time):
    save_clock_once(plc)
    expect_reply(plc, f"WRT {time}", OK)


@page("WRT")
def test_last_day_of_each_month_is_taken(plc):
    """The last day of each month is taken, in leap years too"""
    save_clock_once(plc)
    for year, month in ((2000, 2), (2023, 2), *((2024, month) for month in range(1, 13))):
        plc.do(time_command(datetime(year, month, monthrange(year, month)[1], 12, 8, 9)))


@page("WRT")
@cases(field=lambda port: {name: name for name in FIELDS})
def test_field_outside_its_range_is_refused(plc, field):
    save_clock_once(plc)
    for value in OUTSIDE[field]:
        expect_reply(plc, with_field(field, value), BAD_COMMAND)


@page("WRT")
def test_missing_field_is_refused(plc):
    save_clock_once(plc)
    expect_reply(plc, f"WRT {' '.join(VALID[:-1])}", BAD_COMMAND)
