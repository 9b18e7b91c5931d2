"""Networks in several parameters: their densities, their files and their trainings."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import torch
from conftest import QUICK
from torch import nn

import paramhunt as ph
from benchmarks.several_parameters import Blob, Ridge, median_z
from paramhunt.models.copies import for_hunts
from paramhunt.models.exact import exact_model
from paramhunt.models.file import read_header
from paramhunt.models.joint import JointNetwork
from paramhunt.models.levelled import levelled
from paramhunt.runs.from_python import train
from paramhunt.search_space import SearchSpace
from paramhunt.training.held_out_scores import check_posterior

BOTH = ["mass", "ctau_over_mass"]


@pytest.fixture(scope="module")
def ship():
    return ph.load_model("sharp", "ship", search=BOTH)


@pytest.mark.parametrize("count", [2, 3])
def test_the_joint_density_is_normalised_and_the_same_on_a_grid(count):
    torch.manual_seed(0)
    network, inputs = JointNetwork(3, (0, 1), 2, 16, 2, count), torch.tensor([[0.9, -2.0, 1.0], [0.2, -1.0, -1.0]])
    space = SearchSpace.over([ph.Parameter(name, 0, 1, log=False) for name in "abc"[:count]], [41, 37, 33][:count])
    with torch.no_grad():
        log = network.on_axes(inputs, [torch.tensor(axis).float() for axis in space.axes]).numpy()
        at = network(inputs, torch.tensor(space.points[[700, 1300]]).float()).numpy()
    assert np.exp(log) @ space.weights == pytest.approx(1, abs=0.01)
    assert at == pytest.approx(log[[0, 1], [700, 1300]], abs=1e-4)


def test_the_grid_is_finest_where_events_measure_best(ship):
    masses, lifetimes = ship.search_space.shape
    assert masses > 4 * lifetimes and 1500 <= masses * lifetimes <= 3000


def test_one_model_serves_both_orders(ship):
    other, events = ph.load_model("sharp", "ship", search=BOTH[::-1]), ship.detector.sample(5)
    log_posterior = ship.log_posterior_in(events, ship.search_space).reshape(5, *ship.search_space.shape)
    turned = other.log_posterior_in(events, other.search_space)
    assert turned == pytest.approx(log_posterior.transpose(0, 2, 1).reshape(5, -1), abs=1e-5)
    assert for_hunts(ship, other.detector).search_space == other.search_space


def test_the_likelihood_is_the_same_in_a_narrower_space(ship):
    events, whole = ship.detector.sample(5), SearchSpace.over(ship.detector.searched, [21, 11])
    part = SearchSpace(whole.parameters, (5, 3), (tuple(whole.axes[0][[4, 8]]), tuple(whole.axes[1][[0, 2]])))
    expected = ship.log_likelihood_in(events, whole).reshape(5, 21, 11)[:, 4:9, :3]
    assert ship.log_likelihood_in(events, part) == pytest.approx(expected.reshape(5, -1), abs=1e-3)


def test_the_shipped_joint_regions_cover(ship):
    metrics = check_posterior(ship, 1500)[0]
    assert metrics["test_coverage_68"] == pytest.approx(0.68, abs=0.04)
    assert metrics["test_coverage_95"] == pytest.approx(0.95, abs=0.02)


def test_a_file_remembers_its_search(ship):
    ship.save("joint.safetensors")
    ph.load_model("sharp", "ship").save("single.safetensors")
    assert [read_header(Path(f"{name}.safetensors"))["format"] for name in ("joint", "single")] == [2, 1]
    assert ph.load_model("joint.safetensors").detector.search == tuple(BOTH)
    assert ph.load_model("joint.safetensors", search=BOTH[::-1]).detector.search == tuple(BOTH[::-1])
    with pytest.raises(ph.InputError, match=r"is for search=\[mass,ctau_over_mass\], and this is search=\[mass\]"):
        ph.load_model("joint.safetensors", "ship")
    with pytest.raises(ph.InputError, match=r"is for search=\[mass\]"):
        ph.load_model("single.safetensors", search=BOTH)
    with pytest.raises(ph.InputError, match="log_posterior_in"):
        ship.log_posterior(ship.detector.sample(1))


@pytest.mark.parametrize("name", ["eco", "eco_twin"])
def test_eco_serves_any_search(name, poor):
    events, other = poor.sample(5), ph.load_model(name, poor, search="ctau_over_mass")
    assert (other.compatibility(events) == ph.load_model(name, poor).compatibility(events)).all()
    assert not for_hunts(other, poor.searching(BOTH)).notes


@pytest.mark.slow
def test_the_command_for_a_missing_model_trains_it(cli):
    with pytest.raises(ph.InputError, match="Train one") as missing:
        ph.load_model("sharp", "poor", search=BOTH[::-1])
    _, *arguments = shlex.split(str(missing.value).partition("Train one: ")[2])
    run = cli(*arguments, *QUICK)
    assert 0 < json.loads((run.folder / "metrics.json").read_text())["test_coverage_68"] < 1
    assert ph.load_model("sharp", "poor", path="latest", search=BOTH).detector.search == tuple(BOTH)
    with pytest.raises(ph.InputError, match="No sharp model"):
        ph.load_model("sharp", "poor", path="latest")
    pairs = cli("train", "experiment=epo", "posterior=latest", "search=[mass,ctau_over_mass]", *QUICK)
    models = [ph.load_model(pairs.folder, "poor", search=order) for order in (BOTH, BOTH[::-1])]
    first, second = (model.compatibility(model.detector.sample(4)) for model in models)
    assert (first == second).all() and np.ptp(first[0, 1:]) > 0


class Product(nn.Module):
    def __init__(self, inputs, parameters):
        super().__init__()
        self.mean = nn.Linear(inputs, parameters)

    def forward(self, inputs, parameters):
        return 2 - ((self.mean(inputs) - parameters) ** 2).sum(dim=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("experiment", "network", "search", "loss"),
    [("nre", None, None, 0.2), ("nre", Product, None, 1.0), ("sharp", None, "share", 0.05)],
)
def test_a_short_training_nears_the_exact_posterior(experiment, network, search, loss):
    short = ["trainer.max_epochs=3", "data.batch_size=512", "data.sample_size=100000"]
    model = train(experiment, Blob(), short, network, search=search)
    found, best = (
        check_posterior(candidate, 1000)[0]["test_log_posterior"] for candidate in (model, exact_model(model.detector))
    )
    assert best - loss < found < best + 0.03


@pytest.mark.slow
def test_a_hunt_along_a_trained_ridge_is_as_strong_as_the_exact_one():
    short = ["trainer.max_epochs=6", "data.batch_size=512", "data.sample_size=200000"]
    model = levelled(train("sharp", Ridge(exact=False, swapped=True), short))
    found, best = (
        median_z(candidate, 3, 4000, 10_000) for candidate in (model, exact_model(ph.load_simulator(Ridge(True, True))))
    )
    assert found == pytest.approx(best, abs=0.2)
