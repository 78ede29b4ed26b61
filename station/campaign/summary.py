"""Many simulated cycles on every core, and how the stated confidence held up in them."""

from __future__ import annotations

import multiprocessing
import os
import signal
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from random import Random
from statistics import fmean

from contours.goal import Goal
from sim.faults import Fault, Realism
from station.campaign.trials import Trial, Trials
from station.errors import InputError
from station.intervals import Share, share
from station.rackfile.model import RackFile

Job = tuple[Sequence[Fault], int]
OUTCOMES = ("right", "wrong", "missed", "ambiguous", "inconclusive")
_worker: list[Trials] = []


@dataclass(frozen=True)
class Group:
    """The cycles on faulty racks, or those on good ones."""

    runs: int
    right: Share
    wrong: Share
    missed: Share
    ambiguous: Share
    inconclusive: Share
    mean_contours: float
    mean_rack_seconds: float


@dataclass(frozen=True)
class Calibration:
    """How often a verdict was true, with good and faulty racks weighted by the prior.

    `healthy` is held to what it claims, which leaves out the untested and what is below the floors.
    """

    verdicts: int
    stated: float | None
    observed: Share | None


@dataclass(frozen=True, kw_only=True)
class Campaign:
    format: int = 1
    rack: str
    target: float
    seed: int
    faulty: Group
    sound: Group
    named: Calibration
    healthy: Calibration
    unsafe_runs: int
    hardest: dict[str, Share]
    """The elements whose faults were least often named, with the share that was."""


def _start(rack: RackFile, goal: Goal, realism: Realism) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _worker[:] = [Trials(rack, goal, realism)]


def _work(job: Job) -> Trial:
    return _worker[0].run(*job)


def run_all(trials: Trials, jobs: Sequence[Job], cores: int | None = None) -> Iterator[Trial]:
    """In the order of `jobs`, and with the same results on any number of cores."""
    cores = min(cores or os.cpu_count() or 1, len(jobs) // 16)
    if cores <= 1:
        yield from (trials.run(*job) for job in jobs)
        return
    with multiprocessing.get_context("spawn").Pool(
        cores, _start, (trials.rack, trials.goal, trials.realism)
    ) as pool:
        yield from pool.imap(_work, jobs, chunksize=8)


def plan(trials: Trials, runs: int, seed: int) -> list[Job]:
    """`runs` racks with one fault each, and as many good ones."""
    if not trials.modes:
        raise InputError(
            f"{trials.rack.path}: no contour can test any element, so there is nothing to try."
        )
    rng = Random(seed)
    return [
        ([trials.draw(rng)] if faulty else [], rng.getrandbits(48))
        for _ in range(runs)
        for faulty in (True, False)
    ]


def _group(trials: list[Trial]) -> Group:
    shares = {o: share(sum(t.outcome == o for t in trials), len(trials)) for o in OUTCOMES}
    return Group(
        runs=len(trials),
        mean_contours=fmean(t.contours for t in trials),
        mean_rack_seconds=fmean(t.rack_seconds for t in trials),
        **shares,
    )


def _calibration(verdict: str, faulty: list[Trial], good: list[Trial], odds: float) -> Calibration:
    groups = [
        ([t for t in group if t.verdict == verdict], len(group), weight)
        for group, weight in ((faulty, odds), (good, 1.0))
    ]
    total = sum(weight * len(given) / runs for given, runs, weight in groups)
    if not total:
        return Calibration(0, None, None)
    stated = (
        sum(weight * sum(t.confidence for t in given) / runs for given, runs, weight in groups)
        / total
    )
    # A good rack cannot be wrongly healthy, so only the faulty racks bring error to that verdict.
    errors = [
        (share(sum(t.untrue for t in given), runs), weight)
        for given, runs, weight in groups[: 2 if verdict == "fault" else 1]
    ]
    true = total - sum(weight * s.value for s, weight in errors)
    low, high = (
        true / (true + sum(weight * s.interval[end] for s, weight in errors) or 1) for end in (1, 0)
    )
    return Calibration(
        sum(len(given) for given, _, _ in groups), stated, Share(true / total, (low, high))
    )


def summarise(trials: Trials, done: list[Trial], seed: int) -> Campaign:
    faulty, good = [t for t in done if t.faults], [t for t in done if not t.faults]
    by_element: dict[str, list[bool]] = {}
    for trial in faulty:
        by_element.setdefault(trial.faults[0].target, []).append(trial.outcome == "right")
    hardest = sorted((fmean(named), name) for name, named in by_element.items() if not all(named))[
        :8
    ]
    return Campaign(
        rack=trials.rack.name,
        target=trials.goal.target,
        seed=seed,
        faulty=_group(faulty),
        sound=_group(good),
        named=_calibration("fault", faulty, good, trials.fault_odds),
        healthy=_calibration("healthy", faulty, good, trials.fault_odds),
        unsafe_runs=sum(not t.safe for t in done),
        hardest={name: share(sum(by_element[name]), len(by_element[name])) for _, name in hardest},
    )
