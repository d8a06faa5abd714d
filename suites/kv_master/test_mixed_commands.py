"""Commands that end in every way, one after another: none may leave anything behind for the next."""

from dataclasses import replace
from itertools import cycle

from harness.catalog.kv_control import TICK, Master
from harness.catalog.sources import KV_NANO_SERIAL
from harness.checks import source
from harness.checks._masters import expect_read_data, with_bad_checksum, with_other_data
from harness.checks._mixed_steps import Trail, expect_all, in_every_order, row, set_together
from harness.checks.master_cases import ADDRESS, CASES, Case, read, read_write, write_many
from harness.drivers.relay_driven._kv_master import Command
from harness.protocols.modbus import BROADCAST, EXCEPTION_FLAG

LEFT_OVER = 0xFFFF  # in each word that a function does not use
OPERANDS = ("read_address", "read_count", "write_address", "write_count")
MASKS = bytes.fromhex("16 0123 1234 1234")  # alike, since the manual leaves open where they begin
MASK_COMMAND = Command(0x16, write_address=ADDRESS, write_count=0x1234, data=(0x1234, 0x1234))
READS = [read(0x03, 3), read(0x01, 9), read_write(2, 1), read(0x04, 1), read(0x02, 8)]
WRITES = [
    *(write_many(0x10, 2), CASES["05H/on"], CASES["06H"], write_many(0x0F, 16)),
    Case("9-37", MASK_COMMAND, MASKS, MASKS, raw=True),
]
OTHERS = [CASES[name] for name in ("08H-0000/2", "0BH", "user-defined/example", "08H-000A", "11H")]
FUNCTIONS = [case for three in zip(READS, WRITES, OTHERS, strict=True) for case in three]
REFUSED = {Command(0x03): Master.BAD_COUNT, Command(0x06, 248): Master.BAD_STATION, Command(0x07): Master.BAD_FUNCTION}


def from_another_station(master, pdu, station):
    return master.framer.encode(station ^ 3, pdu)


def with_another_function(master, pdu, station):
    return master.framer.encode(station, bytes([pdu[0] ^ 0x20]) + pdu[1:])


SPOILED = {
    "with a bad CRC": (with_bad_checksum, Master.DAMAGED),
    "from another station": (from_another_station, [Master.FOREIGN_FRAME]),
    "with another function": (with_another_function, [Master.FOREIGN_FRAME]),
}


def with_left_overs(command):
    unused = [name for name in OPERANDS if not getattr(command, name)] + ["sub_function"] * (command.function != 0x08)
    return replace(command, data=(*command.data, LEFT_OVER), **dict.fromkeys(unused, LEFT_OVER))


def words_of(command):
    counts = (command.read_address, command.read_count, command.write_address, command.write_count)
    head = row(Master.STATION, [command.station, command.function, command.sub_function], "command word")
    return head | row(Master.UNIT, [command.word_unit, *counts, *command.data], "command word")


class Ladder:
    """Gives commands to a master that has one retry, and plays its slaves."""

    def __init__(self, master):
        self.master, self.control_registers, self.trail = master, master.control_registers, Trail()
        self.functions, self.writes, self.unsent = cycle(FUNCTIONS), cycle(WRITES), list(FUNCTIONS)
        self.stations, self.units = cycle((1, 247, 2, 128, 10)), cycle((0, 1))
        self.refusals, self.spoilers = cycle(REFUSED), cycle(SPOILED.items())
        self.case = self.command = None
        master.open({Master.RETRIES: 1, Master.RETRY_WAIT: 1, Master.BROADCAST_DELAY: 1})

    def choose(self, case, station):
        unit = 0 if case.raw else 1 if len(case.orders) > 1 else next(self.units)
        self.case, self.command = case, with_left_overs(case.stored(unit, case.orders[0], station))
        self.unsent = [each for each in self.unsent if each is not case]

    def run(self, start, ending):
        what = f"function {self.command.function:02X}H for station {self.command.station}"
        with self.trail.step(f"{what}, {start.__doc__}, {ending.__doc__}"):
            start(self)
            ending(self)
            self.master.release()
            expect_all(self.control_registers, words_of(self.command), "after a command")

    def give(self, ending):
        if ending is refused:
            self.command = next(self.refusals)
        elif ending is broadcast:
            self.choose(next(self.writes), BROADCAST)
        else:
            self.choose(next(self.functions), next(self.stations))
        self.run(with_all_words, ending)

    @property
    def frame(self):
        return self.master.framer.encode(self.command.station, self.case.request)

    def spoil_reply(self):
        """Returns the codes that it may end with."""
        name, (spoil, codes) = next(self.spoilers)
        self.master.say(spoil(self.master, with_other_data(self.case).reply, self.command.station), f"a reply {name}")
        return codes

    def provoke_retry(self):
        self.master.expect_request(self.command.station, self.case.request)
        self.spoil_reply()
        self.master.expect_sent([self.frame], "its one retry", self.master.timeout * TICK)

    def answer(self):
        self.master.reply(self.command.station, self.case.reply)
        self.master.expect_end([0], "after a sound reply")
        if self.case.read:
            expect_read_data(self.master, self.case.read, self.command.word_unit, self.case.orders)


