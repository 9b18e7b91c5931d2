"""The upper limit on the signal yield at every point of a search space in two or three parameters.

What the data say changes from one point to the next, so the profile likelihood is found at each. What is expected of
signal and background changes slowly, so that is simulated at a few *anchors* and interpolated between them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from paramhunt.analysis.channel_fit import ChannelFit
from paramhunt.analysis.fields import UpperLimit
from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.inference.bias import shared_values
from paramhunt.analysis.inference.systematics import REACH, shift
from paramhunt.analysis.limits.cls import Conditions, expected_yields
from paramhunt.analysis.limits.sample import FEWEST_BACKGROUND
from paramhunt.analysis.limits.scan import finite
from paramhunt.analysis.model.density import Reference
from paramhunt.io.cache import Memory
from paramhunt.physics.detector import Systematics
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.search_space import SearchSpace
from paramhunt.stats.asymptotic_cls import Profile
from paramhunt.stats.cls_limit import BANDS
from paramhunt.stats.maximum_gap import counting_limit
from paramhunt.stats.yield_fit import ChannelYield, SharedYield

_ANCHORS = {2: 5, 3: 3}  # along each parameter, by their number
_SIGNAL_EVENTS = 128  # at each anchor. All its signals share their random numbers, so their ratios are precise.
_NEAR_ANCHOR, _THINNING = 48, 2  # of those events, and one in so many even ones, stand for the background: 2,200 in all
_WINDOW = 0.98  # an event may be signal wherever the region that holds so much of its posterior reaches
_NO_SHIFT = 0.25  # of a step of the grid. Less than that is the noise of a shift's simulation.
_signals = Memory(256)  # as many as a map takes


class MapLimits(NamedTuple):
    observed: Array
    expected: Array  # a row for each of BANDS
    any_background: Array


class _Signal(NamedTuple):
    """The events of a simulated signal that pass the veto."""

    ratios: Array  # at the signal's point
    components: Array  # their densities in the background's components
    inside: int  # how many have that point within their region
    first: tuple[Array, Array]  # some of the events, with their ratios at all points


def _credibility(ratios: Array, volumes: Array) -> Array:
    """Return, for each event and point, the share of the event's posterior that is denser than it is there."""
    order, shares = np.argsort(-ratios, axis=1), np.empty(ratios.shape)
    masses = np.take_along_axis(ratios * volumes, order, axis=1)
    np.put_along_axis(shares, order, (masses.cumsum(axis=1) - masses) / (masses.sum(axis=1)[:, None] + 1e-300), axis=1)
    return shares


