"""The routes. Reading never waits for the rack; whatever drives it goes through the keeper."""

from __future__ import annotations

import json
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from flask import Flask, Response, abort, request

from station.errors import InputError, did_you_mean
from station.history import tables, trend
from station.history.database import read_history
from station.history.texts import checked_text
from station.inspection.live import lot_verdict
from station.pages import grid, state
from station.pages.render import render
from station.plain import plain
from station.runtime.measurements.criteria import fingerprint
from station.service.keeper import Keeper
from station.service.metrics import Metrics
from station.service.status import page_parts
from station.service.web import json_response, new_app, whole_argument

if TYPE_CHECKING:
    from station.fleet.pusher import Pusher

_PACE_SECONDS = 0.025


def _body(**defaults: Any) -> dict[str, Any]:
    """The request's JSON, whose keys and types must be those of `defaults`."""
    try:
        given = json.loads(request.get_data() or b"{}")
    except (ValueError, RecursionError):
        given = None
    if not isinstance(given, dict):
        raise InputError("The body must be a JSON object.")
    for key, value in given.items():
        if key not in defaults:
            raise InputError(f'Unknown key "{key[:40]}".{did_you_mean(key, defaults)}')
        kind = type(defaults[key])
        if type(value) is not kind and (type(value), kind) != (int, float):
            raise InputError(
                f'"{key}" must be {({str: "text", bool: "true or false"}).get(kind, "a number")}.'
            )
    return defaults | given


def _reading_routes(app: Flask, keeper: Keeper, pusher: Pusher | None) -> None:
    rack = keeper.session.rack
    history = partial(read_history, rack.name, not keeper.session.is_real)

    @app.get("/health")
    def health() -> Response:
        status = keeper.status
        answer = {"format": 1, "verdict": (status["last"] or {}).get("verdict")} | {
            key: status[key] for key in ("rack", "state", "problem")
        }
        answer["locked_out"] = keeper.locked_out()
        answer["database"] = pusher and {"problem": pusher.problem, "behind": pusher.behind}
        return json_response(answer, 503 if status["state"] == "offline" else 200)

    @app.get("/api/status")
    def status() -> Response:
        if (reason := keeper.locked_out()) != keeper.status["locked_out"]:
            return json_response(keeper.status | {"locked_out": reason, "next": keeper.next_step()})
        return Response(keeper.status_json, mimetype="application/json")

    @app.get("/api/wiring")
    def wiring() -> Response:
        return json_response(grid.whole(rack.wiring))

    @app.get("/wiring.css")
    def style() -> Response:
        return Response(render("wiring.css"), mimetype="text/css")

    @app.get("/api/page")
    def parts() -> Response:
        return json_response(page_parts(rack))

    @app.get("/api/page/contacts")
    def contacts() -> Response:
        with history() as db:
            return json_response({"format": 1, "contacts": state.contacts(db, rack)})

    @app.get("/api/drift")
    def drift() -> Response:
        with history() as db:
            return json_response(
                {"format": 1, "drift": [trend.drift(db, element) for element in rack.wiring.analog]}
            )

    @app.get(
        "/api/<any(cycles, parts, recall, recalls, repairs, elements, contacts, tests, units):name>"
    )
    def listing(name: str) -> Response:
        limit, cycle = whole_argument("limit", 50), whole_argument("cycle", 0, 10**15)
        table = partial(tables.recall, cycle=cycle) if name == "recall" else tables.TABLES[name]
        with history() as db:
            return json_response({"format": 1, name: list(table(db, limit))})

    @app.get("/api/lot")
    def lot() -> Response:
        sampling, size = keeper.settings.sampling, request.args.get("size", "").strip()
        if not sampling:
            raise InputError("There is no sampling plan. Start the service with --aql or --lq.")
        if not (name := checked_text("lot", request.args.get("name", ""))):
            raise InputError("A sampling plan counts the parts of one lot. Give its name.")
        if size:
            is_whole = size.isdecimal() and len(size) < 12
            sampling = replace(sampling, lot_size=int(size) if is_whole else 0)
        if sampling.lot_size is None and sampling.lq is None:
            raise InputError("The plan depends on the size of the lot. Give that too.")
        with history() as db:
            found = lot_verdict(db, name, sampling.plan(), fingerprint(rack, keeper.settings.rule))
        return json_response({"format": 1, "name": name, **plain(found), "terms": found.terms})

    @app.get("/api/cycles/<int(max=1000000000000000):number>")
    def cycle(number: int) -> Response:
        with history() as db:
            try:
                return json_response(tables.cycle(db, number))
            except InputError as error:
                abort(404, str(error))


def _driving_routes(app: Flask, keeper: Keeper) -> None:
    def done(job: Callable[..., object], *arguments: object) -> Response:
        return json_response(keeper.submit(partial(job, *arguments)).result())

    @app.post("/api/selftest")
    def selftest() -> Response:
        return done(
            keeper.selftest,
            *_body(
                all=keeper.settings.find_all, terminals_open=False, plug=False, full=False
            ).values(),
        )

    @app.post("/api/screen")
    def screen() -> Response:
        gone = request.environ.get("waitress.client_disconnected", bool)
        return done(keeper.screen, *_body(id="", lot="", operator="").values(), gone)

    @app.post("/api/recalls/close")
    def close_recall() -> Response:
        return done(
            keeper.close_recall, *_body(id=0, note="", operator="", disposition="").values()
        )

    @app.post("/api/repair")
    def repair() -> Response:
        return done(
            keeper.repair,
            *_body(element="", note="", operator="", terminals_open=False, plug=False).values(),
        )

    @app.post("/api/lend")
    def lend() -> Response:
        return done(keeper.lend, _body(seconds=-1.0)["seconds"])


def build_app(
    keeper: Keeper, token: str | None, local: bool, pusher: Pusher | None = None
) -> Flask:
    app, pace = new_app("index.html", Metrics(keeper, pusher), token, local), threading.Lock()

    @app.before_request
    def before() -> None:
        # Readers share the interpreter with the cycle, so while one runs they take turns, slowly.
        if request.method == "GET" and keeper.status["state"] in ("selftest", "repair"):
            with pace:
                time.sleep(_PACE_SECONDS)

    _reading_routes(app, keeper, pusher)
    _driving_routes(app, keeper)
    return app
