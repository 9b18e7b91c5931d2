"""Channels that share a signal, a named mass, and what others can check."""

import json
import re

import numpy as np
import pyhf
import pytest
import yaml
from conftest import FEW, ROOT, read_rows
from hypothesis import given, settings
from hypothesis import strategies as st
from rates import assert_few_alarms
from scipy.optimize import minimize_scalar
from scipy.special import ndtr
from scipy.stats import poisson

import paramhunt as ph
from benchmarks import channels as measured
from benchmarks.spectra import EDGES, SMOOTH, Spectrum
from benchmarks.verdicts import smooth_hunt, spectrum
from paramhunt.analysis.shape import Shape
from paramhunt.stats.averaged_fit import BackgroundFit
from paramhunt.stats.evidence import Quadrature, Ratios
from paramhunt.stats.importance import weighted_toys_of_several
from paramhunt.stats.smooth_fit import Components, Prior
from paramhunt.stats.toys import Rate
from paramhunt.stats.yield_fit import ChannelYield, SharedYield

HIGGS, BINS = SMOOTH["higgs"], np.arange(105, 161.0)
KNOWN = {"background_index": 0}


def histogram(n, seed, *lines):
    events = np.vstack([HIGGS.sample(n, seed), *(HIGGS.sample(0, seed + 1, *line) for line in lines)])
    return np.histogram(events, BINS)


def two(first, second, **options):
    channels = {"a": {"events": first, "share": 1}, "b": {"events": second, "share": 1}}
    return ph.combine(channels, **{"detector": HIGGS.detector, **options})


# The arithmetic


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.floats(0.5, 1e4), st.floats(0, 3), st.floats(0.02, 1)), min_size=2, max_size=4))
def test_a_shared_yield_is_that_of_counting_experiments(channels):
    expected, over, shares = np.transpose(channels)
    seen, shares, fixed = np.round(expected * over), shares / shares.sum(), [Prior(np.zeros(1), np.zeros((1, 0)))]
    background_fits = [
        BackgroundFit(Components(np.ones((1, 1)), np.array([n])), fixed, Rate(b))
        for n, b in zip(seen, expected, strict=True)
    ]
    yields = SharedYield(
        [ChannelYield(background_fit, np.ones((1, 1))) for background_fit in background_fits], shares[:, None]
    )

    def cost(mu):
        return poisson.logpmf(seen, expected).sum() - poisson.logpmf(seen, expected + mu * shares).sum()

    best = minimize_scalar(cost, bounds=(0, 1 + np.max(seen / shares)), options={"xatol": 1e-6})
    assert yields.log_ratios(yields.all).item() == pytest.approx(-best.fun, abs=0.01, rel=1e-4)
    assert cost(yields.fitted(yields.all).item()) == pytest.approx(best.fun, abs=0.01, rel=1e-4)
    higher = best.x + 3 * yields.rough_errors
    assert yields.q(yields.all, higher).item() == pytest.approx(2 * (cost(higher.item()) - best.fun), abs=0.03)


def test_weighted_toys_keep_each_channels_own_law():
    rng = np.random.default_rng(0)
    pools = [Ratios(rng.exponential(1, (4000, 5)) ** 2 / 2, np.ones(5)) for _ in range(2)]
    counts = [Rate(2.0, 1.0).counts(0), Rate().counts(3)]
    toys, weights = weighted_toys_of_several(pools, counts, Quadrature.for_statistic(Rate(5.0), 0), 40_000, 0)
    assert (toys[1].sizes == 3).all() and weights.mean() == pytest.approx(1, abs=0.02)
    for size in (0, 5, 12):  # the last is too rare for toys without weights
        assert np.average(toys[0].sizes == size, weights=weights) == pytest.approx(counts[0][size], rel=0.15)
    for pool, drawn in zip(pools, toys, strict=True):
        mean = np.average(pool.values[drawn.members, 0], weights=drawn.is_member * weights[:, None])
        assert mean == pytest.approx(pool.values[:, 0].mean(), rel=0.1)


# One channel, and the same events in two


def test_one_channel_gives_the_plain_hunts_result(poor):
    events, options = ph.read_events(ROOT / "examples/candidates.csv"), {"background_shape": "smooth", **FEW}
    plain = ph.analyse(events, poor, mu_b=2, **options)
    alone = ph.combine({"only": {"events": events, "detector": poor, "mu_b": 2}}, **options)
    assert alone.to_dict() == plain.to_dict() and alone.channels["only"] == plain.channels["events"]
    assert plain.channels["events"]["selected"] == plain.selected and plain.results["events"] is plain


