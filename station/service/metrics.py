"""The rack's standing for Prometheus."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from typing import TYPE_CHECKING

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from station.results import EXIT_CODES
from station.runtime.measurements.parts import SUSPICIOUS_RUN
from station.service import web
from station.service.keeper import Keeper

if TYPE_CHECKING:
    from station.fleet.pusher import Pusher


class Metrics(Collector):
    def __init__(self, keeper: Keeper, pusher: Pusher | None):
        self._keeper, self._pusher = keeper, pusher

    def collect(self) -> Iterator[Metric]:
        keeper, pusher, status = self._keeper, self._pusher, self._keeper.status
        last, elements = status["last"] or {}, status["elements"]

        def family(
            name: str, text: str, values: dict[str, float | None], label: str = ""
        ) -> Metric:
            rows = (([status["rack"], key], value) for key, value in values.items())
            return web.family(name, text, ["rack", label][: 1 + bool(label)], rows)

        for name, text, value in (
            ("online", "Whether every instrument answers.", status["state"] != "offline"),
            (
                "healthy",
                "Whether the last cycle ended healthy, and still stands with no fault on record.",
                last.get("verdict") == "healthy" and keeper.is_trusted,
            ),
            ("locked_out", "Whether the interlock refuses screening.", bool(keeper.locked_out())),
            ("recall_open", "Whether a recall is open.", bool(status["recall"])),
            (
                "database_up",
                "Whether the last push went through.",
                not pusher.problem if pusher else None,
            ),
            (
                "database_rows_behind",
                "Rows that are yet to be pushed.",
                pusher.behind if pusher else None,
            ),
            ("confidence", "Of the last verdict.", last.get("confidence")),
            ("health_score", "Of the last cycle.", status["score"]),
            (
                "drift_warnings",
                "Elements that are drifting out of tolerance.",
                len(status["warnings"]) - (status["unscreened_in_a_row"] >= SUSPICIOUS_RUN),
            ),
            (
                "unscreened_in_a_row",
                "A run of them points at the fixture.",
                status["unscreened_in_a_row"],
            ),
            ("cycle_rack_seconds", "The length of the last cycle.", last.get("rack_seconds")),
            (
                "cycle_timestamp_seconds",
                "When the last cycle ended.",
                datetime.fromisoformat(last["time"]).timestamp() if last else None,
            ),
        ):
            yield family(name, text, {"": value})
        yield family(
            "cycles_total",
            "Cycles since the service started.",
            {v: keeper.cycles[v] for v in EXIT_CODES},
            "verdict",
        )
        yield family(
            "parts_total",
            "Parts since the service started.",
            {c: keeper.parts[c] for c in ("K1", "K2", "unscreened")},
            "class",
        )
        yield family(
            "element_fault_probability",
            "D after the last cycle.",
            {name: e["D"] for name, e in elements.items()},
            "element",
        )
        yield family(
            "relay_operations_total",
            "Closings since its last repair.",
            {name: e["operations"] or None for name, e in elements.items()},
            "element",
        )
