"""Simulators as strangers write them: each works as the plain one does, or is refused with its cause."""

import importlib.util
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from conftest import KNOWN_SHAPE
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.random import default_rng

import paramhunt as ph
from paramhunt import Feature, Parameter
from paramhunt.analysis.duplicates import duplicate_events
from paramhunt.models.file import read_header
from paramhunt.models.scaling import Scaling
from paramhunt.physics.tabulated import TableSimulator
from paramhunt.training.find_or_train import train_model
from paramhunt.training.recipe import Recipe

VALUES = np.array([[4.78], [4.92], [5.02], [5.10], [5.18], [2.2], [8.1]])
SHORT = ["trainer.max_epochs=2", "data.batch_size=512", "data.sample_size=100000"]


class Gaussian:
    """One measurement of the mass, on an axis that is shifted and stretched."""

    features = (Feature("energy"),)

    def __init__(self, offset=0.0, unit=1.0, sigma=0.2):
        self.offset, self.unit, self.sigma = offset, unit, sigma * unit
        self.parameters = (Parameter("mass", offset + unit, offset + 10 * unit, log=False),)
        self.events = offset + unit * VALUES

    def simulate(self, parameters, seed):
        return parameters + self.sigma * default_rng(seed).normal(size=parameters.shape)


class Exact(Gaussian):
    constant = 0.0

    def log_likelihood(self, events, values):
        return self.constant - 0.5 * ((events - values) / self.sigma) ** 2


def with_members(base=Exact, **members):
    return type("Own", (base,), members)()


def trained(simulator, folder, kind="sharp", overrides=SHORT, posterior=None):
    return train_model(
        Recipe.default(kind, overrides=overrides), ph.load_simulator(simulator), Path(folder), posterior
    )[0]


@pytest.fixture(scope="module")
def plain():
    return ph.analyse(VALUES, Exact(), **KNOWN_SHAPE)


@pytest.fixture(scope="module")
def faulty(shared):
    specification = importlib.util.spec_from_file_location("faulty", shared / "faults/simulators.py")
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


def _in_place(self, parameters, seed):
    parameters += 0.2 * default_rng(seed).normal(size=parameters.shape)
    return parameters


def _old_seeding(self, parameters, seed):
    np.random.seed(seed)
    return parameters + 0.2 * np.random.randn(*parameters.shape)


def _with_gradient(self, parameters, seed):
    noise = torch.randn(parameters.shape, generator=torch.Generator().manual_seed(seed))
    return torch.tensor(parameters, requires_grad=True) + 0.2 * noise


def _flat(self, parameters, seed):
    return Gaussian.simulate(self, parameters, seed)[:, 0]


def _overwriting_likelihood(self, events, values):
    log = Exact.log_likelihood(self, events, values)
    events[:], values[:] = 0, 0
    return log


@pytest.mark.parametrize(
    "members",
    [
        *({"simulate": simulate} for simulate in (_in_place, _old_seeding, _with_gradient, _flat)),
        {"log_likelihood": _overwriting_likelihood},
        {"constant": -1e9},
    ],
)
def test_other_ways_to_write_it_give_the_same_result(plain, members):
    result = ph.analyse(VALUES, with_members(**members), **KNOWN_SHAPE)
    assert result.significance == pytest.approx(plain.significance, abs=0.1) and result.warnings == []
    assert result.mass["interval_68"] == pytest.approx(plain.mass["interval_68"], abs=0.005)


def test_a_seed_gives_the_events_that_it_gave_in_the_last_release():
    assert ph.load_simulator(Gaussian()).sample(2, seed=3).ravel() == pytest.approx([4.03585577, 4.02119158])


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"simulate": lambda _, p, seed: p + default_rng(seed).normal()}, "share a random number in energy"),
        ({"simulate": lambda s, p, seed: Gaussian.simulate(s, p, seed) + default_rng(seed + 1).normal()}, "share a"),
        ({"simulate": lambda _, p, seed: [[1.0] * (1 + k % 2) for k in range(len(p))]}, "varying length"),
        ({"simulate": lambda _, p, seed: p[1:]}, "After a rejection"),
        ({"simulate": lambda _, p, seed: np.where(p > 9, np.nan, p)}, r"energy that is NaN.* in \d+ of .* mass 9\."),
        ({"features": ["energy"]}, "list of paramhunt.Feature"),
    ],
)
def test_a_broken_contract_is_refused_with_its_cause(members, message):
    with pytest.raises(ph.InputError, match=message):
        ph.analyse(VALUES, with_members(**members), **KNOWN_SHAPE)


@pytest.mark.parametrize(("seed", "message"), [(None, "other events for the same seed"), (1, "ignores its seed")])
def test_a_seed_that_is_not_used_gets_a_warning(seed, message):
    simulator = with_members(simulate=lambda self, parameters, _: Gaussian.simulate(self, parameters, seed))
    assert message in ph.load_simulator(simulator).warnings[0]


