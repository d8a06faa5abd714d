"""Each command of the master: its request byte for byte, and where the reply is stored."""

from dataclasses import replace
from itertools import product

from harness.catalog.kv_control import Master
from harness.catalog.sources import KV_NANO_SERIAL, Source
from harness.checks import cases, source
from harness.checks._masters import AWKWARD_CASES, expect_read_data
from harness.checks.master_cases import ADDRESS, CASES, complete, start, user_defined
from harness.drivers.relay_driven._kv_master import Command
from harness.protocols.storage import to_bytes

UNITS = {"byte-unit": 0, "word-unit": 1}
LONGEST_ID = bytes(range(5, 256))
EXTREMES = {
    "11H/251": replace(CASES["11H"], reply=b"\x11\xfb" + LONGEST_ID, read=LONGEST_ID),
    "user-defined/1": user_defined(b"\x41", b"\x41"),
    "user-defined/253": user_defined(b"\x41" + bytes(range(252)), b"\x41\x00"),
}
case_page = source(lambda _, arguments: Source(KV_NANO_SERIAL, arguments["case"].page))


@case_page
@cases(case=lambda port: CASES, word_unit=lambda port: UNITS)
def test_request_and_reply(kv_master, case, word_unit):
    kv_master.open()
    orders = case.orders[:1] if word_unit else case.orders
    command = case.stored(word_unit, orders[0])
    head = case.request.removesuffix(case.written)
    requests = [head + to_bytes(command.data, len(case.written), word_unit, order) for order in orders]
    kv_master.start(command)
    sent = requests[kv_master.expect_request(1, *requests)]
    if case.reply == case.request:
        reply, found = sent, case.read and sent[-len(case.read) :]
    else:
        reply, found = sent[:1] + case.reply[1:], case.read
        found = reply if found == case.reply else found
    kv_master.reply(1, reply)
    kv_master.expect_end([0], "after a sound reply")
    if found:
        order = expect_read_data(kv_master, found, word_unit, orders)
        if len(orders) > 1:
            kv_master.observe(f"byte-unit/{command.function:02X}H", f"{'high' if order == 'big' else 'low'} byte first")
    kv_master.release()


@source(KV_NANO_SERIAL, "9-11")
def test_awkward_data_and_extreme_lengths(kv_master):
    """Data with NUL, control codes or a frame inside, and the shortest and longest data, pass unchanged"""
    kv_master.open()
    for name, case in (AWKWARD_CASES | EXTREMES).items():
        start(kv_master, case)
        kv_master.reply(1, case.reply)
        kv_master.expect_end([0], f"after a sound reply ({name})")
        if case.read:
            expect_read_data(kv_master, case.read, 1, case.orders)
        kv_master.release()


@source(KV_NANO_SERIAL, "9-37")
@cases(word_unit=lambda port: UNITS)
def test_mask_write(kv_master, word_unit):
    """16H takes its two masks from CM5010 on, or from the write data: the manual's table allows both"""
    kv_master.open()
    count, *data = words = [0x12, 0x34, 0x56, 0x78, 0x9A] if word_unit else [0x1234, 0x5678, 0x9ABC]
    requests = [b"\x16\x01\x23" + to_bytes(words[first:], 4, word_unit) for first in (0, 1)]
    kv_master.start(Command(0x16, word_unit=word_unit, write_address=ADDRESS, write_count=count, data=tuple(data)))
    first = kv_master.expect_request(1, *requests)
    kv_master.observe("16H/masks", f"from {kv_master.control_registers.name(Master.WRITE_COUNT.after(first))}")
    kv_master.reply(1, requests[first])
    kv_master.expect_end([0], "after a sound reply")
    kv_master.release()


