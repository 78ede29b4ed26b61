"""pytest examples/device --rack examples/device/rack.yaml --rack-sim"""

import pytest


@pytest.fixture(scope="module", autouse=True)
def supply(rack):
    """The device stays powered from test to test."""
    return rack.apply(5.0, to="vcc", source="smu")


@pytest.mark.parametrize("volts", [0.5, 2.0])
def test_the_gain_is_two(rack, volts):
    rack.apply(volts, to="vin")
    rack.check(rack.read("vout"), 2 * volts - 0.01, 2 * volts + 0.01, guard_band=1)


def test_midscale(rack):
    rack.check(rack.measure("midscale"), 2.49, 2.51)


def test_the_output_stops_at_the_supply(rack, supply):
    supply.set(3.3)
    rack.apply(2.5, to="vin")
    assert 3.0 < rack.read("vout") <= 3.31
