import json
from pathlib import Path

import numpy as np
import pytest
from conftest import FEW, p_value
from scipy import stats

import paramhunt as ph
from paramhunt.analysis.calibration import toys as null_toys
from paramhunt.analysis.event_checks import unusual_events
from paramhunt.analysis.shape import Shape
from paramhunt.api import make_plan
from paramhunt.report.summary import summarise
from paramhunt.stats import intervals

METHODS = ("likelihood", "epo", "eco", "bump")


@pytest.fixture(scope="module")
def sample(poor):
    return np.vstack([poor.sample(1, mass=0.15, seed=1), poor.sample(5, mass=2.0, ctau_over_mass=1.0, seed=2)])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["epo", "likelihood"])
def test_the_authors_candidates(shared, method):
    result = ph.analyse(ph.read_events(shared / "events/candidates_poor.csv"), "poor", method, **FEW)
    assert not {1, 5} & set(result.selected) and len(result.selected) >= 4
    assert result.mass["interval_95"][0] < 1 < result.mass["interval_95"][1] and not result.warnings


@pytest.mark.parametrize("method", METHODS)
def test_no_event_and_one_event(sample, method):
    none, one = (ph.analyse(sample[1 : 1 + n], "poor", method, **FEW) for n in (0, 1))
    assert (none.p_value, none.significance, none.selected, none.mass) == (1, 0, [], None)
    assert one.p_value == 1 and one.mass["interval_95"][0] < 2 < one.mass["interval_95"][1]
    assert "No significant excess" in summarise(none)
    json.dumps([none.to_dict(), one.to_dict()], allow_nan=False)
    rare = ph.analyse(sample[1], "poor", method, mu_b=0.05, **FEW)
    assert rare.p_value == pytest.approx(1 - np.exp(-0.05), abs=0.012)


@pytest.mark.slow
@pytest.mark.parametrize(("mu_b", "error", "index"), [(None, 0, 0), (6, 0, 0), (6, 2, 0), (None, 0, -0.7)])
def test_the_p_value_is_uniform_under_the_null(poor, mu_b, error, index):
    rng, plan = (
        np.random.default_rng(0),
        make_plan("poor", mu_b=mu_b, mu_b_error=error, background_index=index, toys=32_000, blocks=8),
    )
    means = rng.gamma((mu_b / error) ** 2, error**2 / mu_b, 800) if error else mu_b
    sizes = rng.poisson(means, 800) if mu_b else np.full(800, 8)
    events = Shape(index).sample(poor, int(sizes.sum()), seed=11)
    p = [p_value(plan, toy) for toy in np.split(events, sizes.cumsum()[:-1])]
    assert stats.kstest(p, "uniform").pvalue > 0.002


@pytest.mark.slow
@pytest.mark.parametrize("method", ["eco", "bump"])
def test_a_counting_p_value_is_the_rate_in_fresh_background(poor, method):
    plan = make_plan("poor", method, toys=16_000, blocks=8)
    p = np.array([p_value(plan, toy) for toy in poor.sample(6000, seed=3).reshape(1000, 6, -1)])
    for value in np.unique(p[p > 0.02]):
        assert np.mean(p <= value) == pytest.approx(value, abs=0.01 + 3.5 * np.sqrt(value * (1 - value) / 1000))


def test_five_sigma_is_resolved_for_ten_events(poor):
    result = ph.analyse(poor.sample(10, mass=1.0, ctau_over_mass=1.0), "poor", tilts=[])
    assert result.significance == pytest.approx(stats.norm.isf(result.p_value)) and result.significance > 5
    at_five = next(p for p in map(result.null.p_value, np.arange(5, 20, 0.1)) if p.value < stats.norm.sf(5))
    assert not at_five.is_bound and at_five.error < 0.15 * at_five.value


def test_the_likelihood_hunt_reports_a_signal_in_full(sample):
    result = ph.analyse(sample, "poor", mu_b=1.0, **FEW)
    assert result.selected == [2, 3, 4, 5, 6] and result.signal_probability[0] < 0.01
    assert result.signal_yield["interval_68"][0] < 5 < result.signal_yield["interval_68"][1]
    assert result.joint["mass"]["median"] == pytest.approx(result.mass["median"], rel=0.01)
    limit = result.upper_limit
    assert limit["mass"][np.argmax(limit["observed"])] == pytest.approx(2, rel=0.1)
    assert (min(limit["observed"]), max(limit["observed"])) == pytest.approx(
        (3.0, 10.5), rel=0.08
    )  # Poisson: 0 and 5 events
    assert (np.diff(list(limit["expected"].values()), axis=0) > -0.02).all()


