"""The solver against plain nodal analysis, and its predictions against the simulator."""

from dataclasses import replace
from fractions import Fraction
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from contours.circuit.contour import Contour, Setting
from contours.circuit.mna import Edits, Solution
from contours.circuit.netlist import Netlist
from contours.circuit.parasitics import LOSSY as LOSSY_CORNERS
from contours.circuit.response import _beyond_corners
from contours.faults.direct import meter_features
from contours.inference.evidence import Observation
from contours.inference.nuisance import shared_fit
from contours.inference.posterior import Posterior
from contours.planning.levels import choose_levels
from sim.faults import CLIPS, LEAK, RESISTANCE, Fault, Realism
from station.campaign.trials import Trials
from station.runtime.cycles.steps import run
from station.runtime.session import Session
from station.simulation.rack import Simulation
from station.simulation.specs import parse_fault
from tests.racks import DEMO, REFERENCED, WIDE, trials

LOSSY = 2


def exactly(matrix, amps):
    """Gaussian elimination in fractions, which cancel nothing by rounding."""
    rows = [[*row, i] for row, i in zip(matrix, amps, strict=True)]
    for k, pivot in enumerate(rows):
        for row in rows:
            if row is not pivot and (share := row[k] / pivot[k]):
                row[:] = [a - share * b for a, b in zip(row, pivot, strict=True)]
    return [float(row[-1] / row[k]) for k, row in enumerate(rows)]


def meters_by_brute_force(netlist, source, contacts):
    """For 1 V behind the source's resistance, in the lossy corner. `contacts` has each joined relay's ohms."""
    wiring, size = netlist.wiring, netlist.ground
    G = [[Fraction(0)] * (size + 1) for _ in range(size + 1)]

    def join(a, b, siemens):
        for i, j, sign in ((a, a, 1), (b, b, 1), (a, b, -1), (b, a, -1)):
            G[i][j] += sign * Fraction(siemens)

    for net in range(size):
        join(net, size, netlist.to_rail[LOSSY, net] + netlist.to_ground[LOSSY, net])
    for relay, ohms in contacts.items():
        join(*netlist.ends[relay], 1 / ohms)
    ohms = netlist.ohms[LOSSY, netlist.first_analog :]
    for k, net in enumerate(netlist.analog_net):
        idle = k != source and k < len(wiring.sources)
        join(net, size, netlist.off_siemens[LOSSY, k] if idle else 1 / ohms[k])
    join(*netlist.ends[netlist.first_resistor], 1 / netlist.ohms[LOSSY, netlist.first_resistor])
    amps = [Fraction(0)] * size
    amps[netlist.analog_net[source]] = Fraction(1 / ohms[source])
    volts = exactly([row[:size] for row in G[:size]], amps)
    return [volts[netlist.number[meter.net]] for meter in wiring.meters]


@given(st.integers(0, 10**6), st.lists(st.floats(0, 15), min_size=1, max_size=4))
def test_up_to_four_changed_contacts_give_what_solving_afresh_does(seed, decades):
    rng, netlist = Random(seed), Netlist(trials(REFERENCED).rack.wiring)
    # A route from the dac to each meter, one relay on each other row, and two more anywhere.
    closed = frozenset(
        {
            2,
            5,
            8 + 5,
            8 + 6,
            rng.randrange(16, 24),
            rng.randrange(24, 32),
            *rng.sample(range(32), 2),
        }
    )
    sites = rng.sample(sorted(closed) if seed % 2 else range(32), len(decades))
    contacts = {relay: netlist.contact_ohms[LOSSY, relay] for relay in closed}
    edits = []
    for site, decade in zip(sites, decades, strict=True):
        contacts[site] = max(contacts.get(site, 0), 10**decade)
        edits.append([Edits(np.array([site]), np.array([10**decade]), np.array([10**decade]))])
    faults = [[edit for (edit,) in edits]] if len(edits) > 2 else edits
    ours = Solution(netlist, [Setting(2, closed)]).transfer(np.array([0]), faults)[:2, 0, LOSSY, 0]
    assert ours == pytest.approx(meters_by_brute_force(netlist, 2, contacts), rel=1e-5, abs=1e-7)


OHMS, CONTACTS = st.floats(0.01, 2000), st.sampled_from([0, 200, 400, 800])


@given(OHMS, OHMS, CONTACTS, CONTACTS, st.floats(0, 1), st.floats(0, 1), st.floats(1e-4, 1))
def test_a_divider_of_uneven_contacts_reads_within_its_doubt(
    upper, lower, before, after, first, second, limit
):
    def volts(above, below):
        """From 1 V with a current limit, by Ohm's law."""
        return (lower + below) * min(limit, 1 / (upper + above + lower + below))

    total = upper + lower + LOSSY_CORNERS * (before + after)
    coupling = (lower + LOSSY_CORNERS * after) / total
    headroom = np.maximum(limit * total - 1, 0)[None, :, None]
    shares = _beyond_corners(coupling[None, None, :, None], 1 / total[None, :, None], headroom)
    share = shares[0, 0, LOSSY, 0]
    ideal, lossy = volts(0, 0), volts(before, after)
    doubt = share * min(1, limit * total[LOSSY]) + 1e-6
    assert min(ideal, lossy - doubt) - 1e-6 <= volts(first * before, second * after)
    assert volts(first * before, second * after) <= max(ideal, lossy + doubt) + 1e-6


