"""A seeded walk of sound and refused writes over adjacent registers, beside a shadow of what they must hold."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from harness.catalog._valid_values import another_valid, is_clamp, is_same, is_valid, valid_text
from harness.catalog.modbus import Parameter, Permitted
from harness.checks._walk import SHOWN
from harness.checks.expect import expect
from harness.checks.scratch import _chance
from harness.drivers.modbus._named import NamedSlave
from harness.errors import DeviceFault
from harness.protocols.modbus import Function, Outcome, Span, Table
from harness.traffic.exchange import Exchange

WALK_WRITES = 7  # the most that one register gets, putting back included
_BLOCK_WRITES = (Function.WRITE_REGISTERS, Function.READ_WRITE)
_SINGLE_WRITES = (Function.WRITE_REGISTER, Function.MASK_WRITE)

Window = Sequence[Parameter]


def windows(registers: Iterable[Parameter], most: int) -> list[list[Parameter]]:
    """Runs of adjacent registers, each of at most `most` addresses unless it is one long value."""
    found: list[list[Parameter]] = []
    for each in registers:
        stop = each.span.addresses.stop
        if found and found[-1][-1].span.addresses.stop == each.address and stop - found[-1][0].address <= most:
            found[-1].append(each)
        else:
            found.append([each])
    return found


def span_of(window: Window) -> Span:
    return Span(window[0].table, window[0].address, window[-1].span.addresses.stop - window[0].address)


def save_all(device: NamedSlave, registers: Iterable[Parameter]) -> None:
    """Run by run, which takes far fewer reads than one by one."""
    for run in windows(registers, 0x10000):
        device.save(span_of(run))


def names_of(window: Window) -> str:
    return " up to ".join(dict.fromkeys((window[0].name, window[-1].name)))


class RegisterWalk:
    """Its sound values lie near those that it finds, and each group of windows gets its old ones again."""

    def __init__(
        self, device: NamedSlave, outside: Callable[[Parameter, Any], Sequence[Any]], answers: Permitted
    ) -> None:
        """`outside` gives the wrong values to try beside a present one, and `answers` is what these may get.

        A device that may accept a wrong value may also clamp it.
        """
        self._device, self._outside, self._answers = device, outside, answers
        self._chance = _chance(0)
        self._functions = set(device.profile.functions | device.profile.optional_functions)
        self._unproven = set(device.profile.optional_functions)
        self._held: dict[Parameter, list[int]] = {}
        self._wrong: dict[Parameter, tuple[Any, Outcome]] = {}  # sent since the register was last read
        self._steps: list[Exchange] = []
        self._unread_from: dict[Parameter, int] = {}  # the first step that wrote it since then

    def through(self, group: Sequence[Window], while_changed: Callable[[], object]) -> dict[Parameter, list[int]]:
        """The windows must have been saved. Returns the words that they hold at the end."""
        self._held, self._steps = self._device.words_of([each for window in group for each in window]), []
        found = dict(self._held)
        bounded = [each for each in found if self._outside(each, each.decode(found[each]))]
        for window in group:
            self._write_singly(window, self._fresh_words(window), bounded)
        for window in group:
            self._compare(window)
        while_changed()
        for window in group:
            self._try_blocks(window, [each for each in window if each in bounded])
            if not self._write_block(window, found):
                self._write_singly(window, found, [])
            self._compare(window)
        return self._held

    def _try_blocks(self, window: Window, bounded: Window) -> None:
        """A sound one, one whose last value with a range is wrong, and one with a wrong value before that."""
        if len(window) > 1 and self._write_block(window, self._fresh_words(window)):
            self._compare(window)
        for victim in (*bounded[-1:], *self._chance.sample(bounded[:-1], len(bounded) > 1)):
            if function := self._any_function(window, _BLOCK_WRITES):
                self._write_wrong(function, window, victim)
                self._compare(window)

    def _fresh_words(self, window: Window) -> dict[Parameter, list[int]]:
        """Values that differ from one another where they can, so that one in the wrong place shows."""
        fresh: dict[Parameter, list[int]] = {}
        for each in window:
            value, fresh_words = each.decode(self._held[each]), self._held[each]
            for _ in window:
                if (value := another_valid(each, value)) is None:
                    break
                if not is_same(each, value, each.decode(self._held[each])):
                    fresh_words = each.encode(value)
                    if fresh_words not in fresh.values():
                        break
            fresh[each] = fresh_words
        return fresh

    def _write_singly(self, window: Window, words: dict[Parameter, list[int]], bounded: Window) -> None:
        """A wrong value follows the sound one of one register, so that the writes to the others come after it."""
        order = [each for each in self._chance.sample(window, len(window)) if words[each] != self._held[each]]
        victim = next((each for each in order if each in bounded), None)
        for each in order:
            self._write_sound(self._device.profile.write_functions(each.span)[0], [each], words)
            if each is victim and (function := self._any_function([each], _SINGLE_WRITES + _BLOCK_WRITES)):
                self._write_wrong(function, [each], each)

    def _write_block(self, window: Window, words: dict[Parameter, list[int]]) -> bool:
        function = self._any_function(window, _BLOCK_WRITES)
        return bool(function and self._write_sound(function, window, words))

    def _any_function(self, window: Window, among: Sequence[int]) -> int | None:
        span, limits = span_of(window), self._device.profile.limits
        most = {code: limits[code] if code in _BLOCK_WRITES else 1 for code in among if code in self._functions}
        fitting = [code for code in most if span.count <= most[code]]
        return self._chance.choice(fitting) if fitting else None

    def _write_sound(self, function: int, window: Window, words: dict[Parameter, list[int]]) -> bool:
        what = f"a valid write to {names_of(window)} by function {function:02X}H"
        if self._send(function, window, words, (Outcome.ACCEPTED,), what) is None:
            return False
        self._held |= {each: words[each] for each in window}
        return True

    def _write_wrong(self, function: int, window: Window, victim: Parameter) -> None:
        """The others get what they hold, since no source says whether a refused block is stored in part."""
        value = self._chance.choice(self._outside(victim, victim.decode(self._held[victim])))
        what = f"{victim.name} = {victim.show(value)} by function {function:02X}H; it takes {valid_text(victim)}"
        words = self._held | {victim: victim.encode(value)}
        if (outcome := self._send(function, window, words, self._answers, what)) is not None:
            self._wrong[victim] = value, outcome

    def _send(
        self, function: int, window: Window, words: dict[Parameter, list[int]], permitted: Permitted, what: str
    ) -> Outcome | None:
        """None if the device turns out to lack a function that it need not have."""
        device, may_lack = self._device, function in self._unproven
        request = device.profile.write_by(function, span_of(window), [word for each in window for word in words[each]])
        outcome = expect(device, request, (*permitted, *[Outcome.ILLEGAL_FUNCTION] * may_lack), what).outcome
        self._unproven.discard(function)
        if may_lack and outcome is Outcome.ILLEGAL_FUNCTION:
            self._functions.remove(function)
            return None
        assert device.last
        self._unread_from = dict.fromkeys(window, len(self._steps)) | self._unread_from
        self._steps.append(device.last)
        return outcome

    def _compare(self, window: Window) -> None:
        now = self._device.words_of(window)
        for each in window:
            if headline := self._objection(each, each.decode(self._held[each]), each.decode(now[each])):
                raise self._fault(each, headline)
            self._wrong.pop(each, None)
            self._unread_from.pop(each, None)
        self._held |= now

    def _objection(self, register: Parameter, right: Any, found: Any) -> str | None:
        if is_same(register, right, found):
            return None
        holds = f"holds {register.name} = {register.show(found)}"
        if register not in self._wrong:
            return f"{holds}, not {register.show(right)}, after these writes"
        value, outcome = self._wrong[register]
        if not is_valid(register, found):
            return f"{holds} after {register.show(value)} got {outcome}; it takes {valid_text(register)}"
        if Outcome.ACCEPTED in self._answers and (outcome is Outcome.ACCEPTED or is_clamp(register, value, found)):
            return None
        return f"{holds}, not {register.show(right)}, after these writes"

    def _fault(self, register: Parameter, headline: str) -> DeviceFault:
        """Shows the first write to the register since it was last right, those straight after it, and the read."""
        shown = [each.evidence() for each in self._steps[self._unread_from.get(register, -SHOWN) :][:SHOWN]]
        assert self._device.last
        read_back = self._device.last.evidence().replace("  sent      ", "  read back ", 1)
        return DeviceFault("\n".join([f"{self._device.endpoint} {headline}", *shown, read_back]))


def first_change(device: NamedSlave, held: Mapping[Parameter, Any]) -> str | None:
    """Says which register no longer has its value. The read that showed it is then the device's last."""
    for window in windows(held, device.profile.read_limit(Table.HOLDING)):
        for each, value in device.get_all(window).items():
            if value != held[each]:
                return f"holds {each.name} = {each.show(value)}, not {each.show(held[each])}"
    return None
