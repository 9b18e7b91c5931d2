"""The check of the events between a few samples: a network that never saw a sample must still measure its mass."""

import logging
import tempfile
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from paramhunt.models.trained import LeftOut, Model, PosteriorModel
from paramhunt.physics.detector import Detector
from paramhunt.physics.table_simulator import TableSimulator
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.intervals import normalise, quantiles, width
from paramhunt.training.fit import fit
from paramhunt.training.recipe import Recipe

_EVENTS = 3000  # of a sample, which give a bias to 2% of one event's resolution
_GROUP, _GROUPS = 10, 600  # events that give one interval, and intervals that give a coverage to 1%
_POINTS = 801  # across the prior, which resolve ten events that each measure 1% of it
# A training of a few seconds. It learns nearly all that ten events can show.
_SMALL = (
    "trainer.max_epochs=4", "data.sample_size=150000", "data.batch_size=512", "data.pool_size=65536",
    "data.validation_pool_size=8000", "model.network.layers=3", "model.network.units=64",
    "model.optimiser.learning_rate=0.01",
)  # fmt: skip

log = logging.getLogger(__name__)


def _top(log_likelihoods: Array, grid: Array) -> float:
    """Return the place at which these events together are likeliest."""
    return float(quantiles(log_likelihoods.sum(axis=0, dtype=float), grid, [0.5]).item())


def _left_out(model: PosteriorModel, place: float, events: Array, size: float, fixed: dict[str, float]) -> LeftOut:
    """Compare a sample's `events` with those that the model's detector makes in their place, as a hunt would."""
    detector, grid, seed = model.detector, model.detector.parameter.grid(_POINTS), derive("left out")
    mass, rng = float(detector.parameter.from_axis(place)), np.random.default_rng(seed)
    values = detector.draw(_EVENTS, seed, **{detector.parameter.name: mass}, **fixed)
    real, made = (model.log_likelihood(each, grid) for each in (events, detector.simulate(values, seed, "all")))
    groups = normalise(real[rng.integers(len(real), size=(_GROUPS, _GROUP))].sum(axis=1, dtype=float), grid)
    low, middle, high = np.transpose([quantiles(group, grid, [0.025, 0.5, 0.975]) for group in groups])
    resolution = float(np.median(width(groups, grid)) * _GROUP**0.5)
    seen, expected = _top(real, grid), _top(made, grid)
    return LeftOut(
        mass=mass,
        bias=seen - expected,
        bias_error=float(middle.std() * np.sqrt(_GROUP * 2 / min(size, _EVENTS))),  # its neighbours are as uncertain
        resolution=resolution,
        coverage=float(np.mean((low <= expected) & (expected <= high))),
        coverage_without_bias=float(np.mean((low <= seen) & (seen <= high))),
    )


def leave_out(detector: Detector, places: Collection[float], train: Callable[[Detector], Model]) -> list[LeftOut]:
    """Train a posterior model without the inner samples at these places, and try it on each of them."""
    samples, rng = detector.offers.samples, np.random.default_rng(derive("left out"))
    assert samples is not None and isinstance(detector.simulator, TableSimulator)
    model = train(Detector(detector.simulator.without(places), detector.name, detector.config, detector.arguments))
    assert isinstance(model, PosteriorModel)
    return [
        _left_out(model, sample.place, events[sample.rows.draw(_EVENTS, rng)], sample.effective_size, second)
        for sample, events, second in samples.inner_samples()
        if sample.place in places
    ]


def small_model(detector: Detector) -> Model:
    """Train a posterior model in a few seconds, and keep no trace of it."""
    with tempfile.TemporaryDirectory() as folder:
        return fit(
            Recipe.default("sharp", overrides=_SMALL), detector, None, Path(folder, "small.ckpt"), lambda _: None
        )


@lru_cache(maxsize=4)
def quick_check(detector: Detector) -> Sequence[LeftOut]:
    """Two small networks each leave out every other inner sample, which doubles the gaps."""
    assert detector.offers.samples is not None
    if inner := detector.offers.samples.inner_places:
        log.info("Checking the events between the samples, with small networks that each lack some of those.")
    found = [row for half in (inner[::2], inner[1::2]) if half for row in leave_out(detector, half, small_model)]
    return sorted(found, key=lambda row: row["mass"])
