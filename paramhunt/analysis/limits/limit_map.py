"""The upper limit on the signal yield at every point of a search space in two or three parameters.

What the data say changes from one point to the next, so the profile likelihood is found at each. What is expected of
signal and background changes slowly, so that is simulated at a few *anchors* and interpolated between them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from paramhunt.analysis.combined.steps import CombinedSteps
from paramhunt.analysis.fields import UpperLimit
from paramhunt.analysis.hunt import Steps
from paramhunt.analysis.inference.bias import shared_values, shift
from paramhunt.analysis.inference.systematics import REACH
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

    def __init__(self, steps: Steps, anchors: SearchSpace, level: float, seed: int) -> None:
        self.steps, self.level, self.seed = steps, level, seed
        self.channel, self.space = steps.channel, steps.channel.space
        self._at_anchors = self.space.nearest(anchors.points)  # their numbers in the search space
        self._centre = self.space.points.mean(axis=0)

    def _signal(self, anchor: int, variation: Systematics = (), **shared: float) -> _Signal:
        """Simulate a signal that the varied detector shows at this anchor, and veto it as the data are."""
        channel, point, veto = self.channel, self._at_anchors[anchor], self.steps.background.veto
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
        events, ratios = (np.concatenate(own) for own in zip(*parts, strict=True))
        drawn = len(parts[0][0]) * (ratios @ self.space.weights) / self.space.weights.sum()
        drawn += ratios[:, self._at_anchors[anchors]] @ [len(own) for own, _ in near]
        return Reference(events, ratios, 1 / (drawn + 1e-30), is_simulated=True)

    def expected_yields(self, anchors: Array) -> ChannelYield:
        scan, points = self.steps.scan, self.space.points[self._at_anchors[anchors]]
        return expected_yields(self.channel, scan.background_fit, self._reference(anchors), points, scan.variance)

    def _found(self, signal: _Signal, signal_yield: float) -> float:
        """Return the share of a signal's events that the fit takes as signal, if it has so many."""
        background_fit = self.steps.scan.background_fit
        backgrounds = (
            background_fit.background_count(background_fit.alone)[0]
            * signal.components
            @ background_fit.alone.shares[0]
            + 1e-30
        )
        return float(np.sum(1 / (1 + backgrounds / (signal_yield * signal.ratios + 1e-30))) / _SIGNAL_EVENTS + 1e-30)

    def efficiencies(self, anchor: int, signal_yield: float) -> tuple[float, float]:
        """Return what CLs and the limit for any background must be divided by, to hold for the real signal too.

        That has the varied detector, and any value of the first parameter that is not searched.
        """
        shared, veto = shared_values(self.channel.posterior.detector, (0, 1)), self.steps.background.veto
        real = [self._signal(anchor, self.steps.systematics, **own) for own in shared or [{}]]
        found = min(self._found(own, signal_yield) for own in real) / self._found(self._signal(anchor), signal_yield)
        inside = min(own.inside for own in real)  # whose share is taken at its lower limit, since the events are few
        in_window = betaincinv(inside + 1e-9, _SIGNAL_EVENTS - inside + 1, 1 - self.level) + 1e-30
        return min(found, 1) * (veto.efficiency if veto else 1), float(in_window)

    def cost(self, anchor: int, signal_yield: float, source: Systematics) -> float:
        """Return by how much a systematic source raises the expected limit, in proportion."""
        usual, varied = (self._found(self._signal(anchor, own), signal_yield) for own in ((), source))
        return usual / varied - 1

    def candidates(self, points: Array) -> Array:
        """Return how many of the events may belong to a signal at each of these points, (points, parameters)."""
        levels = _credibility(self.steps.scan.ratios, self.space.weights)[:, self.space.nearest(points)]
        return np.asarray(np.sum(levels < _WINDOW, axis=0))

    @property
    def reach(self) -> Array:
        """How far along each parameter the detector's errors could shift a signal."""
        shifts = [shift(self.channel.posterior, self._centre, (source,)) for source in self.steps.systematics]
        return np.asarray(REACH * np.linalg.norm([0 * self._centre, *shifts], axis=0))


