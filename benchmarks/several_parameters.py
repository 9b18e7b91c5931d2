"""Simulators with an exact likelihood in two and three parameters, and how near a trained model comes to it.

python -m benchmarks.several_parameters Ridge --swapped
"""

import argparse
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

import paramhunt as ph
from paramhunt.models.exact import exact_model
from paramhunt.models.levelled import levelled
from paramhunt.models.trained import PosteriorModel
from paramhunt.quantities import Array
from paramhunt.runs.from_python import train
from paramhunt.search_space import SearchSpace
from paramhunt.stats.evidence import Quadrature, Ratios, log_evidence
from paramhunt.stats.toys import Rate, draw_toys
from paramhunt.training.held_out_scores import check_posterior

SIGNAL, BACKGROUND = 4, 2  # events of a toy, as in the paper's example
POOL, NULL_TOYS, SIGNAL_TOYS = 16_000, 100_000, 4000  # which give a median Z below 3 to about 0.05


class _Gaussian:
    """Each event has random settings, and measures functions of those and of the parameters with Gaussian errors.

    `exact=False` hides the likelihood, and `swapped=True` declares the parameters in the reverse order.
    """

    priors: tuple[ph.Parameter, ...]
    settings: int  # for each event, uniform from 0 to 1
    errors: tuple[float, ...]
    points: tuple[int, ...]
    places: tuple[tuple[float, ...], ...]  # of the benchmarks, from 0 to 1 across each prior

    def __init__(self, exact: bool = True, swapped: bool = False) -> None:
        self._order = slice(None, None, -1 if swapped else 1)
        self.parameters, self.likelihood_points = self.priors[self._order], self.points[self._order]
        self.search = [parameter.name for parameter in self.parameters]
        self.features = [ph.Feature(f"setting{k}") for k in range(self.settings)]
        self.features += [ph.Feature(f"measured{k}") for k in range(len(self.errors))]
        self.log_likelihood = self._log_likelihood if exact else None
        self.benchmarks = [
            {
                parameter.name: float(parameter.from_axis(parameter.bounds[0] + parameter.span * u))
                for parameter, u in zip(self.priors, at, strict=True)
            }
            for at in self.places
        ]

    def expected(self, settings: Sequence[Array], places: Sequence[Array]) -> list[Array]:
        """Return what is measured, for parameters that run from -1 to 1 across their priors. All arrays broadcast."""
        raise NotImplementedError

    def _places(self, values: Array) -> list[Array]:
        columns = values.T[self._order]
        return [
            2 * parameter.to_unit(parameter.to_axis(column)) - 1
            for parameter, column in zip(self.priors, columns, strict=True)
        ]

    def simulate(self, parameters: Array, seed: int) -> Array:
        rng = np.random.default_rng(seed)
        settings = rng.random((self.settings, len(parameters)))
        measured = rng.normal(np.column_stack(self.expected(list(settings), self._places(parameters))), self.errors)
        return np.column_stack([settings.T, measured])

    def _log_likelihood(self, events: Array, values: Array) -> Array:
        columns = list(events.T[:, :, None])
        means = self.expected(columns[: self.settings], self._places(values))
        parts = zip(columns[self.settings :], means, self.errors, strict=True)
        return np.asarray(sum(-0.5 * ((seen - mean) / error) ** 2 for seen, mean, error in parts))


class Blob(_Gaussian):
    """Each event measures both parameters, with correlated errors."""

    priors = ph.Parameter("mass", 1, 100), ph.Parameter("share", 0, 1, log=False)
    settings, errors, points = 0, (0.15, 0.3), (61, 41)
    places = (0.5, 0.5), (0.25, 0.7), (0.95, 0.1)

    def expected(self, settings: Sequence[Array], places: Sequence[Array]) -> list[Array]:
        return [places[0], places[1] + 0.8 * places[0]]


class Ridge(_Gaussian):
    """Each event measures one combination: a parabola, a fiftieth of the priors wide, that is turned by its setting."""

    priors = ph.Parameter("mass", 1, 100), ph.Parameter("share", 0, 1, log=False)
    settings, errors, points = 1, (0.04,), (71, 71)
    places = (0.5, 0.5), (0.25, 0.7), (0.95, 0.1)

    def expected(self, settings: Sequence[Array], places: Sequence[Array]) -> list[Array]:
        cos, sin = np.cos(np.pi * settings[0]), np.sin(np.pi * settings[0])
        return [cos * places[0] + sin * places[1] + 0.5 * (cos * places[1] - sin * places[0]) ** 2]


