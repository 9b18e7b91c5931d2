"""Hunts on random spectra, and on the steepest ones that we know."""

import tempfile
from pathlib import Path

import numpy as np
import pytest

import paramhunt as ph
from benchmarks.challenge import trial
from benchmarks.random_spectra import RandomSpectrum
from benchmarks.smooth import step_between_tests
from paramhunt.stats import averaged_fit


@pytest.mark.parametrize("seed", range(8))
def test_the_search_for_the_highest_point_and_the_estimates_agree_with_fits_at_every_mass(seed, monkeypatch):
    spectrum = RandomSpectrum(seed)
    with tempfile.TemporaryDirectory() as folder:
        scan = ph.analyse(**spectrum.arguments([spectrum.line(3)], Path(folder))).smooth.first.fits[0].scan
    signals = scan.ratios.T[:: 1 + len(scan.masses) // 100]
    monkeypatch.setattr(averaged_fit, "_FITTED_ROWS", 0)
    estimated = scan.background_fit.log_ratios(signals)
    monkeypatch.setattr(averaged_fit, "_FITTED_ROWS", np.inf)
    monkeypatch.setattr(averaged_fit, "_HOPELESS", np.inf)
    fitted = scan.background_fit.log_ratios(signals)
    assert scan.log_ratio > fitted.max() - 0.02 and estimated == pytest.approx(fitted, abs=0.1)


@pytest.mark.slow
def test_an_event_on_the_rim_of_a_gap_does_not_break_the_fit():
    tried = trial(8_000_069)
    assert not tried.weak.is_flagged and tried.strong.significance > 5


def test_a_line_keeps_its_mass_where_many_events_lie_beside_a_gap():
    assert trial(8_100_671).strong.contradictions == []


@pytest.mark.slow
def test_random_spectra_give_results_that_agree_with_themselves():
    """`python -m benchmarks.challenge` measures the rates of false alarms, missed peaks and coverage."""
    trials = [trial(seed) for seed in range(9_000_000, 9_000_008)]
    assert not any(outcome.contradictions for tried in trials for outcome in (tried.alone, tried.weak, tried.strong))


@pytest.mark.slow
def test_the_significance_does_not_jump_where_the_formula_takes_over():
    assert abs(step_between_tests("ship", "smooth", 4.0, 14, count=10)) < 0.02
