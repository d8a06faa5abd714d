"""Judges times on a host that may itself be late."""

from collections.abc import Callable
from statistics import median

from harness.drivers.driver import Driver

SAMPLES = 5
TRIES = 3


def expect_prompt(driver: Driver, ask: Callable[[], object]) -> None:
    """Requires that most replies to `ask` start within response_ms. A busy host can delay any one of them."""
    exchanges = []
    for _ in range(SAMPLES):
        ask()
        assert driver.last
        exchanges.append(driver.last)
    driver.measure("reply-time", median(each.reply_time or 0.0 for each in exchanges), high=driver.response_time)
    overdue = [each for each in exchanges if each.quiet_for]
    if len(overdue) > SAMPLES // 2:
        limit = f"{driver.response_time * 1000:g} ms"
        headline = f"answered late {len(overdue)} times of {SAMPLES}; response_ms allows {limit}"
        raise driver.fault(headline, f"a reply within {limit}", overdue[-1])


def margin(seconds: float) -> float:
    """How far from a timeout a check stays, on either side: the manuals give no tolerance, and count in 10 ms."""
    return max(0.3 * seconds, 0.02)
