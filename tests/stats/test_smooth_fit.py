"""The smooth fit, its global p-value and its limits, against an optimiser, brute force and pyhf."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from paramhunt.stats.asymptotic_cls import Profile
from paramhunt.stats.averaged_fit import BackgroundFit
from paramhunt.stats.calibration import global_p
from paramhunt.stats.maximum_gap import counting_limit, window_limit
from paramhunt.stats.smooth_fit import Components, Prior, count_prior, fit_smooth
from paramhunt.stats.toys import Rate, Toys
from paramhunt.stats.yield_fit import ChannelYield, SharedYield

RATES = [Rate(), Rate(40.0), Rate(40.0, 8.0)]
BINS = np.arange(40)
FALLING = special.softmax(-BINS / 25)
LINE = np.diff(stats.norm.cdf(np.arange(41), 22.3, 1.5))


@given(st.integers(0, 999), st.integers(0, 3), st.sampled_from(RATES), st.sampled_from([None, 3.0, 30.0]))
def test_the_fit_finds_the_maximum(seed, size, rate, given_yield):
    rng, (alpha, beta) = np.random.default_rng(seed), count_prior(rate)
    rows = Components(rng.gamma(2, size=(30, 5)), rng.integers(1, 4, 30).astype(float))
    prior, signal, n = Prior(rng.normal(size=5), rng.normal(size=(5, size))), rng.gamma(1, 3, 30), rows.weights.sum()

    def loss(values):
        theta, mu_b = values[:size], np.exp(values[size]) if rate.error or not rate.mu_b else rate.mu_b
        mu_s = given_yield or np.exp(values[-1])
        density = mu_b * rows.densities @ special.softmax(prior.offsets + prior.modes @ theta) + mu_s * signal
        of_rate = alpha * np.log(mu_b) - beta * mu_b if rate.error or not rate.mu_b else 0
        return theta @ theta / 2 + mu_b + mu_s - rows.weights @ np.log(density) - of_rate

    alone, yields = fit_smooth(rows, prior, Toys.of_all(30), rate), given_yield and np.array([given_yield])
    fit = fit_smooth(rows, prior, Toys.of_all(30), rate, signal[None], alone, yields and yields / 40, yields)
    mu_b = given_yield / fit.odds[0] if given_yield else (alpha + n) / (beta + 1 + fit.odds[0])
    found = np.append(fit.theta[0], np.log([mu_b, fit.odds[0] * mu_b + 1e-12]))
    assert loss(found) < optimize.minimize(loss, found + 0.1).fun + 0.01


def test_the_evidence_against_an_integral():
    counts, slopes = np.random.default_rng(0).poisson(300 * FALLING).astype(float), np.linspace(-6, 6, 4001)
    modes = BINS[:, None] / 20
    likelihoods = special.log_softmax(slopes[:, None] * modes.T, axis=1) @ counts + stats.norm.logpdf(slopes)
    fit = fit_smooth(Components(np.eye(40), counts), Prior(np.zeros(40), modes), Toys.of_all(40), Rate())
    assert fit.log_evidence[0] == pytest.approx(special.logsumexp(likelihoods) + np.log(0.003), abs=0.01)


def test_the_global_p_value_against_the_maxima_of_a_random_field():
    kernels = stats.norm.pdf(np.arange(120), np.linspace(20, 100, 161)[:, None], 3)
    kernels /= np.linalg.norm(kernels, axis=1, keepdims=True)
    highest = (np.random.default_rng(0).normal(size=(100_000, 120)) @ kernels.T).max(axis=1)
    for z in (2.5, 3.5):
        assert global_p(z**2 / 2, 80 / 3 / np.sqrt(2)) == pytest.approx(np.mean(highest > z), rel=0.08)


def limits(counts, rate, level=0.95, signal_error=0.0):
    """Over a background of known shape."""
    data = BackgroundFit(Components(FALLING[:, None], counts), [Prior(np.zeros(1), np.zeros((1, 0)))], rate)
    asimov = BackgroundFit(Components(FALLING[:, None], FALLING * data.background_count(data.alone)), data.priors, rate)
    expected, seen = (SharedYield([ChannelYield(fit, LINE[None])], np.ones((1, 1))) for fit in (asimov, data))
    profile = Profile(expected, level, signal_error)
    return profile.observed(seen, np.zeros(1, int))[0], profile.expected[0]


@pytest.mark.parametrize(("background", "signal"), [(3000, -40), (3000, 0), (3000, 60), (3000, 2000), (1e6, 500)])
@pytest.mark.parametrize("is_known", [False, True])
def test_asymptotic_cls_against_pyhf(background, signal, is_known):
    counts = np.random.default_rng(1).poisson(background * FALLING + signal * LINE).astype(float)
    observed, expected = limits(counts, Rate(float(background) if is_known else None))
    with warnings.catch_warnings(action="ignore"):
        import pyhf

        free = [] if is_known else [{"name": "rate", "type": "normfactor", "data": None}]
        strength = [{"name": "mu", "type": "normfactor", "data": None}]

        def cls(mu_s):
            samples = [
                {"name": "signal", "data": (mu_s * LINE).tolist(), "modifiers": strength},
                {"name": "background", "data": (background * FALLING).tolist(), "modifiers": free},
            ]
            model = pyhf.Model({"channels": [{"name": "bins", "samples": samples}]}, poi_name="mu")
            return pyhf.infer.hypotest(1.0, counts.tolist(), model, test_stat="qtilde", return_expected_set=True)

        assert cls(1.01 * observed)[0] < 0.05 < cls(0.99 * observed)[0]
        for band, limit in enumerate(expected):
            assert cls(1.02 * limit)[1][band] < 0.05 < cls(0.98 * limit)[1][band]


def test_no_asymptotic_limit_is_below_that_of_a_search_without_background():
    observed, expected = limits(np.zeros(40), Rate(1e-3), 0.9)
    assert observed == pytest.approx(2.303, rel=0.01) and expected[:3] == pytest.approx(2.303, rel=0.01)


def test_an_uncertain_normalisation_weakens_a_limit_as_it_does_a_count():
    observed = [limits(np.rint(400 * LINE), Rate(1e-3), 0.9, error)[0] for error in (0, 0.2)]
    assert observed == pytest.approx([counting_limit(400, 0.9, error).item() for error in (0, 0.2)], rel=0.02)


@pytest.mark.parametrize("size", [20, 200, 1500, 100_000])
def test_the_count_in_a_window_covers_however_few_events_stand_for_the_signal(size):
    rng = np.random.default_rng(0)
    seen = (rng.random(rng.poisson(size)) for _ in range(1000))
    found = np.array([window_limit(rng.random(256), values, np.ones(len(values)), 0.9) for values in seen])
    assert np.mean(found >= size) > 0.87 and np.median(found) < 1.05 * counting_limit(size, 0.9)
