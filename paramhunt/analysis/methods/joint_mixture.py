"""The likelihood hunt's inference in two or three parameters. `mixture.py` has the same in one."""

from functools import lru_cache

import numpy as np

from paramhunt.analysis.inference.posterior import Posterior, resolved
from paramhunt.analysis.methods.protocol import Details, Finding
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.model.scan import Scan
from paramhunt.quantities import Array
from paramhunt.search_space import SearchSpace
from paramhunt.stats.evidence import Quadrature
from paramhunt.stats.intervals import central_levels, summary
from paramhunt.stats.signal_posterior import Mixture

_NODES = 64  # in the signal's strength. They close in on it where they are too few.
_FITS = 7  # along each parameter of a small grid, between which the background's fit is interpolated


def _backgrounds(channel: ChannelModel, events: Array, space: SearchSpace) -> tuple[Array, Array]:
    """Fit the background beside a signal at each point of a space.

    Returns the events' densities in each fit, (events, points), and each fit's ln likelihood with its prior.
    """
    if channel.background.is_fixed:
        return np.ones((len(events), 1)), np.zeros(len(space))
    scan = Scan.of(channel, events)
    if (np.ptp(space.bounds, axis=1) > _FITS * channel.space.steps).any():  # so the scan's own fits lie closer together
        fitted, signals, fits = channel.space, scan.ratios.T, scan.fits
    else:
        fitted = SearchSpace(space.parameters, (_FITS,) * len(space.shape), space.bounds)
        signals = channel.density.ratios_in(events, channel.nominal, fitted).T
        fits = scan.background_fit.beside(signals)
    densities = fitted.interpolated(scan.background_fit.rows.densities @ fits.shares.T, space.points) + 1e-300
    log_priors = fitted.interpolated(scan.background_fit.log_priors(signals, fits), space.points)
    return densities, np.log(densities).sum(axis=0) + log_priors


def find_signal(channel: ChannelModel, events: Array) -> Finding:
    """Return each event's probability of being signal, with the posteriors of the signal's parameters and yield."""
    quadrature = Quadrature.for_inference(channel.rate, len(events), _NODES)

    @lru_cache(maxsize=1)
    def mixture_in(space: SearchSpace) -> Mixture:
        is_rough = space == channel.space
        ratios = channel.fit(events).ratios if is_rough else channel.density.ratios_in(events, channel.nominal, space)
        densities, log_background = _backgrounds(channel, events, space)
        known = log_background, np.ones(len(events)), space.weights
        return Mixture.resolved(ratios / densities, space.points, quadrature, *known)

    rough = Posterior(channel.space, mixture_in(channel.space).log_marginal)
    posterior = resolved(rough, lambda space: mixture_in(space).log_marginal, len(events))
    mixture = mixture_in(posterior.space)
    probability, signal_yield = mixture.signal_probabilities(), mixture.yield_quantiles(central_levels())
    details = Details(signal_probability=probability, signal_yield=summary(signal_yield), joint=posterior)
    grid, log_posterior = posterior.marginal(0)
    return Finding(probability > 0.5, grid, log_posterior if len(events) else None, details)
