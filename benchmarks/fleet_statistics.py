"""The fleet's two inferences, on simulated fleets whose truth is known.

./run python benchmarks/fleet_statistics.py [life] [drift] [racks]
"""

import os
import sys
import tempfile
from collections import Counter
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parent.parent))

import numpy as np

import station
from contours.catalog import Catalogs
from station.fleet import drift as drifts
from station.fleet import peers, weibull
from station.fleet.local import LocalFloor
from station.fleet.relays import observed
from station.rackfile.load import load_rack
from station.runtime import session
from tests.fleets import relay_lives, shared_parts
from tests.racks import FLOOR


def life(runs=500):
    """Each fleet draws its own shape and life. A fleet with under 3 failures gets no interval."""
    rng = np.random.default_rng(20)
    print(
        "relays, use, checks, racks differ: fleets with a fit, median failures, coverage of B10, the median and the shape"
    )
    for relays, use, checks, differ in (
        (320, 0.3, 200, 0), (320, 0.6, 200, 0), (320, 2, 200, 0), (320, 1, 5, 0), (60, 1, 200, 0), (5000, 0.3, 200, 0), (320, 1, 200, 0.3),
    ):  # fmt: skip
        covered, failures = Counter(), []
        for _ in range(runs):
            shape, scale = rng.uniform(1, 4), 10 ** rng.uniform(5, 8)
            factors = np.exp(differ * rng.normal(size=10))
            rows = [
                row
                for rack, k in enumerate(factors)
                for row in relay_lives(
                    rng, shape, scale * k, relays // 10, use * scale, checks, str(rack)
                )
            ]
            if fit := weibull.fit(*zip(*filter(None, map(observed, rows)), strict=True)):
                failures.append(sum(bool(row["failure"]) for row in rows))
                # Where racks differ, the truth is that of this fleet's relays taken together.
                counts = scale * np.geomspace(1e-3, 30, 4000)
                failed = 1 - np.exp(-((counts[:, None] / (scale * factors)) ** shape)).mean(axis=1)
                truth = {
                    "b10": np.interp(0.1, failed, counts),
                    "median": np.interp(0.5, failed, counts),
                    "shape": shape,
                }
                for name, value in truth.items():
                    low, high = getattr(fit, name).interval
                    covered[name] += low <= value <= high
        shares = ", ".join(f"{covered[name] / len(failures):.1%}" for name in truth)
        print(
            f"{relays}, {use}, {checks}, {differ}: {len(failures)}, {np.median(failures):.0f}, {shares}"
        )


def drift(runs=400):
    """Good racks' errors are uniform over their whole tolerance, which is the unit here."""
    rng = np.random.default_rng(21)
    print(
        "set-up, racks: flagged at 3 tolerances; at 3 on top of its own error; good racks flagged"
    )
    for name, basis, sizes, options in (
        ("10 parts sent round", "parts", (3, 5, 10), {"spread": 300, "parts": 10}),
        ("one lot, 500 parts each, spread 2", "lots", (3, 10), {"spread": 2, "parts": 500}),
        ("one lot, 500 parts each, spread 20", "lots", (10,), {"spread": 20, "parts": 500}),
        ("20 own lots of 30, which differ by 0.5", "product", (10,), {"spread": 1, "parts": 30, "lots": 20, "lot_spread": 0.5}),
        ("one own lot, which differ by 20", "product", (10,), {"spread": 5, "parts": 30, "lot_spread": 20}),
        ("10 parts, a stimulus of 3 that does not matter", "parts", (3, 10), {"spread": 300, "parts": 10, "stimulus": 3}),
        ("10 parts, a stimulus of 3 that does", "parts", (3, 10), {"spread": 300, "parts": 10, "stimulus": 3}),
    ):  # fmt: skip
        for racks in sizes:
            found, good = Counter(), Counter()
            for run in range(3 * runs):
                errors, kind = rng.uniform(-1, 1, racks), run % 3
                errors[0] = (errors[0], 0, errors[0])[kind] + bool(kind) * rng.choice([-3, 3])
                errors += rng.uniform(-3, 3, racks) * name.endswith("that does")
                verdicts = peers.compare({"v": shared_parts(rng, basis, errors, **options)})
                flags = [verdicts[f"rack{k}", "v"].verdict == "differs" for k in range(racks)]
                found[kind] += flags[0]
                good.update(flags[bool(kind) :])
            print(
                f"{name}, {racks}: {found[1] / runs:.1%}; {found[2] / runs:.1%}; {good[True]} of {good.total()}, {good[True] / good.total():.2%}"
            )


def _shared_gain(gain):
    """Its volt is too small by this much: meters read more, and sources give less."""
    errors = {"dmm1": gain, "dmm2": gain} | dict.fromkeys(("smu", "dac"), 1 / (1 + gain) - 1)
    return [f"{name}=gain:{error:+.6%}" for name, error in errors.items()]


def racks(fleets=100):
    """Whole simulated racks, through their histories. Each reads a reference diode ten times, at 1 mA."""
    catalogs = Catalogs(load_rack(FLOOR).wiring)
    session.Catalogs = lambda wiring: catalogs
    text = (
        FLOOR.read_text()
        .replace("spread: 0.1", "spread: 0")
        .replace("read: voltage}", "read: voltage, high: 1 V}")
    )
    for size in (3, 6):
        found = Counter()
        for fleet in range(fleets):
            with tempfile.TemporaryDirectory() as folder:
                os.environ["STATION_HOME"], gain, kind = folder, 0.0, 1 + fleet % 2
                for k in range(size):
                    path = Path(folder) / f"{k}.yaml"
                    path.write_text(text.replace("name: floor", f"name: r{k}"))
                    faults = _shared_gain(gain) * (k == size - 1)
                    with station.open(path, sim=True, seed=fleet * size + k, faults=faults) as rack:
                        found["healthy"] += rack.selftest().verdict == "healthy"
                        value = max(rack.screen(None, "ref").readings["forward"] for _ in range(10))
                    # The source forces its current to 500 ppm.
                    gain = (
                        3
                        * (-1) ** (fleet // 2)
                        * (value.uncertainty / float(value) + 5e-4 * (kind == 2))
                    )
                for row in drifts.drift(LocalFloor(), 1)["racks"]:
                    found[kind * (row["rack"] == f"r{size - 1}"), row["flagged"]] += 1
        print(f"fleets of {size}: {found['healthy']} of {fleets * size} self-tests were healthy")
        for kind, name in enumerate(
            ("good", "3 tolerances of the reading alone", "3 of the reading and its stimulus")
        ):
            print(
                f"  {name}: {found[kind, True]} of {found[kind, True] + found[kind, False]} flagged"
            )


if __name__ == "__main__":
    for section in sys.argv[1:] or ("life", "drift", "racks"):
        globals()[section]()