class LimitMap:
    """Unless the backgrounds `fits`, the observed limit is that for any background, and none is expected."""

    def __init__(self, together: CombinedSteps, conditions: Conditions, seed: int, fits: bool) -> None:
        self.together, self.conditions, self.fits, self.space = together, conditions, fits, together.signal.space
        self.anchors = SearchSpace.over(
            self.space.parameters, [_ANCHORS[len(self.space.shape)]] * len(self.space.shape)
        )
        self._each = [_Anchors(steps, self.anchors, conditions.level, seed) for steps in together.each]
        self._shares = together.scan.at(self.anchors.points).shares

    def _profile(self, anchors: Array) -> Profile:
        asimov = [own.expected_yields(anchors) for own in self._each]
        return Profile(SharedYield(asimov, self._shares[:, anchors]), *self.conditions)

    def _efficiencies(self, anchor: int, signal_yield: float) -> Array:
        shares = self._shares[:, anchor]
        each = [own.efficiencies(anchor, share * signal_yield) for own, share in zip(self._each, shares, strict=True)]
        return np.asarray(shares @ each)

    def at(self, points: Array) -> MapLimits:
        """Return the limits at these points of the search space, for a signal that appears just there."""
        places = self.space.points[points]
        between = self.anchors.interpolated(np.eye(len(self.anchors)), places).T
        anchors = np.flatnonzero(between.any(axis=0))
        between, profile = between[:, anchors], self._profile(anchors)
        medians = zip(anchors.tolist(), profile.expected[:, BANDS.index(0)].tolist(), strict=True)
        efficiencies = [self._efficiencies(*own) for own in progress(list(medians), "upper limits")]
        efficiency, in_window = np.exp(between @ np.log(efficiencies)).T
        safe = counting_limit(sum(own.candidates(places) for own in self._each), *self.conditions) / in_window
        if not self.fits:
            return MapLimits(safe, np.full((len(BANDS), len(points)), np.inf), safe)
        profile, scan = profile.interpolated(between), self.together.scan
        data = scan.yields if len(points) == len(self.space) else scan.at(places).yields
        return MapLimits(profile.observed(data, data.all) / efficiency, profile.expected.T / efficiency, safe)

    def _wherever_it_appears(self, limits: Array) -> Array:
        """Raise each limit to the highest one that the detectors' errors could shift a signal to."""
        from scipy.ndimage import maximum_filter  # slow to import

        reach = np.ceil(np.max([own.reach for own in self._each], axis=0) / self.space.steps - _NO_SHIFT)
        return np.asarray(maximum_filter(limits.reshape(self.space.shape), 1 + 2 * reach.astype(int)).ravel())

    def costs(self) -> dict[str, float]:
        """Return by how much each systematic source of a single channel raises the expected limit at the best point."""
        (only,), (steps,) = self._each, self.together.each
        (anchor,) = near = self.anchors.nearest(self.space.points[[steps.scan.point]])
        limit = float(self._profile(near).expected[0, BANDS.index(0)])
        return {source[0]: only.cost(anchor, limit, (source,)) for source in steps.systematics}

    def table(self, fitted_counts: Sequence[float]) -> UpperLimit:
        """Return the whole map. It records each channel's fitted background count, where no rate was given."""
        observed, expected, safe = self.at(np.arange(len(self.space)))
        rates = [steps.background.rate.mu_b for steps in self.together.each]
        return {
            "level": self.conditions.level,
            "mu_b": sum(
                mu_b or max(count, FEWEST_BACKGROUND) for mu_b, count in zip(rates, fitted_counts, strict=True)
            ),
            "mu_b_is_fitted": None in rates,
            "mass": self.space.values[:, 0].tolist(),
            "observed": finite(self._wherever_it_appears(observed)),
            "expected": {f"{band:+d}": finite(own) for band, own in zip(BANDS, expected, strict=True)},
            "any_background": finite(self._wherever_it_appears(safe)),
            "signal_error": self.conditions.signal_error,
            "axes": self.space.axes_by_name,
        }
