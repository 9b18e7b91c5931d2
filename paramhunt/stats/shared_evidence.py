"""The Bayes factor of several data sets that share a signal, for toys as for the data.

An event of data set c, which has the share s_c of the signal and f_c of the background, has the ratio s_c r / f_c. With
those ratios the events of all data sets form one sample, as `evidence` takes it. Each keeps its own background's fit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from paramhunt.quantities import Array
from paramhunt.stats.evidence import Quadrature, Ratios, log_sum, rescaled_evidence
from paramhunt.stats.smooth_fit import Components, Prior, SmoothFit, count_prior, fit_smooth
from paramhunt.stats.toys import Rate, Toys, joined_toys


class DataSet(NamedTuple):
    """A pool of one data set's events, with what is known of its background."""

    ratios: Ratios  # s r / f
    components: Components
    priors: Sequence[Prior]
    rate: Rate


class _Background(NamedTuple):
    """A data set's background in each toy, averaged over its priors."""

    densities: Array  # (toys, largest size)
    log_evidence: Array  # which holds the events' densities in it, but not what a signal adds


def _averaged(data: DataSet, toys: Toys, fits: Sequence[SmoothFit], signal: Array | float = 0.0) -> _Background:
    evidence, (alpha, beta) = np.column_stack([fit.log_evidence for fit in fits]), count_prior(data.rate)
    chances = softmax(evidence, axis=1)
    densities = np.einsum("tk,kti->ti", chances, [fit.densities for fit in fits])
    odds = np.einsum("tk,kt->t", chances, [fit.odds for fit in fits])
    gains = np.log1p(odds[:, None] * signal / densities).sum(axis=1, where=toys.is_member)
    return _Background(densities, log_sum(evidence) - gains + (alpha + toys.sizes) * np.log1p(odds / (beta + 1)))


def log_bayes_factors(data_sets: Sequence[DataSet], toys: Sequence[Toys], quadrature: Quadrature) -> Array:
    """Return the ln Bayes factor of each toy, whose part in each data set `toys` gives.

    As for one data set, the backgrounds are fitted without a signal, and again beside one at the likeliest point.
    """
    pooled, starts = Ratios.joined([data.ratios for data in data_sets]), [len(data.ratios) for data in data_sets]
    together, order = joined_toys(toys, starts)

    def evidence(backgrounds: Sequence[_Background]) -> tuple[Array, Array]:
        densities = np.take_along_axis(np.hstack([background.densities for background in backgrounds]), order, axis=1)
        gain, points = rescaled_evidence(pooled, together, quadrature, np.ascontiguousarray(densities))
        return gain + np.sum([background.log_evidence for background in backgrounds], axis=0), points

    pairs = list(zip(data_sets, toys, strict=True))
    fits = [
        [fit_smooth(data.components, prior, toy_part, data.rate) for prior in data.priors] for data, toy_part in pairs
    ]
    alone = [_averaged(*pair, prior_fits) for pair, prior_fits in zip(pairs, fits, strict=True)]
    with_signal, points = evidence(alone)
    beside = []
    for (data, toy_part), first in zip(pairs, fits, strict=True):
        signal = data.ratios.values[toy_part.members, points[:, None]]
        starts_of_priors = zip(data.priors, first, strict=True)
        refits = [
            fit_smooth(data.components, prior, toy_part, data.rate, signal, fit) for prior, fit in starts_of_priors
        ]
        beside.append(_averaged(data, toy_part, refits, signal))
    without = np.sum([background.log_evidence for background in alone], axis=0)
    return np.asarray(np.maximum(with_signal, evidence(beside)[0]) - without).round(6)
