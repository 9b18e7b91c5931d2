"""What the channels say together of their signal: its parameters, its yield, and which events belong to it.

At each point the likelihood is fitted at a few yields around the best one, and integrated between those.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import softmax

from paramhunt.analysis.hunt import Steps
from paramhunt.analysis.inference import bias as joint_errors
from paramhunt.analysis.inference.intervals import bias_power, covering_intervals
from paramhunt.analysis.inference.posterior import Posterior, zoomed_in
from paramhunt.analysis.inference.systematics import mass_errors
from paramhunt.analysis.methods.protocol import MassEstimate
from paramhunt.analysis.model.scan import Scan
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.quantities import Array, Parameter
from paramhunt.search_space import SearchSpace
from paramhunt.stats.evidence import log_sum
from paramhunt.stats.intervals import Interval, central_levels, summary
from paramhunt.stats.yield_fit import ChannelYield, SharedYield

_NEGLIGIBLE = 20.0  # in ln likelihood below the best point. Others are not fitted.
_LEADING = 24  # points with the highest ceilings, among which that best one is sought
_BELOW, _ABOVE = 5, 7  # widths around the best yield. The likelihood of few events falls more slowly above it.
_FITS, _YIELDS = 10, 100  # that are fitted at each point, and to which those are interpolated
_POINTS = {1: 41, 2: 300, 3: 700}  # of a grid that closes in on the posterior, by the number of parameters
_MAY_BE_SIGNAL = 1e-3  # a probability, below which an event says nothing of the second parameter


def _cells(count: int) -> Array:
    return (np.arange(count) + 0.5) / count


class _Fits:
    """The likelihood of the `yields` at the points of a `scan`, integrated over the yield."""

    def __init__(self, scan: Likelihood, yields: SharedYield) -> None:
        from scipy.interpolate import CubicSpline  # slow to import

        self.scans, self.yields, self.points = scan.scans, yields, scan.points
        highest = yields.log_ratios(np.argsort(-yields.ceilings)[:_LEADING]).max()
        is_seen = scan.efficiencies.any(axis=0) | (len(scan.points) == 1)  # in a gap, any yield would fit
        self.which = which = np.flatnonzero(is_seen & (yields.ceilings >= highest - _NEGLIGIBLE))
        best, step = yields.fitted(which), 2 * yields.rough_errors[which]
        width = step / np.sqrt(yields.q(which, best + step).clip(0.01))
        # The nodes lie evenly in the root of the yield, in which a Poisson likelihood is nearly a bell.
        low, high = np.sqrt([(best - _BELOW * width).clip(0), best + _ABOVE * width])[..., None]
        fitted = np.column_stack([yields.q(which, own**2) for own in (low + (high - low) * _cells(_FITS)).T])
        roots, self.ends = (
            low + (high - low) * _cells(_YIELDS),
            (low + (high - low) * np.linspace(0, 1, _YIELDS + 1)) ** 2,
        )
        q = CubicSpline(_cells(_FITS), fitted, axis=1)(_cells(_YIELDS)).clip(0)
        self.log_cells = yields.log_ratios(which)[:, None] - q / 2 + np.log(np.diff(self.ends))
        self.mean_yields = (softmax(self.log_cells, axis=1) * roots**2).sum(axis=1)

    @cached_property
    def signal_probabilities(self) -> list[Array]:
        """For each channel, the chance that an event of each row is signal, (fitted points, rows)."""
        pairs = zip(self.yields.parts, self.yields.shares[:, self.which], strict=True)
        return [part.signal_probabilities(self.which, shares * self.mean_yields) for part, shares in pairs]

    def _log_prior(self) -> Array:
        """A flat prior in the yield would favour the masses where its error is large, so it is divided by that."""
        points, inverse_variance, log_prior = self.points[self.which], *np.zeros((2, len(self.which)))
        for scan, shares in zip(self.scans, self.yields.shares[:, self.which], strict=True):
            channel, background_fit = scan.channel, scan.background_fit
            log_errors = channel.density.log_yield_error(
                channel.shape(background_fit.alone.shares[0]), background_fit.n, points[:, 0]
            )
            inverse_variance += shares**2 * np.exp(-2 * log_errors)
            log_prior = np.minimum(log_prior, np.log(channel.signal_prior(points)))
        of_errors = np.log(inverse_variance / np.sum(self.yields.shares[:, self.which] ** 2, axis=0)) / 2
        return np.asarray(log_prior + of_errors)

    def _log_one_second_value(self) -> Array:
        """Return what the ln likelihood gains if the signal's events share their second parameter."""
        totals: dict[Parameter, Array | float] = defaultdict(float)
        for scan, chances in zip(self.scans, self.signal_probabilities, strict=True):
            model = scan.channel.posterior
            if not scan.channel.space.is_joint and model.has_joint:
                at, rows = np.nonzero(chances > _MAY_BE_SIGNAL)
                ratios = np.exp(model.conditional_at(scan.events, rows, self.points[self.which[at], 0]))
                own = np.zeros((len(self.which), ratios.shape[1]))
                np.add.at(own, at, np.log(1 + chances[at, rows, None] * (ratios - 1) + 1e-30))
                totals[model.detector.parameters[1]] += own
        return np.asarray(sum(log_sum(np.asarray(own)) for own in totals.values()) + np.zeros(len(self.which)))

    @cached_property
    def log_density(self) -> Array:
        """The ln posterior density at all points, up to a constant."""
        values = log_sum(self.log_cells) + self._log_prior() + self._log_one_second_value()
        density = np.full(len(self.points), values.max() - 10 * _NEGLIGIBLE)
        density[self.which] = values
        return density