def test_named_columns_are_matched_by_name_also_where_only_their_case_differs():
    simulator = with_members(features=(Feature("R"), Feature("r")), simulate=lambda _, p, seed: {"r": -p, "R": p})
    events = ph.load_simulator(simulator).sample(2, mass=3)
    ph.write_events("events.csv", events, simulator)
    assert ph.read_events("events.csv", simulator).tolist() == events.tolist() == [[3, -3]] * 2


def test_a_nested_target_is_built(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path[:])
    (tmp_path / "detector").mkdir()
    (tmp_path / "detector/nested.yaml").write_text(
        "_target_: nested.Own\nname: nested\nfeature: {_target_: paramhunt.Feature, name: energy}\n"
    )
    (tmp_path / "nested.py").write_text(
        "import paramhunt as ph\nclass Own:\n  parameters = [ph.Parameter('m', 1, 2)]\n"
        "  def __init__(self, feature): self.features = [feature]\n  def simulate(self, p, seed): return p\n"
    )
    assert ph.load_simulator("nested", config_dir=tmp_path).features == (Feature("energy"),)


AXES = {"offset": st.sampled_from([0, -3e4, 1e9]), "unit": st.sampled_from([1e-12, 1e-3, 1.0, 1e7])}


@given(**AXES)
@settings(max_examples=6)
@pytest.mark.slow
def test_an_exact_hunt_does_not_depend_on_the_axis(plain, offset, unit):
    simulator = Exact(offset * unit, unit)
    result = ph.analyse(simulator.events, simulator, **KNOWN_SHAPE)
    assert result.significance == pytest.approx(plain.significance, abs=0.1) and result.warnings == []
    assert np.divide(result.mass["interval_95"], unit) - offset == pytest.approx(plain.mass["interval_95"], abs=0.01)
    assert result.verdict.text.partition(": ")[0].endswith(simulator.parameters[0].shown(result.mass["median"]))


@given(**AXES)
def test_a_networks_inputs_do_not_depend_on_the_axis(offset, unit):
    pairs = [
        (ph.load_simulator(simulator), simulator.events) for simulator in (Gaussian(), Gaussian(offset * unit, unit))
    ]
    usual, other = (
        Scaling.of(detector, "network_inputs").inputs(detector, events, "network_inputs") for detector, events in pairs
    )
    np.testing.assert_allclose(other, usual, atol=2e-3)


@pytest.mark.parametrize("inputs", ["network_inputs", "sharp_inputs", "posterior"])
def test_the_alps_networks_take_their_inputs_as_they_are(poor, inputs):
    assert Scaling.of(poor, inputs) == Scaling()


@pytest.mark.slow
@given(**AXES, kind=st.sampled_from(["sharp", "nre"]))
@settings(max_examples=3)
def test_a_trained_hunt_does_not_depend_on_the_axis(plain, tmp_path_factory, offset, unit, kind):
    simulator, overrides = Gaussian(offset * unit, unit), [*SHORT, "model.optimiser.schedule=one_cycle"]
    result = ph.analyse(
        simulator.events,
        simulator,
        model=trained(simulator, tmp_path_factory.mktemp("store"), kind, overrides),
        **KNOWN_SHAPE,
    )
    assert result.significance == pytest.approx(plain.significance, abs=0.3) and result.warnings == []
    assert result.mass["median"] / unit - offset == pytest.approx(5, abs=0.05) and result._repr_html_()


