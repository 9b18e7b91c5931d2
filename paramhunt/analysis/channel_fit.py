"""One channel's part in a hunt: the events that enter, their statistical model, its scan, and the check of its fit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from paramhunt.analysis.backgrounds.prediction import Disagreement
from paramhunt.analysis.diagnostics.check import UNLIKELY, Check
from paramhunt.analysis.diagnostics.found_peaks import find_peaks
from paramhunt.analysis.diagnostics.problems import Problem, coarse_values, uncovered
from paramhunt.analysis.histograms import is_binned
from paramhunt.analysis.methods.choice import max_events
from paramhunt.analysis.model.channel_model import ChannelModel, density_of
from paramhunt.analysis.model.scan import Scan
from paramhunt.analysis.setup import Setup
from paramhunt.io.counted import counted, counts_of, joined, size_of
from paramhunt.physics.detector import array_digest
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.toys import Rate

_SIGNAL_EVENTS = 256  # which give the share of a signal above any score to 3%


class ChannelFit:
    """The `events` are those of the given ones that enter, and `numbers` their places among those, from 1.

    It has several `names` if it takes the events of several channels as one sample.
    """

    def __init__(self, setup: Setup, events: Array, names: tuple[str, ...] = ("events",)) -> None:
        self.setup, self.names, self._given, taken = setup, names, events, setup.takes(events)
        self.method, self.background, self.budget, self.systematics = setup
        self.events, self.numbers = events[taken], np.flatnonzero(taken) + 1
        self.n = size_of(self.events)

    def with_peaks(self, masses: tuple[float, ...], events: Array | None = None) -> "ChannelFit":
        """Return the fit with further peaks in the background, of these events or of others."""
        if not masses and events is None:
            return self
        return ChannelFit(self.setup.with_peaks(masses), self._given if events is None else events, self.names)

    @property
    def background_size(self) -> float:
        """The number of events in the channel's background toys, on average."""
        return self.background.rate.mu_b or self.n

    @cached_property
    def model(self) -> ChannelModel:
        """The statistical model of the events."""
        return self.background.channel(self.method, self.events, self.budget.cache)

    @cached_property
    def scan(self) -> Scan:
        """The scan of the likelihood ratio over the search space, whatever the method."""
        control = self.background.learnt_from  # which fluctuates as the data do, and so limits the significance
        return Scan.of(self.model, self.events, 1 + self.n / control if control else 1.0)

    @cached_property
    def model_of_toys(self) -> ChannelModel:
        """The model from which one scan's background toys come.

        A count cannot fit a background to each toy, and grows with how closely that packs its events. So its toys
        have the shape that fits the data without a signal, in which any excess is a hump as narrow as is allowed.
        """
        if self.method.has_likelihood or self.model.background.is_fixed:
            return self.model
        shape = self.model.shape(self.scan.background_fit.alone.shares[0])
        return ChannelModel.of(self.model.posterior, shape, self.model.rate)

    @cached_property
    def check(self) -> Check:
        control = self.background.control
        return Check(self.scan, self.events, control.events if control else None)

    def _uncovered(self) -> Problem | None:
        if self.background.control is None or not len(self.events):
            return None
        smooth = self.background.smooth_channel(self.model.posterior, self.n, self.budget.cache)
        scan, control = find_peaks(smooth, self.events).rest, self.background.control.events
        return next(filter(None, (uncovered(scan, control, along) for along in range(len(smooth.space.shape)))), None)

    @cached_property
    def disagreement(self) -> Disagreement | None:
        """Where the events differ most from the control sample in a preselection's score, beside their best signal."""
        prediction, detector = (
            self.background.control and self.background.control.prediction,
            self.model.posterior.detector,
        )
        if not (prediction and prediction.preselection):
            return None
        values = detector.draw(_SIGNAL_EVENTS, seed := derive("scores"), **{detector.parameter.name: self.scan.mass})
        events = self._given[detector.in_range(self._given)]
        return prediction.disagreement(events, detector.simulate(values, seed), self.scan.signal_yield)

    def _wrong_scores(self) -> Problem | None:
        """A disagreement spoils a test that takes a rate or the scores from the control sample."""
        found = self.disagreement if self.background.rate.mu_b or self.background.trusted_scores else None
        return Problem("score", self.scan.mass, tuple(found[1:])) if found and found.p_value < UNLIKELY else None

    def wrong_input(self) -> Problem | None:
        """Report values, a control sample, a shape or a rate that the events contradict."""
        problem = coarse_values(self.method.posterior.detector, self.events) or self._wrong_scores()
        return problem or self._uncovered() or self.check.wrong_shape() or self.check.wrong_rate()


def _as_one_sample(fits: Sequence[ChannelFit]) -> ChannelFit:
    """Join the events. Each control sample is scaled to the events of its channel, as the thinnest of them is."""
    background = replace(fits[0].background, rate=Rate.total([fit.background.rate for fit in fits]))
    if background.control:
        controls = [(fit.background.control.events, fit.n) for fit in fits if fit.background.control]
        thinnest = min(size_of(events) / n for events, n in controls)
        scaled = joined(*(counted(rows, counts_of(rows) * thinnest * n / size_of(rows)) for rows, n in controls))
        control = replace(background.control, events=scaled, size=size_of(scaled), prediction=None)
        background = replace(background, control=control)
    names = tuple(name for fit in fits for name in fit.names)
    return ChannelFit(fits[0].setup._replace(background=background), joined(*(fit.events for fit in fits)), names)


def largest_samples(fits: Sequence[ChannelFit]) -> list[ChannelFit]:
    """Take channels with the same detector and the same kind of background as one sample, and the others as they are.

    The checks of such a sample are those that it would get if it had never been split.
    """
    alike: dict[object, list[ChannelFit]] = {}
    for fit in fits:
        model, background = fit.method.posterior, fit.background
        of_detector = model.digest, model.detector.fingerprint, array_digest(density_of(model).bins)
        of_background = background.shape, background.factor, background.peaks, background.control is None
        alike.setdefault((of_detector, of_background) if fit.n else fit, []).append(fit)
    samples = []
    for group in alike.values():
        single_events = sum(fit.n for fit in group if not is_binned(fit.events))
        can_join = len(group) > 1 and single_events <= max_events("likelihood", group[0].method.posterior.detector)
        samples += [_as_one_sample(group)] if can_join else group
    return samples
