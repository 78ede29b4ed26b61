"""Exact intervals for a share."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Share:
    value: float
    interval: tuple[float, float]
    """At 95%."""

    def __str__(self) -> str:
        return f"{self.value:.2%} ({self.interval[0]:.2%} to {self.interval[1]:.2%})"


def upper_bound(count: float, total: float, level: float = 0.975) -> float:
    """Clopper and Pearson's: the share under which so low a count has probability 1 − level."""
    from scipy.special import betaincinv

    return 1.0 if count >= total else float(betaincinv(count + 1, total - count, level))


def share(count: float, total: float) -> Share:
    return Share(
        float(count / total) if total else 0.0,
        (1 - upper_bound(total - count, total), upper_bound(count, total)),
    )
