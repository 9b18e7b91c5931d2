"""Combinations of features: any channels, parameters and named point go one way."""

import json
from pathlib import Path

import numpy as np
import pytest
from conftest import FEW
from scipy.stats import hypergeom

import paramhunt as ph
from benchmarks import whole_hunts

PEAK = ph.load_simulator("peak", ["range=[100,160]", "resolution=0.015"])


def falling(rng, n):
    return 100 - 30 * np.log(1 - rng.random(n) * (1 - np.exp(-2)))


def line(rng, n, mass):
    return mass * np.exp(0.015 * rng.normal(size=n))


def binned(*parts, bins=120):
    return np.histogram(np.concatenate(parts), bins, (100, 160))


def halves(events, **keys):
    return {name: {"events": events[k::2], "share": 1, **keys} for k, name in enumerate("ab")}


# A control sample


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"mass": 125}, {}, {"mass": 125, "background_shape": "smooth"}])
def test_a_bump_that_data_and_control_samples_share_is_no_signal(options):
    """Counting the events under the bump gives 1.1 sigma."""
    rng = np.random.default_rng([2, 0])

    def sample():
        in_bump = rng.binomial(2000, 0.035)
        return binned(falling(rng, 2000 - in_bump), line(rng, in_bump, 125), bins=40)

    channels = {name: {"events": sample(), "background_events": sample(), "share": 1} for name in "abcd"}
    result = ph.combine(channels, detector=PEAK, toys=2000, **options)
    assert result.has_fit and result.verdict.significance < 2


def test_events_on_a_named_mass_have_the_hypergeometric_p_value_of_each_channel_together():
    """All events lie just on the mass or far from it, so that only their numbers there count."""

    def channel(there, of_data, of_control):
        far = np.linspace(140, 159, of_data + of_control)
        return {
            "events": np.r_[125 + 1e-3 * np.arange(there), far[: of_data - there]],
            "background_events": np.r_[125.01, far[of_data + 1 :]],
        }

    channels = {"a": channel(2, 4, 12) | {"share": 1}, "b": channel(1, 3, 9) | {"share": 1}}
    channels["b"]["events"] += 0.005
    at_least = hypergeom.sf(1, 16, 3, 4) * hypergeom.sf(0, 12, 2, 3)
    at_most = np.convolve(hypergeom.pmf(range(4), 16, 3, 4), hypergeom.pmf(range(3), 12, 2, 3))[3:].sum()
    assert 0.95 * at_least < ph.combine(channels, detector=PEAK, mass=125).p_value < 1.05 * at_most


def test_a_strong_signal_is_bounded_beyond_the_reach_of_the_subsets():
    rng = np.random.default_rng(3)
    channels = {
        name: {
            "events": binned(falling(rng, 2000), line(rng, 200, 125)),
            "background_events": binned(falling(rng, 8000)),
        }
        for name in "ab"
    }
    result = ph.combine({name: keys | {"share": 1} for name, keys in channels.items()}, detector=PEAK, **FEW)
    assert result.p_value_is_bound and result.significance > 6 and result.has_excess


@pytest.mark.parametrize("share", [0.001, 0.05])
def test_a_small_control_sample_does_not_weaken_another_channel(share):
    rng = np.random.default_rng(1)
    main = {"events": np.r_[line(rng, 8, 125), rng.uniform(100, 160, 6)], "share": 1 - share, "background_index": 0}
    minor = {"events": rng.uniform(100, 160, 20), "share": share}
    alone = ph.combine({"a": main}, detector=PEAK, toys=8000).verdict.significance
    for known in [{"background_index": 0}, *({"background_events": rng.uniform(100, 160, n)} for n in (20, 10))]:
        both = ph.combine({"a": main, "b": minor | known}, detector=PEAK, toys=8000).verdict.significance
        assert both == (alone if share == 0.001 else pytest.approx(alone, abs=0.2))


@pytest.mark.slow
def test_halves_say_that_their_control_samples_are_too_small():
    rng = np.random.default_rng(0)
    channels = {
        name: {"events": line(rng, 6, 125), "background_events": rng.uniform(130, 160, 2), "share": 1} for name in "ab"
    }
    result = ph.combine(channels, detector=PEAK, **FEW | {"toys": 6400})  # enough to draw each of the 784 subsets
    assert any("of 4 events is too small" in text for text in result.warnings)


