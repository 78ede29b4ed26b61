"""Routes that would carry a signal if the rack were wired otherwise than its file says."""

from __future__ import annotations

from collections.abc import Iterator
from random import Random

import numpy as np

from contours.circuit.contour import Contour, Setting
from contours.circuit.graph import Network
from contours.inference.places import Places
from contours.inference.posterior import Posterior
from contours.inference.rewirings import Rewiring
from contours.planning.completion import completed
from contours.planning.direct import DirectContours
from contours.planning.questions import Question
from contours.planning.routes import Router


def routes_in(places: Places, one: Rewiring, rng: Random, count: int = 1) -> Iterator[Setting]:
    """Yield the relays that would lead each source to the meters, direct or by a normalizer."""
    network = Network(places.wired(np.array(one.placement)), terminals_open=True)
    router = Router(network)
    for source in router.sources * count:
        for via in (None, *network.normalizers):
            singly = rng.sample([[meter] for meter in router.meters], min(2, len(router.meters)))
            for meters in (rng.sample(router.meters, len(router.meters)), *singly):
                route = router.between(source, meters[:4], rng, via)
                closed = completed(network, route) if route else None
                if closed is not None and not network.clash(one.really(closed)):
                    yield Setting(source, one.really(closed))


def routes_if_miswired(
    direct: DirectContours, posterior: Posterior, question: Question, rng: Random
) -> list[Contour]:
    """Return those routes of a question's rewirings that are safe if the rack file is right."""
    rewirings = filter(None, (circuit.rewiring for circuit, _, _ in question.circuits))
    places = (posterior.scope.circuits.rewirings.places for _ in question.circuits)
    routes = (
        s for one, own in zip(rewirings, places, strict=False) for s in routes_in(own, one, rng)
    )
    usable = (route for route in routes if not direct.network.avoided >> route.source & 1)
    return list(filter(None, map(direct.contour, usable)))
