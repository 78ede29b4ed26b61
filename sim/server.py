"""Serve simulated wires on loopback ports and pseudo-terminals."""

from __future__ import annotations

import contextlib
import os
import selectors
import socket
import time
from collections.abc import Callable
from functools import partial

from sim.clock import Clock
from sim.wire import Wire


class Server:
    """Replies come at once, unless they are late on purpose or `real_time` is set."""

    def __init__(self, clock: Clock, real_time: bool = False):
        self._clock, self._real_time = clock, real_time
        self._selector = selectors.DefaultSelector()
        self._cleanup = contextlib.ExitStack()
        self._senders: dict[Wire, Callable[[bytes], object]] = {}
        self._clients: dict[Wire, socket.socket] = {}
        self._last = time.monotonic()

    def add_socket(self, wire: Wire) -> int:
        listener = self._cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
        self._selector.register(
            listener, selectors.EVENT_READ, partial(self._accept, listener, wire)
        )
        return int(listener.getsockname()[1])

    def add_terminal(self, wire: Wire) -> str:
        import tty

        master, slave = os.openpty()
        # Holding the far end open keeps the line up from one client to the next.
        for descriptor in (master, slave):
            self._cleanup.callback(os.close, descriptor)
        tty.setraw(slave)
        os.set_blocking(master, False)
        self._selector.register(
            master, selectors.EVENT_READ, lambda: wire.write(os.read(master, 4096))
        )
        self._senders[wire] = partial(os.write, master)
        return os.ttyname(slave)

    def _accept(self, listener: socket.socket, wire: Wire) -> None:
        client, _ = listener.accept()
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.settimeout(1)
        self._hang_up(wire)
        wire.open()
        self._clients[wire], self._senders[wire] = client, client.sendall
        self._selector.register(client, selectors.EVENT_READ, partial(self._receive, client, wire))

    def _receive(self, client: socket.socket, wire: Wire) -> None:
        data = b""
        with contextlib.suppress(OSError):
            data = client.recv(4096)
        wire.write(data)
        if (wire.dropped or not data) and self._clients.get(wire) is client:
            self._hang_up(wire)

    def _hang_up(self, wire: Wire) -> None:
        if client := self._clients.pop(wire, None):
            self._selector.unregister(client)
            client.close()
            del self._senders[wire]

    def poll(self) -> None:
        ready = self._selector.select(0.002 if self._real_time else 0.02)
        elapsed = time.monotonic() - self._last
        self._last += elapsed
        self._clock.run(self._clock.now + elapsed)
        for key, _ in ready:
            key.data()
        if not self._real_time:
            self._clock.finish(within=min((wire.timeout for wire in self._senders), default=1.0))
        for wire, send in self._senders.items():
            while wire.inbox:
                with contextlib.suppress(OSError):
                    send(wire.inbox.popleft())

    def close(self) -> None:
        for wire in list(self._clients):
            self._hang_up(wire)
        self._selector.close()
        self._cleanup.close()