@pytest.mark.parametrize("options", [{}, {"mass": 125}])
def test_a_control_sample_of_half_the_size_gives_a_verdict(options):
    rng = np.random.default_rng(0)
    result = ph.analyse(falling(rng, 600), PEAK, background_events=falling(rng, 300), **options, **FEW)
    assert result.verdict.text.startswith("No significant excess")


def test_the_yields_interval_allows_for_the_error_of_a_bump_in_small_control_samples():
    rng = np.random.default_rng(0)

    def sample(n):
        return np.r_[falling(rng, n), line(rng, n // 20, 125)]

    data = {name: np.r_[sample(600), line(rng, 50, 125)] for name in "ab"}
    channels = {name: {"events": each, "background_events": sample(200), "share": 1} for name, each in data.items()}
    low, high = ph.combine(channels, detector=PEAK, mass=125).signal_yield["interval_68"]
    under = sum(np.sum(abs(each["background_events"] - 125) < 3) for each in channels.values())
    variance = 100 + 3 * under + 3**2 * under  # of the signal, the background, and its estimate from a third as much
    assert low < 100 < high and (high - low) / 2 == pytest.approx(np.sqrt(variance), rel=0.2)


# What one sample gets, several channels get


@pytest.mark.slow
def test_halves_warn_of_a_wrong_shape_as_the_whole_sample_does():
    values, options = np.random.default_rng(0).normal(130, 6, 24), {"background_index": 0, "toys": 2000}
    for result in (ph.analyse(values, PEAK, **options), ph.combine(halves(values), detector=PEAK, **options)):
        assert ["under the assumed background shape" in text for text in result.warnings] == [True]


def test_halves_that_are_too_small_for_a_check_are_checked_together():
    values = np.random.default_rng(0).normal(130, 9, 110)
    result = ph.combine(halves(values), detector=PEAK, background_index=0, **FEW)
    assert result.verdict.text.startswith("No verdict. Channels 'a' and 'b' together: The background does not fit")


@pytest.mark.slow
def test_halves_have_the_whole_samples_errors_and_cross_checks():
    rng, options = np.random.default_rng(4), {"background_index": 1, "systematics": {"scale": 0.004}}
    values = rng.permutation(np.r_[rng.uniform(100, 160, 400), line(rng, 60, 125)])
    whole, split = ph.analyse(values, PEAK, **options), ph.combine(halves(values), detector=PEAK, **options)
    assert split.mass_error == pytest.approx(whole.mass_error, rel=0.03)
    assert split.mass_error["systematic"] == pytest.approx(0.004 * 125, rel=0.02)
    assert split.systematics[0]["errors"] == pytest.approx(whole.systematics[0]["errors"], rel=0.02)
    assert split.goodness_of_fit == pytest.approx(whole.goodness_of_fit)
    assert [test["significance"] for test in split.tilted] == pytest.approx(
        [test["significance"] for test in whole.tilted], abs=0.05
    )
    assert set(split.to_dict()) - set(whole.to_dict()) == {"channels", "yield_agreement"}


@pytest.mark.slow
def test_halves_are_corrected_for_the_networks_bias():
    detector = ph.load_simulator("ship_dilepton")
    signal = detector.sample(60, seed=101, mass=0.8, unseen_share=0.4, ctau_over_mass=0.05)
    events = np.random.default_rng(1).permutation(np.r_[signal, detector.sample(10, seed=901)])
    whole = ph.analyse(events, detector, background_shape="smooth").joint["mass"]["interval_95"]
    split = ph.combine(halves(events), detector=detector).joint["mass"]["interval_95"]
    assert split[0] < 0.8 < split[1] and split == pytest.approx(whole, rel=0.02)


@pytest.mark.slow
def test_halves_prefer_the_whole_samples_coupling_and_lifetime():
    ship = ph.load_simulator("ship")
    events, options = ship.sample(12, mass=1, ctau_over_mass=1, seed=3), {"background_index": 0, **FEW}
    whole = ph.analyse(events, ship, protons=6e20, **options)
    split = ph.combine(
        {name: {"events": events[k::2], "protons": 3e20} for k, name in enumerate("ab")}, detector=ship, **options
    )
    assert split.preferred["coupling"] == pytest.approx(whole.preferred["coupling"], rel=0.1)
    assert split.joint["ctau_over_mass"]["median"] == pytest.approx(whole.joint["ctau_over_mass"]["median"], rel=0.1)


@pytest.mark.slow
def test_a_peak_that_only_all_channels_together_show_is_listed():
    rng = np.random.default_rng(7)
    samples = [binned(falling(rng, 3000), line(rng, 300, 140), line(rng, 80, 115)) for _ in range(6)]
    result = ph.combine({f"{k}": {"events": events, "share": 1} for k, events in enumerate(samples)}, detector=PEAK)
    assert [excess["mass"] for excess in result.excesses] == pytest.approx([140, 115], abs=1)
    assert not result.quoted.candidates[1].found_in


@pytest.mark.slow
def test_jobs_share_out_the_toys_of_several_channels(cli, monkeypatch):
    for name, values in {"a": [110, 125, 125.5], "b": [124.5, 150]}.items():
        Path(f"{name}.csv").write_text("\n".join(["value", *map(str, values)]))
    Path("two.yaml").write_text("{a: {events: a.csv, share: 1}, b: {events: b.csv, share: 2}}")
    arguments = "channels=two.yaml", "detector=peak", "detector.range=[100,160]", "detector.resolution=0.02"
    arguments += "toys.count=320", "mass=125"
    assert all("24 blocks" in cli("hunt", *arguments, f"toys.job={job}", "toys.jobs=2").out for job in (0, 1))
    monkeypatch.setattr("paramhunt.analysis.calibration.shared_signal_toys.weighted_toys_of_several", None)
    assert json.loads((cli("hunt", *arguments).folder / "result.json").read_text())["settings"]["toys"] == 320


# Limits


def test_an_empty_channel_bounds_the_signal_by_its_share():
    rng = np.random.default_rng(1)
    samples = {"a": binned(falling(rng, 4000), line(rng, 130, 125)), "b": binned([])}
    result = ph.combine({name: {"events": each, "share": 1} for name, each in samples.items()}, detector=PEAK, mass=125)
    assert result.upper_limit["observed"] == pytest.approx([5], abs=1.5)


@pytest.mark.parametrize("seed", range(3))
def test_the_limit_is_that_of_the_product_of_the_likelihoods(seed):
    assert whole_hunts.over_product(seed) == pytest.approx(1, abs=0.05)


# A named point in several parameters


@pytest.mark.slow
def test_a_named_point_in_two_parameters_gains_what_the_search_costs():
    detector, point = ph.load_simulator("ship_dilepton"), {"mass": 1.5, "unseen_share": 0.7}
    events = np.vstack([detector.sample(5, seed=1, ctau_over_mass=100, **point), detector.sample(5, seed=2)])
    options = {"background_index": 0, "toys": 4000, "tilts": []}
    searched, partly, named = (ph.analyse(events, detector, mass=mass, **options) for mass in (None, 1.5, point))
    assert named.p_value < partly.p_value < searched.p_value
    assert named.named_point == point and "at the named point mass = 1.5 GeV and unseen_share = 0.7" in named.summary()
    assert partly.upper_limit["axes"]["mass"] == [1.5] and len(set(partly.upper_limit["observed"])) > 5
    at_point = np.interp(0.7, partly.upper_limit["axes"]["unseen_share"], partly.upper_limit["observed"])
    assert named.upper_limit["observed"] == pytest.approx([at_point], rel=0.05) and at_point > 5
    split = ph.combine(halves(events), detector=detector, mass=[1.5, 0.7], **options)
    assert split.significance == pytest.approx(named.significance, abs=0.3)
    assert json.dumps(split.to_dict()) and named._repr_html_() and partly._repr_html_()


# Random hunts. `python -m benchmarks.whole_hunts` has many more.


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1000, 1003))
def test_a_random_hunt_ignores_the_order_and_a_negligible_channel(seed):
    assert all(whole_hunts.invariant(whole_hunts.draw(seed, has_signal=True)))


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "toys"), [(0, 1600), (1, 1600), (2, 1600), (3, 8000)])
def test_a_random_faulty_sample_keeps_its_warnings_in_halves(seed, toys):
    """The last one's control sample is too small, which shows only once some subsets rival the data."""
    case = whole_hunts.faulty(seed)
    assert whole_hunts.kept_warnings(case._replace(options=case.options | {"toys": toys}), seed)[1]
