"""The likelihood hunt's inference: the posterior of a mixture of signal and background, from all events.

Where the background has anything to fit, it is fitted anew beside a signal at each mass and strength.
"""

import numpy as np
from scipy.special import softmax

from paramhunt.analysis.inference.product import zoomed_grid
from paramhunt.analysis.methods.protocol import Details, Finding
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.io.counted import counts_of, size_of
from paramhunt.quantities import Array
from paramhunt.stats.evidence import Quadrature, log_sum
from paramhunt.stats.intervals import central_levels, summary
from paramhunt.stats.signal_posterior import UNLIKELY, Mixture, log_products

_ROUGH_NODES = 48  # enough to find where the posterior lies
_JOINT_PIECE = 500  # events
_NEGLIGIBLE_RATIO = 1e-9
_FEWEST_FITS, _MOST_FITS = 17, 201  # of strengths or masses, between which the fit is interpolated


def _some(first: int, last: int, most: int) -> Array:
    return np.unique(np.linspace(first, last, most).round().astype(int))


def refitted_ratios(channel: ChannelModel, events: Array, grid: Array) -> tuple[Array, Array]:
    """Return the ratios over the background that goes with a signal at each place, and that background's ln likelihood.

    A fixed shape is the same at all places.
    """
    if channel.background.is_fixed:
        return channel.ratios(events, grid), np.zeros(len(grid))
    fits = np.clip(3 * np.ptp(grid) / np.diff(channel.space.axis[:2])[0], _FEWEST_FITS, _MOST_FITS)
    (rows, _, background_fit), some = channel.fit(events), _some(0, len(grid) - 1, int(fits))
    signals = channel.ratios(rows, grid[some]).T
    mean = background_fit.beside(signals)
    shares = np.array([np.interp(grid, grid[some], column) for column in mean.shares.T])
    fitted = channel.pool(events).components.densities @ shares + 1e-300
    log_prior = np.interp(grid, grid[some], background_fit.log_priors(signals, mean))
    log_yield_error = channel.density.log_yield_error(
        channel.shape(background_fit.alone.shares[0]), background_fit.n, grid
    )
    log_prior += np.log(channel.signal_prior(grid)) - log_yield_error
    ratios = channel.ratios(events, grid) / fitted
    return ratios, counts_of(events) @ np.log(fitted, out=fitted) + log_prior


def strength_probabilities(channel: ChannelModel, events: Array, mixture: Mixture) -> Array:
    """Return the posterior probability of each strength of the mixture.

    A stronger signal leaves less to the background. So that is refitted for each strength at the best mass, which
    stands for the masses around it.
    """
    if channel.background.is_fixed:
        return mixture.strength_probabilities
    (rows, _, background_fit), point = channel.fit(events), mixture.log_posterior.argmax()
    at_best, odds = mixture.probability[:, point], mixture.quadrature.odds
    nodes = np.flatnonzero(at_best > UNLIKELY)
    some = odds[_some(nodes[0], nodes[-1], _FEWEST_FITS)]
    signals = channel.ratios(rows, mixture.grid[[point]]).T.repeat(len(some), axis=0)
    unchanged = background_fit.beside(signals, some)._replace(shares=background_fit.beside(signals[:1]).shares)
    log = np.log(at_best[nodes]) + np.interp(odds[nodes], some, background_fit.log_priors(signals, unchanged))

    is_near = channel.peak_at(channel.mass_at(mixture.grid[point])).covers(mixture.grid)
    chances = mixture.probability[:, ~is_near].sum(axis=1)
    chances[nodes] += (1 - chances.sum()) * softmax(log)
    return np.asarray(chances)


def find_signal(channel: ChannelModel, events: Array) -> Finding:
    """Return each event's probability of being signal, with the posteriors of the signal's mass and yield."""
    rows, which = channel.density.condensed(events)

    def mixture_on(grid: Array, nodes: int = 0) -> Mixture:
        ratios, log_background = refitted_ratios(channel, rows, grid)
        quadrature = Quadrature.for_inference(channel.rate, size_of(rows), nodes)
        return Mixture.resolved(ratios, grid, quadrature, log_background, rows.counts)

    grid, most = channel.posterior.grid, channel.density.most_cells
    if len(rows) * len(grid) > most:
        grid = channel.parameter.grid(max(most // len(rows), len(channel.space)))
    mixture = mixture_on(zoomed_grid(mixture_on(grid, _ROUGH_NODES).log_posterior, grid))
    probability = mixture.signal_probabilities()[which]
    signal_yield = summary(mixture.yield_quantiles(central_levels(), strength_probabilities(channel, rows, mixture)))
    details = Details(signal_probability=probability, signal_yield=signal_yield)
    return Finding(probability > 0.5, mixture.grid, mixture.log_posterior if len(events) else None, details)


def log_joint(channel: ChannelModel, events: Array, grid: Array) -> Array:
    """Return the ln posterior of the mass and the second parameter, (grid, the model's second grid)."""
    model, n = channel.posterior, len(events)
    ratios, log_background = refitted_ratios(channel, events, grid)
    quadrature = Quadrature.for_inference(channel.rate, n, 24 if n <= 30 else 48 if n <= 2000 else 96)
    terms = np.zeros((quadrature.nodes, len(grid) * len(model.second_grid)))
    telling = np.flatnonzero(ratios.max(axis=1, initial=0) > _NEGLIGIBLE_RATIO)
    for rows in np.array_split(telling, 1 + len(telling) // _JOINT_PIECE):
        both = ratios[rows, :, None] * np.exp(model.log_conditional(events[rows], grid))
        terms += log_products(both.reshape(len(rows), terms.shape[1]), quadrature.odds)
    values = log_sum(terms.T + quadrature.log_weights(np.array([n]))).reshape(len(grid), -1)
    return np.asarray(values + log_background[:, None])