@given(st.floats(-3, 3), st.floats(-1, 1), st.floats(-1, 1), st.floats(-10, 9), st.floats(0.1, 10))
def test_the_features_of_a_line_with_its_inner_level_displaced(gain, offset, bend, low, width):
    inner, first, second = levels = choose_levels(low, low + width)
    assert low <= min(levels) < inner < max(levels) <= low + width
    readings = np.repeat(
        [gain * inner + offset + bend, gain * first + offset, gain * second + offset], 2
    )
    wiring = trials().rack.wiring
    wide = replace(wiring, meters=[replace(meter, range=(-99, 99)) for meter in wiring.meters])
    contour = Contour(0, frozenset(), (4,), frozenset(), (), levels, 0.01)
    found = meter_features(wide, contour, {4: readings + [0.01, -0.01] * 3})
    assert found[0] == pytest.approx(
        [gain * (first - second) / 2, offset, bend, 0.01 * 2**0.5], abs=1e-9
    )


@given(st.integers(0, 10**6))
def test_the_shared_errors_are_those_that_a_general_optimiser_finds(seed):
    from scipy.optimize import minimize

    rng = np.random.default_rng(seed)
    design, middle, half = rng.normal(0, 3, (9, 4)), rng.normal(0, 6, 9), rng.uniform(0, 2, 9)

    def cost(e):
        misses = np.maximum(np.abs(design @ e - middle) - half, 0)
        return (misses**2).sum() / 2 + (np.maximum(np.abs(e) - 1, 0) ** 2).sum() / (2 * 0.03**2)

    box = np.array([[[-1.0] * 4, [1.0] * 4]])
    ours = shared_fit(design, (middle - half)[None], (middle + half)[None], box, np.zeros(4))[2][0]
    assert ours == pytest.approx(minimize(cost, np.zeros(4), method="BFGS").fun, abs=0.1)


def least_cost(path, fault, seed, card=None, contours=None):
    """What the readings of the detection test set cost the hypothesis that is true, in nats."""
    known = trials(path)
    if card == "reed":
        catalogs = known.catalogs.with_contacts((54, 216))
        known = Trials(known.rack, known.goal, known.realism, catalogs)
    catalog, simulation = (
        known.catalogs.get(frozenset(), False),
        Simulation(known.rack, [fault], seed, Realism(card=card)),
    )
    session = Session(known.rack, simulation, catalogs=known.catalogs)
    posterior = Posterior(catalog.scope)
    session.open()
    session.guard.in_selftest = True
    for contour in contours or catalog.test_set:
        posterior.add(Observation(contour, run(session.guard, contour)))
    session.close()
    faults, singles = posterior.faults, posterior.singles
    true = faults.element == posterior.index[fault.target]
    if fault.mode in (RESISTANCE, LEAK, CLIPS):
        ends = np.abs(faults.sizes[:, ::2])
        true &= (ends.min(axis=1) <= fault.size) & (fault.size <= ends.max(axis=1))
    rows = np.flatnonzero(true & np.isin(faults.mode, [fault.reported_as, "value"]))
    singles.fit_errors(rows)
    return singles.cost[rows].min()


@pytest.mark.parametrize("path", [DEMO, REFERENCED, WIDE], ids=["demo", "referenced", "wide"])
def test_the_true_fault_pays_next_to_nothing(path):
    rng = Random(7)
    for seed in range(16):
        fault = trials(path).draw(rng, {element.name for element, _ in trials(path).modes})
        assert least_cost(path, fault, seed) < 3, fault


@pytest.mark.parametrize(
    "spec",
    [
        "mx.r1c2=stuck-closed",  # To an idle source that lets go, beside a loaded amplifier.
        "mx.r4c4=stuck-closed",  # The amplifier latches.
        "ref=resistance:70ohm",  # A source bends at its current limit.
        "mx.r3c6=stuck-open",  # A meter holds an earlier charge.
    ],
)
def test_so_does_one_that_takes_the_circuit_out_of_its_linear_range(spec):
    assert least_cost(REFERENCED, parse_fault(spec, trials(REFERENCED).rack), 960778) < 3


@pytest.mark.parametrize("relay", ["mx.r1c5", "mx.r2c5", "mx.r4c6"])
def test_and_one_that_makes_a_divider_of_reed_contacts(relay):
    pool = [contour for one in trials(DEMO).catalog.candidates.pool(()) for contour in one.contours]
    parked = [replace(contour, normalizers=()) for contour in pool if contour.normalizers]
    assert least_cost(DEMO, Fault(relay, "stuck-closed"), 1, "reed", parked[:12]) < 3


def test_another_fault_of_the_same_element_does_pay():
    class Misreported(Fault):
        reported_as = "stuck-open"

    assert least_cost(DEMO, Misreported("mx.r1c6", "stuck-closed"), 1) > 10
