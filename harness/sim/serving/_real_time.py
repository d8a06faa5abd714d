"""The simulated rack in real time: each bus on a pty or a TCP port, each supply on a TCP port, all on loopback."""

import os
import selectors
import socket
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial

from harness._files import ON_WINDOWS
from harness.bench._fault_injection import Rule
from harness.catalog.hardware import Interface
from harness.sim.devices._supply import SimulatedSupply
from harness.sim.line._converter import SimulatedConverter
from harness.sim.rack import SimulatedRack
from harness.sim.serving._faulty_converter import FaultyConverter
from harness.sim.serving._tcp_clients import serve_client
from harness.traffic.frames._dialects import protocol_of

LOOPBACK = "127.0.0.1"
_IDLE_SECONDS = 0.2
_MOST_AT_ONCE = 65536

Receiver = Callable[[bytes], None]


class Server:
    def __init__(self, rack: SimulatedRack, *, tcp: bool, faults: Mapping[str, Sequence[Rule]]) -> None:
        self._rack = rack
        self._faults = faults
        self._timeline = rack.timeline
        self._resources = ExitStack()
        # epoll rounds its timeout up to a millisecond, which is eleven characters at 115200 bit/s.
        self._selector = self._resources.enter_context(selectors.SelectSelector())
        self.stopping = False
        self.ports = {name: self._serve_bus(name, tcp) for name in rack.buses}
        self.resources = {
            name: f"TCPIP::{LOOPBACK}::{self._listen(partial(_scpi_session, supply))}::SOCKET"
            for name, supply in rack.supplies.items()
        }

    def run(self) -> None:
        origin = time.perf_counter() - self._timeline.time
        with self._resources:
            while not self.stopping:
                due, now = self._timeline.next_event, time.perf_counter() - origin
                ready = self._selector.select(_IDLE_SECONDS if due is None else min(max(due - now, 0), _IDLE_SECONDS))
                self._timeline.run_until(time.perf_counter() - origin)
                for key, _ in ready:
                    key.data()
            for key in list(self._selector.get_map().values()):
                if isinstance(key.fileobj, socket.socket):
                    key.fileobj.close()

    def _converter(self, name: str, deliver: Receiver) -> SimulatedConverter | FaultyConverter:
        rack, ports = self._rack, self._rack.layout.on_bus(name)
        if name not in self._faults:
            return SimulatedConverter(rack.buses[name], deliver)
        devices = [rack.devices[each.device_name] for each in ports]
        return FaultyConverter(rack.buses[name], deliver, protocol_of(ports[0]), self._faults[name], devices)

    def _serve_bus(self, name: str, tcp: bool) -> str:
        if server := self._rack.servers.get(name):
            listener = socket.create_server((LOOPBACK, 0))
            self._selector.register(
                listener, selectors.EVENT_READ, partial(serve_client, listener, server, self._selector)
            )
            return f"socket://{LOOPBACK}:{listener.getsockname()[1]}"
        if not (tcp or ON_WINDOWS or self._rack.buses[name].settings.interface is Interface.ETHERNET):
            return self._serve_pty(name)
        client: list[Receiver] = [lambda data: None]
        converter = self._converter(name, lambda data: client[0](data))

        def session(send: Receiver) -> Receiver:
            def receive(data: bytes) -> None:
                client[0] = send  # replies go to whoever spoke last
                converter.send(data)

            return receive

        return f"socket://{LOOPBACK}:{self._listen(session)}"

    def _serve_pty(self, name: str) -> str:
        import tty

        # The far end stays open here, so that the pty outlives each client.
        near, far = os.openpty()
        self._resources.callback(os.close, near)
        self._resources.callback(os.close, far)
        tty.setraw(far)
        os.set_blocking(near, False)

        def deliver(data: bytes) -> None:
            with suppress(BlockingIOError):  # nobody reads, as with a converter that is not open
                os.write(near, data)

        def receive() -> None:
            with suppress(BlockingIOError):
                converter.send(os.read(near, _MOST_AT_ONCE))

        converter = self._converter(name, deliver)
        self._selector.register(near, selectors.EVENT_READ, receive)
        return os.ttyname(far)

    def _listen(self, session: Callable[[Receiver], Receiver]) -> int:
        listener = socket.create_server((LOOPBACK, 0))
        self._selector.register(listener, selectors.EVENT_READ, partial(self._accept, listener, session))
        return int(listener.getsockname()[1])

    def _accept(self, listener: socket.socket, session: Callable[[Receiver], Receiver]) -> None:
        connection, _ = listener.accept()
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

        def send(data: bytes) -> None:
            with suppress(OSError):
                connection.sendall(data)

        self._selector.register(connection, selectors.EVENT_READ, partial(self._read, connection, session(send)))

    def _read(self, connection: socket.socket, receive: Receiver) -> None:
        try:
            data = connection.recv(_MOST_AT_ONCE)
        except OSError:
            data = b""
        if data:
            receive(data)
        else:
            self._selector.unregister(connection)
            connection.close()


def _scpi_session(supply: SimulatedSupply, send: Receiver) -> Receiver:
    pending, unterminated = b"", supply.dialect.link.unterminated

    def receive(data: bytes) -> None:
        nonlocal pending
        # Where a pause ends a command, each comes in a packet of its own.
        *lines, pending = (pending[-_MOST_AT_ONCE:] + data + b"\n" * unterminated).split(b"\n")
        for line in lines:
            if answer := supply.execute(line.decode("ascii", "replace")):
                send(answer.encode("latin-1") + b"\n" * (not unterminated))

    return receive
