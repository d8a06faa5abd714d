"""Judges times on a host that may itself be late."""

import math
from collections.abc import Callable
from statistics import median

from harness.bench.line import Pause
from harness.checks._declare import PROFILE
from harness.checks.modbus_cases import any_read
from harness.drivers._driver import Driver, RackAccess
from harness.drivers._observer import Between, PortObserver
from harness.drivers.modbus._slave import ModbusSlave
from harness.errors import CannotRun
from harness.protocols.modbus import Outcome

SAMPLES = 5
TRIES = 3
_LEAST_MARGIN = 0.02
_SHORTEST, _SHORT, _LONG, _LONGEST = 0.3, 0.6, 2.0, 10  # the last is the most that every setting takes
_LOOKS = 4


def expect_prompt(driver: Driver, ask: Callable[[], object]) -> None:
    """Requires that most replies to `ask` start within response_ms. A busy host can delay any one of them."""
    exchanges = []
    for _ in range(SAMPLES):
        ask()
        assert driver.last
        exchanges.append(driver.last)
    times = sorted(each.reply_time or 0.0 for each in exchanges)
    spread = (times[-2] - times[1]) / 2 + driver.uncertainty
    driver.measure("reply-time", Between(median(times) - spread, median(times) + spread), high=driver.response_time)
    overdue = [each for each in exchanges if each.quiet_for]
    if len(overdue) > SAMPLES // 2:
        limit = f"{driver.response_time * 1000:g} ms"
        headline = f"answered late {len(overdue)} times of {SAMPLES}; response_ms allows {limit}"
        raise driver.fault(headline, f"a reply within {limit}", overdue[-1])


def margin(seconds: float, least: float = _LEAST_MARGIN) -> float:
    """How far from a timeout a check stays, on either side: the manuals give no tolerance, and count in 10 ms."""
    return max(0.3 * seconds, least)


def expect_duration(
    observer: PortObserver[RackAccess],
    name: str,
    nominal: float,
    attempt: Callable[[], Between],
    least_margin: float = _LEAST_MARGIN,
) -> None:
    """Requires a duration near `nominal`, from both sides. A busy host can spoil any one attempt."""
    low, high = nominal - margin(nominal, least_margin), nominal + margin(nominal, least_margin)
    for _ in range(TRIES):
        measured = attempt()
        if fits := measured.earliest <= high and measured.latest >= low:
            break
    observer.measure(name, Between(max(measured.earliest, 0), measured.latest), low, high)
    if not fits:
        found = f"{max(measured.earliest, 0) * 1000:.0f} to {measured.latest * 1000:.0f} ms"
        headline = f"has a {name.replace('-', ' ')} of {found}, set to {nominal * 1000:.0f} ms"
        raise observer.fault(headline, f"{low * 1000:.0f} to {high * 1000:.0f} ms")


def measurable(observer: PortObserver[RackAccess], look: Callable[[], object]) -> float:
    """A duration to set, long enough that the time taken by a look at the device does not blur it."""
    began = observer.clock.now()
    look()
    blur = observer.clock.now() - began + observer.uncertainty
    if _LOOKS * blur > _LONGEST:
        raise CannotRun(f"needs {observer.endpoint.device_name} to answer within {_LONGEST / _LOOKS} s, to time it")
    if PROFILE.get() == "smoke" and blur < _SHORTEST / 8:
        return _SHORTEST
    return _SHORT if blur < _SHORT / 8 else max(_LONG, math.ceil(_LOOKS * blur))


def expect_gap(slave: ModbusSlave, wanted: Outcome) -> None:
    """Puts a gap into a frame, on the side of the inter-character timeout that must give `wanted`."""
    assert slave.profile.timeouts
    timeout = slave.profile.timeouts.inter_character
    gap = timeout - margin(timeout) if wanted is Outcome.ACCEPTED else timeout + margin(timeout)
    if gap <= 0:
        raise CannotRun("needs an inter_character_ms long enough to stay below")
    # The host cannot see how long the gap was on the wire, and a busy one changes it.
    for _ in range(TRIES):
        answer = slave.ask(any_read(slave), reply_due=wanted is Outcome.ACCEPTED, pause=Pause(4, gap))
        if answer.outcome is wanted:
            slave.measure("gap", gap, *((None, timeout) if gap < timeout else (timeout, None)))
            slave.call(any_read(slave), "the next after a frame with a gap")
            return
    headline = f"met a gap of {gap * 1000:.0f} ms with {answer.outcome}; its timeout is {timeout * 1000:.0f} ms"
    raise slave.fault(headline, str(wanted))


def expect_pauses_taken(slave: ModbusSlave, seconds: float) -> None:
    """Requires an answer to a request with two pauses, each of which its timeout allows, though not their sum."""
    request = any_read(slave)
    pause = Pause(-(-len(slave.framer.encode(slave.station, request.pdu)) // 3), seconds, repeats=True)
    # A busy host can stretch any one pause.
    if not any(slave.ask(request, pause=pause).outcome is Outcome.ACCEPTED for _ in range(TRIES)):
        raise slave.fault(f"did not accept a request with two pauses of {seconds * 1000:.0f} ms", "a normal reply")


def expect_patience(observer: PortObserver[RackAccess], timeout: float, is_taken: Callable[[float], bool]) -> None:
    """Requires that a reply which comes shortly before a timeout is taken. `is_taken` gets its delay."""
    delay = timeout - margin(timeout)
    if not any(is_taken(delay) for _ in range(TRIES)):
        raise observer.fault(f"gave up on a reply after {delay * 1000:.0f} ms; its timeout is {timeout * 1000:.0f} ms")
    observer.measure("reply-delay", delay, high=timeout)
