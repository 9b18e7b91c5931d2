"""Simulation at a few masses: its files, the events between them, and what a hunt makes of those."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from conftest import QUICK
from hypothesis import given
from hypothesis import strategies as st

import paramhunt as ph
from benchmarks.random_samples import RandomProblem
from benchmarks.samples import SHORT, coverage
from paramhunt.analysis.diagnostics.model_checks import model_warnings
from paramhunt.channel_detector import channel_detector
from paramhunt.physics.samples import reading
from paramhunt.physics.samples.bridge import transport
from paramhunt.physics.samples.rows import without_signs

MASSES = (10, 20, 40, 80)
TINY = [*SHORT, "trainer.max_epochs=2", "data.sample_size=100000", "model.network.units=32"]


def columns(mass, n, seed=0, width=0.1):
    rng = np.random.default_rng([seed, int(mass)])
    return {"energy": mass * rng.lognormal(0, width, n), "angle": rng.normal(0, 1, n)}


def entries(masses=MASSES, n=2000, **more):
    return [{"file": columns(mass, n), "mass": mass, **more} for mass in masses]


def detector_of(files, features=("energy", "angle"), **options):
    return ph.load_simulator(ph.TableSimulator(files, features, **options))


def save(name, table):
    np.savetxt(name, np.column_stack(list(table.values())), delimiter=",", header=",".join(table), comments="")


@given(st.integers(0, 1000), st.integers(1, 6))
def test_the_map_takes_one_covariance_to_the_other(seed, size):
    start, end = (part @ part.T + np.eye(size) for part in np.random.default_rng(seed).normal(size=(2, size, size)))
    matrix = transport(start, end)
    np.testing.assert_allclose(matrix.T @ start @ matrix, end, atol=0.02 * end.max())


def test_events_between_two_samples_have_the_true_mean_and_width():
    files = [{"file": columns(mass, 20_000, width=width), "mass": mass} for mass, width in ((10, 0.1), (40, 0.3))]
    energies = np.log(detector_of(files).sample(5000, mass=20, seed=0)[:, 0] / 20)
    assert energies.mean() == pytest.approx(0, abs=0.01) and energies.std() == pytest.approx(0.2, rel=0.05)


def test_flags_counts_and_sentinels_stay_what_they_are():
    rng, files = np.random.default_rng(0), entries()
    for entry in files:
        mass, table = entry["mass"], entry["file"]
        table |= {"flag": rng.random(2000) < mass / 100, "count": rng.poisson(mass, 2000)}
        table["jet"] = np.where(rng.random(2000) < 0.3, -999, table["energy"] * rng.uniform(1, 2, 2000))
    detector = detector_of(files, ["energy", "flag", "count", "jet"])
    for split in ("train", "test"):
        _, flag, count, jet = detector.simulate(np.full((4000, 1), 800**0.5), 0, split).T
        assert set(flag) == {0, 1} and flag.mean() == pytest.approx(0.3, abs=0.04)
        assert (count == count.round()).all() and count.mean() == pytest.approx(28.3, abs=1)
        assert np.mean(jet == -999) == pytest.approx(0.3, abs=0.04) and (jet[jet != -999] > 0).all()


def test_rows_are_drawn_by_their_signed_weights():
    files = entries(n=40_000)
    for entry in files:  # half of the positive angles' weight is cancelled
        angle = entry["file"]["angle"]
        entry["file"]["weight"] = np.where((angle > 0) & (np.arange(len(angle)) % 4 == 0), -1.0, 1.0)
    assert np.mean(detector_of(files).sample(8000, mass=20, seed=0)[:, 1] > 0) == pytest.approx(1 / 3, abs=0.025)


@given(st.integers(0, 1000))
def test_cancelling_negative_weights_keeps_their_sum_and_throws_no_row_away(seed):
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.5, 2, 3000) * np.where(rng.random(3000) < 0.1, -1, 1)
    positive = without_signs(rng.normal(size=(3000, 3)), weights)
    assert (positive > 0).all() and positive.sum() == pytest.approx(weights.sum())


def test_every_way_to_give_the_files_makes_the_same_events():
    Path("mc").mkdir()
    for entry in (files := entries(n=100)):
        save(f"mc/plain_{entry['mass']}.csv", entry["file"])
        save(f"mc/labelled_{entry['mass']}.csv", entry["file"] | {"mass": np.full(100, entry["mass"])})
    Path("mc/all.yaml").write_text(yaml.dump([{"file": f"plain_{mass}.csv", "mass": mass} for mass in MASSES]))
    expected = detector_of(files).sample(50, seed=1)
    for given_as in ("mc/all.yaml", "mc/labelled_*.csv", files[::-1]):
        np.testing.assert_allclose(detector_of(given_as).sample(50, seed=1), expected)
    assert detector_of(files[::-1]).identity == detector_of(files).identity
    keys = {"name": "samples", "file": "mc/all.yaml", "features": ["e", "angle"], "columns": {"e": "energy"}}
    keys["parameter"] = {"name": "mass", "unit": "GeV"}
    np.testing.assert_allclose(channel_detector(keys, "poor").sample(50, seed=1), expected)


def test_events_carry_the_second_label_that_they_were_simulated_with(cli):
    detector = detector_of([*entries(ctau=1), *({"file": columns(m, 99, 1), "mass": m, "ctau": 9} for m in (20, 40))])
    ((_, labels),) = detector.chunks(500)
    assert set(labels[:, 1]) == {1, 9} and (abs(labels[labels[:, 1] == 9, 0] - 30) <= 10).all()
    save("all.csv", columns(20, 400) | {"mass": np.resize([10, 20], 400), "ctau": np.repeat([1, 9], 200)})
    keys = ["detector=samples", "detector.file=all.csv", "detector.features=[energy]", "detector.second=ctau"]
    assert "No samples with ctau=3" in cli("simulate", *keys, "+parameters.ctau=3", ok=False).error


def test_the_efficiency_is_interpolated_and_never_extrapolated():
    detector = detector_of([{"file": columns(mass, 10 * mass), "mass": mass, "generated": 1000} for mass in (10, 40)])
    assert detector.acceptance(mass=np.array([10, 20, 40])) == pytest.approx([0.1, 0.2, 0.4])
    with pytest.raises(ph.InputError, match="never extrapolated"):
        detector_of(entries(), parameter={"name": "mass", "low": 5, "high": 80})


def test_a_table_that_fills_its_prior_keeps_the_identity_that_release_0_4_0_gave_it():
    mass = np.random.default_rng(0).uniform(1, 10, 30_000)
    np.savez("table.npz", mass=mass, a=mass + np.random.default_rng(1).normal(0, 0.5, 30_000), weight=1 + mass % 1)
    identity = detector_of("table.npz", ["a"], parameter={"name": "mass", "low": 1, "high": 10, "log": False}).identity
    assert (identity["file"], identity["weights"]) == ("d8333a16f174ecef", "d79e5c028d2b56d8")


def _changed(number, **changes):
    files = entries(n=100)
    files[number] |= changes
    return files


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (_changed(1, file="absent.csv"), "absent.csv"),
        (_changed(1, file="plain.csv", mass=None), "plain.csv: mass"),
        ("plain.csv", "plain.csv has no column mass.*detector.parameter=NAME"),
        (_changed(1, file="narrow.csv"), "narrow.csv.*angle"),
        (_changed(1, file="weighted.csv"), "weighted.csv has weights.*same columns"),
        ([{"file": "plain.csv", "mass": 20}], "plain.csv has only mass=20.*Simulate further"),
        ([{"file": "plain.csv", "mass": mass} for mass in (20, 40)], "plain.csv is given for two samples"),
        ([{"file": "weighted.csv", "mass": 10}, {"file": "nothing.csv", "mass": 20}], "nothing.csv.*add up to nothing"),
        (_changed(1, file="plain.csv", xsec=3), "plain.csv has the labels.*xsec"),
        (_changed(1, generated=500), "Give generated for all"),
        (entries(n=100, generated=50), "100 events are selected of 50"),
        (entries(n=10), "has 10 events. Simulate at least 20"),
    ],
)
def test_bad_samples_are_refused_by_name(files, message):
    save("plain.csv", table := columns(20, 100))
    save("narrow.csv", {"energy": table["energy"]})
    save("weighted.csv", columns(10, 100) | {"weight": np.full(100, 2.0)})
    save("nothing.csv", table | {"weight": np.resize([1.0, -1], 100)})
    with pytest.raises(ph.InputError, match=message):
        detector_of(files)


def test_too_many_rows_are_refused(monkeypatch):
    monkeypatch.setattr(reading, "MOST_NUMBERS", 3 * 150)
    for mass in (10, 20):
        save(f"{mass}.csv", columns(mass, 100))
    with pytest.raises(ph.InputError, match=r"20\.csv"):
        detector_of([{"file": f"{mass}.csv", "mass": mass} for mass in (10, 20)])


def test_an_unread_weight_gets_a_warning():
    for mass in (10, 20):
        save(f"{mass}.csv", columns(mass, 100) | {"mass": np.full(100, mass), "genWeight2": np.arange(1.0, 101)})
    assert "detector.weight=genWeight2" in detector_of("*.csv").warnings[0]
    assert not detector_of("*.csv", weight="genWeight2").warnings


class Gaussian:
    parameters, features = (ph.Parameter("mass", 10, 80),), (ph.Feature("energy"), ph.Feature("angle"))

    def simulate(self, parameters, seed):
        rng = np.random.default_rng(seed)
        return np.column_stack([np.log(parameters[:, 0]), np.zeros(len(parameters))]) + rng.normal(
            0, [0.1, 1], (len(parameters), 2)
        )

    def log_likelihood(self, events, values):
        return -0.5 * ((events[:, :1] - np.log(values)) / 0.1) ** 2


@pytest.mark.slow
def test_the_check_names_the_feature_that_is_mismodelled():
    detector = ph.load_simulator(Gaussian())
    signal, background = detector.sample(100, mass=30, seed=1), detector.sample(30, seed=2)
    assert ph.analyse(np.vstack([signal, background]), detector).simulation_check["agrees"]
    result = ph.analyse(np.vstack([signal + np.array([0, 0.8]), background]), detector)
    assert result.simulation_check["feature"] == "angle" and result.simulation_check["p_value"] < 1e-4
    assert any("angle" in warning and "may be biased" in warning for warning in result.warnings)
    assert result.verdict.has_excess and result.plot("simulation_check").axes
    assert ph.analyse(background[:2], detector).simulation_check is None


@pytest.mark.slow
def test_a_limit_in_fb_is_the_yield_over_luminosity_and_efficiency_for_each_lifetime_and_in_channels():
    files = [*entries(generated=4000, ctau=1), *entries(MASSES[1:], 1000, generated=8000, ctau=10)]
    for entry in files[4:]:
        entry["file"] = columns(entry["mass"], 1000, seed=1)
    detector = detector_of(files)
    options = {"model": ph.train("sharp", detector, TINY), "mu_b": 1e-3, "toys": 2000, "blocks": 2}
    limit = ph.analyse(np.empty((0, 2)), detector, luminosity=10, **options).cross_section_limit
    short, long = (np.array(curve["observed"], float) for curve in limit["by_second"])
    is_simulated = np.array(limit["mass"]) >= 20
    assert short == pytest.approx(3 / 10 / 0.5, rel=0.05) and np.isnan(long[~is_simulated]).all()
    assert long[is_simulated] == pytest.approx(3 / 10 / 0.125, rel=0.05)
    assert limit["observed"] == pytest.approx(np.fmax(short, long))
    channel = {"events": np.empty((0, 2)), "mu_b": options.pop("mu_b")}
    channels = {"a": channel | {"luminosity": 4}, "b": channel | {"luminosity": 6}}
    combined = ph.combine(channels, detector=detector, mass=30, **options).cross_section_limit
    assert [curve["observed"][0] for curve in combined["by_second"]] == pytest.approx([0.6, 2.4], rel=0.05)

    # The same network must not take lighter events for a signal of the lightest sample.
    background, lighter = detector.sample(10, seed=1), np.column_stack(list(columns(8.5, 15).values()))
    assert ph.analyse(np.vstack([background, lighter]), detector, **options).background_problem["kind"] == "end"
    signal = detector.sample(15, mass=13, seed=2)
    assert ph.analyse(np.vstack([background, signal]), detector, **options).background_problem is None


@pytest.mark.slow
def test_two_masses_warn_and_so_does_a_sample_that_lies_off_the_line():
    two = ph.train("sharp", detector_of(entries(MASSES[:2])), TINY)
    assert "Two samples allow no check" in model_warnings(two)[0]
    files = entries()
    files[1]["file"] = columns(34, 2000, width=0.1)
    assert "Simulate more at about 14.1, 28.3" in model_warnings(ph.train("sharp", detector_of(files), TINY))[0]


@pytest.mark.slow
def test_intervals_cover_between_the_samples_of_a_random_problem():
    model = ph.train("sharp", (problem := RandomProblem(6)).detector(), SHORT)
    middles = np.resize(np.sqrt(problem.masses[1:] * problem.masses[:-1]), 200)
    assert coverage(model, ((mass, problem.events(mass, 10)) for mass in middles)) > 0.9 and not model_warnings(model)


@pytest.mark.slow
def test_all_four_networks_train_on_files_named_on_the_command_line(cli):
    for mass in MASSES:
        save(f"m{mass}.csv", columns(mass, 300))
    listed = ",".join(f"{{file:m{mass}.csv,mass:{mass}}}" for mass in MASSES)
    keys = ["detector=samples", f"detector.file=[{listed}]", "detector.features=[energy,angle]"]
    save("data.csv", columns(30, 6))
    few = ["toys.count=200", "toys.blocks=2", "background.tilts=[]"]
    for experiment, method in (("nre", "likelihood"), ("sharp", "likelihood"), ("eco", "eco"), ("epo", "epo")):
        model = cli("train", f"experiment={experiment}", *keys, *QUICK).folder
        assert "a debug run" in cli("hunt", "events=data.csv", f"method={method}", f"model={model}", *keys, *few).out
