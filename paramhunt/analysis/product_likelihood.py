"""The likelihood of a signal: the product of the likelihoods of its channels, each of which has its share of it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from paramhunt.analysis.fields import YieldAgreement
from paramhunt.analysis.model.background_model import Peak
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.model.scan import Scan, global_significance, top_of_hill
from paramhunt.analysis.signal import Signal, normalised
from paramhunt.quantities import Array
from paramhunt.stats.averaged_fit import Scores
from paramhunt.stats.toys import Rate
from paramhunt.stats.yield_fit import ChannelYield, SharedYield

_AT_ONCE = 24  # points that are fitted first, in the search for the highest ratio. Each round takes five times as many.
_DISAGREEMENT = 0.01  # a p-value. One true signal in a hundred then gets a needless warning, at most.


class Likelihood:
    """Each channel's scan holds its fits. The `points` are the signal's, unless others are given.

    `signals` may give each channel's ratios at those points, (rows, points), in the place of its scan's.
    """

    def __init__(
        self, scans: Sequence[Scan], signal: Signal, points: Array | None = None, signals: Sequence[Array] = ()
    ) -> None:
        self.scans, self.signal, self.points = scans, signal, signal.points if points is None else points
        self.masses, self._signals = signal.masses_at(self.points), signals
        # The scan of one channel over its own grid has quicker ways to its highest ratio, and to its toys.
        self.is_one_scan = len(scans) == 1 and np.array_equal(self.points, scans[0].channel.space.points)

    @classmethod
    def of(cls, channel: ChannelModel, events: Array) -> "Likelihood":
        """Return the likelihood of one channel over its whole search space."""
        return cls([Scan.of(channel, events)], Signal(channel.space))

    def at(self, points: Array, signals: Sequence[Array] = ()) -> "Likelihood":
        return Likelihood(self.scans, self.signal, points, signals)

    def only(self, which: Array) -> "Likelihood":
        """Return the likelihood at those of its points that have these numbers."""
        return self if len(which) == len(self.points) else self.at(self.points[which])

    @property
    def best_point(self) -> Array:
        """The point with the highest ratio, (1, parameters)."""
        return np.asarray(self.points[[self.point]])

    @cached_property
    def everywhere(self) -> "Likelihood":
        """The likelihood over the whole search space, even if a point is named."""
        return Likelihood(self.scans, replace(self.signal, named=())) if self.signal.named else self

    @property
    def rate(self) -> Rate:
        """The rate of all backgrounds together."""
        return Rate.total([scan.channel.rate for scan in self.scans])

    @cached_property
    def efficiencies(self) -> Array:
        """The part of a signal's events that lies in each channel and where that has data, (channels, points)."""
        seen = [scan.channel.density.efficiencies(self.points[:, 0]) for scan in self.scans]
        return np.asarray(self.signal.shares_at(self.masses) * seen)

    @property
    def shares(self) -> Array:
        """Each channel's part of the signal events that are seen, (channels, points)."""
        return normalised(self.efficiencies)

    @cached_property
    def yields(self) -> SharedYield:
        given = zip(self.scans, self._signals, strict=False)
        parts = [ChannelYield(scan.background_fit, signals.T, scan.variance) for scan, signals in given]
        parts = parts or [scan.yields_at(self.points) for scan in self.scans]
        return SharedYield(parts, self.shares, always_seek=len(self.points) == 1)

    @cached_property
    def _highest(self) -> tuple[int, float]:
        """A point whose channels could not add up to the highest ratio so far is not fitted."""
        if self.is_one_scan:
            return self.scans[0].point, self.scans[0].log_ratio / self.scans[0].variance
        ceilings, found = self.yields.ceilings, np.full(len(self.points), -1.0)
        while len(hopeful := np.flatnonzero((found < 0) & (ceilings > found.max()))):
            best = hopeful[np.argsort(-ceilings[hopeful], kind="stable")[: _AT_ONCE + 4 * np.sum(found >= 0)]]
            found[best] = self.yields.log_ratios(best).clip(0)
        return int(found.argmax()), float(found.max())

    @property
    def point(self) -> int:
        """The number of the point with the highest ratio."""
        return self._highest[0]

    @property
    def log_ratio(self) -> float:
        """The highest ln likelihood ratio."""
        return self._highest[1]

    @cached_property
    def mass(self) -> float:
        """The mass of the strongest signal, which in a scan of one parameter may lie between two points."""
        if self.signal.space.is_joint or len(self.points) < 3:
            return float(self.masses[self.point])
        place = top_of_hill(self.points[:, 0], self.point, lambda near: self.only(near).log_ratios)
        return float(self.signal.masses_at(np.array([[place]])).item())

    @property
    def peak(self) -> Peak:
        """The strongest signal's place, with its width in the most precise channel."""
        return min((scan.channel.peak_at(self.mass) for scan in self.scans), key=lambda peak: peak.width)

    @property
    def signal_yield(self) -> float:
        """The fitted number of events in the strongest signal, in all channels together."""
        return self.scans[0].signal_yield if self.is_one_scan else self.yields.fitted(np.array([self.point])).item()

    @property
    def whole_yield(self) -> float:
        """The same with the signal's events that fall into gaps or beyond the range."""
        return self.signal_yield / (float(self.efficiencies[:, self.point].sum()) or 1)

    @property
    def log_ratios(self) -> Array:
        """The ln likelihood ratio at each point."""
        return self.yields.log_ratios(self.yields.all).clip(0)

    @property
    def local_significances(self) -> Array:
        """The local significance at each point: a row for all channels together, and then one for each alone."""
        return np.asarray(np.sqrt(2 * np.array([self.log_ratios, *(part.log_ratios for part in self.yields.parts)])))

    @property
    def significance(self) -> float:
        """The global significance of the strongest signal, by the formula."""
        return global_significance(self.log_ratio, self.path_length)

    @property
    def sensitivities(self) -> Array:
        """Roughly each channel's part in the expected Z² of a signal, (channels, points)."""
        if len(self.scans) == 1:  # which needs no fit
            return np.ones((1, len(self.points)))
        return normalised(self.shares**2 * self.yields.weights)

    @cached_property
    def _scores(self) -> Scores:
        """The scatter of the signal's score, which is the sum of the channels' scores times their shares."""
        variances, covariances = np.zeros(len(self.points)), np.zeros(len(self.points) - 1)
        for scan, shares in zip(self.scans, self.shares, strict=True):
            scores = scan.scores_at(self.points)
            variances += shares**2 * scores.variances / scan.variance
            covariances += shares[1:] * shares[:-1] * scores.covariances / scan.variance
        return Scores(variances, covariances)

    @property
    def path_length(self) -> float:
        return self._scores.path_length

    @property
    def highest_score(self) -> float:
        """The highest local significance by the score, which needs no fit of a signal. It holds for a weak one."""
        slopes = [scan.slopes_at(self.points) / scan.variance for scan in self.scans]
        return float(np.max(np.sum(self.shares * slopes, axis=0) / np.sqrt(self._scores.variances.clip(1e-300))))

    @property
    def agreement(self) -> YieldAgreement:
        """The test of one yield for all channels against a free one in each, at the strongest signal.

        No yield may be negative, so for a weak signal the χ² distribution gives too high a p-value.
        """
        statistic, freedom = float(self.yields.disagreement(np.array([self.point])).item()), len(self.scans) - 1
        p_value = float(chdtrc(freedom, statistic)) if freedom else 1.0
        agrees = p_value > _DISAGREEMENT
        return YieldAgreement(p_value=p_value, statistic=statistic, degrees_of_freedom=freedom, agrees=agrees)
