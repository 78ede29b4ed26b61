"""When the selector gives a question up."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from contours.catalog import Catalogs
from contours.faults.table import alone
from contours.inference.posterior import Posterior
from contours.planning import questions
from contours.planning.select import Selector
from station.rackfile.load import load_rack
from tests.racks import DEMO


@pytest.fixture
def asking():
    """Return a selector, its count of steps, and the question that confirms one relay as stuck open."""
    catalog = Catalogs(load_rack(DEMO).wiring).get(frozenset(), False)
    posterior, times_run = Posterior(catalog.scope), Counter()

    def confirmation(name):
        element, faults = posterior.index[name], posterior.faults
        rows = np.flatnonzero((faults.element == element) & (faults.mode == "stuck-open"))
        question = questions.refutation(questions.CONFIRMATION, alone(rows), 1.0)
        return replace(question, element=element)

    return Selector(catalog.candidates, posterior, times_run, 0, []), times_run, confirmation


def test_a_question_does_not_stall_while_no_step_runs(asking):
    selector, _, confirmation = asking
    first, second = (selector.choose(confirmation("mx.r1c1"), frozenset()) for _ in range(2))
    assert first is not None and second == first


def test_each_suspect_gets_one_confirmation(asking):
    selector, times_run, confirmation = asking
    times_run[selector.choose(confirmation("mx.r1c1"), frozenset())] += 1
    assert selector.choose(confirmation("mx.r1c1"), frozenset()) is None
    assert selector.choose(confirmation("mx.r2c2"), frozenset()) is not None
