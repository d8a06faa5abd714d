"""Known deviations that somebody has accepted, for some firmware and for a time."""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from harness.results.run import Check, Firmware, Outcome, WaiverState, WaiverUse
from harness.testbed.fields import Section, Text
from harness.testbed.schema import FormatNumber
from harness.testbed.shaped import load_shaped


def _day(value: Any) -> date:
    try:
        year, month, day = map(int, re.split("[-/.]", str(value).strip()))
        if year > 999:
            return date(year, month, day)
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{value} is no date; write it year first, as in 2027-03-31")


def _order(version: str) -> list[tuple[int, str]]:
    """2.9 comes before 2.10."""
    parts = re.findall(r"\d{1,18}|[^\W\d_]+", version.lower().removeprefix("v"))
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in parts]


class Versions(Section):
    lowest: Text | None = Field(default=None, alias="from")
    highest: Text | None = Field(default=None, alias="to")

    def hold(self, version: str) -> bool:
        return _order(self.lowest or version) <= _order(version) <= _order(self.highest or version)

    def __str__(self) -> str:
        if self.lowest == self.highest:
            return self.lowest or "any"
        return " ".join(f"{word} {end}" for word, end in (("from", self.lowest), ("to", self.highest)) if end)


def _versions(value: Any) -> Any:
    if isinstance(value, str):
        ends = re.split(r"\s+-\s+|\.\.|~|(?<=\d)-(?=\d)", value.strip(), maxsplit=1)
        return {"from": ends[0].strip(), "to": ends[-1].strip()}
    return value


def _ascending(versions: Versions) -> Versions:
    if versions.lowest and not versions.hold(versions.lowest):
        raise ValueError(f"{versions} holds no version; give the lower one first")
    return versions


def _said(text: str) -> str:
    if not text.strip():
        raise ValueError("is empty; fill it in")
    return text.strip()


class Waiver(Section):
    check: Annotated[Text, AfterValidator(_said)]
    reason: Annotated[Text, AfterValidator(_said)]
    firmware: Annotated[Versions, BeforeValidator(_versions), AfterValidator(_ascending)] | None = None
    expires: Annotated[date, BeforeValidator(_day)]

    def names(self, check: Check) -> bool:
        """Only * is special, since an id may hold brackets."""
        return fnmatchcase(check.id, re.sub(r"([\[?])", r"[\1]", self.check))

    def covers(self, firmware: Firmware | None) -> bool:
        return self.firmware is None or (firmware is not None and self.firmware.hold(firmware.version))


class _File(Section):
    format: FormatNumber
    waivers: list[Waiver] = Field(default=[])


class Waivers:
    def __init__(self, waivers: Sequence[Waiver] = (), today: date | None = None) -> None:
        self._waivers = waivers
        self._today = today or date.today()

    @classmethod
    def load(cls, path: Path) -> "Waivers":
        return cls(load_shaped(path, _File, "waiver file")[0].waivers)

    def apply(self, check: Check, firmware: Firmware | None) -> None:
        fitting = [each for each in self._waivers if each.names(check) and each.covers(firmware)]
        if check.outcome is not Outcome.FAILED or not fitting:
            return
        waiver = max(fitting, key=lambda each: each.expires)
        if waiver.expires < self._today:
            check.message += f"\nIts waiver expired on {waiver.expires}: {waiver.reason}"
        else:
            check.outcome, check.message = (
                Outcome.WAIVED,
                f"waived until {waiver.expires}: {waiver.reason}\n{check.message}",
            )

    def uses(self, checks: Sequence[Check], firmware: Mapping[str, Firmware]) -> list[WaiverUse]:
        return [self._use(waiver, checks, firmware) for waiver in self._waivers]

    def _use(self, waiver: Waiver, checks: Sequence[Check], firmware: Mapping[str, Firmware]) -> WaiverUse:
        named = [each for each in checks if waiver.names(each) and each.outcome.ran]
        covered = [each for each in named if waiver.covers(firmware.get(each.device))]
        waived = sum(each.outcome is Outcome.WAIVED for each in covered)
        if waiver.expires < self._today:
            state, waived = WaiverState.EXPIRED, 0
        elif waived:
            state = WaiverState.APPLIED
        else:
            state = WaiverState.NOT_NEEDED if covered else WaiverState.OTHER_FIRMWARE if named else WaiverState.NO_CHECK
        versions = str(waiver.firmware or "any")
        return WaiverUse(
            check=waiver.check,
            reason=waiver.reason,
            firmware=versions,
            expires=waiver.expires,
            state=state,
            waived=waived,
        )
