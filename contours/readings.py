"""A step's readings, reduced to a slope and an intercept for each meter."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from contours.circuit import FLAT, LOADED, UNKNOWN
from contours.network import Network, Path
from contours.predict import Prediction, looks

Readings = dict[int, tuple[float, float]]
"""For each meter, what it read at the high and at the low level."""

WILD = 1e-3
"""The chance that a step's readings are wrong for no reason that lasts."""
IMPOSSIBLE = 1e-30


@dataclass(frozen=True)
class Response:
    """How one meter followed the source. The slope is immune to a floating input."""

    slope: float
    intercept: float
    swing: float
    floor: float
    """The slope below which the meter did not follow."""

    @property
    def flat(self) -> bool:
        return abs(self.slope) < self.floor

    def follows(self, gain: float) -> bool:
        return (
            abs(self.slope / gain - 1) < 0.1 and abs(self.intercept) < 0.1 * abs(gain) * self.swing
        )


def respond(network: Network, prediction: Prediction, readings: Readings) -> dict[int, Response]:
    high, low = prediction.contour.levels
    responses = {}
    for meter, pair in readings.items():
        # An overload says only that the input was beyond the range.
        beyond = 1.2 * network.analog[meter].full_scale
        first, second = (math.copysign(beyond, v) if math.isinf(v) else v for v in pair)
        slope = (first - second) / (high - low)
        paths = {outcome[meter - network.first_meter] for outcome in prediction.outcomes}
        gains = [abs(network.gain(path)) for path in paths if path and path[0] >= 0]
        responses[meter] = Response(
            slope, second - slope * low, abs(high - low), 0.1 * min(gains, default=1)
        )
    return responses


def plausibility(
    network: Network, response: Response, path: Path, nominal: Path, clear: bool
) -> float:
    """How well a prediction for one meter fits its response, from 0 to 1.

    The fine error along the nominal path is left to the drift model. `clear` says that the
    response is a clean copy of the source, which no wild reading would imitate.
    """
    if path == UNKNOWN:
        return 1.0
    if path == LOADED:
        return 0.02 if response.flat and nominal else 1.0
    if response.flat:
        return 1.0 if path == FLAT else IMPOSSIBLE
    if path != FLAT and (path == nominal or response.follows(network.gain(path))):
        return 1.0
    return IMPOSSIBLE if clear else WILD


def outcome_fits(
    network: Network, prediction: Prediction, readings: Readings
) -> NDArray[np.float64]:
    """For each of the outcomes, its plausibility at the meter that it fits worst."""
    fit = np.ones(len(prediction.outcomes))
    for meter, response in respond(network, prediction, readings).items():
        paths = [outcome[meter - network.first_meter] for outcome in prediction.outcomes]
        distinct = set(paths)
        clear = any(
            response.follows(network.gain(path)) for path in distinct if path and path[0] >= 0
        )
        scores = {path: plausibility(network, response, path, paths[0], clear) for path in distinct}
        fit = np.minimum(fit, [scores[path] for path in paths])
    return fit


def slopes(
    network: Network, prediction: Prediction, meters: tuple[int, ...]
) -> NDArray[np.float64]:
    """For each outcome, the slope at each of `meters`; NaN where it could be any."""
    return np.array(
        [
            [looks(network, outcome[m - network.first_meter]) for m in meters]
            for outcome in prediction.outcomes
        ]
    )


def allowance(network: Network, path: Path, level: float) -> float:
    """How far a sound path's reading may lie from its nominal value: tolerances and noise."""
    volts, error = level, 0.0
    for i in path:
        element, gain = network.analog[i], network.gain((i,))
        volts, error = volts * gain, error * abs(gain)
        error += element.tolerance.at(abs(volts) + error) + element.resolution / 2
    return error + 5 * network.wiring.meters[path[-1] - network.first_meter].noise
