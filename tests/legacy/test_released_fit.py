"""The parts of the smooth fit of 0.2.0 that were released."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import paramhunt as ph
from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.analysis.shape import Shape
from paramhunt.api import make_plan
from paramhunt.legacy.background_fit import fit_background, yield_covariance
from paramhunt.legacy.fitted_evidence import Candidate, log_fitted_evidence
from paramhunt.legacy.fitted_hunt import FittedHunt
from paramhunt.legacy.fitted_importance import signal_tilts, tilted_toys
from paramhunt.legacy.null import Null
from paramhunt.stats import intervals
from paramhunt.stats.evidence import Quadrature, Ratios
from paramhunt.stats.toys import Rate, Toys, draw_counts, draw_toys


@pytest.mark.slow
@given(st.integers(0, 300), st.integers(1, 12), st.integers(0, 999), st.booleans())
def test_the_fit_finds_the_maximum(n, size, seed, with_signal):
    rng = np.random.default_rng(seed)
    densities, counts = rng.gamma(0.3, size=(n, size + 1)) + 1e-5, np.append(rng.uniform(0.02, 1, size), 1)
    fit = fit_background(densities[:, :size], counts[:size], Toys.of_all(n), densities.T[-1:] if with_signal else None)
    free = size + with_signal

    def loss(logs):
        yields = np.exp(logs)
        return yields.sum() - np.log(densities[:, :free] @ yields).sum() - counts[:free] @ logs

    found = np.append(fit.yields[0], fit.signal_yield)[:free]
    if free == 1:
        assert fit.shares.tolist() == [[1]]
    else:
        assert loss(np.log(found)) < optimize.minimize(loss, np.zeros(free), bounds=[(-20, 8)] * free).fun + 1e-3
    np.testing.assert_allclose(fit.densities[0], densities[:, :size] @ fit.shares[0])


def test_separate_components_get_their_counts_with_poisson_errors():
    seen, counts = np.array([30, 0, 7]), np.full(3, 0.5)
    densities = np.eye(4)[np.repeat(np.arange(4), [*seen, 12])] + 1e-12
    fit = fit_background(densities[:, :3], counts, Toys.of_all(len(densities)), densities.T[3:])
    np.testing.assert_allclose([*fit.yields[0], *fit.signal_yield], [30.5, 0.5, 7.5, 13], rtol=1e-3)
    covariance = yield_covariance(densities[:, :3], counts, fit.yields[0], densities[:, 3], fit.signal_yield[0])
    np.testing.assert_allclose(covariance, np.diag(seen + counts), rtol=1e-2, atol=1e-6)


def test_the_evidence_over_simple_shapes_against_brute_force():
    grid = np.linspace(0, 1, 101)
    step, priors = intervals.weights(grid), np.array([0.5, 0.2, 0.3])
    density = stats.norm.pdf(grid, np.array([0.1, 0.5, 0.52, 0.49, 0.7])[:, None], 0.03)
    shapes = np.exp(intervals.normalise(np.array([0, -4, 3])[:, None] * grid, grid))
    components, f = density @ (shapes * step).T, (np.arange(2000) + 0.5) / 2000
    both = [np.prod((1 - f[:, None, None]) * c[:, None] + f[:, None, None] * density, axis=1) for c in components.T]
    expected = np.log(priors @ (np.mean(both, axis=1) @ step) / (priors @ components.prod(axis=0)))
    candidates = [Candidate(np.log(prior), np.array([k]), np.ones(1)) for k, prior in enumerate(priors)]
    quadrature = Quadrature.for_statistic(Rate(), 5)
    found = log_fitted_evidence(Ratios(density, step), components, candidates, Toys.of_all(5), quadrature)
    assert found[0] == pytest.approx(expected, abs=0.005)


@pytest.mark.slow
def test_tilted_toys_against_brute_force():
    detector, rate = ph.load_simulator("peak", ["range=[1,50]", "resolution=0.2"]), Rate(90.0, 5.0)
    method, counts, tallies, brute = (
        FittedHunt(make_plan(detector).method.posterior, Shape(), detector.smooth_scale),
        rate.counts(90),
        [],
        [],
    )
    for block in range(6):
        pool = method.prepare(detector.sample(4000, seed=block), Shape())
        tilts = signal_tilts(pool, method.in_components(pool, method.components(rate, 90).free_sum()), counts)
        toys, weights = tilted_toys(tilts, counts, 500, block)
        tallies.append(method.scale.tally(method.statistic(pool, toys, rate), weights))
        brute.append(method.statistic(pool, draw_toys([(draw_counts(counts, 2000, block), range(4000))], block), rate))
    null, brute = Null(method.scale, np.stack(tallies), True), np.concatenate(brute)
    for level in (0.2, 0.02, 0.003):
        p = null.p_value(np.quantile(brute, 1 - level))
        assert abs(p.value - level) < 3.5 * np.hypot(p.error, np.sqrt(level / len(brute))) and p.error < 0.3 * level


def test_a_p_value_is_raised_for_the_least_favourable_shapes():
    scale = LikelihoodHunt.scale
    tallies = np.stack([scale.tally(np.repeat([0.0, 5.0], [1000 - k, k]), np.ones(1000)) for k in (10, 10, 10, 90)])
    assert Null(scale, tallies, True).p_value(5).value == pytest.approx(0.03)
    assert Null(scale, tallies, True, shapes=4).p_value(5).value == pytest.approx(0.09 / 1.4)
