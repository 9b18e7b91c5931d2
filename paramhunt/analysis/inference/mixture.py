"""The likelihood hunt's one integrator: the posterior of a mixture of signal and background, from all events.

An event of a channel that has the share s of the signal and f of the background has the ratio s r / f. With those
ratios the events of all channels are one sample. The backgrounds and the shares f are fitted anew beside a signal at
each point, and `stats/signal_posterior.py` integrates over the signal's strength and the total rate.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy.special import softmax

from paramhunt.analysis.inference.findings import Details, Finding
from paramhunt.analysis.inference.posterior import Posterior, resolved
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.models import NUISANCE_BINS
from paramhunt.quantities import Array, Parameter
from paramhunt.search_space import SearchSpace
from paramhunt.stats.evidence import Quadrature, log_sum
from paramhunt.stats.intervals import central_levels, summary
from paramhunt.stats.signal_posterior import UNLIKELY, Mixture, log_products
from paramhunt.stats.smooth_fit import count_cost, count_prior

_ROUGH_NODES = 48  # in the signal's strength: enough to find where the posterior lies
_JOINT_NODES = 64  # in several parameters, whose grids are large. They close in on the strength where they are too few.
_JOINT_PIECE = 500  # events
_NEGLIGIBLE_RATIO = 1e-9
_STRENGTHS = 17  # between which the backgrounds' fits are interpolated
# The same holds for a grid of points. By the number of parameters, it has so many fits to a step of the search, and
# from so many to so many along each parameter. A wider stretch takes the search's own fits.
_FITS = {1: (3, 17, 201), 2: (1, 7, 7), 3: (1, 7, 7)}
_UNSEEN = -200.0  # the ln prior of a signal that lies in a gap of every channel, where any yield would fit


class PooledEvents:
    """The weighted rows that stand for the events of all channels. `which` gives the row of each event."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.scans, self.rate = likelihood, likelihood.scans, likelihood.rate
        self.rows, which = zip(*(scan.channel.density.condensed(scan.sample) for scan in self.scans), strict=True)
        starts = np.cumsum([0, *map(len, self.rows)])
        self.which = np.concatenate([start + rows for start, rows in zip(starts, which, strict=False)])
        self.counts, self.n = np.concatenate([rows.counts for rows in self.rows]), sum(scan.n for scan in self.scans)
        self._are_fixed = all(scan.channel.background.is_fixed for scan in self.scans)
        with_second = [model for scan in self.scans if (model := scan.channel.posterior).has_joint]
        self.second_model = None if likelihood.signal.space.is_joint else next(iter(with_second), None)

    @property
    def resolving_space(self) -> SearchSpace:
        """The grid on which the inference starts. In one parameter it resolves each event, as far as memory allows."""
        space = self.likelihood.signal.space
        if space.is_joint:
            return space
        step = min(scan.channel.posterior.fine_space.steps[0] for scan in self.scans)
        most = min(scan.channel.density.most_cells for scan in self.scans) // max(len(self.counts), 1)
        return SearchSpace.over(space.parameters, [max(min(1 + round(space.parameter.span / step), most), len(space))])

    def signals_in(self, space: SearchSpace) -> list[Array]:
        """Return each channel's ratios over its nominal shape, (rows, points)."""
        if space.is_joint and space == self.likelihood.signal.space:  # where a peak could fall between two points
            return [part.signals.T for part in self.likelihood.yields.parts]
        pairs = zip(self.scans, self.rows, strict=True)
        return [scan.channel.density.ratios_in(rows, scan.channel.nominal, space) for scan, rows in pairs]

    def _fitted_near(self, points: Array) -> tuple[Likelihood, Callable[[Array], Array]]:
        """Return the fits that serve these points, and the function that takes values from the fits to the points."""
        search = self.likelihood.signal.space
        if self.likelihood.signal.named:
            return self.likelihood, lambda values: values
        (in_a_step, fewest, most), lows, highs = _FITS[len(search.shape)], points.min(axis=0), points.max(axis=0)
        shape = np.ceil(in_a_step * (highs - lows) / search.steps).clip(fewest).astype(int)
        if (shape > most).any():
            return self.likelihood, lambda values: search.interpolated(values, points)
        bounds = zip(lows.tolist(), np.nextafter(highs, np.inf).tolist(), strict=True)
        space = SearchSpace(search.parameters, tuple(shape.tolist()), tuple(bounds))
        fitted = self.likelihood.at(space.points, self.signals_in(space))
        return fitted, lambda values: space.interpolated(values, points)

    def _log_prior(self, at_points: Likelihood) -> Array:
        """A flat prior in the yield would favour the masses where its error is large, so it is divided by that."""
        points, shares = at_points.points, at_points.shares
        log_prior = np.where(at_points.efficiencies.any(axis=0), 0.0, _UNSEEN)
        if self._are_fixed or at_points.signal.space.is_joint:
            return log_prior
        log_errors = [scan.log_yield_errors(points[:, 0]) for scan in self.scans]
        log_prior += np.log(np.min([scan.channel.signal_prior(points) for scan in self.scans], axis=0))
        return np.asarray(log_prior + np.log(np.average(np.exp(-2 * np.array(log_errors)), 0, shares**2)) / 2)

    def _backgrounds(self, fitted: Likelihood) -> tuple[list[Array], Array]:
        """Fit the backgrounds beside the best signal at each point.

        Returns each channel's components as shares of all backgrounds, (components, points), and what the fits' ln
        likelihood holds beyond that of the pooled events in those backgrounds.
        """
        yields, best = fitted.yields, fitted.yields.fitted(fitted.yields.all)
        (alpha, beta), each = count_prior(self.rate), []
        for part, signal in zip(yields.parts, best * yields.shares, strict=True):
            fits = part.best if len(yields.parts) == 1 else part.fits_at(yields.all, signal)
            count = np.divide(signal, fits.odds, part.background_fit.background_count(fits), where=signal > 0)
            each.append((part, fits, count))
        total, odds = sum(count for *_, count in each), (beta + 1) * best / (alpha + self.n - best).clip(0.5)
        components, remainder = [], count_cost(self.n, self.rate, odds)
        for (part, fits, count), shares in zip(each, yields.shares, strict=True):
            components.append(fits.shares.T * (count / total))
            rows = part.background_fit.rows
            densities = rows.densities @ components[-1] + odds * shares * part.signals.T
            remainder = remainder + fits.log_evidence - rows.weights @ np.log(densities + 1e-300)
        return components, remainder

    def refitted(self, points: Array, signals: Sequence[Array]) -> tuple[Array, Array]:
        """Return the pooled ratios of a signal at each point, and the ln likelihood of the backgrounds beside it."""
        at_points = self.likelihood.at(points)
        if self._are_fixed and len(self.scans) == 1:
            return signals[0], self._log_prior(at_points)
        fitted, at_the_points = self._fitted_near(points)
        (components, remainder), ratios = self._backgrounds(fitted), []
        log_background = at_the_points(remainder) + self._log_prior(at_points)
        for number, (scan, shares) in enumerate(zip(self.scans, at_points.shares, strict=True)):
            rows = scan.background_fit.rows
            densities = rows.densities @ at_the_points(components[number]) + 1e-300
            ratios.append(signals[number] * shares / densities)
            log_background += rows.weights @ np.log(densities, out=densities)
        return np.concatenate(ratios), log_background

    def refitted_on(self, grid: Array) -> tuple[Array, Array]:
        """Return the same at any places of one parameter."""
        signals = [scan.channel.ratios(rows, grid) for scan, rows in zip(self.scans, self.rows, strict=True)]
        return self.refitted(grid[:, None], signals)

    def strength_probabilities(self, mixture: Mixture) -> Array:
        """Return the posterior probability of each strength of a mixture whose `grid` holds points of the search.

        A stronger signal leaves less to the backgrounds. So those are refitted for each strength at the best point,
        which stands for the masses around it. A search in several parameters has no such neighbourhood.
        """
        if self._are_fixed or (self.likelihood.signal.space.is_joint and len(mixture.grid) > 1):
            return mixture.strength_probabilities
        points, point = mixture.grid.reshape(len(mixture.grid), -1), mixture.log_marginal.argmax()
        at_best, odds = mixture.probability[:, point], mixture.quadrature.odds
        best = self.likelihood.at(points[[point]])
        nodes = np.flatnonzero(at_best > UNLIKELY)
        some = odds[np.unique(np.linspace(nodes[0], nodes[-1], _STRENGTHS).round().astype(int))]
        gains = np.zeros(len(some))
        for part, share, components in zip(best.yields.parts, best.shares, self._backgrounds(best)[0], strict=True):
            signals, fraction = part.signals.repeat(len(some), axis=0), components.sum()
            refits = part.background_fit.beside(signals, some * share / fraction)
            gains += part.background_fit.log_priors(signals, refits._replace(shares=components.T / fraction))

        is_near = np.ones(1, bool) if len(points) == 1 else best.peak.covers(points[:, 0])
        chances = mixture.probability[:, ~is_near].sum(axis=1)
        chances[nodes] += (1 - chances.sum()) * softmax(np.log(at_best[nodes]) + np.interp(odds[nodes], some, gains))
        return np.asarray(chances)

    @property
    def second(self) -> Parameter:
        """The parameter that the signal's events share, although it is not searched."""
        assert self.second_model is not None
        return self.second_model.detector.parameters[1]

    def log_conditional(self, which: Array, grid: Array) -> Array:
        """Return the ln density of the second parameter over its prior for some rows, (rows, grid, its bins).

        It is 0 in a channel whose model does not give it.
        """
        values, start = np.zeros((len(which), len(grid), NUISANCE_BINS), np.float32), 0
        for scan, rows in zip(self.scans, self.rows, strict=True):
            model, are_here = scan.channel.posterior, (which >= start) & (which < start + len(rows))
            if model.has_joint and model.detector.parameters[1] == self.second and are_here.any():
                values[are_here] = model.log_conditional(np.asarray(rows)[which[are_here] - start], grid)
            start += len(rows)
        return values

    def log_joint(self, grid: Array) -> Array:
        """Return the ln posterior of the mass and the second parameter, (grid, its bins)."""
        (ratios, log_background), n = self.refitted_on(grid), self.n
        quadrature = Quadrature.for_inference(self.rate, n, 24 if n <= 30 else 48 if n <= 2000 else 96)
        terms = np.zeros((quadrature.nodes, len(grid) * NUISANCE_BINS))
        telling = np.flatnonzero(ratios.max(axis=1, initial=0) > _NEGLIGIBLE_RATIO)
        for rows in np.array_split(telling, 1 + len(telling) // _JOINT_PIECE):
            both = ratios[rows, :, None] * np.exp(self.log_conditional(rows, grid))
            terms += log_products(both.reshape(len(rows), terms.shape[1]), quadrature.odds, self.counts[rows])
        values = log_sum(terms.T + quadrature.log_weights(np.array([n]))).reshape(len(grid), -1)
        return np.asarray(values + log_background[:, None])


def find_signal(likelihood: Likelihood) -> Finding:
    """Return each event's probability of being signal, with the posteriors of the signal's yield and parameters."""
    pooled, signal, details = PooledEvents(likelihood), likelihood.signal, Details()

    def mixture_at(points: Array, volumes: Array, refitted: tuple[Array, Array], nodes: int) -> Mixture:
        quadrature = Quadrature.for_inference(pooled.rate, pooled.n, nodes)
        return Mixture.resolved(refitted[0], points, quadrature, refitted[1], pooled.counts, volumes)

    @lru_cache(maxsize=1)
    def refitted_in(space: SearchSpace) -> tuple[Array, Array]:
        return pooled.refitted(space.points, pooled.signals_in(space))

    @lru_cache(maxsize=1)
    def mixture_in(space: SearchSpace, nodes: int) -> Mixture:
        return mixture_at(space.points, space.weights, refitted_in(space), nodes)

    nodes, grid, log_posterior = _JOINT_NODES * signal.space.is_joint, signal.axes[0], None
    if signal.named:
        signals = [part.signals.T for part in likelihood.yields.parts]
        mixture = mixture_at(signal.points, signal.volumes, pooled.refitted(signal.points, signals), 0)
    else:
        rough = Posterior(space := pooled.resolving_space, mixture_in(space, _ROUGH_NODES).log_marginal)
        space = resolved(rough, lambda closer: mixture_in(closer, nodes).log_marginal, len(pooled.counts)).space
        mixture = mixture_in(space, nodes)
        details["joint"] = Posterior(space, mixture.log_marginal)
        grid, log_posterior = details["joint"].marginal(0)
    probability = details["signal_probability"] = mixture.signal_probabilities()[pooled.which]
    details["signal_yield"] = summary(mixture.yield_quantiles(central_levels(), pooled.strength_probabilities(mixture)))
    return Finding(probability > 0.5, grid, log_posterior if pooled.n else None, details)
