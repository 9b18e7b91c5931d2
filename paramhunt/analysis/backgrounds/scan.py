"""The scan of the likelihood ratio over the mass, and the test of many events, which takes the scan's highest point."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from paramhunt.analysis.backgrounds.fitted_likelihood import FittedLikelihood, peak_at
from paramhunt.analysis.backgrounds.null_toys import ToyBudget
from paramhunt.analysis.backgrounds.smooth_model import Peak
from paramhunt.analysis.fields import Local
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

_REFERENCE = 2048  # events, which keep the noise of a path's length to a few per cent
_TOYS = 2000  # which reach about 3σ
MOST_LINES = 24  # ends a search that a misfit would keep going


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


class Scan:
    """Its highest ln likelihood ratio is `log_ratio`, at the grid's `point`, and `best` is the fit there."""

    def __init__(self, likelihood: FittedLikelihood, events: Array, rate: Rate) -> None:
        self.likelihood, self.rate, self.n, parameter = likelihood, rate, size_of(events), likelihood.parameter
        self.masses = parameter.from_axis(likelihood.grid).clip(parameter.low, parameter.high)
        self.events, self.ratios, self.ladder = likelihood.rows(events, rate)
        self.point, self.log_ratio = self.ladder.strongest(self.ratios)
        self.best = self.ladder.beside(self.ratios.T[[self.point]])

    @cached_property
    def peak(self) -> Peak:
        """The strongest signal, placed between the grid's points by a parabola."""
        likelihood, grid = self.likelihood, self.likelihood.grid
        near = np.clip(self.point, 1, len(grid) - 2) + np.arange(-1, 2)
        before, at, after = self.ladder.log_ratios(self.ratios.T[near])
        steps = np.clip((after - before) / 2 / max(2 * at - before - after, 1e-9), -1, 1)
        place = float(grid[near[1]] + steps * (grid[1] - grid[0]))
        return peak_at(likelihood.posterior, float(self.masses[self.point]))._replace(place=place)

    @cached_property
    def fits(self) -> Mean:
        """Beside a signal at each mass."""
        return self.ladder.beside(self.ratios.T)

    def local(self, variance: float = 1.0) -> Local:
        """An error of the background that the fit does not know raises the significance's `variance`."""
        log_ratios = (self.fits.log_evidence - self.ladder.alone.log_evidence).clip(0) * (self.fits.odds > 0)
        significance = np.sqrt(2 * log_ratios / variance)
        return {
            "mass": self.masses.tolist(),
            "significance": significance.tolist(),
            "best_mass": float(self.masses[significance.argmax()]),
            "best_significance": float(significance.max()),
        }

    def asymptotic_null(self) -> Null:
        likelihood = self.likelihood
        events, ratios, weight = reference(likelihood)
        length = self.ladder.path_length(ratios, likelihood.densities(events, ratios), weight)
        return AsymptoticNull.of(likelihood.scale, length)

    @property
    def significance(self) -> float:
        """Global, by the formula."""
        return one_sided_z(self.asymptotic_null().p_value(self.log_ratio).value)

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

    def spectra(self, edges: Array, has_signal: bool, others: Sequence[float] = ()) -> Array:
        """The events expected in bins of their median, (3, bins): of the fit's background, its signals, and the stated
        shape. `others` are the masses of further signals."""
        further = (peak_at(self.likelihood.posterior, mass) for mass in others)
        likelihood = self.likelihood.changed(peaks=(*self.likelihood.model.peaks, *further))
        events, ratios, weight = reference(likelihood, max(10 * self.n, _REFERENCE))
        in_data, in_reference = (
            has_signal * likelihood.ratios(own, likelihood.model.stated, np.array([self.peak.place])).T
            for own in (self.events, events)
        )
        fit = likelihood.refitted(self.events, self.ratios, self.rate).ladder.beside(in_data)
        components = likelihood.densities(events, ratios) * fit.shares[0]
        background, lines = np.split(components, [components.shape[1] - 3 * len(others)], axis=1)
        parts = background.sum(axis=1), lines.sum(axis=1) + fit.odds[0] * in_reference[0], 1
        medians = likelihood.posterior.medians(events)
        shapes = np.array([np.histogram(medians, edges, weights=weight * part)[0] for part in parts])
        return np.asarray(self.n * np.vstack([shapes[:2] / shapes[:2].sum(), shapes[2] / shapes[2].sum()]))


def peel(likelihood: FittedLikelihood, events: Array) -> Scan:
    """The scan once every significant line is a peak of the background. They are added strongest first."""
    for _ in range(MOST_LINES):
        scan = Scan(likelihood, events, Rate())
        if scan.significance < EVIDENCE:
            break
        likelihood = likelihood.changed(peaks=(*likelihood.model.peaks, scan.peak))
    return scan
