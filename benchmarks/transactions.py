"""The gap from a reply to the next request, at the slave's end of a pty, over the silence that Modbus demands."""

import multiprocessing
import os
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import median

import minimalmodbus
from pymodbus.client import ModbusSerialClient

from benchmarks.figure import Figure
from harness.protocols.modbus import Table
from tests.support.benches import bench_of, bus, driver, rack_of, slave

SILENCES = {9600: 3.5 * 11 / 9600, 115200: 0.00175}
ROUNDS, REQUESTS, WARM_UP = 5, 200, 10
REPLY = bytes.fromhex("01 03 02 00 2A 39 9B")
Master = Iterator[Callable[[], object]]


@contextmanager
def ours(port: str, baud: int, folder: Path) -> Master:
    testbed = bench_of({"field": bus(port=port, baud=baud, framing="8N2")}, czk=slave("CZK3"))
    with closing((rack := rack_of(folder, testbed, simulate=False)).bench):
        czk = driver(rack, "czk")
        yield lambda: czk.read(Table.HOLDING, 7)


@contextmanager
def minimal(port: str, baud: int, folder: Path) -> Master:
    instrument = minimalmodbus.Instrument(port, 1)
    with instrument.serial as line:
        line.baudrate, line.stopbits, line.timeout = baud, 2, 1
        yield lambda: instrument.read_register(7)


@contextmanager
def pymodbus(port: str, baud: int, folder: Path) -> Master:
    with ModbusSerialClient(port, baudrate=baud, stopbits=2) as client:
        yield lambda: client.read_holding_registers(7, count=1, device_id=1)


@contextmanager
def bare(port: str, baud: int, folder: Path) -> Master:
    """No protocol at all, to show what the pty itself adds."""
    descriptor, free_at = os.open(port, os.O_RDWR), 0.0

    def exchange() -> None:
        nonlocal free_at
        time.sleep(max(0, free_at - time.perf_counter() - 0.0003))
        while time.perf_counter() < free_at:
            continue
        os.write(descriptor, bytes(8))
        os.read(descriptor, 64)
        free_at = time.perf_counter() + SILENCES[baud]

    yield exchange
    os.close(descriptor)


MASTERS = {"serial-hil": ours, "a bare loop": bare, "minimalmodbus": minimal, "pymodbus": pymodbus}


def answer(near: int, far: int, results: Connection) -> None:
    """Polls instead of sleeping, so that its own waking is not laid to the master."""
    os.close(far)
    os.set_blocking(near, False)
    gaps, replied, pending = [], 0.0, b""
    while True:
        try:
            data = os.read(near, 64)
        except BlockingIOError:
            continue
        except OSError:  # every other end is closed
            results.send(gaps)
            return
        if not pending:
            gaps.append(time.perf_counter() - replied)
        if len(pending := pending + data) >= 8:
            replied, pending = time.perf_counter(), b""
            os.write(near, REPLY)


def one_round(name: str, baud: int, folder: Path) -> tuple[list[float], float]:
    """The gaps, and the share of a core that the master used."""
    near, far = os.openpty()
    tty.setraw(far)
    results, sender = multiprocessing.Pipe(duplex=False)
    (process := multiprocessing.get_context("fork").Process(target=answer, args=(near, far, sender))).start()
    with MASTERS[name](os.ttyname(far), baud, folder) as read:
        began, used = time.perf_counter(), time.process_time()
        for _ in range(WARM_UP + REQUESTS):
            read()
        share = (time.process_time() - used) / (time.perf_counter() - began)
    os.close(far)
    gaps = results.recv()[-REQUESTS:]
    process.join()
    os.close(near)
    return gaps, share


def measure(folder: Path) -> Iterator[Figure]:
    for baud, silence in SILENCES.items():
        rounds = [{name: one_round(name, baud, folder) for name in MASTERS} for _ in range(ROUNDS)]
        ratios = {name: [gap / silence for each in rounds for gap in each[name][0]] for name in MASTERS}
        for name, found in ratios.items():
            is_ours, share = name == "serial-hil", median(each[name][1] for each in rounds)
            target = min(1.05, median(ratios["minimalmodbus"])) if is_ours else None
            yield Figure(f"{name} at {baud}, median gap", median(found), target, f"{share:.0%} of a core")
            short = sum(ratio < 1 for ratio in found)
            yield Figure(f"{name} at {baud}, gaps too short", short, 0 if is_ours else None, f"of {len(found)}")