def answered(ladder):
    """answered at once"""
    ladder.master.expect_request(ladder.command.station, ladder.case.request)
    ladder.answer()


def retried(ladder):
    """answered on its retry"""
    ladder.provoke_retry()
    ladder.answer()


def failed(ladder):
    """with two spoiled replies"""
    ladder.provoke_retry()
    ladder.master.expect_end(ladder.spoil_reply(), "after its last retry")


def excepted(ladder):
    """with a spoiled reply and then an exception"""
    ladder.provoke_retry()
    ladder.master.reply(ladder.command.station, bytes([ladder.case.request[0] | EXCEPTION_FLAG, 4]))
    ladder.master.expect_end([4], "after exception 04 to its last retry")


def aborted(ladder):
    """aborted in the middle of the reply to its retry"""
    ladder.provoke_retry()
    ladder.master.say(ladder.master.framer.encode(ladder.command.station, ladder.case.reply)[:3], "a part of a reply")


def broadcast(ladder):
    """as a broadcast"""
    ladder.master.expect_request(BROADCAST, ladder.case.request)
    ladder.master.expect_end([0], "after a broadcast")


def refused(ladder):
    """which is a bad command"""
    ladder.master.expect_end([REFUSED[ladder.command]], "after a bad command")
    ladder.master.expect_quiet("a request for a command that it had refused", 0.0)


def with_all_words(ladder):
    """with every word written"""
    ladder.master.start(ladder.command)


def again(ladder):
    """with no word written again"""
    ladder.control_registers.set(Master.SEND, 1)


def with_first_word(ladder):
    """with only its first data word written again"""
    ladder.control_registers.set(Master.WRITE_DATA, ladder.command.data[0])
    again(ladder)


def with_station(ladder):
    """with only its station written again"""
    ladder.control_registers.set(Master.STATION, ladder.command.station)
    again(ladder)


def with_settings(ladder):
    """with a settings request in the same scan"""
    set_together(ladder.control_registers, {Master.SEND: 1, Master.TIMING.request: 1})


@source(KV_NANO_SERIAL, "9-18 to 9-20")
def test_each_command_starts_afresh(kv_master):
    """Whatever the last one left, FFFFH in unused words too, a command is sent, has its retry, and keeps its words"""
    ladder, settings = Ladder(kv_master), Master.TIMING.settings
    timing = [each.wanted for each in settings] + [each.applied for each in settings]
    before = dict(zip(timing, kv_master.control_registers.get_all(timing), strict=True))
    for ending in in_every_order([retried, failed, excepted, aborted, broadcast, refused], probe=retried):
        ladder.give(ending)
    while ladder.unsent:
        ladder.give(answered)
    expect_all(kv_master.control_registers, before, "after commands that ended in every way")


@source(KV_NANO_SERIAL, "9-18")
def test_command_is_given_again_with_few_words_written(kv_master):
    """Each rise of the send request takes the words as they are then, written again or not"""
    ladder = Ladder(kv_master)
    ladder.choose(read_write(2, 1), 1)
    ladder.run(with_all_words, answered)
    ladder.case = with_other_data(ladder.case)
    ladder.run(again, answered)
    ladder.command = replace(ladder.command, data=(0x5AA5, *ladder.command.data[1:]))
    ladder.case = replace(with_other_data(ladder.case), request=ladder.case.request[:-2] + b"\x5a\xa5")
    ladder.run(with_first_word, answered)
    ladder.command = replace(ladder.command, station=2)
    ladder.run(with_station, answered)
    ladder.run(with_settings, answered)
    kv_master.control_registers.set(Master.TIMING.request, 0)