class Tube(_Gaussian):
    """Each event measures two combinations of three parameters, and so allows a bent tube that its setting turns."""

    priors = (
        ph.Parameter("mass", 1, 100),
        ph.Parameter("share", 0, 1, log=False),
        ph.Parameter("phase", -3, 3, log=False),
    )
    settings, errors, points = 1, (0.2, 0.3), (22, 22, 16)
    places = (0.5, 0.5, 0.5), (0.25, 0.7, 0.4), (0.9, 0.15, 0.8)

    def expected(self, settings: Sequence[Array], places: Sequence[Array]) -> list[Array]:
        cos, sin = np.cos(np.pi * settings[0]), np.sin(np.pi * settings[0])
        return [cos * places[0] + sin * places[1], places[2] + 0.5 * (cos * places[1] - sin * places[0]) ** 2]


def median_z(model: PosteriorModel, seed: int, pool: int = POOL, toys: int = NULL_TOYS) -> list[float]:
    """Return the one-sided median Z at each benchmark, against as many events of background from the prior."""
    detector, space, size = model.detector, model.search_space, SIGNAL + BACKGROUND

    def ratios(events: Array) -> Array:
        return np.exp(model.log_posterior_in(events, space)) * np.float32(space.weights.sum())

    def statistic(rows: Array, count: int, parts: list[tuple[int, range]]) -> Array:
        drawn = draw_toys([(np.full(count, n), members) for n, members in parts], seed)
        return log_evidence(Ratios(rows, space.weights), drawn, Quadrature.for_statistic(Rate(), size))

    background, found = ratios(detector.sample(pool, seed=seed)), []
    null, some = statistic(background, toys, [(size, range(pool))]), pool // 4
    for point in detector.benchmarks:
        rows = np.vstack([background[:some], ratios(detector.sample(some, seed=seed + 1, **point))])
        signal = statistic(rows, SIGNAL_TOYS, [(BACKGROUND, range(some)), (SIGNAL, range(some, 2 * some))])
        found.append(float(-ndtri((np.sum(null >= np.median(signal)) + 1) / (toys + 1))))
    return found


def combined_coverage(model: PosteriorModel, n: int, seed: int, signals: int = 200) -> list[float]:
    """Return how often the 68% and 95% regions of n events together hold their parameters, drawn from the prior."""
    detector, levels = model.detector, []
    searched, values = detector.searched, detector.draw(signals, seed)
    events = detector.simulate(values.repeat(n, axis=0), seed).reshape(signals, n, -1)
    for signal_events, row in zip(events, values, strict=True):
        truth = np.array([parameter.to_axis(row[k]) for k, parameter in enumerate(searched)])
        space = SearchSpace.over(searched, [{2: 25, 3: 11}[len(searched)]] * len(searched))
        for _ in range(3):  # each grid spans what the one before it allows, and one step more
            log = model.log_likelihood_in(signal_events, space).sum(axis=0, dtype=float)
            masses, allowed = np.exp(log - log.max()) * space.weights, space.points[log > log.max() - 8]
            steps, priors = [axis[1] - axis[0] for axis in space.axes], np.array([p.bounds for p in searched]).T
            ends = np.clip([allowed.min(axis=0) - steps, allowed.max(axis=0) + steps], *priors)
            space = SearchSpace(searched, space.shape, tuple(zip(*ends, strict=True)))
        at_truth = model.log_likelihood_at(signal_events, np.tile(truth, (n, 1))).sum(dtype=float)
        levels.append(masses[log > at_truth].sum() / masses.sum())
    return [float(np.mean(np.array(levels) <= level)) for level in (0.68, 0.95)]


def main() -> None:
    simulators = {kind.__name__: kind for kind in (Blob, Ridge, Tube)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("simulator", choices=simulators)
    parser.add_argument("--swapped", action="store_true", help="declare the parameters in the reverse order")
    parser.add_argument("--experiment", default="sharp", choices=["sharp", "nre"])
    parser.add_argument("--seed", type=int, default=1, help="of the events that are hunted")
    chosen = parser.parse_args()
    detector = ph.load_simulator(simulators[chosen.simulator](swapped=chosen.swapped))
    started = time.process_time()
    trained = train(chosen.experiment, detector, ["reuse=true"])
    assert isinstance(trained, PosteriorModel)
    print(f"{detector.name} in {detector.search}: trained in {time.process_time() - started:.0f} s")
    for model in (exact_model(detector), trained):
        figures: dict[str, Any] = {**check_posterior(model, 6000)[0], "z": median_z(levelled(model), chosen.seed)}
        figures |= {f"coverage_of_{n}": combined_coverage(levelled(model), n, chosen.seed) for n in (5, 200)}
        print(
            model.kind, model.search_space.shape, {key: np.round(values, 3).tolist() for key, values in figures.items()}
        )


if __name__ == "__main__":
    main()
