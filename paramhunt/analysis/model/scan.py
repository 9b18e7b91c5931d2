"""The scan of the likelihood ratio over the search space. The background is fitted anew at each point."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from paramhunt.analysis.model.background_model import Peak
from paramhunt.analysis.model.channel_model import ChannelModel, Fitted, remembered
from paramhunt.io.counted import Counted, size_of
from paramhunt.quantities import Array
from paramhunt.stats.averaged_fit import BackgroundFit, Mean, Scores
from paramhunt.stats.calibration import EVIDENCE, SMALLEST_P, global_p, one_sided_z
from paramhunt.stats.toys import Rate
from paramhunt.stats.yield_fit import ChannelYield


def global_significance(log_ratio: float, path_length: float) -> float:
    """Return the significance of a scan's highest ln likelihood ratio, by the formula."""
    return one_sided_z(max(float(global_p(log_ratio, path_length)), SMALLEST_P))


def top_of_hill(grid: Array, point: int, heights: Callable[[Array], Array]) -> float:
    """Place the top of the hill at this point of a grid by a parabola. `heights` takes the numbers of points."""
    near = np.clip(point, 1, len(grid) - 2) + np.arange(-1, 2)
    before, at, after = heights(near)
    steps = np.clip((after - before) / 2 / max(2 * at - before - after, 1e-9), -1, 1)
    return float(grid[near[1]] + steps * (grid[1] - grid[0]))


class Scan:
    """The fits of a `sample` of events. Its `events` are weighted rows that stand for those.

    An error of the background that the fit does not know, as of a control sample, raises a significance's `variance`.
    """

    def __init__(self, channel: ChannelModel, events: Array, variance: float = 1.0) -> None:
        self.channel, self.sample, self.n, self.variance = channel, events, size_of(events), variance
        self.masses = channel.space.values[:, 0]  # the first searched parameter at each point

    @classmethod
    def of(cls, channel: ChannelModel, events: Array, variance: float = 1.0) -> "Scan":
        """Return the scan, which is remembered since the test, the checks and the limits all read it."""
        return remembered(("scan", channel.identity, variance), events, lambda: cls(channel, events, variance))

    @cached_property
    def _fitted(self) -> Fitted:
        return self.channel.fit(self.sample)

    @property
    def events(self) -> Counted:
        return self._fitted.events

    @property
    def ratios(self) -> Array:
        """The rows' ratios over the nominal shape, at the points of the search space."""
        return self._fitted.ratios

    @property
    def background_fit(self) -> BackgroundFit:
        return self._fitted.background_fit

    @cached_property
    def _summits(self) -> Array:
        return self.background_fit.summits(self.ratios)

    @property
    def point(self) -> int:
        """The number of the point with the highest likelihood ratio. `best` is the fit there."""
        return int(self._summits.argmax())

    @property
    def log_ratio(self) -> float:
        """The highest ln likelihood ratio."""
        return max(float(self._summits.max()), 0.0)

    @property
    def grid(self) -> Array:
        """The axis of a scan in one parameter. Hills, peaks and the formula need it, and so serve no other scan."""
        return self.channel.space.axis

    @cached_property
    def best(self) -> Mean:
        return self.background_fit.beside(self.ratios.T[[self.point]])

    @property
    def signal_yield(self) -> float:
        """The fitted number of events in the strongest signal."""
        return float(self.best.odds[0] * self.background_fit.background_count(self.best)[0])

    def mass_near(self, point: int) -> float:
        """Return the mass at the top of the hill at this point of the grid."""
        place = top_of_hill(self.grid, point, lambda near: self.background_fit.log_ratios(self.ratios.T[near]))
        return self.channel.mass_at(place)

    @property
    def mass(self) -> float:
        """The mass of the strongest signal."""
        return float(self.masses[self.point]) if self.channel.space.is_joint else self.mass_near(self.point)

    def hills(self, share: float) -> list[int]:
        """Return the highest point, then those of further hills that are significant and reach this share of it.

        They lie so far apart that the reaches of their peaks do not meet.
        """
        heights, found = self.background_fit.summits(self.ratios, share), [self.point]
        while True:
            place, width = self.channel.peak_at(float(self.masses[found[-1]]))
            heights[Peak(place, 2 * width).covers(self.grid)] = -1
            is_low = heights.max() < share * self.log_ratio
            if is_low or global_significance(heights.max() / self.variance, self.path_length) < EVIDENCE:
                return found
            found.append(int(heights.argmax()))

    @cached_property
    def fits(self) -> Mean:
        """The background fitted together with a free signal, once for each mass of the grid."""
        return self.background_fit.beside(self.ratios.T)

    def yields_at(self, points: Array) -> ChannelYield:
        """Fit the background together with a free signal at each of any points, (points, parameters)."""
        best = self.fits if np.array_equal(points, self.channel.space.points) else None
        return ChannelYield(
            self.background_fit, self.channel.ratios_at(self.events, self.ratios, points).T, self.variance, best
        )

    @cached_property
    def path_length(self) -> float:
        """The length of the path of the signal's score, which sets the look-elsewhere effect in the formula."""
        return self.scores_at(self.channel.space.points).path_length

    def log_yield_errors(self, grid: Array) -> Array:
        """Return the ln of a signal yield's error over the fitted background, up to a constant."""
        fit = self.background_fit
        return self.channel.density.log_yield_error(self.channel.shape(fit.alone.shares[0]), fit.n, grid)

    def slopes_at(self, points: Array) -> Array:
        """Return the slope of the ln likelihood in a signal's yield, at a yield of 0 and with the rate free."""
        fit, ratios = self.background_fit, self.channel.ratios_at(self.events, self.ratios, points)
        densities = self.n * fit.rows.densities @ fit.alone.shares[0] + 1e-300
        return np.asarray(fit.rows.weights / densities @ ratios - (self.n > 0))

    def scores_at(self, points: Array) -> Scores:
        """Return how the score of a signal's yield scatters along a row of points, under background alone."""
        events, ratios, weights, _ = self.channel.reference()
        signals = self.channel.ratios_at(events, ratios, points)
        return self.background_fit.scores(signals, self.channel.components(events, ratios), weights)

    @property
    def significance(self) -> float:
        """The global significance of the strongest signal, by the formula."""
        return global_significance(self.log_ratio / self.variance, self.path_length)

    def spectra(self, edges: Array, signals: Sequence[float]) -> Array:
        """Return the events that are expected in bins of their median, (3, bins).

        The rows are those of the fitted background, of signals at these masses, and of the nominal shape.
        """
        channel, known = self.channel.with_peaks(signals), len(self.channel.background.peaks)
        events, ratios, weight, _ = channel.reference(self.n)
        shares = channel.with_rate(Rate()).fit(self.events).background_fit.alone.shares[0]
        parts = channel.background.parts(channel.components(events, ratios) * shares)
        background = parts.continuum.sum(axis=1) + parts.peaks[:, :known].sum(axis=1)
        medians, densities = channel.posterior.medians(events), (background, parts.peaks[:, known:].sum(axis=1), 1)
        shapes = np.array([np.histogram(medians, edges, weights=weight * density)[0] for density in densities])
        return np.asarray(self.n * np.vstack([shapes[:2] / shapes[:2].sum(), shapes[2] / shapes[2].sum()]))
