"""The response timeout in D8409, the retries in D8412, and their status relays."""

from harness.catalog.czk_master import DEFAULT_TIMEOUT_MS, MOST_RETRIES, Error, Helper, Status
from harness.catalog.sources import CZK_MANUAL
from harness.checks import cases, source
from harness.checks._timing import expect_duration, expect_patience, measurable
from harness.checks.master_cases import ADDRESS, CASES

page = source(CZK_MANUAL, "4-1")
READ = CASES["03H/1"]


def start(master, **keys):
    master.write(Helper.DATA, [0])
    master.start(1, 0x03, ADDRESS, 1, **keys)
    master.expect_request(1, READ.request)
    return master.last_heard


def measurable_ms(master):
    return round(1000 * measurable(master, lambda: master.status))


@page
@cases(default=lambda port: {"set": False, "default": True})
def test_timeout(czk_master, default):
    timeout_ms = 0 if default else measurable_ms(czk_master)
    nominal = (timeout_ms or DEFAULT_TIMEOUT_MS) / 1000

    def attempt():
        sent = start(czk_master, timeout_ms=timeout_ms)
        _, ended = czk_master.expect_end([Error.TIMEOUT], "when no reply came", 3 * nominal)
        czk_master.expect_status(Status.TIMED_OUT, Status.TIMED_OUT, "when no reply came")
        return ended - sent

    expect_duration(czk_master, "timeout", nominal, attempt)


@page
def test_reply_just_inside_the_timeout_is_taken(czk_master):
    timeout_ms = measurable_ms(czk_master)

    def attempt(delay):
        sent = start(czk_master, timeout_ms=timeout_ms)
        czk_master.wait(sent.earliest + delay - czk_master.clock.now())
        czk_master.reply(1, READ.reply)
        czk_master.expect_status(Status.DONE, Status.DONE, "after a slow reply")
        return not czk_master.status & Status.ERROR

    expect_patience(czk_master, timeout_ms / 1000, attempt)


@page
@cases(retries=lambda port: {str(count): count for count in (0, 1, 3, MOST_RETRIES, MOST_RETRIES + 1)})
def test_retry_count(czk_master, retries):
    due = min(retries, MOST_RETRIES)
    start(czk_master, timeout_ms=100, retries=retries)
    for number in range(1, due + 1):
        czk_master.expect_sent([czk_master.framer.encode(1, READ.request)], f"retry {number} of {due}")
    czk_master.expect_end([Error.TIMEOUT], f"after {due} retries")
    czk_master.expect_quiet(f"more than {due} retries", 0.0)
    if (counted := czk_master.get(Helper.RETRIED)) != due:
        raise czk_master.fault(f"has {counted} in D8408 after {due} retries", str(due))


@source(CZK_MANUAL, "4-3")
def test_answered_retry_is_no_error(czk_master):
    timeout_ms = max(2 * measurable_ms(czk_master), round(3000 * czk_master.response_time))
    start(czk_master, timeout_ms=timeout_ms, retries=1)
    czk_master.expect_request(1, READ.request, after=timeout_ms / 1000)
    among = Status.RETRYING | Status.TIMED_OUT | Status.ERROR
    czk_master.expect_status(Status.RETRYING, among, "during its retry")
    czk_master.reply(1, READ.reply)
    czk_master.expect_end([], "after a sound reply to its retry")
    czk_master.expect_status(Status(0), Status.TIMED_OUT, "after a sound reply to its retry")
    if (found := czk_master.get(Helper.DATA)) != (right := int.from_bytes(READ.read)):
        raise czk_master.fault(
            f"holds {found:04X}H, not {right:04X}H, in D{Helper.DATA} after a sound reply to its retry"
        )
