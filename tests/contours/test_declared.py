import functools
import itertools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from contours.catalog import Catalogs
from contours.circuit import components as w
from contours.cycle import Cycle
from contours.goal import Goal
from contours.inference.posterior import Posterior


@st.composite
def models(draw, sizes=(1, 6), priors=(1e-4, 0.3)):
    names = [f"e{i}" for i in range(draw(st.integers(*sizes)))]
    others = tuple(w.Element(name=name, prior=draw(st.floats(*priors))) for name in names)
    covers = draw(st.lists(st.sets(st.sampled_from(names), min_size=1), min_size=1, max_size=5))
    declared = tuple(
        w.Declared(
            f"y{j}",
            tuple(sorted(c)),
            draw(st.floats(1e-5, 0.05)),
            draw(st.floats(0.01, 0.4)),
            draw(st.floats(0.5, 3)),
        )
        for j, c in enumerate([*covers, set(names)])
    )
    return w.Wiring(others=others, declared=declared)


def brute_force(wiring, results):
    """The weight of each set of faulty elements."""
    weights = {}
    for flags in itertools.product((False, True), repeat=len(wiring.others)):
        faulty = frozenset(e.name for e, flag in zip(wiring.others, flags, strict=True) if flag)
        weight = math.prod(e.prior if e.name in faulty else 1 - e.prior for e in wiring.others)
        for j, passed in results:
            contour = wiring.declared[j]
            k = len(faulty.intersection(contour.covers))
            passing = contour.beta**k if k else 1 - contour.alpha
            weight *= passing if passed else 1 - passing
        weights[faulty] = weight
    return weights


def marginals(wiring, results):
    weights = brute_force(wiring, results)
    total = sum(weights.values())
    return [sum(p for s, p in weights.items() if e.name in s) / total for e in wiring.others]


@given(models(), st.data())
def test_the_posterior_equals_enumeration(wiring, data):
    results = [(j, data.draw(st.booleans())) for j in range(len(wiring.declared))]
    posterior = Posterior(Catalogs(wiring).get(frozenset(), False).scope)
    for result in results:
        posterior.add_result(*result)
    assert list(posterior.state.D) == pytest.approx(marginals(wiring, results), abs=1e-9)


@given(models(sizes=(1, 3)))
def test_the_expected_cost_is_the_least_possible(wiring):
    def cost(results, j, after):
        weights = [sum(brute_force(wiring, results | {(j, ok)}).values()) for ok in (False, True)]
        rest = sum(p * after(results | {(j, bool(ok))}) for ok, p in enumerate(weights))
        return wiring.declared[j].seconds + rest / sum(weights)

    @functools.cache
    def least(results):
        weights, ran = brute_force(wiring, results), {j for j, _ in results}
        covered = {name for j in ran for name in wiring.declared[j].covers}
        clear = weights[frozenset()] >= 0.99 * sum(weights.values())
        if max(marginals(wiring, results)) >= 0.99 or (
            clear and len(covered) == len(wiring.others)
        ):
            return 0.0
        left = set(range(len(wiring.declared))) - ran
        return min((cost(results, j, least) for j in left), default=0.0)

    def ours(results):
        cycle = Cycle(Catalogs(wiring), Goal(0.99))
        for result in results:
            cycle.record_result(*result)
        return 0.0 if (j := cycle.next()) is None else cost(results, j, ours)

    assert ours(frozenset()) == pytest.approx(least(frozenset()), rel=1e-6)