@source(KV_NANO_SERIAL, "9-18")
@cases(station=lambda port: {"station-1": 1, "station-247": 247})
def test_handshake_step_by_step(kv_master, station):
    control_registers, case = kv_master.control_registers, CASES["03H/1"]
    kv_master.open()
    for relay in (Master.DONE, Master.FAILED):
        control_registers.expect(relay, 0, "before a send request")
    start(kv_master, case, station)
    control_registers.wait_for(Master.BUSY, 1, "while it waits for the reply")
    control_registers.expect(Master.DONE, 0, "while it waits for the reply")
    kv_master.reply(station, case.reply)
    kv_master.expect_end([0], "after a sound reply")
    kv_master.expect_quiet("again while the send request stayed ON")
    control_registers.expect(Master.DONE, 1, "while the send request is still ON")
    kv_master.release()


@source(KV_NANO_SERIAL, "9-19")
def test_dropping_the_request_aborts(kv_master):
    case = CASES["03H/1"]
    kv_master.open({Master.RECEIVE_TIMEOUT: 2000, Master.RETRIES: 10})
    start(kv_master, case)
    kv_master.release()
    kv_master.reply(1, case.reply)
    kv_master.control_registers.expect_steady(Master.DONE, 0, "after the reply to an aborted command")
    complete(kv_master, CASES["06H"], "after the command that followed an abort")


@source(KV_NANO_SERIAL, "9-21")
def test_settings_wait_for_the_running_command(kv_master):
    control_registers, case, setting = kv_master.control_registers, CASES["03H/1"], Master.RETRIES
    kv_master.open({Master.RECEIVE_TIMEOUT: 2000})
    start(kv_master, case)
    control_registers.set(setting.wanted, 7)
    control_registers.set(Master.TIMING.request, 1)
    control_registers.expect_steady(setting.applied, 0, "while a command runs")
    kv_master.reply(1, case.reply)
    kv_master.expect_end([0], "after a sound reply")
    if is_done := control_registers.eventually(
        lambda: control_registers.get(Master.TIMING.done), kv_master.response_time
    ):
        control_registers.expect(setting.applied, 7, "once its settings done relay is ON")
    kv_master.observe("settings-requested-while-busy", "applied afterwards" if is_done else "dropped")
    kv_master.release()


@source(KV_NANO_SERIAL, "9-13")
def test_writes_reach_both_ends_of_the_addresses(kv_master):
    kv_master.open()
    for name, address in product(("05H/on", "06H", "0FH/1", "10H/1"), (0, 0xFFFF)):
        case = CASES[name]
        request, reply = (pdu[:1] + address.to_bytes(2) + pdu[3:] for pdu in (case.request, case.reply))
        moved = replace(case, command=replace(case.command, write_address=address), request=request, reply=reply)
        complete(kv_master, moved, f"after a write to address {address}")


@source(KV_NANO_SERIAL, "9-26")
def test_coil_is_on_by_the_high_byte_alone(kv_master):
    kv_master.open()
    kv_master.start(Command(0x05, write_address=ADDRESS, data=(0x8000, 0)))
    kv_master.expect_request(1, CASES["05H/on"].request)
    kv_master.reply(1, CASES["05H/on"].reply)
    kv_master.expect_end([0], "after a sound reply")
    kv_master.release()


@source(KV_NANO_SERIAL, "9-13")
@cases(case=lambda port: {name: CASES[name] for name in ("05H/on", "06H", "0FH/19", "10H/1", "user-defined/example")})
def test_broadcast_ends_without_a_reply(kv_master, case):
    kv_master.open({Master.BROADCAST_DELAY: 1})
    start(kv_master, case, station=0)
    kv_master.expect_end([0], "after a broadcast")
    kv_master.release()


@source(KV_NANO_SERIAL, "9-13")
def test_mask_write_is_broadcast(kv_master):
    kv_master.open({Master.BROADCAST_DELAY: 1})
    kv_master.start(Command(0x16, 0, write_address=ADDRESS, write_count=0x1234, data=(0x1234, 0x1234)))
    kv_master.expect_request(0, bytes.fromhex("16 0123 1234 1234"))
    kv_master.expect_end([0], "after a broadcast")
    kv_master.release()
