"""The scan of the likelihood ratio over the mass, and the test of many events, which takes the scan's highest point."""

from functools import cached_property, lru_cache

import numpy as np

from paramhunt.analysis.backgrounds.fitted_likelihood import FittedLikelihood, peak_at
from paramhunt.analysis.backgrounds.null_toys import ToyBudget
from paramhunt.analysis.backgrounds.smooth_model import Peak
from paramhunt.analysis.fields import Local
from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.analysis.shape import Shape
from paramhunt.models.trained import PosteriorModel
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.calibration import EVIDENCE, AsymptoticNull, Null, one_sided_z
from paramhunt.stats.intervals import weights
from paramhunt.stats.ladder import Mean
from paramhunt.stats.toys import Rate, draw_counts

_REFERENCE = 2048  # events; more change the path's length by 2%
_TOYS = 2000  # which reach about 3σ
_MOST_LINES = 12


@lru_cache(maxsize=2)
def _reference(posterior: PosteriorModel, stated: Shape, size: int) -> tuple[Array, Array, Array]:
    """Events that lie evenly over the range, their ratios, and weights that make them the stated background."""
    method, detector = LikelihoodHunt(posterior), posterior.detector
    events = method.parameter.from_axis(method.parameter.grid(2 * size + 1)[1::2])[:, None]
    if not detector.offers.value_resolution:
        events = detector.sample(size, seed=derive("reference"), **{method.parameter.name: events[:, 0]})
    ratios = method.prepare(events, stated).values
    return events, ratios, 1 / (ratios @ weights(method.grid) + 1e-30)


def reference(likelihood: FittedLikelihood) -> tuple[Array, Array, Array]:
    """Enough of those to stand for a background in a fit."""
    size = len(likelihood.grid) if likelihood.posterior.detector.offers.value_resolution else _REFERENCE
    return _reference(likelihood.posterior, likelihood.model.stated, size)


class Scan:
    """Its highest ln likelihood ratio is `log_ratio`, at the grid's `point`, and `best` is the fit there."""

    def __init__(self, likelihood: FittedLikelihood, events: Array, rate: Rate) -> None:
        self.likelihood, self.rate, self.n, parameter = likelihood, rate, len(events), likelihood.parameter
        self.masses = parameter.from_axis(likelihood.grid).clip(parameter.low, parameter.high)
        self.events, self.ratios, self.ladder = likelihood.rows(events, rate)
        self.point, self.log_ratio = self.ladder.strongest(self.ratios)
        self.best = self.ladder.beside(self.ratios.T[[self.point]])

    @property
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
        significance = np.sqrt(2 * (self.fits.log_evidence - self.ladder.alone.log_evidence).clip(0) / variance)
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

    def simulated_null(self, budget: ToyBudget) -> Null:
        """From toys of the background as it is fitted beside the strongest signal."""
        likelihood, shape = self.likelihood, self.likelihood.model.shape(self.best.shares[0])
        sizes = draw_counts(self.rate.counts(self.n), budget.count or _TOYS, derive(budget.seed, "counts"))
        toys = (
            shape.sample(likelihood.posterior.detector, int(size), derive(budget.seed, "scan", number))
            for number, size in enumerate(progress(sizes, "background toys"))
        )
        highest = np.array([Scan(likelihood, toy, self.rate).log_ratio for toy in toys])
        return Null(likelihood.scale, likelihood.scale.tally(highest)[None], weighted=False)

    def spectra(self, edges: Array, has_signal: bool) -> Array:
        """The events expected in even bins of their median, (3, bins): of the fit's background, its signal, and the
        stated shape."""
        likelihood, fit = self.likelihood, self.best if has_signal else self.ladder.alone
        each = 32 if likelihood.posterior.detector.offers.value_resolution else max(128, 10 * self.n // len(edges))
        events, ratios, weight = _reference(likelihood.posterior, likelihood.model.stated, each * (len(edges) - 1))
        parts = likelihood.densities(events, ratios) @ fit.shares[0], ratios[:, self.point], 1
        medians = likelihood.posterior.medians(events)
        shapes = np.array([np.histogram(medians, edges, weights=weight * part)[0] for part in parts])
        sizes = self.n / (1 + fit.odds[0]) * np.array([1, fit.odds[0], 1])
        return np.asarray(shapes * (sizes / shapes.sum(axis=1))[:, None])


def peel(likelihood: FittedLikelihood, events: Array) -> list[Scan]:
    """A scan for each significant line, with the stronger ones as peaks of the background, and one with all of them."""
    scans = [Scan(likelihood, events, Rate())]
    while scans[-1].significance >= EVIDENCE and len(scans) <= _MOST_LINES:
        likelihood = likelihood.changed(peaks=(*likelihood.model.peaks, scans[-1].peak))
        scans.append(Scan(likelihood, events, Rate()))
    return scans
