"""Simulated fleets, with the truth known: relays that wear out, and racks that share parts."""

import math

import numpy as np

from station.fleet.gaps import Reading, Sample


def relay_lives(rng, shape, life, relays, most_operations, checks, rack="a"):
    """Rows as `fleet.relays` has them. Each place gets a new relay once a cycle finds its old one failed."""
    rows = []
    for total in most_operations * rng.uniform(0.05, 1, relays):
        step, left = math.ceil(total / checks), checks
        while left > 0:
            passed = min(int(life * rng.weibull(shape) // step), left)
            has_failed = passed < left
            rows.append(
                {
                    "rack": rack,
                    "watched_from": 0,
                    "sound_at": passed * step or None,
                    "operations": (passed + has_failed) * step,
                    "failure": "stuck-open" if has_failed else None,
                }
            )
            left -= passed + 1
    return rows


def shared_parts(rng, basis, errors, spread, parts, lots=1, stimulus=0.0, lot_spread=0.0):
    """One sample for each rack's error. The unit is the tolerance. One part in fifty is far out."""

    def made(count, mean):
        return mean + spread * rng.normal(size=count) * np.where(rng.random(count) < 0.02, 30, 1)

    means = 1000 + lot_spread * rng.normal(size=lots)
    common, samples = [made(parts, mean) for mean in means], {}
    for rack, error in enumerate(errors):
        readings = []
        for lot, mean in enumerate(means):
            own = 1000 + lot_spread * rng.normal() if basis == "product" else mean
            values = (common[lot] if basis == "parts" else made(parts, own)) + error
            values += 0.15 * rng.normal(size=parts)
            name = f"{lot} {rack if basis == 'product' else ''}"
            readings += [
                Reading(
                    f"{lot} {k} {rack if basis != 'parts' else ''}",
                    name,
                    True,
                    "",
                    0.0,
                    value,
                    1.0,
                    stimulus,
                )
                for k, value in enumerate(values)
            ]
        samples[f"rack{rack}"] = Sample(readings)
    return samples
