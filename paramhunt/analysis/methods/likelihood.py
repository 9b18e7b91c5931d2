"""The likelihood hunt."""

import copy
from pathlib import Path
from typing import Self

import numpy as np

from paramhunt.analysis.inference.corrections import corrected
from paramhunt.analysis.inference.findings import Finding, Inference
from paramhunt.analysis.inference.mixture import find_signal
from paramhunt.analysis.model.channel_model import ChannelModel, density_of
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.analysis.shape import Shape
from paramhunt.analysis.statistics import BayesFactor, Statistic, bayes_factor
from paramhunt.models.levelled import levelled
from paramhunt.models.trained import Model, PosteriorModel
from paramhunt.moved import retired_members
from paramhunt.quantities import Array
from paramhunt.stats.signal_posterior import small_mixtures
from paramhunt.stats.toys import Rate

_LEVEL_FROM = 200  # events, where a network's small bias starts to pass for a signal


@retired_members
class LikelihoodHunt(BayesFactor):
    """It tests with a channel's Bayes factor or likelihood ratio, and infers from the mixture of all events."""

    name = "likelihood"
    has_likelihood = True

    def __init__(self, posterior: PosteriorModel) -> None:
        super().__init__(posterior)
        self.parameter, self.grid = posterior.detector.parameter, posterior.search_space.axes[0]

    @property
    def models(self) -> list[Model]:
        return [self.posterior]

    @property
    def settings(self) -> dict[str, float]:
        return {}

    def levelled(self, cache: Path | None = None) -> Self:
        """Return the same hunt with the network's bias divided out, as `models/levelled.py` does it."""
        other = copy.copy(self)
        other.posterior = levelled(self.posterior, cache)
        return other

    def for_size(self, size: float, cache: Path | None) -> Self:
        return self if size < _LEVEL_FROM else self.levelled(cache)

    def channel(self, background: Shape, rate: Rate) -> ChannelModel:
        """Return the channel whose background has just this shape."""
        return ChannelModel.of(self.posterior, background, rate)

    def statistic_of(self, channel: ChannelModel) -> Statistic:
        return bayes_factor(channel)

    def select(self, likelihood: Likelihood) -> Finding:
        return find_signal(likelihood)

    def infer(self, likelihood: Likelihood, finding: Finding, cache: Path | None) -> Inference:
        return corrected(likelihood, finding, cache)

    def examine(self, events: Array, background: Shape, rate: Rate) -> Finding:
        return self.select(Likelihood.of(self.channel(background, rate), events))

    def examine_many(self, events: Array, log_posteriors: Array, background: Shape) -> tuple[Array, Array]:
        space, posteriors = self.posterior.fine_space, np.exp(log_posteriors)
        ratios = posteriors / density_of(self.posterior).in_background(events, posteriors, background, space)[..., None]
        probability, log_posterior = small_mixtures(ratios, space.axis)
        return probability > 0.5, log_posterior
