"""The four-state Markov chain of a rack that tests itself. Times are means, in seconds."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

SEARCH_SECONDS = 2 * 3600.0


@dataclass(frozen=True)
class Times:
    mtbf: float
    period: float
    selftest: float
    repair: float
    latency: float | None = None
    """Until a fault is noticed: by default, half the period and one self-test."""
    mtbf_diagnosing: float | None = None
    """1/λd, if the rack can fail during a self-test."""
    search: float = SEARCH_SECONDS
    """To find the faulty element by hand."""
    element_count: int | None = None


@dataclass(frozen=True)
class Chain:
    states: Mapping[str, float]
    availability: float
    downtime: float
    technical_use: float


@dataclass(frozen=True)
class Curve:
    label: str
    repair: list[float]
    availability: list[float]


@dataclass(frozen=True, kw_only=True)
class Availability(Chain):
    format: int = 1
    without_lambda_d: Chain
    with_lambda_d: Chain
    """At `mtbf_diagnosing`, or else with λd = λ."""
    best_period: float
    technical_use_at_best: float
    availability_by_hand: float
    gain_over_hand: float
    curves: Mapping[str, list[Curve]]
    times: Times
    origins: Mapping[str, str] = field(default_factory=dict)
    """Where each time comes from, if it was not given."""


def solve(t: Times) -> Chain:
    latency = t.period / 2 + t.selftest if t.latency is None else t.latency
    lambda_d = 1 / t.mtbf_diagnosing if t.mtbf_diagnosing else 0.0
    diagnosing = t.selftest / t.period / (1 + lambda_d * t.selftest)
    failures = 1 / t.mtbf + diagnosing * lambda_d
    shares = {
        "working": 1.0,
        "diagnosing": diagnosing,
        "faulty": failures * latency,
        "restoring": failures * t.repair,
    }
    p = {state: share / sum(shares.values()) for state, share in shares.items()}
    return Chain(p, p["working"] + p["diagnosing"], p["faulty"] + p["restoring"], p["working"])


def best_period(t: Times) -> float:
    """Where technical use peaks, with the latency following the period: √(2·selftest·mtbf) without λd."""
    lambda_d = 1 / t.mtbf_diagnosing if t.mtbf_diagnosing else 0.0
    return math.sqrt(
        2
        * t.mtbf
        * t.selftest
        * (1 + lambda_d * (t.selftest + t.repair))
        / (1 + lambda_d * t.selftest)
    )


def _curves(t: Times) -> dict[str, list[Curve]]:
    repairs = np.linspace(0, max(4 * t.repair, t.mtbf * 1e-3), 21).tolist()

    def curve(label: str, times: Times, search: float = 0.0) -> Curve:
        return Curve(
            label, repairs, [solve(replace(times, repair=r + search)).availability for r in repairs]
        )

    def size(k: float) -> str:
        return f"{t.element_count * k:g} elements" if t.element_count else f"{k:g} × the elements"

    return {
        "elements": [curve(size(k), replace(t, mtbf=t.mtbf / k)) for k in (1, 2, 4)],
        "mtbf": [
            curve(f"MTBF {t.mtbf * k / 3600:.4g} h", replace(t, mtbf=t.mtbf * k))
            for k in (2, 1, 0.5)
        ],
        "search": [
            curve(f"search {t.search * k / 3600:.3g} h", t, t.search * k) for k in (0, 1, 2)
        ],
    }


def availability(t: Times, origins: Mapping[str, str]) -> Availability:
    chain, by_hand, period = solve(t), solve(replace(t, repair=t.repair + t.search)), best_period(t)
    return Availability(
        **vars(chain),
        without_lambda_d=solve(replace(t, mtbf_diagnosing=None)),
        with_lambda_d=solve(replace(t, mtbf_diagnosing=t.mtbf_diagnosing or t.mtbf)),
        best_period=period,
        technical_use_at_best=solve(
            replace(t, period=period or 1e-300, latency=None)
        ).technical_use,
        availability_by_hand=by_hand.availability,
        gain_over_hand=by_hand.downtime - chain.downtime,
        curves=_curves(t),
        times=t,
        origins=origins,
    )
