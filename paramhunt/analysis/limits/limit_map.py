"""The upper limit on the signal yield at every point of a search space in two or three parameters.

What the data say changes from one point to the next, so the profile likelihood is found at each. What is expected of
signal and background changes slowly, so that is simulated at a few *anchors* and interpolated between them.
"""

from functools import cached_property

import numpy as np
from scipy.special import betaincinv

from paramhunt.analysis.channels.channel import Pool
from paramhunt.analysis.fields import UpperLimit
from paramhunt.analysis.hunt import Steps
from paramhunt.analysis.joint_errors import shared_values, shift
from paramhunt.analysis.limits.cls import FEWEST_BACKGROUND, expected_profile
from paramhunt.analysis.limits.scan import finite
from paramhunt.analysis.systematics import REACH
from paramhunt.physics.detector import Systematics
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.search_space import SearchSpace
from paramhunt.stats.asymptotic_cls import Profile
from paramhunt.stats.cls_limit import BANDS
from paramhunt.stats.maximum_gap import counting_limit

_ANCHORS = {2: 5, 3: 3}  # along each parameter, by their number
_SIGNAL_EVENTS = 128  # at each anchor. All its signals share their random numbers, so their ratios are precise.
_WINDOW = 0.98  # an event may be signal wherever the region that holds so much of its posterior reaches


def _credibility(ratios: Array, volumes: Array) -> Array:
    """Return, for each event and point, the share of the event's posterior that is denser than it is there."""
    order, shares = np.argsort(-ratios, axis=1), np.empty(ratios.shape)
    masses = np.take_along_axis(ratios * volumes, order, axis=1)
    np.put_along_axis(shares, order, (masses.cumsum(axis=1) - masses) / (masses.sum(axis=1)[:, None] + 1e-300), axis=1)
    return shares


