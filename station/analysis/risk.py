"""`analyze risk`."""

from __future__ import annotations

from dataclasses import replace

from contours.risk.check import Risk, guard_band, risk
from station.analysis.inputs import Input, Source
from station.errors import InputError
from station.files import shapes as s
from station.rackfile.laws import CHECK, LIMITS, build_law

_CHANCE = s.quantity("", 0, 1)


def analyze_risk(source: Source, *, required_B: float | None = None) -> Risk:
    """A, B, α, β and D of one check. With `required_B`, at the guard band that meets it."""
    given = Input.of(source)
    # A, B and p_fault may stand in the file as the figures that its author expects.
    values, mistakes = given.read(
        CHECK, {"acceptance": LIMITS, **dict.fromkeys(("required_B", "A", "B", "p_fault"), _CHANCE)}
    )
    laws = {}
    for key in ("parameter", "error"):
        try:
            laws[key] = build_law(values[key], given.path.parent)
        except ValueError as error:
            mistakes.add((key,), f"{error}.")
    mistakes.raise_any()
    tolerance = values["tolerance"]
    found = risk(laws["parameter"], laws["error"], tolerance, values.get("acceptance") or tolerance)
    required_B = values.get("required_B") if required_B is None else required_B
    for name, B in (("the required B", required_B), ("B", values.get("B"))):
        if B is not None and not 0 <= B <= found.p_fault * (1 + 1e-9):
            raise InputError(
                f"{given.path}: {name} ({B:g}) must lie between 0 and P(Q) ({found.p_fault:g}): it is the chance of a fault that passes."
            )
    if required_B is None:
        return found
    band = guard_band(laws["parameter"], laws["error"], tolerance, required_B)
    if band is None:
        raise InputError(
            f"{given.path}: only rejecting everything brings B down to {required_B:g}. The error is too wide for this tolerance."
        )
    return replace(
        risk(
            laws["parameter"], laws["error"], tolerance, (tolerance[0] + band, tolerance[1] - band)
        ),
        guard_band=band,
    )
