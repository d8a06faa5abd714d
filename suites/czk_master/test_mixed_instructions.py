"""Instructions that end in every way, one after another: each stores what it has read, and changes nothing else."""

from itertools import cycle

from harness.catalog.czk_master import Error, Helper
from harness.catalog.sources import CZK_MANUAL
from harness.checks import source
from harness.checks._masters import czk_exception_codes, with_bad_checksum, with_other_data
from harness.checks._mixed_steps import Trail, in_every_order
from harness.checks.master_cases import ADDRESS, CASES, read, write_many
from harness.protocols.modbus import BROADCAST, EXCEPTION_FLAG
from harness.protocols.storage import to_words

WINDOW = [0xA5C3 ^ 0x1111 * at for at in range(6)]  # the data lies inside it
READS = [read(0x01, 16), read(0x04, 3), read(0x02, 17), read(0x03, 2)]
WRITES = [write_many(0x10, 2), CASES["06H"], write_many(0x0F, 16), CASES["05H/on"]]
FUNCTIONS = [case for pair in zip(READS, WRITES, strict=True) for case in pair]
REFUSED = {(1, 0x03, 0): Error.BAD_COUNT, (256, 0x06, 1): Error.BAD_STATION, (1, 0x07, 1): Error.BAD_FUNCTION}


class Ladder:
    """Runs instructions, plays their slaves, and knows what the registers around the data must hold."""

    def __init__(self, master):
        self.master, self.window = master, list(WINDOW)
        self.functions, self.reads, self.writes = cycle(FUNCTIONS), cycle(READS), cycle(WRITES)
        self.sound = cycle(FUNCTIONS)
        self.stations, self.offsets, self.refusals = cycle((1, 32, 2)), cycle((1, 2, 0)), cycle(REFUSED.items())
        self.case, self.station, self.offset = READS[0], 1, 1
        master.write(Helper.DATA, self.window)

    def start(self, case, station=None, retries=0):
        self.station, self.offset = next(self.stations) if station is None else station, next(self.offsets)
        self.case, command = case, case.command
        if words := list(to_words(case.written, 0, case.orders[0]) or command.data[:1]):
            self.master.write(Helper.DATA + self.offset, words)
            self.window[self.offset : self.offset + len(words)] = words
        self.run(retries)

    def run(self, retries):
        command = self.case.command
        count = command.read_count or command.write_count or 1
        self.master.start(self.station, command.function, ADDRESS, count, offset=self.offset, retries=retries)
        self.master.expect_request(self.station, self.case.request)

    def answer(self):
        case = self.case
        self.master.reply(self.station, case.reply)
        self.master.expect_end([], "after a sound reply")
        bits = case.command.read_count * (1 if case.command.function < 3 else 16)
        for at, word in enumerate(to_words(case.read or b"", 0, case.orders[0])):
            kept = 0xFFFF << min(bits - 16 * at, 16) & 0xFFFF
            self.window[self.offset + at] = self.window[self.offset + at] & kept | word

    def expect_window(self):
        for at, found in enumerate(self.master.read(Helper.DATA, len(self.window))):
            if found != (right := self.window[at]):
                where = f"in D{Helper.DATA + at} after an instruction with its data at D{Helper.DATA + self.offset}"
                raise self.master.fault(f"holds {found:04X}H, not {right:04X}H, {where}")


def answered(ladder):
    """an instruction that is answered"""
    ladder.start(next(ladder.sound), retries=1)
    ladder.answer()


def repeated(ladder):
    """a read that is run twice, and gets other data the second time"""
    ladder.start(READS[-1])
    ladder.answer()
    ladder.case = with_other_data(ladder.case)
    ladder.run(0)
    ladder.answer()


def excepted(ladder):
    """an instruction that gets an exception"""
    ladder.start(next(ladder.functions), retries=1)
    function = ladder.case.command.function
    ladder.master.reply(ladder.station, bytes([function | EXCEPTION_FLAG, 4]))
    ladder.master.expect_end(czk_exception_codes(function, 4), "after exception 04")


def spoiled(ladder):
    """an instruction whose reply has a bad checksum"""
    ladder.start(next(ladder.functions))
    reply = with_bad_checksum(ladder.master, with_other_data(ladder.case).reply, ladder.station)
    ladder.master.say(reply, "a reply with a bad checksum")
    ladder.master.expect_end([Error.CHECKSUM], "after a reply with a bad checksum")


def overfull(ladder):
    """a read whose reply has two bytes too many"""
    ladder.start(case := next(ladder.reads))
    ladder.master.reply(ladder.station, bytes([case.reply[0], len(case.read) + 2]) + case.read[::-1] + b"\x12\x34")
    ladder.master.expect_end([Error.FORMAT], "after a reply with more data than was asked for")


def broadcast(ladder):
    """a broadcast"""
    ladder.start(next(ladder.writes), BROADCAST)
    ladder.master.expect_end([], "after a broadcast", ladder.master.patience)


def refused(ladder):
    """an instruction with a bad operand, and one retry"""
    (station, function, count), code = next(ladder.refusals)
    ladder.master.start(station, function, ADDRESS, count, offset=ladder.offset, retries=1)
    ladder.master.expect_end([code], "after a bad operand")
    ladder.master.expect_quiet("a request with a bad operand", 0.0)


@source(CZK_MANUAL, "6-3 and 9-6")
def test_each_instruction_starts_afresh(czk_master):
    """However the last one ended, an instruction is sent as given, and changes only the registers that it reads into"""
    ladder, trail = Ladder(czk_master), Trail()
    mixed = in_every_order([answered, excepted, spoiled, overfull, refused], probe=answered)
    for step in (repeated, *mixed, broadcast, answered):
        with trail.step(step.__doc__):
            step(ladder)
            ladder.expect_window()