class _Anchors:
    """What is expected of one channel at the anchors."""

    def __init__(self, fit: ChannelFit, anchors: SearchSpace, level: float, seed: int) -> None:
        self.fit, self.level, self.seed = fit, level, seed
        self.channel, self.space = fit.model, fit.model.space
        self._at_anchors = self.space.nearest(anchors.points)  # their numbers in the search space
        self._centre = self.space.points.mean(axis=0)

    def _signal(self, anchor: int, variation: Systematics = (), **shared: float) -> _Signal:
        """Simulate a signal that the varied detector shows at this anchor, and veto it as the data are."""
        channel, point, veto = self.channel, self._at_anchors[anchor], self.fit.background.veto
        fixed = self.space.named(self.space.points[point] - shift(channel.posterior, self._centre, variation)) | shared

        def simulate() -> _Signal:
            real = channel.posterior.detector.varied(variation)
            events = real.sample(_SIGNAL_EVENTS, seed=derive(self.seed, "limit signal"), **fixed)
            events = events[~veto.rejects(events)] if veto else events
            pool = channel.pool(events)
            masses, ratios = pool.values * np.float32(self.space.weights), pool.values[:, point]
            inside = (masses * (pool.values > ratios[:, None])).sum(axis=1) < _WINDOW * masses.sum(axis=1)
            first = events[:_NEAR_ANCHOR], pool.values[:_NEAR_ANCHOR].copy()
            return _Signal(ratios.copy(), pool.components.densities, int(inside.sum()), first)

        # The components are the same for any number of events, so hunts of many data sets share these signals.
        model = channel.posterior, channel.posterior.digest, channel.nominal, channel.background.factor.is_free
        return _signals.get((model, veto and veto.cut, variation, self.seed, point, *fixed.items()), simulate)

    def _reference(self, anchors: Array) -> Reference:
        """Return weighted events that stand for the background, of which many lie near each of these anchors.

        Events that lie evenly would leave a corner of the space with one or none, and its limit to chance.
        """
        even, near = self.channel.reference(), [self._signal(anchor).first for anchor in anchors.tolist()]
        parts = [(even.events[::_THINNING], even.ratios[::_THINNING]), *near]
        events, ratios = (np.concatenate(each) for each in zip(*parts, strict=True))
        drawn = len(parts[0][0]) * (ratios @ self.space.weights) / self.space.weights.sum()
        drawn += ratios[:, self._at_anchors[anchors]] @ [len(drawn_near) for drawn_near, _ in near]
        return Reference(events, ratios, 1 / (drawn + 1e-30), is_simulated=True)

    def expected_yields(self, anchors: Array) -> ChannelYield:
        scan, points = self.fit.scan, self.space.points[self._at_anchors[anchors]]
        return expected_yields(self.channel, scan.background_fit, self._reference(anchors), points, scan.variance)

    def _found(self, signal: _Signal, signal_yield: float) -> float:
        """Return the share of a signal's events that the fit takes as signal, if it has so many."""
        fit = self.fit.scan.background_fit
        backgrounds = fit.background_count(fit.alone)[0] * signal.components @ fit.alone.shares[0] + 1e-30
        return float(np.sum(1 / (1 + backgrounds / (signal_yield * signal.ratios + 1e-30))) / _SIGNAL_EVENTS + 1e-30)

    def efficiencies(self, anchor: int, signal_yield: float) -> tuple[float, float]:
        """Return what CLs and the limit for any background must be divided by, to hold for the real signal too.

        That has the varied detector, and any value of the first parameter that is not searched.
        """
        shared, veto = shared_values(self.channel.posterior.detector, (0, 1)), self.fit.background.veto
        real = [self._signal(anchor, self.fit.systematics, **value) for value in shared or [{}]]
        found = min(self._found(signal, signal_yield) for signal in real) / self.found(anchor, signal_yield, None)
        # The share of the events in the window is taken at its lower limit, since they are few.
        inside = min(signal.inside for signal in real)
        in_window = betaincinv(inside + 1e-9, _SIGNAL_EVENTS - inside + 1, 1 - self.level) + 1e-30
        return min(found, 1) * (veto.efficiency if veto else 1), float(in_window)

    def found(self, anchor: int, signal_yield: float, source: str | None) -> float:
        """Return that share for the detector in which just one systematic source is varied, or none."""
        variation = tuple(declared for declared in self.fit.systematics if declared[0] == source)
        return self._found(self._signal(anchor, variation), signal_yield)

    def candidates(self, points: Array) -> Array:
        """Return how many of the events may belong to a signal at each of these points, (points, parameters)."""
        levels = _credibility(self.fit.scan.ratios, self.space.weights)[:, self.space.nearest(points)]
        return np.asarray(np.sum(levels < _WINDOW, axis=0))

    @property
    def reach(self) -> Array:
        """How far along each parameter the detector's errors could shift a signal."""
        shifts = [shift(self.channel.posterior, self._centre, (source,)) for source in self.fit.systematics]
        return np.asarray(REACH * np.linalg.norm([0 * self._centre, *shifts], axis=0))


