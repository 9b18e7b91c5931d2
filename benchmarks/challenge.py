"""Hunts on random spectra: `python -m benchmarks.challenge [COUNT [FIRST_SEED]]`.

Each spectrum is hunted three times: alone, with a weak line, and with a strong one. Besides the rates of wrong answers,
every result is checked against itself. docs/results-calibration.md has the figures.
"""

import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np

import paramhunt as ph
from benchmarks.random_spectra import FAMILIES, Line, RandomSpectrum
from paramhunt.report.presentation import PresentedResult
from paramhunt.stats.calibration import DISCOVERY, SMALLEST_P, global_p, one_sided_z

FIRST_SEED = 8_100_000  # the model was chosen on lower ones
WEAK, STRONG = (2, 6), (12, 40)  # the lines' significances in an informed fit. Below the first, CLs always covers.
_SLACK = 0.1  # in σ, between two fits of the same thing


class Outcome(NamedTuple):
    """Of one hunt."""

    significance: float
    p_value: float
    problem: str | None
    covers: bool  # whether the 95% limit lies above the line's true yield
    contradictions: list[str]

    @property
    def is_flagged(self) -> bool:
        return self.problem is not None


class Trial(NamedTuple):
    name: str
    family: str
    alone: Outcome
    weak: Outcome
    strong: Outcome


def _limit_at(result: PresentedResult, mass: float) -> float:
    limit = result.limits.near([mass])
    return float(np.interp(mass, limit["mass"], np.nan_to_num(np.array(limit["observed"], dtype=float), nan=1e100)))


def contradictions(result: PresentedResult) -> Iterator[str]:
    """What must hold in any result that gives a verdict, and does not hold in this one."""
    verdict, local = result.verdict, result.local["best_significance"]
    if verdict.significance > local + _SLACK and not verdict.background.learnt_from:
        yield f"the global {verdict.significance:.2f} sigma lies above the local {local:.2f}"
    if verdict.calibration == "the asymptotic formula":
        p = max(float(global_p(local**2 / 2, verdict.test.null.path_length)), SMALLEST_P)
        if verdict.significance < one_sided_z(p) - _SLACK:
            yield f"the global {verdict.significance:.2f} sigma is too low for the local {local:.2f}"
    for excess in result.excesses:
        if excess["significance"] > verdict.significance:
            yield f"the excess at {excess['mass']:.4g} is stronger than the verdict"
        if (limit := _limit_at(result, excess["mass"])) < excess["signal_yield"]:
            yield f"the limit of {limit:.0f} excludes the fitted {excess['signal_yield']:.0f} events"


def hunt(spectrum: RandomSpectrum, lines: list[Line]) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        result = ph.analyse(**spectrum.arguments(lines, Path(folder)))
    covers = all(_limit_at(result, line.mass) >= line.events for line in lines)
    problem, found = (result.problem.kind, []) if result.problem else (None, list(contradictions(result)))
    return Outcome(result.verdict.significance, result.verdict.p_value, problem, covers, found)


def trial(seed: int) -> Trial:
    spectrum = RandomSpectrum(seed)
    alone = hunt(spectrum, [])
    weak, strong = (hunt(spectrum, [spectrum.line(spectrum.rng.uniform(*sizes))]) for sizes in (WEAK, STRONG))
    return Trial(str(spectrum), spectrum.family, alone, weak, strong)


def rates(trials: Sequence[Trial]) -> dict[str, float]:
    """The share of the trials in which each thing happens."""
    cases = {
        "Background alone has p < 0.05": [t.alone.p_value < 0.05 for t in trials],
        "Background alone reaches 3σ, unflagged": [t.alone.significance >= 3 and not t.alone.problem for t in trials],
        "Background alone is flagged": [t.alone.is_flagged for t in trials],
        "A strong line stays below 5σ, unflagged": [is_missed(t.strong) for t in trials],
        "A strong line is flagged": [t.strong.is_flagged for t in trials],
        "The limit covers a weak line": [t.weak.covers for t in trials],
        "The limit covers a strong line": [t.strong.covers for t in trials],
    }
    return {name: float(np.mean(happened)) for name, happened in cases.items()}


def is_missed(strong: Outcome) -> bool:
    return strong.significance < DISCOVERY and not strong.is_flagged


def remarks(tried: Trial) -> Iterator[str]:
    if tried.alone.significance >= 3 and not tried.alone.is_flagged:
        yield f"a false alarm of {tried.alone.significance:.1f} sigma"
    if is_missed(tried.strong):
        yield f"a strong line has {tried.strong.significance:.1f} sigma"
    for case in ("alone", "weak", "strong"):
        outcome = getattr(tried, case)
        yield from (f"{case}: {text}" for text in (outcome.problem, *outcome.contradictions) if text)


def main(count: int = 1000, first_seed: int = FIRST_SEED) -> None:
    trials = []
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1")  # a worker has one core
    with get_context("spawn").Pool() as pool:
        for tried in pool.imap(trial, range(first_seed, first_seed + count)):
            trials.append(tried)
            for remark in remarks(tried):
                print(f"{tried.name}: {remark}", flush=True)
    groups = {"All": trials} | {name: [tried for tried in trials if tried.family == name] for name in FAMILIES}
    print(f"| Family | {' | '.join(rates(trials))} |")
    for name, group in groups.items():
        print(f"| {name} | {' | '.join(f'{100 * share:.1f}' for share in rates(group).values())} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
