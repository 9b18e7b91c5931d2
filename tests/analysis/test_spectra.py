"""Hunts in histograms and long lists, with real line shapes and gaps."""

import json

import numpy as np
import pytest
from rates import assert_few_alarms
from scipy import special, stats

import paramhunt as ph
from benchmarks.histograms import false_alarms
from benchmarks.spectra import EDGES, SMOOTH
from paramhunt.physics.peak import PeakSimulator

FITTED = {"background_shape": "smooth"}
HIGGS = SMOOTH["higgs"]


def limit_at(result, mass):
    return np.interp(mass, result.upper_limit["mass"], np.array(result.upper_limit["observed"], dtype=float))


@pytest.mark.slow
def test_a_list_and_its_fine_histogram_agree():
    values, masses = HIGGS.sample(8000, 1, 200, 125), np.linspace(106, 159, 30)
    listed, binned = (
        ph.analyse(sample, HIGGS.detector, **FITTED) for sample in (values, np.histogram(values, HIGGS.edges(0.2)))
    )
    assert binned.significance == pytest.approx(listed.significance, abs=0.1) and binned.n_events == 8200
    differences = np.abs(limit_at(binned, masses) / limit_at(listed, masses) - 1)
    assert np.quantile(differences, 0.9) < 0.03 and differences.max() < 0.1  # the largest are on the line's flanks
    assert binned.mass["median"] == pytest.approx(listed.mass["median"], abs=0.05)
    fields = json.loads(json.dumps(binned.to_dict(), allow_nan=False))
    assert all(fields[name] is None for name in ("selected", "signal_probability", "vetoed", "unusual", "duplicates"))
    assert "none is selected" in binned._repr_html_()


@pytest.mark.parametrize("signal", [8000, 2_000_000])
def test_the_yield_and_the_mass_in_ten_million_events(signal):
    edges = HIGGS.edges(0.5)
    counts = HIGGS.counts(10**7, edges, 0) + np.rint(signal * np.diff(stats.norm.cdf(edges, 131.3, 1.7)))
    result = ph.analyse((counts, edges), HIGGS.detector, **FITTED)
    for found, truth in ((result.signal_yield, signal), (result.mass, 131.3)):
        assert found["median"] == pytest.approx(truth, abs=1.5 * np.ptp(found["interval_68"]))
    assert 1000 < np.ptp(result.signal_yield["interval_68"]) / 2 < 2500


@pytest.mark.slow
@pytest.mark.parametrize("counts", [[0] * 8, [0, 1, 0, 6, 0, 0, 1, 0]])
def test_a_histogram_of_a_few_events(counts):
    result = ph.analyse((np.array(counts), np.linspace(105, 160, 9)), HIGGS.detector, toys=640, blocks=2, tilts=[])
    assert (result.significance > 2) == any(counts) and limit_at(result, 129) > 1.3 * counts[3]
    json.dumps(result.to_dict(), allow_nan=False)
    assert result.selected is None and result._repr_html_()


def test_a_long_list_is_binned_and_its_rounding_is_noticed():
    values = np.vstack([HIGGS.sample(300_000, 2, 1500, 140), [[50.0], [500.0]]])
    result = ph.analyse(values, HIGGS.detector, **FITTED)
    assert result.n_events == 301_500 and result.selected is None and "Dropped 2 of" in result.warnings[0]
    assert result.excesses[0]["mass"] == pytest.approx(140, abs=1)
    assert ph.analyse(4 * np.rint(values / 4), HIGGS.detector, **FITTED).background_problem["kind"] == "rounding"
    assert ph.analyse(HIGGS.sample(10**6, 3).round(1), HIGGS.detector, **FITTED).significance < 3


@pytest.mark.parametrize(
    ("shape", "density"),
    [
        ({"width": 2.5}, lambda x: special.voigt_profile(x, 1, 1.25)),
        ({"width": 0.05}, lambda x: special.voigt_profile(x, 1, 0.025)),
        ({"tail": [1.5, 5]}, lambda x: stats.crystalball.pdf(x, 1.5, 5)),
        ({"resolution": [[0, 0.5], [1000, 3.5]]}, lambda x: stats.norm.pdf(x, 0, 2)),
    ],
)
def test_a_line_has_its_closed_form_in_the_likelihood_and_in_the_simulation(shape, density):
    simulator, x = (
        PeakSimulator(**{"range": [0, 1000], "resolution": 1, "relative": False} | shape),
        np.linspace(-8, 3, 23),
    )
    found = np.exp(simulator.log_likelihood(500 + x[:, None], np.array([500.0])))[:, 0]
    assert found / found[16] == pytest.approx(density(x) / density(0), rel=0.03)
    counts = np.histogram(simulator.simulate(np.full((200_000, 1), 500.0), 0) - 500, x)[0]
    expected = 200_000 * (density(x[:-1]) + 4 * density(x[1:] - 0.25) + density(x[1:])) / 12
    assert stats.chi2.sf(np.sum((counts - expected) ** 2 / expected), 22) > 1e-3


@pytest.mark.slow
def test_a_declared_peak_has_the_line_shape_too():
    detector = ph.load_simulator("peak", [*HIGGS.overrides, "tail=[1,4]", "width=2.5"])
    values = np.vstack([HIGGS.sample(50_000, 0), detector.sample(50_000, mass=135)])
    right, plain = (
        ph.analyse(values, assumed, background_peaks=[135], **FITTED) for assumed in (detector, HIGGS.detector)
    )
    assert right.significance < 2.5 and not right.quoted.displaced_peaks and plain.quoted.displaced_peaks


