"""Setting the time. No command reads it, so each check ends by setting this computer's."""

from harness.checks import cases
from harness.checks.host_link import expect_reply, page
from harness.protocols.host_link import BAD_COMMAND, OK

FIELDS = ("year", "month", "day", "hour", "minute", "second", "weekday")
VALID = ["24", "01", "15", "12", "30", "30", "1"]
OUTSIDE = {
    "year": ("100",),
    "month": ("00", "13"),
    "day": ("00", "32"),
    "hour": ("24",),
    "minute": ("60",),
    "second": ("60",),
    "weekday": ("7",),
}


@page("WRT")
@cases(
    time=lambda port: {
        "earliest": "00 01 01 00 00 00 6",
        "latest": "99 12 31 23 59 59 4",
        "sunday": "24 01 14 12 30 30 0",
    }
)
def test_time_at_the_limits_is_taken(plc, time):
    expect_reply(plc, f"WRT {time}", OK)


@page("WRT")
@cases(field=lambda port: {name: name for name in FIELDS})
def test_field_outside_its_range_is_refused(plc, field):
    for value in OUTSIDE[field]:
        words = (value if name == field else valid for name, valid in zip(FIELDS, VALID, strict=True))
        expect_reply(plc, f"WRT {' '.join(words)}", BAD_COMMAND)


@page("WRT")
def test_missing_field_is_refused(plc):
    expect_reply(plc, f"WRT {' '.join(VALID[:-1])}", BAD_COMMAND)
