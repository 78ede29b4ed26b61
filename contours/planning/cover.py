"""The one set cover: few tests that between them show every fault that any of them shows."""

from __future__ import annotations

from contours.circuit.contour import Array, Flags


def cover(shows: Flags, seconds: Array | None = None) -> list[int]:
    """Return rows of a table of tests by faults, the most useful for its time first.

    The choice is greedy. A test that later ones have made redundant is then dropped.
    """
    shows, chosen = shows[:, shows.any(axis=0)], list[int]()
    left = shows
    while left.shape[1]:
        counts = left.sum(axis=1)
        chosen.append(int((counts if seconds is None else counts / seconds).argmax()))
        left = left[:, ~left[chosen[-1]]]
    times_shown = shows[chosen].sum(axis=0)
    for test in list(chosen):
        if (times_shown[shows[test]] > 1).all():
            times_shown -= shows[test]
            chosen.remove(test)
    return chosen