@pytest.mark.slow
def test_the_mixture_covers_with_background_present(poor):
    plan, parameters = make_plan("poor"), poor.draw(250, 5)
    signal, background = (
        poor.simulate(np.repeat(parameters, 4, axis=0), 5).reshape(250, 4, -1),
        poor.sample(500, seed=6).reshape(250, 2, -1),
    )
    findings = [plan.method.examine(toy, plan.shape, plan.rate) for toy in np.hstack([signal, background])]
    levels = [
        intervals.credibility(f.log_posterior[None], f.grid, np.log10(p[:1]), "central")[0]
        for f, p in zip(findings, parameters, strict=True)
    ]
    inner, outer = intervals.coverage(np.array(levels), [0.68, 0.95])[0]
    assert 0.62 < inner < 0.8 and outer > 0.92


def test_null_toys_are_reused_but_never_after_a_change(sample, monkeypatch, tmp_path):
    runs, run = [], null_toys.NullToys._run
    monkeypatch.setattr(null_toys.NullToys, "_run", lambda self, block: runs.append(block) or run(self, block))
    base = {"method": "eco", "toys": 200, "blocks": 2, "tilts": [], "cache": tmp_path, "seed": 71}

    def blocks_made(events=sample, **changes):
        runs.clear()
        assert ph.analyse(events, **base | changes).p_value > 0
        return len(runs)

    assert (blocks_made(), blocks_made(sample[::-1])) == (2, 0)
    null_toys._nulls.clear()
    next(tmp_path.glob("null-*.npz")).write_bytes(b"PK")
    assert blocks_made() == 1
    changes = [
        {"threshold": 0.5},
        {"detector": "good"},
        {"mu_b": 3},
        {"background_index": 1},
        {"seed": 1},
        {"events": sample[:3]},
    ]
    assert [blocks_made(**change) for change in changes] == [2] * len(changes)
    assert blocks_made(method="likelihood") == blocks_made(method="likelihood", model="nre") == 2


def test_a_background_table_equals_its_power_law(poor, sample):
    Path("per_mass.csv").write_text("mass [MeV],dN/dm\n100,1\n10000,0.0001\n")
    Path("per_log.csv").write_text("mass,dn_dlogm\n0.1,100\n1,10\n10,1\n")
    grid = poor.parameter.grid(500)
    expected = np.log(np.log(10) * 10**-grid / (1 / 0.1 - 1 / 4.5))
    for background in (
        Shape(-1),
        *(Shape.of(poor.parameter, 0, name) for name in ("per_mass.csv", "per_log.csv")),
    ):
        np.testing.assert_allclose(background.log_density(poor.parameter, grid), expected, atol=1e-4)
    flat, falling = (ph.analyse(sample, background_index=index, **FEW | {"tilts": [-1]}) for index in (0, -1))
    assert flat.tilted[0]["p_value"] < flat.p_value / 3 and falling.test_statistic > flat.test_statistic
    Path("short.csv").write_text("mass,dn_dm\n0.5,1\n5,1\n")
    with pytest.raises(ph.InputError, match="must cover"):
        Shape.of(poor.parameter, 0, "short.csv")


def test_strange_and_repeated_events_are_named(poor, sample):
    events = np.vstack([sample, sample[1, [1, 0, 4, 5, 2, 3, 7, 6, 9, 8]]])
    events[2, 0], events[3, 2], events[4, 8:] = 1500, 2.6, events[4, 8:] + 2
    result = ph.analyse(events, method="bump", posterior="sharp", **FEW)
    assert (result.unusual, result.duplicates) == ([3, 4, 5], [[2, 7]])
    assert "Events 2, 7 are duplicates" in summarise(result) and "trained on: 3, 4, 5" in summarise(result)
    assert len(unusual_events(poor, poor.sample(20_000, seed=9))) <= 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "bumb"}, "Did you mean bump"),
        ({"detector": "pour"}, "Did you mean poor"),
        ({"mu_b": -1}, "mu_b=-1"),
        ({"mu_b_error": 1}, "needs mu_b"),
        ({"method": "epo", "threshold": 68}, "threshold=68"),
        ({"method": "bump", "n_bins": 3}, "n_bins=3"),
        ({"events": np.ones((3, 9))}, "E1, E2"),
        ({"events": np.full((2, 10), np.nan)}, "Row 1, column E1"),
        ({"events": np.full((2, 10), 5e4)}, "row 1, column E1.*MeV"),
        ({"events": np.tile([9, 9, 1, 1, 0, 0, 0.1, 0.1, 0, 0], (301, 1)), "method": "eco"}, "at most 300"),
    ],
)
def test_bad_arguments(sample, options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.analyse(**{"events": sample} | options)
