"""The likelihood statistics, on Gaussian events whose ratios are exact."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.stats import intervals
from paramhunt.stats.calibration import Null
from paramhunt.stats.cls_limit import upper_limit
from paramhunt.stats.evidence import Quadrature, Ratios, log_evidence
from paramhunt.stats.importance import weighted_null
from paramhunt.stats.signal_posterior import Mixture, small_mixtures
from paramhunt.stats.toys import Rate, Toys, draw_counts, draw_toys

GRID = np.linspace(0, 1, 101)
STEP = intervals.weights(GRID)
RATES = [Rate(), Rate(2.0), Rate(2.0, 1.0)]


def ratios(centres, width=0.02):
    density = np.exp(-0.5 * ((GRID - np.asarray(centres)[..., None]) / width) ** 2)
    return density / (density @ STEP)[..., None]


def by_brute_force(r, rate, prior_mean):
    """The posterior on a dense grid of (μs, μb, m), not normalised, with its axes."""
    n, mu_s = len(r), (np.arange(1200) + 0.5) / 30
    if rate.mu_b is None:
        f = (np.arange(1200) + 0.5) / 1200
        return np.prod(1 - f[:, None, None] + f[:, None, None] * r, axis=1)[:, None] * STEP / 1200, f, 1 - f[:, None]
    mu_b = np.array([rate.mu_b])
    if rate.error:
        mu_b = stats.gamma.ppf((np.arange(100) + 0.5) / 100, rate.gamma[0], scale=1 / rate.gamma[1])
    total = (
        np.ones((len(mu_s), len(mu_b), len(GRID)))
        * (np.exp(-mu_s * (1 + 1 / prior_mean))[:, None] * np.exp(-mu_b))[..., None]
    )
    for row in r:
        total *= mu_b[:, None] + mu_s[:, None, None] * row
    return (
        total * STEP / 30 / (np.exp(-mu_b) * mu_b**n).sum() / (prior_mean if np.isfinite(prior_mean) else 1),
        mu_s,
        mu_b,
    )


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("centres", [[], [0.3], [0.1, 0.5, 0.9], [0.2, 0.5, 0.51, 0.49, 0.52, 0.8]])
def test_the_evidence_against_brute_force(rate, centres):
    r, quadrature = Ratios(ratios(centres), STEP), Quadrature.for_statistic(rate, len(centres))
    expected = np.log(by_brute_force(r.values, rate, quadrature.prior_mean)[0].sum())
    assert log_evidence(r, Toys.of_all(len(centres)), quadrature)[0] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("rate", RATES)
def test_the_mixture_against_brute_force(rate):
    r = ratios([0.2, 0.5, 0.51, 0.49, 0.56, 0.8])
    mixture = Mixture(r, GRID, Quadrature.for_inference(rate, len(r)))
    joint, signal, background = by_brute_force(r, rate, np.inf)
    joint /= joint.sum()
    np.testing.assert_allclose(np.exp(mixture.log_posterior) * STEP, joint.sum(axis=(0, 1)), atol=1e-3)
    shares = [signal[:, None, None] * row / (signal[:, None, None] * row + background[..., None]) for row in r]
    np.testing.assert_allclose(mixture.signal_probabilities(), [(joint * share).sum() for share in shares], atol=3e-3)
    rng = np.random.default_rng(0)
    yields = rng.choice(signal, 200_000, p=joint.sum(axis=(1, 2))) * (1 if rate.mu_b else rng.gamma(7, size=200_000))
    np.testing.assert_allclose(
        mixture.yield_quantiles([0.16, 0.5, 0.84]), np.quantile(yields, [0.16, 0.5, 0.84]), rtol=0.02
    )


@given(st.lists(st.floats(0, 1), min_size=1, max_size=12))
def test_the_batched_mixture_is_the_same(centres):
    r = ratios(centres)
    mixture, (probability, log_posterior) = (
        Mixture(r, GRID, Quadrature.for_inference(Rate(), len(r))),
        small_mixtures(r[None], GRID),
    )
    np.testing.assert_allclose(probability[0], mixture.signal_probabilities(), atol=1e-6)
    np.testing.assert_allclose(log_posterior[0], mixture.log_posterior, atol=1e-6)


def test_a_large_signal_does_not_overflow():
    rng = np.random.default_rng(0)
    r = ratios(np.append(rng.random(1000), rng.normal(0.4, 0.02, 1000)))
    quadrature = Quadrature.for_statistic(Rate(), 2000)
    products = np.log1p(quadrature.odds[:, None, None] * Ratios(r, STEP).values).sum(axis=1)
    expected = special.logsumexp(products + quadrature.log_weights(np.array([2000])).T, b=STEP)
    assert log_evidence(Ratios(r, STEP), Toys.of_all(2000), quadrature)[0] == pytest.approx(expected, rel=1e-6)
    mixture = Mixture(r, GRID, Quadrature.for_inference(Rate(), 2000))
    assert mixture.yield_quantiles([0.5])[0] == pytest.approx(1000, abs=60)


@pytest.mark.parametrize("rate", RATES)
def test_importance_sampling_against_brute_force(rate):
    """The ratios are biased on purpose: the weights must be exact all the same."""
    rng, scale, counts = np.random.default_rng(1), LikelihoodHunt.scale, rate.counts(8)
    quadrature, tallies, brute = Quadrature.for_statistic(rate, 8), [], []
    for block in range(8):
        pool = Ratios(1.3 * ratios(rng.random(4000) ** 1.2), STEP)
        tallies.append(scale.tally(*weighted_null(pool, counts, quadrature, 4000, block)))
        toys = draw_toys([(draw_counts(counts, 50_000, block), range(4000))], block)
        brute.append(log_evidence(pool, toys, quadrature))
    null, brute = Null(scale, np.stack(tallies), True), np.concatenate(brute)
    for level in (0.3, 1e-2, 1e-3, 2e-4):
        cut = np.quantile(brute, 1 - level)
        p = null.p_value(cut)
        assert abs(p.value - np.mean(scale.index(brute) >= scale.index(cut))) < 3.5 * np.hypot(
            p.error, np.sqrt(level / len(brute))
        )
        assert p.error < 0.1 * p.value
    assert null.p_value(1e3).is_bound


def test_importance_sampling_against_a_closed_form_at_five_sigma():
    """Events fall into one of 20 separate cells. The top of the statistic is k or more in one cell: a binomial tail."""
    rng, scale, quadrature = np.random.default_rng(0), LikelihoodHunt.scale, Quadrature.for_statistic(Rate(), 10)
    cells = 20 * np.eye(20)
    tallies = [
        scale.tally(
            *weighted_null(
                Ratios(cells[rng.integers(20, size=20_000)], np.ones(20)), Rate().counts(10), quadrature, 10_000, k
            )
        )
        for k in range(8)
    ]
    seen = log_evidence(Ratios(cells[[0] * 8 + [1, 2]], np.ones(20)), Toys.of_all(10), quadrature)[0]
    p = Null(scale, np.stack(tallies), True).p_value(seen - 0.01)
    assert not p.is_bound and p.value < 2.9e-7
    assert p.value == pytest.approx(20 * stats.binom.sf(7, 10, 1 / 20), rel=0.12)


def counting_limit(n, background):
    yields = np.linspace(0, 200, 20_001)
    cls = (
        np.mean([stats.poisson.cdf(n, yields + b) for b in background], axis=0)
        / stats.poisson.cdf(n, background).mean()
    )
    return np.interp(-0.05, -cls, yields)


@pytest.mark.parametrize(
    ("n", "mu_b", "error"), [(0, 3, 0), (1, 0.2, 0), (3, 3, 0), (12, 2, 0), (2, 9, 0), (420, 400, 0), (5, 4, 2)]
)
def test_the_limit_of_a_counting_experiment_has_its_closed_form(n, mu_b, error):
    rate = Rate(mu_b, error)
    background = (
        stats.gamma.ppf((np.arange(200) + 0.5) / 200, rate.gamma[0], scale=1 / rate.gamma[1])
        if error
        else np.array([mu_b])
    )
    limit = upper_limit(np.ones(5), np.ones(5), np.ones(n), rate)
    assert limit.observed == pytest.approx(counting_limit(n, background), rel=0.01)
    counts = np.searchsorted(rate.counts(0).cumsum(), stats.norm.cdf([-2, 0, 1]))
    assert limit.expected[[0, 2, 3]] == pytest.approx([counting_limit(k, background) for k in counts], rel=0.01)


def test_the_limit_with_shapes_against_toys():
    rng = np.random.default_rng(0)
    signal, background = (ratios(centres, 0.05)[:, 50] for centres in (rng.normal(0.5, 0.05, 3000), rng.random(20_000)))
    observed = ratios([0.1, 0.47, 0.55, 0.62], 0.05)[:, 50]
    mu_s = upper_limit(signal, background, observed, Rate(5.0)).observed

    def toys(pool, mean):
        terms = np.log1p(mu_s / 5 * rng.choice(pool, (100_000, 25)))
        return (terms * (np.arange(25) < rng.poisson(mean, (100_000, 1)))).sum(axis=1)

    seen, alone = np.log1p(mu_s / 5 * observed).sum(), toys(background, 5)
    assert np.mean(alone + toys(signal, mu_s) <= seen) / np.mean(alone <= seen) == pytest.approx(0.05, abs=0.003)
