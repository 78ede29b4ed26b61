"""The contours that a cycle runs because it was asked to, whatever it believes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from random import Random

from contours.belief.contacts import Contacts
from contours.belief.steps import Observation
from contours.circuit.checks import Choice
from contours.circuit.contour import Contour, Flags
from contours.planning import sweeps
from contours.planning.catalog import Catalog


class Agenda:
    def __init__(self, catalog: Catalog, full: bool, rounds: int, focus: Flags):
        self.contacts = Contacts(catalog.network.wiring)
        self._seen: Sequence[Observation] = ()
        self._sweep: Iterator[Choice] = self._full(catalog) if full else iter(())
        self._rounds, self._focus = rounds, focus
        self._round: tuple[Catalog, list[Contour]] | None = None
        self._left: list[Contour] = []

    def _full(self, catalog: Catalog) -> Iterator[Choice]:
        yield from sweeps.sweep(catalog)
        for ladder in sweeps.ladders(catalog):
            yield from ladder.taps
            self.contacts.add(ladder, self._seen)
        # One measurement convicts no contact.
        rng = Random(1)
        for relay in self.contacts.unconfirmed():
            if again := sweeps.ladder_for(catalog, relay, rng, set()):
                yield from again.taps
                self.contacts.add(again, self._seen)
        yield from catalog.functions.every()
        yield from range(len(catalog.network.wiring.declared))

    def sweep(self, seen: Sequence[Observation]) -> Choice | None:
        """The next step of `--full`, given the steps so far."""
        self._seen = seen
        return next(self._sweep, None)

    def exercise(self, catalog: Catalog) -> Contour | None:
        """The next step of `--exercise`. A round is planned afresh around each named fault."""
        if self._rounds and (self._round is None or self._round[0] is not catalog):
            self._rounds += bool(self._left)
            self._round, self._left = (catalog, sweeps.exercise(catalog, self._focus)), []
        elif self._round and self._round[0] is not catalog:
            self._left = []
        if not self._left and self._rounds and self._round:
            self._rounds, self._left = self._rounds - 1, list(self._round[1])
        return self._left.pop() if self._left else None