class LimitMap:
    """Unless the background `fits`, the observed limit is that for any background, and none is expected."""

    def __init__(self, steps: Steps, level: float, signal_error: float, seed: int, fits: bool) -> None:
        self.steps, self.level, self.signal_error, self.seed, self.fits = steps, level, signal_error, seed, fits
        self.channel, self.space = steps.channel, steps.channel.space
        self.anchors = SearchSpace.over(
            self.space.parameters, [_ANCHORS[len(self.space.shape)]] * len(self.space.shape)
        )
        self._at_anchors = self.space.nearest(self.anchors.points)  # their numbers in the search space
        self._centre = self.space.points.mean(axis=0)

    def _everywhere(self, values: Array) -> Array:
        """Interpolate positive values at the anchors, (..., anchors), in their logarithms."""
        return np.asarray(np.exp(self.anchors.interpolated(np.log(values), self.space.points)))

    def _signal(self, anchor: int, variation: Systematics = (), **shared: float) -> Pool:
        """Simulate a signal that the varied detector shows at this anchor, and veto it as the data are."""
        model, veto = self.channel.posterior, self.steps.background.veto
        point = self.space.points[self._at_anchors[anchor]] - shift(model, self._centre, variation)
        fixed = self.space.named(point) | shared
        events = model.detector.varied(variation).sample(
            _SIGNAL_EVENTS, seed=derive(self.seed, "limit signal"), **fixed
        )
        return self.channel.pool(events[~veto.rejects(events)] if veto else events)

    @cached_property
    def _profile(self) -> Profile:
        conditions = self.level, self.signal_error, self.steps.background.learnt_from
        return expected_profile(self.channel, self.steps.scan.ladder, self._at_anchors, *conditions)

    def _found(self, anchor: int, signal: Pool) -> float:
        """Return the share of a signal's events that the fit takes as signal, if it is as strong as the limit."""
        ladder = self.steps.scan.ladder
        odds = self._profile.expected[anchor, BANDS.index(0)] / ladder.background_count(ladder.alone)[0]
        ratios = signal.values[:, self._at_anchors[anchor]] / (
            signal.components.densities @ ladder.alone.shares[0] + 1e-30
        )
        return float(np.sum(odds * ratios / (1 + odds * ratios)) / _SIGNAL_EVENTS + 1e-30)

    def _in_window(self, anchor: int, signal: Pool) -> float:
        """Return a lower limit on the share of a signal's events whose region reaches the signal's point."""
        masses, at_point = signal.values * self.space.weights, signal.values[:, self._at_anchors[anchor], None]
        inside = np.sum((masses * (signal.values > at_point)).sum(axis=1) < _WINDOW * masses.sum(axis=1))
        return float(betaincinv(inside + 1e-9, _SIGNAL_EVENTS - inside + 1, 1 - self.level) + 1e-30)

    def _efficiencies(self, anchor: int) -> tuple[float, float]:
        """Return what CLs and the limit for any background must be divided by, to hold for the real signal too.

        That has the varied detector, and any value of the first parameter that is not searched.
        """
        shared, variation = shared_values(self.channel.posterior.detector), self.steps.systematics
        nominal, veto = self._signal(anchor), self.steps.background.veto
        real = [self._signal(anchor, variation, **own) for own in shared or [{}]] if shared or variation else [nominal]
        found = min(self._found(anchor, signal) for signal in real) / self._found(anchor, nominal) if self.fits else 1
        return min(found, 1) * (veto.efficiency if veto else 1), min(self._in_window(anchor, own) for own in real)

    def _wherever_it_appears(self, limits: Array) -> Array:
        """Raise each limit to the highest one that the detector's errors could shift a signal to."""
        from scipy.ndimage import maximum_filter  # slow to import

        shifts = [shift(self.channel.posterior, self._centre, (source,)) for source in self.steps.systematics]
        reach = np.ceil(REACH * np.sqrt(sum((own**2 for own in shifts), 0 * self._centre)) / self.space.steps - 0.25)
        return np.asarray(maximum_filter(limits.reshape(self.space.shape), 1 + 2 * reach.astype(int)).ravel())

    def costs(self) -> dict[str, float]:
        """Return by how much each systematic source raises the expected limit, where a signal is likeliest."""
        anchor = int(self.anchors.nearest(self.space.points[[self.steps.scan.point]])[0])
        return {
            name: self._found(anchor, self._signal(anchor)) / self._found(anchor, self._signal(anchor, ((name, size),)))
            - 1
            for name, size in self.steps.systematics
        }

    def table(self) -> UpperLimit:
        scan, rate, anchors = self.steps.scan, self.channel.rate, progress(range(len(self.anchors)), "upper limits")
        efficiency, in_window = self._everywhere(np.transpose([self._efficiencies(anchor) for anchor in anchors]))
        counts = np.sum(_credibility(scan.ratios, self.space.weights) < _WINDOW, axis=0)
        observed = safe = counting_limit(counts, self.level, self.signal_error) / in_window
        expected = np.full((len(BANDS), len(self.space)), np.inf)
        if self.fits:
            profile = self._profile.interpolated(
                lambda values: self.anchors.interpolated(values.T, self.space.points).T
            )
            observed = profile.observed(scan.ladder, scan.ratios.T, np.arange(len(self.space)), scan.fits) / efficiency
            expected = profile.expected.T / efficiency
        background = float(np.sum(1 - self.steps.selection.details["signal_probability"]))
        return {
            "level": self.level,
            "mu_b": rate.mu_b or max(background, FEWEST_BACKGROUND),
            "mu_b_is_fitted": rate.mu_b is None,
            "mass": scan.masses.tolist(),
            "observed": finite(self._wherever_it_appears(observed)),
            "expected": {f"{band:+d}": finite(own) for band, own in zip(BANDS, expected, strict=True)},
            "any_background": finite(self._wherever_it_appears(safe)),
            "signal_error": self.signal_error,
            "axes": self.space.axes_by_name,
        }