@pytest.mark.slow
def test_epo_does_not_depend_on_the_axis(tmp_path):
    simulator = Gaussian(1e9, 1e4)
    scores = trained(simulator, tmp_path, "epo", SHORT, trained(simulator, tmp_path)).compatibility(simulator.events)
    assert scores[1, 2] > 0.8 and scores[1, 5] < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "events", "significance"),
    [
        *((name, VALUES, 3.3) for name in ("InPlace", "OldSeeding")),
        ("Padded", np.hstack([VALUES, VALUES]), 3.2),
        ("Decades", np.array([[900], [960], [1000], [1050], [1100], [10], [1e5]]), 3.9),
        ("FarFromZero", 1.4e9 + 100 * (VALUES - 1), 3.3),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_shared_simulators_find_their_signal(faulty, tmp_path, name, events, significance):
    simulator = getattr(faulty, name)()
    result = ph.analyse(events, simulator, model=(model := trained(simulator, tmp_path)))
    model.save(file := tmp_path / "saved.safetensors")
    assert read_header(file)["format"] == 2  # which 0.3.0 refuses, since it would not scale the inputs
    assert result.significance > significance - 0.3 and result.warnings == []
    assert result.mass["interval_68"][0] < events[:5, 0].mean() < result.mass["interval_68"][1]


@pytest.mark.slow
def test_the_other_shared_simulators_are_refused_or_warned_of(faulty, tmp_path):
    for simulator, message in (
        (faulty.OneDraw(), "share a random"),
        (faulty.RareNan(), r"energy .* in \d+ of .* mass"),
    ):
        with pytest.raises(ph.InputError, match=message):
            trained(simulator, tmp_path)
    model = trained(simulator := faulty.SharedShift(), tmp_path)
    events = model.detector.sample(30, mass=5.4, life=1, shift=0)
    assert "search=[mass,shift]" in ph.analyse(events, simulator, model=model, **KNOWN_SHAPE).warnings[-1]


def test_a_shared_shift_gets_its_right_interval_when_it_is_searched(faulty):
    class Known(faulty.SharedShift):
        search, likelihood_points = ("mass", "shift"), (61, 11)

        def log_likelihood(self, events, values):
            return -0.5 * ((events[:, :1] - values.sum(axis=1)) / 0.2) ** 2

    detector = ph.load_simulator(Known())
    events = detector.sample(30, mass=5.4, life=1, shift=0)
    events[:, 0] += 5.4 - events[:, 0].mean()
    result = ph.analyse(events, detector, toys=64, blocks=2, tilts=[])
    assert result.mass["interval_95"] == pytest.approx([4.92, 5.88], abs=0.06)


def test_a_shared_parameter_that_shifts_the_signal_gets_a_warning():
    class Shifted(Exact):
        def __init__(self, reach):
            super().__init__()
            self.parameters += (Parameter("shift", -reach, reach, log=False),)
            self.sigma = np.hypot(0.2, reach / 3**0.5)

        def simulate(self, parameters, seed):
            return parameters.sum(axis=1) + 0.2 * default_rng(seed).normal(size=len(parameters))

    small, large = (ph.analyse(VALUES, Shifted(reach), **KNOWN_SHAPE).warnings for reach in (0.02, 0.4))
    assert small == [] and "share one shift" in large[-1] and "about 0.23" in large[-1]


def test_a_likelihood_that_is_narrower_than_its_grid_or_than_the_truth_gets_a_warning():
    assert "`likelihood_points` to 2707" in ph.analyse(VALUES, Exact(sigma=0.005), **KNOWN_SHAPE).warnings[0]
    noisier = with_members(simulate=lambda _, parameters, seed: Gaussian(sigma=0.3).simulate(parameters, seed))
    assert "fails its coverage test" in ph.analyse(VALUES, noisier, **KNOWN_SHAPE).warnings[0]
    density = with_members(log_likelihood=lambda *arguments: np.exp(Exact.log_likelihood(*arguments)))
    assert "is the logarithm" in ph.analyse(VALUES, density, **KNOWN_SHAPE).warnings[0]


def test_a_posterior_at_the_end_of_the_prior_gets_a_warning():
    assert "piles up at the prior's end, 10" in ph.analyse(VALUES[:5] + 5.15, Exact(), **KNOWN_SHAPE).warnings[-1]


def _counts(self, parameters, seed):
    return default_rng(seed).poisson(parameters * [3, 1])


def test_discrete_events_repeat_by_chance_and_others_do_not():
    features = (Feature("hits"), Feature("tracks"))
    counting = ph.load_simulator(with_members(Gaussian, features=features, simulate=_counts))
    events = counting.sample(200, mass=3)
    assert len(np.unique(events, axis=0)) < 100 and duplicate_events(counting, events) == []
    far = ph.load_simulator(Gaussian(1e9))
    assert duplicate_events(far, far.sample(4)[[0, 1, 2, 3, 1]]) == [[1, 4]]


@pytest.mark.parametrize(("noise", "kept"), [(0, 40_000), (1, 20_000)])
def test_a_table_keeps_its_chance_repeats_and_drops_its_copies(noise, kept):
    masses = np.linspace(1, 10, 100).repeat(200)
    table = np.column_stack([_counts(None, masses[:, None], 0) + noise * default_rng(0).random((20_000, 2)), masses])
    np.savetxt("table.csv", np.vstack([table, table]), delimiter=",", header="hits,tracks,mass", comments="")
    simulator = TableSimulator("table.csv", ["hits", "tracks"], Gaussian().parameters[0])
    assert sum(len(simulator.split(name).events) for name in ("train", "validation", "test")) == kept


@given(**AXES)
def test_the_fingerprint_sees_a_small_edit_on_any_axis(offset, unit):
    same, again, edited = (ph.load_simulator(Gaussian(offset * unit, unit, sigma)) for sigma in (0.2, 0.2, 0.202))
    assert same.fingerprint == again.fingerprint != edited.fingerprint


@pytest.mark.slow
def test_every_doubt_of_a_model_reaches_the_result(tmp_path):
    overrides = ["debug=quick", "debug_run=false"]
    path = Path(trained(Gaussian(1e9), tmp_path, overrides=overrides).source)
    edited = Gaussian(1e9, sigma=3.0)
    result = ph.analyse(edited.events, edited, model=path, **KNOWN_SHAPE)
    for text in (json.dumps(result.to_dict()), result.summary(), result._repr_html_()):
        assert "gives other events than when" in text and "fails its coverage test" in text


def test_a_unit_with_dollar_signs_stays_text():
    simulator = Exact()
    simulator.parameters = (Parameter("price", 1, 10, log=False, unit="$ per $^"),)
    assert "$ per $^" in ph.analyse(VALUES, simulator, **KNOWN_SHAPE)._repr_html_()