class CombinedPosterior:
    """In one parameter, each network's bias is divided out first, as the hunt in one channel does for its mass."""

    def __init__(self, each: Sequence[Steps], scan: Likelihood) -> None:
        self.each, self.signal = each, scan.signal
        if not scan.signal.space.is_joint and not all(steps.channel.posterior.is_exact for steps in each):
            scans = [Scan.of(own.channel.levelled(own.cache), own.events, own.scan.variance) for own in each]
            scan = Likelihood(scans, scan.signal)
        self._scan, self._fits = scan, _Fits(scan, scan.yields)
        self._power = min(bias_power(own.channel.posterior, scan.signal_yield) for own in scan.scans)
        self._statistical, self._chances = None, np.ones(1)
        if self.signal.named is None:
            rough = Posterior(self.signal.space, self._power * self._fits.log_density)
            self._statistical = zoomed_in(rough, self._log_density, _POINTS[len(self.signal.space.shape)])
            self._chances = self._statistical.probability.ravel()[self._fits.which]

    def _log_density(self, space: SearchSpace) -> Array:
        """Fit a finer grid, with the events' ratios at their full resolution, and keep those fits."""
        parts = [
            ChannelYield(
                own.background_fit,
                own.channel.density.ratios_in(own.events, own.channel.nominal, space).T,
                own.variance,
            )
            for own in self._scan.scans
        ]
        scan = self._scan.at(space.points)
        self._fits = _Fits(scan, SharedYield(parts, scan.shares))
        return self._power * self._fits.log_density

    def _systematic_errors(self, steps: Steps, posterior: Posterior) -> Array:
        """Return the error that one channel's detector gives each parameter."""
        model = steps.method.posterior
        if not steps.systematics:
            return np.zeros(len(posterior.space.shape))
        if posterior.space.is_joint:
            errors = joint_errors.source_errors(model, posterior, steps.systematics)
            return np.asarray(np.linalg.norm(list(errors.values()), axis=0))
        (interval,) = covering_intervals(posterior).values()
        estimate = MassEstimate(*posterior.marginal(0), interval, None)
        return np.array([mass_errors(model, steps.systematics, estimate).systematic])

    def _weights_in_the_mass(self) -> Array:
        """Return roughly each channel's part in the measurement: its expected Z² over its squared line width."""
        scan, mass = self._scan, float(self._scan.masses[self._scan.point])
        if scan.signal.space.is_joint:
            return scan.sensitivities
        return np.asarray(scan.sensitivities / [own.channel.peak_at(mass).width ** 2 for own in self.each])

    @cached_property
    def posterior(self) -> Posterior | None:
        """The posterior of the searched parameters, unless a mass is named.

        The detectors may share their errors, which then do not average out. So the mean of those counts.
        """
        if self._statistical is None or not any(steps.systematics for steps in self.each):
            return self._statistical
        errors = [self._systematic_errors(steps, self._statistical) for steps in self.each]
        return joint_errors.widened(self._statistical, np.average(errors, axis=0, weights=self._weights_in_the_mass()))

    @cached_property
    def intervals(self) -> dict[str, Interval] | None:
        return covering_intervals(self.posterior) if self.posterior else None

    @cached_property
    def signal_yield(self) -> Interval:
        """The number of signal events in all channels together."""
        cells = (self._chances[:, None] * softmax(self._fits.log_cells, axis=1)).ravel()
        middles = ((self._fits.ends[:, 1:] + self._fits.ends[:, :-1]) / 2).ravel()
        order = np.argsort(middles)
        below = (cells[order].cumsum() - cells[order] / 2) / cells.sum()
        return summary(np.interp(central_levels(), below, middles[order]))

    @cached_property
    def signal_probabilities(self) -> list[Array]:
        """For each channel, the probability that each of its events is signal."""
        pairs = zip(self.each, self._fits.signal_probabilities, strict=True)
        return [(self._chances @ own)[steps.channel.density.condensed(steps.events)[1]] for steps, own in pairs]
