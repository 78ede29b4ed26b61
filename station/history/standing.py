"""What the history says of each element now, and so whether parts may be screened.

An element is `sound` once a cycle clears it, `faulty` once one names it, `suspect` when a cycle
that found trouble points to it, `doubtful` when such a cycle did not clear it, `untested` when no
contour reaches it, and `repaired` or `unknown` until a cycle has looked.
"""

from __future__ import annotations

import hashlib
import math
import time
from collections.abc import Collection, Mapping
from sqlite3 import Row

from contours.circuit.graph import Known
from station.errors import InterlockError
from station.history import trend, wear
from station.history.database import Database
from station.rackfile.model import RackFile
from station.runtime.advice import listed
from station.units import show_seconds

LEAST_PRIOR, MOST_PRIOR = 1e-5, 0.5
_REPAIRED_PRIOR = 0.05


def _bounded(prior: float) -> float:
    return min(max(prior, LEAST_PRIOR), MOST_PRIOR)


class Standing:
    def __init__(self, rack: RackFile, db: Database):
        self.rack, self.db = rack, db
        self.identities: Mapping[str, str] = {}
        self._unrecorded = False
        """Whether the last cycle, which may have found a fault, could not be written."""
        self._names = {element.name for element in rack.wiring.elements}
        self._wiring = repr(
            (rack.wiring.analog, rack.wiring.relays, rack.wiring.resistors, rack.wiring.others)
        )

    def _setup(self) -> str:
        """A verification holds only for this wiring and these very instruments."""
        return hashlib.sha256(
            (self._wiring + repr(sorted(self.identities.items()))).encode()
        ).hexdigest()[:16]

    def states(self) -> dict[str, Row]:
        return {
            row["name"]: row
            for row in self.db.rows("SELECT * FROM elements")
            if row["name"] in self._names
        }

    def known(self) -> Known:
        return frozenset(
            (name, row["mode"]) for name, row in self.states().items() if row["state"] == "faulty"
        )

    def verified(self) -> set[str]:
        """The elements that stand cleared, as of no longer ago than `valid_for`."""
        now, setup = time.time(), self._setup()
        return {
            name
            for name, row in self.states().items()
            if row["state"] == "sound"
            and row["setup"] == setup
            and -60 <= now - row["verified"] <= self.rack.valid_for
        }

    def unsettled(self) -> set[str]:
        """The elements that stand neither cleared, nor named, nor out of reach."""
        settled = {
            name for name, row in self.states().items() if row["state"] in ("faulty", "untested")
        }
        return self._names - settled - self.verified()

    def priors(self) -> dict[str, float]:
        """With an `mtbf`: 1 − (1 − last posterior)·exp(−time since verified / mtbf), within bounds."""
        # Until it has been verified once, an element is taken to be one `valid_for` old.
        found = {
            name: _bounded(-math.expm1(-self.rack.valid_for / mtbf))
            for name, mtbf in self.rack.mtbf.items()
        }
        last = self.db.first(
            "SELECT time FROM cycles WHERE verdict != 'aborted' ORDER BY id DESC LIMIT 1"
        )
        for name, row in self.states().items():
            if row["state"] == "repaired":
                found[name] = _REPAIRED_PRIOR
            elif name in self.rack.mtbf and row["posterior"] is not None:
                # An element that the last cycle did not clear has its posterior from that cycle.
                since = row["verified"] if row["state"] == "sound" else last and last[0]
                age = max(time.time() - (since or math.inf), 0)
                grown = 1 - (1 - row["posterior"]) * math.exp(-age / self.rack.mtbf[name])
                found[name] = _bounded(grown)
        return found

    def refusal(self, needed: Collection[str] | None = None) -> str | None:
        """Why parts may not be screened through the `needed` elements, or through any."""
        last = self.db.first("SELECT blocks FROM cycles ORDER BY id DESC LIMIT 1")
        states, verified = self.states(), self.verified()
        if self._unrecorded:
            return "the last self-test could not be recorded. Run another"
        if last and last["blocks"]:
            blamed = [name for name, row in states.items() if row["state"] == "faulty"]
            if blamed:
                return f"a self-test found {listed(blamed)} faulty. Record the repair, or clear the rest of the rack with a self-test that goes on after a fault (--all)"
            return "the last self-test did not clear the rack. Run another"
        lacking = [
            n
            for n in needed or ()
            if n not in verified and (n not in states or states[n]["state"] != "untested")
        ]
        if verified and not lacking:
            return None
        times = [
            row["verified"]
            for name, row in states.items()
            if row["state"] == "sound" and (name in lacking or not verified)
        ]
        if not times:
            return (
                f"no self-test has cleared {listed(lacking) if verified else 'the rack'}. Run one"
            )
        if (age := time.time() - max(times)) > self.rack.valid_for:
            return f"the last self-test was {show_seconds(age)} ago, and one is valid for {show_seconds(self.rack.valid_for)}. Run another"
        return "the wiring, an instrument or the clock has changed since the last self-test. Run another"

    def interlock(self, needed: Collection[str] | None = None) -> None:
        if reason := self.refusal(needed):
            raise InterlockError(f"Screening is locked out: {reason}.")

    def drifting(self) -> list[str]:
        """Warnings of errors that are leaving their tolerances, and of contacts that are wearing out."""
        wiring, named = self.rack.wiring, {name for name, _ in self.known()}
        drifts = (trend.warning(trend.drift(self.db, element)) for element in wiring.analog)
        worn = wear.wear(self.db, (relay for relay in wiring.relays if relay.name not in named))
        return list(filter(None, [*drifts, *map(wear.warning, worn)]))
