"""What the rack's service and the floor's have in common: access, errors, JSON and metrics."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence

from flask import Flask, Response, request
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from werkzeug.exceptions import HTTPException

from station.errors import BusyError, InputError, InterlockError, StationError
from station.passwords import hidden
from station.plain import plain
from station.service.access import HEADERS, admit

MOST_BYTES = 16 * 1024
MOST_ROWS = 10_000
_CODES = ((InputError, 400), (InterlockError, 409), (BusyError, 409), (StationError, 503))


def json_response(value: object, status: int = 200) -> Response:
    return Response(json.dumps(plain(value)), status, mimetype="application/json")


def whole_argument(name: str, default: int, most: int = MOST_ROWS) -> int:
    if (given := request.args.get(name)) is None:
        return default
    if not (given.isdecimal() and len(given) < 19 and 1 <= int(given) <= most):
        raise InputError(f"{name} must be a whole number from 1 to {most:,}.")
    return int(given)


def family(
    name: str, text: str, labels: Sequence[str], rows: Iterable[tuple[Sequence[str], float | None]]
) -> Metric:
    """A value of None is left out."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    metric = kind(f"station_{name}", text, labels=labels)
    for values, value in rows:
        if value is not None:
            metric.add_metric(values, float(value))
    return metric


def new_app(index: str, metrics: Collector, token: str | None, local: bool) -> Flask:
    """With the page `index` at `/`, and `/metrics`."""
    app, registry = Flask(__name__), CollectorRegistry()
    app.config["MAX_CONTENT_LENGTH"] = MOST_BYTES
    app.before_request(lambda: admit(token, local))
    registry.register(metrics)

    @app.after_request
    def after(response: Response) -> Response:
        response.headers.update(HEADERS)
        return response

    @app.errorhandler(Exception)
    def failed(error: Exception) -> Response:
        if isinstance(error, HTTPException):
            return json_response({"error": error.description}, error.code or 500)
        code = next((code for kind, code in _CODES if isinstance(error, kind)), 500)
        return json_response({"error": hidden(str(error))}, code)

    @app.get("/")
    def page() -> Response:
        return app.send_static_file(index)

    @app.get("/metrics")
    def exported() -> Response:
        return Response(
            generate_latest(registry), content_type="text/plain; version=0.0.4; charset=utf-8"
        )

    return app