def test_halves_with_a_known_background_give_the_whole_samples_numbers():
    flat = ph.load_simulator("peak", ["range=[100,160]", "resolution=0.02"])
    events = np.vstack([flat.sample(600, seed=1), flat.sample(70, mass=131, seed=2)])
    whole = ph.analyse(events, flat, mu_b=600, **KNOWN)
    halves = {name: {"events": events[k::2], "share": 3, "mu_b": 300} for k, name in enumerate("ab")}
    both = ph.combine(halves, detector=flat, **KNOWN)
    assert both.verdict.significance == pytest.approx(whole.verdict.significance, abs=0.02) and both.has_excess
    assert both.mass["interval_68"] == pytest.approx(whole.mass["interval_68"], abs=0.03)
    assert both.signal_yield["interval_95"] == pytest.approx(whole.signal_yield["interval_95"], rel=0.02)
    for limit in (
        lambda table: table["observed"],
        lambda table: table["expected"]["+1"],
        lambda table: table["any_background"],
    ):
        ours, theirs = (
            np.interp(range(101, 160), table["mass"], limit(table)) for table in (both.upper_limit, whole.upper_limit)
        )
        assert ours == pytest.approx(theirs, rel=0.05)


def test_halves_of_few_events_give_the_whole_samples_limit(poor):
    events = ph.read_events(ROOT / "examples/candidates.csv")
    halves = {name: {"events": events[k::2], "share": 1, "mu_b": 1} for k, name in enumerate("ab")}
    whole, both = ph.analyse(events, mu_b=2, mass=1, **KNOWN, **FEW), ph.combine(halves, mass=1, **KNOWN, **FEW)
    assert both.upper_limit["observed"] == pytest.approx(whole.upper_limit["observed"], rel=0.01)
    assert both.significance == pytest.approx(whole.significance, abs=0.15)


def test_a_share_table_moves_the_signal_between_channels():
    quiet, loud = histogram(500, 1), histogram(50_000, 2)
    tables = {"a": [[105, 1], [130, 1], [131, 0], [160, 0]], "b": {105: 0, 130: 0, 131: 1, 160: 1}}
    channels = {
        name: {"events": events, "share": tables[name]} for name, events in zip("ab", (quiet, loud), strict=True)
    }
    for mass, only in ((120, quiet), (145, loud)):
        both = ph.combine(channels, detector=HIGGS.detector, mass=mass)
        alone = ph.analyse(only, HIGGS.detector, background_shape="smooth", mass=mass)
        assert both.p_value == pytest.approx(alone.p_value, rel=1e-3)
        for curve in ("observed", "any_background"):
            assert both.upper_limit[curve] == pytest.approx(alone.upper_limit[curve], rel=0.005)


# Right or openly unsure


def test_an_excess_in_one_channel_alone_is_flagged():
    result = two(histogram(5000, 1, (400, 125)), histogram(5000, 2))
    assert result.channels["a"]["significance"] > 5 and result.yield_agreement["p_value"] < 1e-6
    assert "The channels' yields do not agree at 125" in result.verdict.text


@pytest.mark.slow
def test_a_second_line_does_not_hide_the_common_one():
    result = two(histogram(5000, 1, (500, 120), (500, 140)), histogram(5000, 2, (500, 140)))
    assert result.mass["median"] == pytest.approx(140, abs=0.3) and result.yield_agreement["agrees"]
    assert result.signal_yield["median"] == pytest.approx(1000, rel=0.1)
    assert any("'a': The events have a peak at 120" in warning for warning in result.warnings)


@pytest.mark.slow
def test_two_common_lines_are_both_listed():
    result = two(*(histogram(1000, seed, (100, 120), (150, 140)) for seed in (1, 5)))
    assert [excess["mass"] for excess in result.excesses] == pytest.approx([140, 120], abs=0.6)
    assert np.interp(120, result.local["mass"], result.local["significance"]) > 5


def test_a_known_peak_leaves_the_limit_to_the_other_channel():
    clear, options = histogram(2000, 2), {"detector": HIGGS.detector, "mass": 125}
    peaked = {"events": histogram(2000, 1, (900, 125)), "background": {"peaks": [125]}, "share": 1}
    both = ph.combine({"a": peaked, "b": {"events": clear, "share": 1}}, **options)
    alone = ph.analyse(clear, background_shape="smooth", **options)
    assert both.upper_limit["observed"][0] == pytest.approx(2 * alone.upper_limit["observed"][0], rel=0.01)
    assert "not measured, since a known peak lies at 125" in both.summary()


