"""The scan of the likelihood ratio over the mass, and the test of many events, which takes the scan's highest point."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from paramhunt.analysis.backgrounds.fitted_likelihood import FittedLikelihood, peak_at, remembered
from paramhunt.analysis.backgrounds.null_toys import ToyBudget
from paramhunt.analysis.backgrounds.smooth_model import Peak
from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.analysis.methods.measured_values import measured_values
from paramhunt.analysis.shape import Shape
from paramhunt.io.counted import counted, size_of
from paramhunt.models.trained import PosteriorModel
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.calibration import EVIDENCE, AsymptoticNull, Null, one_sided_z
from paramhunt.stats.intervals import weights
from paramhunt.stats.ladder import Mean
from paramhunt.stats.toys import Rate

MANY = 60  # events, above which the formula holds; docs/results.md has its false alarms
_REFERENCE = 2048  # events, which keep the noise of a path's length to a few per cent
_TOYS = 2000  # which reach about 3σ


@lru_cache(maxsize=2)
def _reference(posterior: PosteriorModel, stated: Shape, size: int) -> tuple[Array, Array, Array]:
    if values := measured_values(posterior):
        return values.cells(stated)
    method = LikelihoodHunt(posterior)
    masses = method.parameter.from_axis(method.parameter.grid(2 * size + 1)[1::2])
    events = posterior.detector.sample(size, seed=derive("reference"), **{method.parameter.name: masses})
    ratios = method.prepare(events, stated).values
    return events, ratios, 1 / (ratios @ weights(method.grid) + 1e-30)


def reference(likelihood: FittedLikelihood, size: int = _REFERENCE) -> tuple[Array, Array, Array]:
    """Events that lie evenly over the range, their ratios, and weights that make them the stated background."""
    return _reference(likelihood.posterior, likelihood.model.stated, size)


def reference_for(likelihood: FittedLikelihood, n: int) -> tuple[Array, Array, Array]:
    """As `reference`, with enough events to draw the spectrum of n. Measured values always have their cells."""
    return reference(likelihood, _REFERENCE if measured_values(likelihood.posterior) else max(10 * n, _REFERENCE))


class Scan:
    """Its highest ln likelihood ratio is `log_ratio`, at the grid's `point`, and `best` is the fit there.

    An error of the background that the fit does not know, as of a control sample, raises a significance's `variance`.
    """

    def __init__(self, likelihood: FittedLikelihood, events: Array, rate: Rate, variance: float = 1.0) -> None:
        self.likelihood, self.rate, self.n, self.variance = likelihood, rate, size_of(events), variance
        parameter = likelihood.parameter
        self.masses = parameter.from_axis(likelihood.grid).clip(parameter.low, parameter.high)
        self.events, self.ratios, self.ladder = likelihood.rows(events, rate)
        heights = self.ladder.summits(self.ratios)
        self.point, self.log_ratio = int(heights.argmax()), max(float(heights.max()), 0.0)

    @classmethod
    def of(cls, likelihood: FittedLikelihood, events: Array, rate: Rate, variance: float = 1.0) -> "Scan":
        """The same, but remembered."""
        key = "scan", likelihood.identity, rate, variance
        return remembered(key, events, lambda: cls(likelihood, events, rate, variance))

    @cached_property
    def best(self) -> Mean:
        return self.ladder.beside(self.ratios.T[[self.point]])

    @property
    def signal_yield(self) -> float:
        """The events of the strongest signal."""
        return float(self.best.odds[0] * self.ladder.background_count(self.best)[0])

    def mass_near(self, point: int) -> float:
        """The top of the hill at this point of the grid, placed between the points by a parabola."""
        grid = self.likelihood.grid
        near = np.clip(point, 1, len(grid) - 2) + np.arange(-1, 2)
        before, at, after = self.ladder.log_ratios(self.ratios.T[near])
        steps = np.clip((after - before) / 2 / max(2 * at - before - after, 1e-9), -1, 1)
        return self.likelihood.mass_at(grid[near[1]] + steps * (grid[1] - grid[0]))

    @cached_property
    def mass(self) -> float:
        """Of the strongest signal."""
        return self.mass_near(self.point)

    @property
    def peak(self) -> Peak:
        return peak_at(self.likelihood.posterior, self.mass)

    def hills(self, share: float) -> list[int]:
        """The highest point, then those of further hills that are significant and reach this share of its height.

        They lie so far apart that the reaches of their lines do not meet.
        """
        heights, found = self.ladder.summits(self.ratios, share), [self.point]
        while True:
            place, width = peak_at(self.likelihood.posterior, float(self.masses[found[-1]]))
            heights[Peak(place, 2 * width).covers(self.likelihood.grid)] = -1
            if heights.max() < share * self.log_ratio or self._significance(heights.max()) < EVIDENCE:
                return found
            found.append(int(heights.argmax()))

    @cached_property
    def fits(self) -> Mean:
        """The background fitted together with a free signal, once for each mass of the grid."""
        return self.ladder.beside(self.ratios.T)

    def local(self, points: Array | None = None) -> Array:
        """The local significance at these points of the grid, or at all."""
        fits = self.fits if points is None else self.ladder.beside(self.ratios.T[points])
        log_ratios = (fits.log_evidence - self.ladder.alone.log_evidence).clip(0) * (fits.odds > 0)
        return np.asarray(np.sqrt(2 * log_ratios / self.variance))

    @cached_property
    def asymptotic_null(self) -> Null:
        likelihood = self.likelihood
        events, ratios, weight = reference(likelihood)
        length = self.ladder.path_length(ratios, likelihood.densities(events, ratios), weight)
        return AsymptoticNull.of(likelihood.scale, length)

    def _significance(self, log_ratio: float) -> float:
        return one_sided_z(self.asymptotic_null.p_value(log_ratio / self.variance).value)

    @property
    def significance(self) -> float:
        """Global, by the formula."""
        return self._significance(self.log_ratio)

    def _toy(self, seed: int) -> Array:
        """Of the background as it is fitted beside the strongest signal."""
        likelihood, rate, rng, n = self.likelihood, self.rate, np.random.default_rng(seed), self.n
        if rate.mu_b is not None:
            n = rng.poisson(rng.gamma(rate.gamma[0], 1 / rate.gamma[1]) if rate.error else rate.mu_b)
        if not measured_values(likelihood.posterior):
            return likelihood.model.shape(self.best.shares[0]).sample(likelihood.posterior.detector, int(n), seed)
        events, ratios, weight = reference(likelihood)
        shares = weight * (likelihood.densities(events, ratios) @ self.best.shares[0])
        return counted(events, rng.multinomial(n, shares / shares.sum()))

    def simulated_null(self, budget: ToyBudget) -> Null:
        likelihood, numbers = self.likelihood, progress(range(budget.count or _TOYS), "background toys")
        toys = (self._toy(derive(budget.seed, "scan", number)) for number in numbers)
        highest = np.array([Scan(likelihood, toy, self.rate).log_ratio for toy in toys])
        return Null(likelihood.scale, likelihood.scale.tally(highest)[None], weighted=False)

    def spectra(self, edges: Array, signals: Sequence[float]) -> Array:
        """The events expected in bins of their median, (3, bins): of the fitted background, of signals at these masses,
        and of the stated shape.
        """
        likelihood = self.likelihood.with_peaks(signals)
        events, ratios, weight = reference_for(likelihood, self.n)
        shares = likelihood.rows(self.events, Rate()).ladder.alone.shares[0]
        background, lines = np.split(likelihood.densities(events, ratios) * shares, [len(shares) - 3 * len(signals)], 1)
        medians, parts = likelihood.posterior.medians(events), (background.sum(axis=1), lines.sum(axis=1), 1)
        shapes = np.array([np.histogram(medians, edges, weights=weight * part)[0] for part in parts])
        return np.asarray(self.n * np.vstack([shapes[:2] / shapes[:2].sum(), shapes[2] / shapes[2].sum()]))