@pytest.mark.parametrize("is_binned", [False, True])
def test_a_declared_gap_is_no_edge_and_has_no_limit(is_binned):
    spectrum = EDGES["blinded"]
    detector, values = ph.load_simulator("peak", [*spectrum.overrides, "gaps=[[120,130]]"]), spectrum.sample(200_000, 0)
    result = ph.analyse(np.histogram(values, np.arange(100, 161)) if is_binned else values, detector, **FITTED)
    assert result.significance < 2.5 and result.background_problem is None
    assert np.isnan(limit_at(result, 125)) and limit_at(result, 115) < 1500 and result.plot("spectrum")
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_few_events_beside_a_gap():
    detector = ph.load_simulator("peak", [*HIGGS.overrides, "gaps=[[120,130]]"])
    result = ph.analyse([110, 125, 140.1, 140.5, 139.8, 141, 140, 150], detector, toys=640, blocks=2, tilts=[])
    assert result.out_of_range == [2] and result.selected == [3, 4, 5, 6, 7] and "in a gap" in result.warnings[0]
    assert np.isnan(limit_at(result, 125)) and limit_at(result, 130) > 1.6 * limit_at(result, 157)


@pytest.mark.slow
def test_a_histogram_as_the_control_sample():
    """The control has a narrow peak, which is then no signal."""
    edges = HIGGS.edges(0.5)
    control, alike, other = (
        np.histogram(np.vstack([HIGGS.sample(n, seed, n // 50, 115), HIGGS.detector.sample(extra, mass=140)]), edges)
        for n, seed, extra in ((200_000, 0, 0), (50_000, 1, 0), (50_000, 2, 400))
    )
    without, with_signal = (ph.analyse(sample, HIGGS.detector, background_events=control) for sample in (alike, other))
    assert without.significance < 2 and without.background_problem is None and without.robust["significance"] > 5
    assert with_signal.significance > 3 and with_signal.mass["median"] == pytest.approx(140, abs=1)
    assert limit_at(with_signal, 140) > 400 and with_signal._repr_html_()
    declared = ph.analyse(other, HIGGS.detector, background_events=control, background_peaks=[140])
    assert declared.significance < 2 and len(with_signal.excesses) == 1


@pytest.mark.slow
def test_every_excess_is_listed_strongest_first():
    detector, sizes = ph.load_simulator("peak", ["range=[2,6]", "resolution=0.015"]), {5.0: 500, 2.5: 150, 3.5: 70}
    lines = [detector.sample(size, mass=mass, seed=size) for mass, size in sizes.items()]
    result = ph.analyse(np.vstack([*lines, detector.sample(2000)]), detector, **FITTED)
    assert [excess["mass"] for excess in result.excesses] == pytest.approx(list(sizes), rel=0.01)
    assert [excess["signal_yield"] for excess in result.excesses] == pytest.approx(list(sizes.values()), abs=35)
    assert "All excesses" in result.summary() and ph.analyse(detector.sample(2000), detector, **FITTED).excesses == []


def test_the_new_keys_keep_the_identity_of_stored_models():
    assert HIGGS.detector.identity.keys() == {"_target_", "prior", "range", "resolution", "relative", "unit"}
    assert "width" in ph.load_simulator("peak", [*HIGGS.overrides, "width=1"]).identity


@pytest.mark.parametrize(
    "change",
    ["width=-1", "tail=[1.5]", "tail=[1,1]", "gaps=[120,130]", "gaps=[[90,130]]", "resolution=[[200,1],[100,2]]"],
)
def test_bad_keys(change):
    with pytest.raises(ph.InputError, match=f"detector.{change.partition('=')[0]}.* is not valid"):
        ph.load_simulator("peak", [*HIGGS.overrides, change])


@pytest.mark.parametrize(("resolution", "local"), [(0.01, 3.4), (0.03, 3.6)])
def test_the_excess_of_atlas(shared, resolution, local):
    detector = ph.load_simulator("peak", ["range=[150,1750]", f"resolution={resolution}"])
    result = ph.analyse(shared / "spectra/atlas_diphoton_2015.txt", detector, **FITTED)
    assert result.local["best_significance"] == pytest.approx(local, abs=0.3) and result.significance < 3
    assert [result.local["best_mass"], result.mass["median"]] == pytest.approx([750, 750], abs=30)


def test_the_diphotons_of_cms_hold_no_excess(shared):
    detector = ph.load_simulator("peak", ["range=[500,5000]", "resolution=0.01"])
    assert ph.analyse(shared / "spectra/cms_diphoton_run2.csv", detector, **FITTED).significance < 2


@pytest.mark.slow
def test_the_excesses_among_the_dimuons(shared):
    table = np.genfromtxt(shared / "cms/MuRun2010B_0.csv", delimiter=",", skip_header=1)
    detector = ph.load_simulator("peak", ["range=[2,110]", "resolution=0.015"])
    found = ph.analyse(table[table[:, 10] != table[:, 19], 20], detector, **FITTED).excesses
    assert [excess["mass"] for excess in found] == pytest.approx([3.097, 9.46], rel=0.005)


@pytest.mark.slow
def test_false_alarms_in_coarse_histograms():
    p = false_alarms(SMOOTH["dijet"], 10**4, 4, 450)
    assert_few_alarms(p)
    assert np.mean(p < 0.5) > 0.05