@pytest.mark.slow
def test_a_channel_that_hardly_counts_hardly_widens_the_mass():
    main = {"events": histogram(1000, 1, (200, 125)), "share": 99}
    minor = {"events": histogram(1000, 2), "share": 1, "systematics": {"scale": 0.05}}
    result = ph.combine({"a": main, "b": minor}, detector=HIGGS.detector)
    assert np.ptp(result.mass["interval_68"]) < 0.5 and any("could shift a signal" in text for text in result.warnings)


def test_a_background_that_does_not_fit_withholds_the_verdict():
    counts, edges = histogram(50_000, 1)
    result = two(histogram(5000, 2), (np.where(abs(edges[:-1] - 130) < 2, counts * 0.7, counts).round(), edges))
    assert result.verdict.text.startswith("No verdict. Channel 'b'") and result.background_problem["kind"] == "misfit"
    assert not result.verdict.has_excess and "sigma" not in result.summary()
    with pytest.raises(ph.InputError, match="no workspace"):
        result.to_pyhf(125)


@pytest.mark.slow
def test_an_edge_in_all_channels_is_no_signal():
    step = EDGES["step"]
    result = two(step.sample(2000, 1), step.sample(2000, 2), detector=step.detector)
    assert not result.verdict.has_excess


@pytest.mark.slow
def test_a_gap_leaves_the_signal_to_the_other_channels():
    blinded = {"events": HIGGS.sample(300, 1), "detector": {"gaps": [[118, 132]]}, "share": 1}
    channels = {"a": blinded, "b": {"events": (events := histogram(300, 2, (30, 125))), "share": 3}}
    both = ph.combine(channels, detector=HIGGS.detector, mass=125)
    alone = ph.analyse(events, HIGGS.detector, background_shape="smooth", mass=125)
    assert both.significance == pytest.approx(alone.significance) and both.channels["a"]["share"] == 0
    assert both.upper_limit["observed"][0] == pytest.approx(alone.upper_limit["observed"][0] / 0.75, rel=0.01)
    everywhere = ph.combine(
        {"a": blinded, "b": blinded | {"events": HIGGS.sample(300, 3, 14, 145)}}, detector=HIGGS.detector
    )
    (grid,), posterior = (
        everywhere.hunt.inference.posterior.space.axes,
        everywhere.hunt.inference.posterior,
    )
    assert posterior.probability[abs(grid - 125) < 4].sum() < 1e-6


def test_channels_may_be_empty_and_have_other_ranges():
    wider = {"name": "peak", "range": [90, 150], "resolution": 2, "relative": False}
    channels = {"a": {"events": [], "detector": wider, "share": 1}, "b": {"events": [], "share": 3}}
    result = ph.combine(channels, detector=HIGGS.detector, level=0.9, mass=120)
    assert result.p_value == 1 and result.upper_limit["observed"] == pytest.approx([2.3], abs=0.02)
    assert any("sought from 105 to 150 GeV" in warning for warning in result.warnings)
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        ({"share": -0.1}, {}, "Channel 'b': share=-0.1 is not valid"),
        ({"share": None}, {}, "Channel 'b' has no share"),
        ({"share": [[110, 1], [160, 1]]}, {}, "runs from 110 to 160"),
        ({"share": [[100, 1], [160, -1]]}, {}, "share=-1.0 is not valid"),
        ({"share": [1, 2]}, {}, "share is no table"),
        ({"events": [[110.0], [120.0]]}, {}, "have the same events"),
        ({"events": None}, {}, "has no events"),
        ({"detector": "ship", "events": []}, {}, "must search the same parameters"),
        ({"detector": {"range": [200, 300]}}, {}, "no range in common"),
        ({"detector": {"resolutoin": 2}}, {}, "Did you mean resolution"),
        ({"background": "smooth"}, {}, "background is a group"),
        ({"units": "MeV"}, {}, "Write them as in units"),
        ({"mub": 2}, {}, "Did you mean mu_b"),
        ({"level": 0.9}, {}, "level holds for all channels"),
        ({"protons": 1e20}, {}, "'b' has protons, and 'a' has none"),
        ({}, {"mu_b": 3}, "mu_b describes one channel"),
        ({}, {"method": "epo"}, "cannot combine"),
        ({}, {"mass": 200}, "mass=200 is not valid"),
    ],
)
def test_bad_channels_are_refused(second, options, message):
    channels = {"a": {"events": [[110.0], [120.0]], "share": 1}, "b": {"events": [[130.0]], "share": 1} | second}
    with pytest.raises(ph.InputError, match=message):
        ph.combine(channels, detector=HIGGS.detector, **options)


