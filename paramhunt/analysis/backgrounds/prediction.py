"""How many events a background sample predicts, and whether the data agree with it in a preselection's score."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from paramhunt.errors import InputError, check_number
from paramhunt.models.trained import Preselection
from paramhunt.physics.samples.rows import effective_size
from paramhunt.quantities import Array
from paramhunt.stats.toys import Rate

FEWEST_ROWS = 5  # effective ones, whose sum has an error of nearly half its size
_TOLERANCE = 0.1  # of a prediction. No simulation is better than that, and a large one must not fail for it.
_TIGHTER = 2  # cuts than the chosen one. Beyond those, a signal and a fault of the sample look alike.
_SIGNAL_ERROR = 0.3  # of the fitted signal's events in a region, which the fit's own error and its mass's leave open


class Disagreement(NamedTuple):
    """The region of the score in which data and prediction differ most. It holds a `share` of the sample."""

    p_value: float  # allowing for the number of regions
    share: float
    expected: float
    seen: int


def _variance(weights: Array) -> float:
    """Return the square of the relative error of a sum of weights."""
    return 1 / max(effective_size(weights), 1.0)


def _uncertain(count: float, relative_variance: float) -> Rate:
    """Return the rate with its error. Digits beyond a hundredth of that are dropped, since messages quote both."""
    error = (count := max(float(count), 1e-6)) * min(math.sqrt(relative_variance), 0.99)
    digits = 2 - math.floor(math.log10(error)) if error else 17
    return Rate(round(count, digits), round(error, digits))


@dataclass(frozen=True, eq=False)
class Prediction:
    """The `weights` of a sample's rows that may calibrate, and their `scores` if there is a preselection.

    `total` is the number of background events before any cut: as it was given, "weights" for their sum, or None.
    """

    weights: Array
    total: float | str | None
    error: float  # of that number, apart from the sample's own
    preselection: Preselection | None = None
    scores: Array | None = None

    def __post_init__(self) -> None:
        if self.total == "weights":
            check_number("mu_b_error", self.error, 0)
        else:
            Rate(None if self.total is None else float(self.total), self.error)  # which checks both
        size = effective_size(passing := self.weights[self.passing]) * (passing.sum() > 0)
        if self.preselection and size < FEWEST_ROWS:
            raise InputError(
                f"The preselection leaves {size:.1f} effective rows of the background sample, and a hunt needs "
                f"{FEWEST_ROWS}. Give a larger sample, or train with an efficiency above "
                f"{self.preselection.efficiency:.2f}."
            )
        if size < 1:
            raise InputError("The background sample's weights add up to nothing, or less. Check background.weight.")

    @property
    def passing(self) -> Array:
        if self.preselection is None or self.scores is None:
            return np.ones(len(self.weights), bool)
        return np.asarray(self.scores >= self.preselection.cut)

    def rate(self, inside: Array, rejected: int | None = None) -> Rate:
        """Return the events that are expected where these rows lie.

        Without a `total`, the number of events that the cut has `rejected` sets the scale, as in a sideband.
        """
        part, others, failing = self.weights[inside], self.weights[~inside], self.weights[~self.passing]
        whole, variance = float(self.weights.sum()), _variance(part)
        if self.total == "weights":
            return _uncertain(part.sum(), variance + (self.error / whole) ** 2)
        if self.total is not None and inside.all():
            return Rate(float(self.total), self.error)
        if self.total is not None:
            of_share = (others.sum() / whole) ** 2 * variance + others @ others / whole**2
            return _uncertain(float(self.total) * part.sum() / whole, of_share + (self.error / float(self.total)) ** 2)
        if rejected is None or failing.sum() <= 0 or effective_size(failing) < FEWEST_ROWS:
            return Rate()
        # One more than were counted makes this the exact test of two Poisson counts.
        scale = (rejected + 1) / failing.sum()
        return _uncertain(scale * part.sum(), variance + _variance(failing) + 1 / (rejected + 1))

    def disagreement(self, events: Array, signal: Array, signal_yield: float) -> Disagreement | None:
        """Compare the counts above the cut, and above others that each let twice the last one's background through.

        The events may hold a signal like the simulated `signal`, of which `signal_yield` events pass the cut.
        """
        if self.preselection is None or self.scores is None:
            return None
        seen, ours, cut = self.preselection.scores(events), self.preselection.scores(signal), self.preselection.cut
        order, shares = np.argsort(-self.scores), self.weights / self.weights.sum()
        doubled = shares[self.passing].sum() * 2.0 ** np.r_[-_TIGHTER:0, 1:32]
        others = np.searchsorted(np.maximum.accumulate(shares[order].cumsum()), doubled[doubled < 1])
        found, of_each = [], signal_yield / max(int(np.sum(ours >= cut)), 1)
        for least in (cut, *self.scores[order[others]], -np.inf):
            rate = self.rate(self.scores >= least, int(np.sum(seen < cut)))
            if rate.mu_b is not None and effective_size(self.weights[self.scores >= least]) >= FEWEST_ROWS:
                of_signal, count = of_each * np.count_nonzero(ours >= least), np.count_nonzero(seen >= least)
                error = math.hypot(rate.error, _TOLERANCE * rate.mu_b, _SIGNAL_ERROR * of_signal)
                chances = _uncertain(total := rate.mu_b + of_signal, (error / total) ** 2).counts(0)
                p_value = 2 * min(chances[: count + 1].sum(), chances[count:].sum())
                found.append(Disagreement(p_value, float(shares[self.scores >= least].sum()), total, int(count)))
        return min(found)._replace(p_value=min(min(found).p_value * len(found), 1.0)) if found else None
