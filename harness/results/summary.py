"""A run in a few lines of plain text."""

from collections import Counter
from collections.abc import Iterator, Mapping

from harness.results.run import Outcome, Run, Verdict, count
from harness.results.text import visible

_MOST_SHOWN = 15
_MOST_REASONS = 3


def counted(counts: Mapping[Outcome, int]) -> str:
    return ", ".join(f"{number} {outcome}" for outcome, number in counts.items() if number) or "no check ran"


def troubles(run: Run) -> str:
    """The first failures and bench errors in full."""
    blocks = []
    for outcome in (Outcome.FAILED, Outcome.BROKEN):
        checks = [check for check in run.checks if check.outcome is outcome]
        blocks += [f"{outcome.upper()} {check.id}\n{check.message}" for check in checks[:_MOST_SHOWN]]
        if len(checks) > _MOST_SHOWN:
            blocks.append(f"... and {len(checks) - _MOST_SHOWN} more {outcome}, in the report")
    return visible("\n\n".join(blocks))


def summary(run: Run) -> str:
    return visible("\n".join([*_devices(run), *run.unrestored, _verdict(run)]))


def _devices(run: Run) -> Iterator[str]:
    names = {name: f"{name} ({model})" for name, model in run.devices.items()}
    if any(not check.device for check in run.checks):
        names[""] = "other tests"
    width = max(map(len, names.values()), default=0)
    for name, label in names.items():
        checks = [check for check in run.checks if check.device == name]
        yield f"{label:<{width}}  {counted(count(checks))}"
        reasons = Counter(check.message for check in checks if check.outcome is Outcome.SKIPPED)
        # What a bench fault kept from running is never crowded out.
        ranked = sorted(reasons.items(), key=lambda item: (not item[0].startswith("not run"), -item[1]))
        yield from (f"  {number:>5} {reason}" for reason, number in ranked[:_MOST_REASONS])
        if rest := sum(number for _, number in ranked[_MOST_REASONS:]):
            yield f"  {rest:>5} for other reasons"


def _verdict(run: Run) -> str:
    word = {Verdict.PASS: "PASSED", Verdict.FAIL: "FAILED", Verdict.NO_VERDICT: "NO VERDICT"}[run.verdict]
    remarks = "; the run did not reach its end" * (not run.complete)
    return (
        f"{word}: {run.testbed}{' (SIMULATED)' * run.simulated}: {counted(run.counts)} in {run.seconds:.0f} s{remarks}"
    )