def test_other_searches_and_one_file_given_twice_are_refused(tmp_path):
    channels = {name: {"events": [], "detector": "ship", "share": 1} for name in "ab"}
    with pytest.raises(ph.InputError, match="must search the same parameters"):
        ph.combine(channels | {"b": channels["b"] | {"search": ["mass", "ctau_over_mass"]}})
    (tmp_path / "link.csv").symlink_to(example := ROOT / "examples/candidates.csv")
    with pytest.raises(ph.InputError, match="'a' and 'b' both take"):
        ph.combine({"a": {"events": example, "share": 1}, "b": {"events": str(tmp_path / "l*.csv"), "share": 1}})


# A named mass


def test_a_named_mass_has_no_look_elsewhere_effect_and_ignores_other_lines():
    events = histogram(20_000, 3, (200, 125), (1500, 145))
    result = ph.analyse(events, HIGGS.detector, background_shape="smooth", mass=125)
    assert "at the named mass of 125 GeV" in result.verdict.text and "chosen beforehand" in result.verdict.text
    assert result.verdict.p_value == pytest.approx(ndtr(-result.local["best_significance"]), rel=1e-6)
    assert result.signal_yield["interval_95"][0] < 200 < result.signal_yield["interval_95"][1] and result.mass is None
    assert result.upper_limit["mass"] == [125] and 200 < result.upper_limit["observed"][0] < 450
    assert any("peak at 145" in warning for warning in result.warnings)


def test_one_event_at_a_named_mass_has_the_chance_of_lying_so_near():
    flat = ph.load_simulator("peak", ["range=[0,100]", "resolution=1", "relative=false"])
    assert ph.analyse([[41.0]], flat, mass=40, **KNOWN).p_value == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize("mass", [106, 159])
def test_few_events_at_a_named_end_of_the_range_are_an_excess(mass):
    """Some of the toys' shapes have no event there at all."""
    result = ph.analyse(HIGGS.sample(2, 0, 10, mass), HIGGS.detector, background_shape="smooth", mass=mass, **FEW)
    assert result.significance > 2


def test_the_limit_at_a_named_mass_allows_for_a_shifted_scale():
    events, options = histogram(20_000, 3, (600, 128)), {"background_shape": "smooth", "mass": 125}
    exact, shifted = (ph.analyse(events, HIGGS.detector, systematics={"scale": size}, **options) for size in (0, 0.015))
    assert exact.upper_limit["observed"][0] < 500 < 600 < shifted.upper_limit["observed"][0]


