"""A made-up life test of diodes, for the demo."""

from __future__ import annotations

import numpy as np


def generated_sample(parts: int, seed: int) -> dict[str, list[object]]:
    """Leaky parts fail early, and so do those whose forward voltage is off centre."""
    rng = np.random.default_rng(seed)
    leakage, forward, capacitance = rng.normal(size=(3, parts))
    fails = 1.5 * leakage + forward**2 + 0.5 * rng.normal(size=parts) > 2.6
    return {
        "serial": [f"D{seed}-{n:04}" for n in range(1, parts + 1)],
        "leakage (nA)": (20 * np.exp(0.5 * leakage)).round(1).tolist(),
        "forward (V)": (0.65 + 0.006 * forward).round(4).tolist(),
        "capacitance (pF)": (4 + 0.2 * capacitance).round(2).tolist(),
        "outcome": np.where(fails, "failed", "ok").tolist(),
    }
