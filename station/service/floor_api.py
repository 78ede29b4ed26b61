"""The routes of `station fleet serve`. They only read."""

from __future__ import annotations

import io

from flask import Flask, Response, request

from station.errors import StationError
from station.files.entries import write_csv
from station.fleet import answers
from station.fleet.floor import opened
from station.service.floor_cache import Answers
from station.service.floor_metrics import FloorMetrics
from station.service.web import json_response, new_app


def build_floor_app(url: str | None, token: str | None, local: bool) -> Flask:
    known = Answers(url)
    app = new_app("floor.html", FloorMetrics(known), token, local)

    @app.get("/health")
    def health() -> Response:
        try:
            return json_response(
                {"format": 1, "problem": None, "states": known.floor.get()["states"]}
            )
        except StationError as error:
            return json_response({"format": 1, "problem": str(error)}, 503)

    @app.get("/api/status")
    def status() -> Response:
        return json_response(known.floor.get())

    @app.get("/api/relays")
    def relays() -> Response:
        return json_response(known.relays.get())

    @app.get("/api/drift")
    def drift() -> Response:
        return json_response(known.drift.get())

    @app.get("/api/trace")
    def trace() -> Response:
        part = answers.checked_id(request.args.get("part", ""))
        with opened(url) as floor:
            return json_response(answers.trace(floor, part))

    @app.get("/api/<any(recall, 'recall.csv'):name>")
    def recall(name: str) -> Response:
        with opened(url) as floor:
            found = answers.recall(floor)
        if name == "recall":
            return json_response(found)
        write_csv(file := io.StringIO(), found["parts"], answers.RECALLED.split())
        return Response(file.getvalue(), mimetype="text/csv")

    return app
