"""The HTTP server. However many connections lie idle, a new one is served."""

from __future__ import annotations

import logging
import os
import socket
import threading
from typing import Any

from flask import Flask
from waitress.channel import HTTPChannel
from waitress.server import create_server

from station.errors import InputError, StationError
from station.service.access import is_loopback
from station.service.web import MOST_BYTES

MOST_CONNECTIONS = 150
_THREADS = 16
"""Twice the requests that may wait for a rack, so that reading never waits for them."""
_LEAST_TOKEN = 16


class _Channel(HTTPChannel):
    """A new one takes the place of the one that has been idle longest."""

    def __init__(self, server: Any, *arguments: Any, **options: Any):
        channels = [c for c in server.active_channels.values() if not c.will_close]
        idle = [c for c in channels if not (c.requests or c.total_outbufs_len)]
        if len(channels) >= MOST_CONNECTIONS and idle:
            min(idle, key=lambda channel: channel.last_activity).will_close = True
        super().__init__(server, *arguments, **options)


class _Printable(logging.Filter):
    def filter(self, record: logging.LogRecord) -> bool:
        return record.getMessage().isprintable()


class Listener:
    """Where to listen, and whom to let in."""

    def __init__(self, host: str, port: int):
        self._host, self._port = host, port
        self.token, self.is_local = os.environ.get("STATION_TOKEN") or None, is_loopback(host)
        if (self.token or not self.is_local) and len(self.token or "") < _LEAST_TOKEN:
            raise InputError(
                f"Serving on {host} needs a token of at least {_LEAST_TOKEN} characters in STATION_TOKEN."
            )

    def listen(self) -> str:
        """Gives the address. Connections wait until `serve`."""
        host, six = self._host, ":" in self._host
        try:
            self._socket = socket.create_server(
                (host, self._port), family=socket.AF_INET6 if six else socket.AF_INET
            )
        except OSError as error:
            raise StationError(
                f"Could not listen on {host}, port {self._port}: {error.strerror}."
            ) from None
        return f"http://{f'[{host}]' if six else host}:{self._socket.getsockname()[1]}/"

    def serve(self, app: Flask) -> None:
        """In the background, until the process ends."""
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        logging.getLogger("waitress").addFilter(_Printable())
        server: Any = create_server(
            app,
            sockets=[self._socket],
            threads=_THREADS,
            max_request_body_size=4 * MOST_BYTES,
            max_request_header_size=MOST_BYTES,
            channel_timeout=30,
            connection_limit=2 * MOST_CONNECTIONS,
            # It goes on reading during a request, and so sees a client leave.
            channel_request_lookahead=1,
        )
        server.channel_class = _Channel
        threading.Thread(target=server.run, daemon=True).start()