class LimitMap:
    """Unless the backgrounds `fits`, the observed limit is that for any background, and none is expected."""

    def __init__(self, hunt: Hunt, conditions: Conditions, seed: int, fits: bool) -> None:
        self.hunt, self.conditions, self.fits, self.space = hunt, conditions, fits, hunt.signal.space
        count = len(self.space.shape)
        self.anchors = SearchSpace.over(self.space.parameters, [_ANCHORS[count]] * count)
        self._each = [_Anchors(fit, self.anchors, conditions.level, seed) for fit in hunt.fits]
        self._shares = hunt.likelihood.at(self.anchors.points).shares

    def _profile(self, anchors: Array) -> Profile:
        asimov = [channel.expected_yields(anchors) for channel in self._each]
        return Profile(SharedYield.of_background(asimov, self._shares[:, anchors]), *self.conditions)

    def _efficiencies(self, anchor: int, signal_yield: float) -> Array:
        pairs = zip(self._each, self._shares[:, anchor], strict=True)
        each = [share * np.array(channel.efficiencies(anchor, share * signal_yield)) for channel, share in pairs]
        return np.asarray(np.sum(each, axis=0))

    def at(self, points: Array) -> MapLimits:
        """Return the limits at these points, (points, parameters), for a signal that appears just there."""
        between = self.anchors.interpolated(np.eye(len(self.anchors)), points).T
        anchors = np.flatnonzero(between.any(axis=0))
        between, profile = between[:, anchors], self._profile(anchors)
        medians = zip(anchors.tolist(), profile.expected[:, BANDS.index(0)].tolist(), strict=True)
        efficiencies = [self._efficiencies(*median) for median in progress(list(medians), "upper limits")]
        efficiency, in_window = np.exp(between @ np.log(efficiencies)).T
        safe = counting_limit(sum(channel.candidates(points) for channel in self._each), *self.conditions) / in_window
        if not self.fits:
            return MapLimits(safe, np.full((len(BANDS), len(points)), np.inf), safe)
        profile, likelihood = profile.interpolated(between), self.hunt.likelihood
        data = (likelihood if points is likelihood.points else likelihood.at(points)).yields
        return MapLimits(profile.observed(data, data.all) / efficiency, profile.expected.T / efficiency, safe)

    def _wherever_it_appears(self, limits: MapLimits) -> MapLimits:
        """Raise each observed limit to the highest one that the detectors' errors could shift a signal to."""
        from scipy.ndimage import maximum_filter  # slow to import

        reach = np.ceil(np.max([channel.reach for channel in self._each], axis=0) / self.space.steps - _NO_SHIFT)
        if not reach.any():
            return limits
        signal, sizes = self.hunt.signal, 1 + 2 * reach.astype(int)
        everywhere, nearest = self.at(self.space.points) if signal.named else limits, self.space.nearest(signal.points)
        observed, safe = (
            np.maximum(there, maximum_filter(whole.reshape(self.space.shape), sizes).ravel()[nearest])
            for there, whole in zip(limits[::2], everywhere[::2], strict=True)
        )
        return MapLimits(observed, limits.expected, safe)

    def cost(self, source: str) -> float:
        """Return by how much a systematic source raises the expected limit at the best point, in proportion."""
        (anchor,) = near = self.anchors.nearest(self.hunt.likelihood.best_point)
        limit, shares = float(self._profile(near).expected[0, BANDS.index(0)]), self._shares[:, anchor]
        pairs = list(zip(self._each, shares, strict=True))
        usual, varied = (
            sum(share * channel.found(anchor, share * limit, tried) for channel, share in pairs)
            for tried in (None, source)
        )
        return float(usual / varied - 1)

    def table(self, fitted_counts: Sequence[float]) -> UpperLimit:
        """Return the limits at the signal's points. A fitted background count stands for a rate that is not given."""
        observed, expected, safe = self._wherever_it_appears(self.at(self.hunt.signal.points))
        rates = [fit.background.rate.mu_b for fit in self.hunt.fits]
        return {
            "level": self.conditions.level,
            "mu_b": sum(
                mu_b or max(count, FEWEST_BACKGROUND) for mu_b, count in zip(rates, fitted_counts, strict=True)
            ),
            "mu_b_is_fitted": None in rates,
            "mass": self.hunt.likelihood.masses.tolist(),
            "observed": finite(observed),
            "expected": {f"{band:+d}": finite(limits) for band, limits in zip(BANDS, expected, strict=True)},
            "any_background": finite(safe),
            "signal_error": self.conditions.signal_error,
            "axes": self.hunt.signal.axes_by_name,
        }
