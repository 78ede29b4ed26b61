"""The HTTP server. However many connections lie idle, a new one is served."""

from __future__ import annotations

import logging
import socket
from typing import Any

from flask import Flask
from waitress.channel import HTTPChannel
from waitress.server import create_server

from station.service.api import MOST_BYTES
from station.service.keeper import MOST_WAITING

MOST_CONNECTIONS = 150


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


def http_server(app: Flask, listener: socket.socket) -> Any:
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    logging.getLogger("waitress").addFilter(_Printable())
    server: Any = create_server(
        app,
        sockets=[listener],
        threads=MOST_WAITING + 8,
        max_request_body_size=4 * MOST_BYTES,
        max_request_header_size=MOST_BYTES,
        channel_timeout=30,
        connection_limit=2 * MOST_CONNECTIONS,
        # It goes on reading during a request, and so sees a client leave.
        channel_request_lookahead=1,
    )
    server.channel_class = _Channel
    return server
