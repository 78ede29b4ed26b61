"""Who may use the service: its own page, and programs that are local or have the token."""

from __future__ import annotations

import hmac
import ipaddress
from urllib.parse import urlsplit

from flask import abort, request

HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def admit(token: str | None, local: bool) -> None:
    """Refuse the request in hand unless it may be served. The page's own files hold no data."""
    host = request.headers.get("Host", "")
    try:
        name, origin = (
            urlsplit(f"//{host}").hostname or "",
            urlsplit(request.headers.get("Origin", f"//{host}")).netloc,
        )
    except ValueError:
        abort(400, "The Host or Origin header is malformed.")
    # Another site can point a name of its own at 127.0.0.1.
    if local and not is_loopback(name) and not token:
        abort(403, "This service answers only to localhost.")
    is_page = request.endpoint in ("page", "static", "style")
    if origin.lower() != host.lower() or (
        request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin") and not is_page
    ):
        abort(403, "Another web site may not use this service.")
    given = request.headers.get("Authorization", "").removeprefix("Bearer ")
    if token and not is_page and not hmac.compare_digest(given.encode(), token.encode()):
        abort(401, 'Send the token as "Authorization: Bearer TOKEN".')
