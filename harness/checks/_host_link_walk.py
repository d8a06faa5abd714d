"""A seeded series of mixed commands, each judged by a copy of what a PLC's memory and monitor tables must hold.

It finds what no single command shows: a format, a sign, a value or a table entry that an earlier one has left.
"""

from collections import deque
from contextlib import suppress

from harness.catalog.host_link import MOST_FORCED, Place
from harness.checks._walk import SHOWN, after_these, some_word
from harness.checks.host_link import BAD_DATA, command_for, expect_reply, scratch_place
from harness.checks.scratch import _chance
from harness.drivers.host_link._plc import Plc
from harness.errors import CannotRun
from harness.protocols.host_link import OK, Format
from harness.traffic.exchange import Exchange

_ROOM = {"DM": 8, "W": 4, "MR": 48, "B": 48}  # little, so that commands often meet
_SUFFIXES = (None, None, *list(Format)[1:])
_MOST = 4


class HostLinkWalk:
    def __init__(self, plc: Plc, seed: int) -> None:
        self._plc, self._chance = plc, _chance(seed)
        self._rooms = [scratch_place(plc, "DM", _ROOM["DM"])]
        for name in list(_ROOM)[1:]:
            with suppress(CannotRun):
                self._rooms.append(scratch_place(plc, name, _ROOM[name]))
        self._held: dict[tuple[str, int], int] = {}
        self._tables: dict[str, list[Place]] = {}
        self._recent: deque[Exchange] = deque(maxlen=SHOWN)
        for room in self._rooms:
            plc.keeper.guard_cells(room, _size(room))

    def go(self, steps: int) -> None:
        for room in self._rooms:
            self._keep(room, self._plc.read(room, _size(room)))
        kinds = [self._write] * 3 + [self._write_under_a_read, self._force, self._read, self._be_refused]
        kinds += [self._register, self._monitor]
        for _ in range(steps):
            self._chance.choice(kinds)(self._chance.choice(self._rooms))
        for room in self._rooms:
            self._expect_cells(room, _size(room))

    def _write(self, room: Place) -> None:
        place, count = self._part_of(room)
        values = [self._value(place) for _ in range(count)]
        name = self._chance.choice(("WR", "WRS")) if count == 1 else "WRS"
        spelled = (self._chance.choice((place.format.spell, place.format.render))(each) for each in values)
        self._expect(" ".join([name, self._named(place), *[str(count)] * (name == "WRS"), *spelled]), OK)
        self._keep(place, values)

    def _write_under_a_read(self, room: Place) -> None:
        place, count = self._part_of(room)
        self._expect_cells(place, count)
        self._write(room)
        self._expect_cells(place, count)

    def _force(self, room: Place) -> None:
        if room.format is not Format.BIT:
            self._read(room)
            return
        name = self._chance.choice(("ST", "RS", "STS", "RSS"))
        count = self._chance.randint(1, MOST_FORCED) if len(name) == 3 else 1
        place, values = room.after(self._chance.randint(0, _size(room) - count)), [int(name[:2] == "ST")] * count
        self._expect(command_for(name, place, values, self._named(place)), OK)
        self._keep(place, values)

    def _read(self, room: Place) -> None:
        self._expect_cells(*self._part_of(room))

    def _be_refused(self, room: Place) -> None:
        """A write has only its last value wrong."""
        place, count = self._part_of(room)
        words = [place.format.spell(self._value(place)) for _ in range(count - 1)]
        too_large = place.format.spell(place.format.values.stop)
        write = " ".join([f"WRS {place} {count}", *words, too_large])
        expect_reply(self._plc, self._chance.choice((write, write, f"RDS {place} 0", f"RDQ {place}")), *BAD_DATA)
        self._note()

    def _register(self, room: Place) -> None:
        if room.format is Format.BIT and self._chance.getrandbits(1):
            name, places = "MBS", [room.after(at) for at in self._chance.sample(range(_size(room)), _MOST)]
        else:
            name, places = "MWS", [self._entry(self._chance.choice(self._rooms)) for _ in range(_MOST)]
        del places[self._chance.randint(2, _MOST) :]
        self._expect(" ".join([name, *map(self._named, places)]), OK)
        as_words = [each.using(Format.U) if each.format is Format.BIT else each for each in places]
        self._tables[name[:2] + "R"] = as_words if name == "MWS" else places
        self._monitor(room)

    def _monitor(self, room: Place) -> None:
        for command, places in self._tables.items():
            self._expect(command, " ".join(map(self._rendered, places)))

    def _entry(self, room: Place) -> Place:
        """MWS takes relays a channel at a time."""
        offset = self._chance.choice((0, 16)) if room.format is Format.BIT else self._chance.randrange(_size(room) - 1)
        return room.after(offset).using(self._chance.choice(_SUFFIXES))

    def _part_of(self, room: Place) -> tuple[Place, int]:
        suffix = self._chance.choice(_SUFFIXES)
        step = room.using(suffix).step
        count = self._chance.randint(1, min(_MOST, _size(room) // step))
        return room.after(self._chance.randint(0, _size(room) - count * step)).using(suffix), count

    def _named(self, place: Place) -> str:
        """By its own name or, where that reaches it, by its XYM name."""
        operands = self._plc.profile.operands.values()
        names = [each for each in operands if each.kind is place.operand.kind and place.index in each.cells]
        return str(self._chance.choice(names).at(place.index, place.suffix))

    def _value(self, place: Place) -> int:
        held = self._raw(place)
        return place.format.value_of(some_word(self._chance, held >> 16) << 16 | some_word(self._chance, held & 0xFFFF))

    def _raw(self, place: Place) -> int:
        name, width = place.operand.name, place.operand.kind.bits
        return sum(self._held[name, cell] << at * width for at, cell in enumerate(place.cells(1)))

    def _rendered(self, place: Place) -> str:
        return place.format.render(place.format.value_of(self._raw(place)))

    def _keep(self, place: Place, values: list[int]) -> None:
        width = place.operand.kind.bits
        for at, cell in enumerate(place.cells(len(values))):
            value, part = values[at // place.step], at % place.step
            self._held[place.operand.name, cell] = (value >> part * width) % (1 << width)

    def _expect_cells(self, place: Place, count: int) -> None:
        command = f"RD {self._named(place)}" if count == 1 else f"RDS {self._named(place)} {count}"
        self._expect(command, " ".join(self._rendered(place.after(at)) for at in range(count)))

    def _expect(self, command: str, wanted: str) -> None:
        if self._plc.call(command) != wanted:
            fault = self._plc.fault(f"did not read what it should by {command} after a series of commands", wanted)
            raise after_these(fault, self._recent)
        self._note()

    def _note(self) -> None:
        assert self._plc.last
        self._recent.append(self._plc.last)


def _size(room: Place) -> int:
    return _ROOM[room.operand.name]
