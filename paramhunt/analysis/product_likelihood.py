"""The scan of the likelihood ratio for a signal that several channels share."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from paramhunt.analysis.fields import Local, YieldAgreement
from paramhunt.analysis.model.scan import Scan
from paramhunt.analysis.signal import Signal, normalised
from paramhunt.quantities import Array
from paramhunt.stats.averaged_fit import Scores
from paramhunt.stats.yield_fit import SharedYield

_AT_ONCE = 24  # points that are fitted together, in the search for the highest ratio
_DISAGREEMENT = 0.01  # a p-value. One true signal in a hundred then gets a needless warning, at most.


class Likelihood:
    """Each channel has its own scan, which holds its fits. The `points` are the signal's, unless others are given."""

    def __init__(self, scans: Sequence[Scan], signal: Signal, points: Array | None = None) -> None:
        self.scans, self.signal, self.points = scans, signal, signal.points if points is None else points
        self.masses = signal.masses_at(self.points)

    def at(self, points: Array) -> "Likelihood":
        return Likelihood(self.scans, self.signal, points)

    @cached_property
    def efficiencies(self) -> Array:
        """The part of a signal's events that lies in each channel and outside its gaps, (channels, points)."""
        seen = [scan.channel.density.efficiencies(self.points[:, 0]) for scan in self.scans]
        return np.asarray(self.signal.shares_at(self.masses) * seen)

    @property
    def shares(self) -> Array:
        """Each channel's part of the signal events that are seen, (channels, points)."""
        return normalised(self.efficiencies)

    @cached_property
    def yields(self) -> SharedYield:
        parts = [scan.yields_at(self.points) for scan in self.scans]
        return SharedYield(parts, self.shares, always_seek=len(self.points) == 1)

    @cached_property
    def point(self) -> int:
        """The number of the point with the highest ratio. One whose channels could not add up to that is not fitted."""
        ceilings, found = self.yields.ceilings, np.full(len(self.points), -1.0)
        while len(hopeful := np.flatnonzero((found < 0) & (ceilings > found.max()))):
            best = hopeful[np.argsort(-ceilings[hopeful], kind="stable")[:_AT_ONCE]]
            found[best] = self.yields.log_ratios(best).clip(0)
        return int(found.argmax())

    @property
    def log_ratio(self) -> float:
        """The highest ln likelihood ratio."""
        return max(0.0, self.yields.log_ratios(np.array([self.point])).item())

    @property
    def signal_yield(self) -> float:
        """The fitted number of events in the strongest signal, in all channels together."""
        return float(self.yields.fitted(np.array([self.point])).item())

    @property
    def sensitivities(self) -> Array:
        """Roughly each channel's part in the expected Z² of the strongest signal. They add up to 1."""
        return normalised(self.shares**2 * self.yields.weights)[:, self.point]

    @cached_property
    def path_length(self) -> float:
        """The length of the path of the signal's score, which is the sum of the channels' scores times their shares."""
        variances, covariances = np.zeros(len(self.points)), np.zeros(len(self.points) - 1)
        for scan, shares in zip(self.scans, self.shares, strict=True):
            own = scan.scores_at(self.points)
            variances += shares**2 * own.variances / scan.variance
            covariances += shares[1:] * shares[:-1] * own.covariances / scan.variance
        return Scores(variances, covariances).path_length

    @property
    def local(self) -> Local:
        significance, space = np.sqrt(2 * self.yields.log_ratios(self.yields.all).clip(0)), self.signal.space
        local: Local = {
            "mass": self.masses.tolist(),
            "significance": significance.tolist(),
            "best_mass": float(self.masses[self.point]),
            "best_significance": float(significance[self.point]),
        }
        if space.is_joint:
            local["axes"], local["best_point"] = space.axes_by_name, space.named(self.points[self.point])
        return local

    @property
    def agreement(self) -> YieldAgreement:
        """The test of one yield for all channels against a free one in each, at the strongest signal.

        No yield may be negative, so for a weak signal the χ² distribution gives too high a p-value.
        """
        statistic, freedom = float(self.yields.disagreement(np.array([self.point])).item()), len(self.scans) - 1
        p_value = float(chdtrc(freedom, statistic))
        return YieldAgreement(
            p_value=p_value, statistic=statistic, degrees_of_freedom=freedom, agrees=p_value > _DISAGREEMENT
        )