@pytest.mark.parametrize(
    ("detector", "options", "message"),
    [
        ("poor", {"method": "eco"}, "cannot test a named mass"),
        ("poor", {"mass": 9}, "at most 4.5"),
        ("ship", {"mass": [1, 2]}, "more values than"),
        ("ship_dilepton", {"mass": [1, 2]}, "mass.unseen_share=2 is not valid"),
        ("ship_dilepton", {"mass": {"unseen_share": 0.5}}, "no value of mass, which comes first"),
        ("ship_dilepton", {"mass": {"mas": 1}}, "Did you mean mass"),
        (ph.load_simulator("peak", ["range=[0.5,2]", "resolution=0.01", "gaps=[[0.9,1.1]]"]), {}, "in a gap"),
    ],
)
def test_a_mass_that_cannot_be_tested_is_refused(detector, options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.analyse([], detector, **{"mass": 1, **options})


# For others to check


@pytest.mark.slow
def test_the_command_writes_what_python_finds(cli, tmp_path):
    channels, folder = measured.categories(30_000, 400, 1), tmp_path / "elsewhere"
    folder.mkdir()
    for name, entry in channels.items():
        counts, edges = entry["events"]
        np.savetxt(
            folder / f"{name}.csv",
            np.c_[edges[:-1], edges[1:], counts],
            "%g",
            ",",
            header="low,high,count",
            comments="",
        )
    written = {
        name: {
            "events": f"{name}.csv",
            "share": keys["share"],
            "detector.resolution": keys["detector"].config["resolution"],
        }
        for name, keys in channels.items()
    }
    (folder / "channels.yaml").write_text(yaml.safe_dump(written, sort_keys=False))
    detector = "detector=peak", "detector.range=[105,160]", "detector.relative=false"
    done = cli("hunt", f"channels={folder / 'channels.yaml'}", *detector, "mass=125", "pyhf=125")
    result, ours = json.loads((done.folder / "result.json").read_text()), ph.combine(channels, mass=125)
    assert result["verdict"] == ours.verdict.to_dict() and result["verdict"]["has_excess"]
    assert result["yield_agreement"]["agrees"] and list(result["channels"]) == list(channels)
    assert all(f"Channel &#39;{name}&#39;" in (done.folder / "report.html").read_text("utf-8") for name in channels)

    rows, workspace = read_rows(done.folder / "spectrum.csv"), json.loads((done.folder / "workspace.json").read_text())
    observed, background, signal = (
        np.array([float(row[key]) for row in rows]) for key in ("observed", "background", "signal")
    )
    assert observed.tolist() == np.concatenate([keys["events"][0] for keys in channels.values()]).tolist()
    assert np.mean((observed - background - signal) ** 2 / background) == pytest.approx(1, abs=0.25)
    assert signal[:55] / signal[:55].sum() == pytest.approx(np.diff(ndtr((BINS - 125) / 1.2)), abs=1e-3)
    assert signal[:55].sum() / signal.sum() == pytest.approx(0.3)
    assert pyhf.Workspace(workspace).model().config.poi_name == "mu"


@pytest.mark.parametrize(
    "options", [{"background_shape": "smooth"}, {"mu_b": 2000, "mu_b_error": 30, "signal_error": 0.1, **KNOWN}]
)
def test_pyhf_gives_our_limit(options):
    flat = ph.load_simulator("peak", ["range=[100,160]", "resolution=0.03"])
    result = ph.analyse(np.vstack([flat.sample(2000, seed=1), flat.sample(40, mass=120)]), flat, mass=120, **options)
    (ours,) = result.upper_limit["observed"]
    assert measured.pyhf_limit(result.to_pyhf(120), ours) == pytest.approx(ours, rel=0.05)


@pytest.mark.parametrize("signal_error", [0.3, 0.5])
def test_pyhf_gives_our_limit_with_an_uncertain_signal(signal_error):
    result = smooth_hunt(spectrum(2, (300, 125)), mass=125, signal_error=signal_error)
    (ours,), workspace = result.upper_limit["observed"], result.to_pyhf(125)
    assert measured.pyhf_limit(workspace, ours) == pytest.approx(ours, rel=0.05)
    assert len(pyhf.Workspace(workspace).model().config.par_names) <= 5


def test_pyhf_gives_our_limit_for_atlas(shared):
    result = ph.analyse(*measured.atlas(), background_shape="smooth", mass=750)
    (ours,) = result.upper_limit["observed"]
    assert measured.pyhf_limit(result.to_pyhf(750), ours) == pytest.approx(ours, rel=0.1)


def test_single_events_have_a_spectrum_but_no_workspace():
    result = ph.analyse(ROOT / "examples/candidates.csv", **FEW)
    observed, background, signal = (
        np.array([row[key] for row in result.spectrum()]) for key in ("observed", "background", "signal")
    )
    assert observed.sum() == 7 and observed.argmax() == signal.argmax() and background.sum() < signal.sum() < 6
    with pytest.raises(ph.InputError, match="pyhf takes binned data"):
        result.to_pyhf(1)


# Calibrations. `python -m benchmarks.channels` has more cases and samples.


@pytest.mark.slow
def test_two_periods_keep_the_false_alarm_rate():
    detectors, falling = [ph.load_simulator(name) for name in ("ship", "isotropic")], [Shape(-1.3), Shape(-1.3)]
    results = (ph.combine(measured.periods(detectors, falling, (4, 2), seed), toys=8000) for seed in range(450))
    p = np.array([result.requested.first.test.p.value for result in results])
    assert_few_alarms(p)
    assert np.mean(p < 0.05) > 0.01


@pytest.mark.slow
def test_a_named_mass_on_a_hump_of_few_events_has_a_safe_p_value():
    def p_value(seed):
        values = np.random.default_rng(seed).normal(123, HIGGS.detector.smooth_scale * 1.6, (6, 1))
        return ph.analyse(values, HIGGS.detector, background_shape="smooth", mass=123).p_value

    assert_few_alarms([p_value(seed) for seed in range(450)])


@pytest.mark.slow
def test_three_categories_have_a_uniform_p_value_at_a_named_mass():
    results = (ph.combine(measured.categories(30_000, 0, seed), mass=125) for seed in range(450))
    p = np.array([result.requested.first.test.p.value for result in results])
    assert_few_alarms(p)
    assert np.mean(p < 0.5) == pytest.approx(0.5, abs=0.08)


@pytest.mark.slow
def test_protons_set_the_shares_and_add_up_in_the_exclusion(poor):
    options = {"level": 0.9, **FEW}
    both = ph.combine({"a": {"events": [], "protons": 4e20}, "b": {"events": [], "protons": 2e20}}, **options)
    assert [found["share"] for found in both.channels.values()] == pytest.approx([2 / 3, 1 / 3])
    alone = ph.analyse([], poor, protons=6e20, **options).exclusion
    assert both.exclusion["protons"] == 6e20
    assert both.exclusion["coupling_low"][:30] == pytest.approx(alone["coupling_low"][:30], rel=0.02)


@pytest.mark.slow
def test_channels_combine_in_two_parameters():
    detector, truth = ph.load_simulator("ship_dilepton"), {"mass": 1.5, "unseen_share": 0.7}
    events = np.vstack([detector.sample(12, seed=1, ctau_over_mass=100, **truth), detector.sample(4, seed=2)])
    both = two(events[::2], events[1::2], detector=detector, toys=1600)
    assert both.has_excess and re.search("mass = .* and unseen_share = ", both.verdict.text)
    assert all(
        both.joint[name]["interval_95"][0] < value < both.joint[name]["interval_95"][1] for name, value in truth.items()
    )
    (point,) = both.space.nearest(np.array([[prior.to_axis(truth[prior.name]) for prior in both.space.parameters]]))
    assert 12 < both.upper_limit["observed"][point] < 25 and list(both.figures()) == ["corner", "local", "limit"]


def random_channels(seed):
    """Two to four categories of any size and kind, with the signal that they share, in half of the cases."""
    rng, channels = np.random.default_rng(seed), {}
    sizes, mass = (10 ** rng.uniform(0.3, 5.5, rng.integers(2, 5))).astype(int), rng.uniform(112, 148)
    shares = rng.dirichlet(3 * np.ones(len(sizes)))
    signal = rng.integers(2) * 12 / np.sqrt(np.sum(shares**2 / (2 + 0.2 * sizes)))
    for number, (n, share) in enumerate(zip(sizes, shares, strict=True)):
        slope, (low, high), width = (
            rng.uniform(15, 200),
            rng.uniform([95, 155], [105, 170]).round(),
            rng.uniform(1, 2.5),
        )
        spectrum = Spectrum(lambda m, slope=slope: np.exp(-m / slope), low, high, round(width, 2), False)
        samples = [
            spectrum.sample(rng.poisson(n), seed + number, rng.poisson(share * signal), mass),
            spectrum.sample(5 * n + 50, seed + 9),
        ]
        if rng.random() < 0.5:
            edges = np.linspace(low, high, rng.integers(30, 120))
            samples = [np.histogram(sample, edges) for sample in samples]
        known = [{}, {}, {"mu_b": int(n), "mu_b_error": 0.1 * np.sqrt(n)}, {"background_events": samples[1]}]
        channels[f"c{number}"] = {
            "events": samples[0],
            "detector": spectrum.detector,
            "share": share,
            **known[rng.integers(4)],
        }
    return channels, mass, signal


@pytest.mark.slow
@pytest.mark.parametrize("seed", (20, 30, 40))
def test_a_random_combination_agrees_with_itself_and_with_its_signal(seed):
    channels, mass, signal = random_channels(seed)
    result = ph.combine(channels, toys=1600)
    assert result.has_fit and result.has_excess == (signal > 0), result.verdict.text
    assert result.significance <= result.local["best_significance"] + 0.3 and result.yield_agreement["p_value"] > 1e-3
    rows = result.spectrum()
    observed, fitted = sum(row["observed"] for row in rows), sum(row["background"] + row["signal"] for row in rows)
    assert observed == result.n_events == pytest.approx(fitted, abs=4 * np.sqrt(observed))
    limit = result.limits.at(float(result.best.masses[0]))
    assert result.best.signal_yield < limit["observed"][0] <= 1.5 * limit["any_background"][0]
    if signal:
        for found, true in ((result.mass, mass), (result.signal_yield, signal)):
            assert abs(found["median"] - true) < np.ptp(found["interval_95"])
