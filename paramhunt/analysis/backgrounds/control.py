"""A control sample: background events that calibrate the test and teach the likelihood hunt its background."""

import math
from dataclasses import replace

import numpy as np

from paramhunt.analysis.backgrounds.check import Check
from paramhunt.analysis.backgrounds.fitted_likelihood import FittedLikelihood
from paramhunt.analysis.backgrounds.lines import find_lines
from paramhunt.analysis.backgrounds.problems import Problem, uncovered
from paramhunt.analysis.backgrounds.protocol import Background, Calibrated, Fit, Wording
from paramhunt.analysis.backgrounds.scan import MANY, Scan
from paramhunt.analysis.backgrounds.smooth import SmoothBackground
from paramhunt.analysis.backgrounds.smooth_model import Peak
from paramhunt.analysis.backgrounds.stated import StatedBackground
from paramhunt.analysis.methods.protocol import Method
from paramhunt.analysis.shape import Shape
from paramhunt.errors import InputError, check_number
from paramhunt.io.counted import Counted, counted, counts_of, joined, size_of
from paramhunt.io.event_tables import Events
from paramhunt.physics.detector import Detector
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.calibration import SMALLEST_P, Null, PValue
from paramhunt.stats.permutation import BinnedRanks, random_subsets, with_count
from paramhunt.stats.toys import Rate, Toys

MAX_CONTROL = {"likelihood": 20_000, "epo": 2000, "eco": 2000, "bump": 200_000}
_MOST_POOLED = 10**9 - 1  # NumPy's limit for hypergeometric draws
_CELLS = 500_000  # toys × events at a time
_OWN_SHARE = 0.5  # of the data's events in the toys that rival the data, from which the control sample is too small


class ControlBackground(Background):
    """`assumed` is what else is known: the rate, the peaks, and whether the data's shape may differ smoothly.

    `smooth` fits a shape, which the test takes if it `learns`: a counting method's needs none.
    """

    def __init__(self, control: Events, assumed: StatedBackground, smooth: SmoothBackground, learns: bool) -> None:
        self.assumed, self.smooth, self.learns = assumed, smooth, learns
        self.rate, self.veto, self.learnt_from = assumed.rate, assumed.veto, size_of(control)
        self.events = control[~self.veto.rejects(control)] if self.veto else control

    @property
    def words(self) -> Wording:
        sample = f"{self.learnt_from} control events"
        return Wording(
            name="the control sample's background",
            label="control sample",
            shape=f"that of {sample}{self.assumed.peaks_in_words}",
            assumption=f"Background in the data has the same distribution as the {sample}.",
            otherwise="without the control sample",
        )

    def _learnt(self, method: Method, sample: Array) -> Shape:
        return learn_background(self.smooth.method_for(method, size_of(sample)), sample)

    def fit(self, method: Method, events: Array) -> Fit:
        shape = self._learnt(method, self.events)
        return Fit(replace(self.assumed, shape=shape).method_for(method, size_of(events)), shape, self.rate)

    def likelihood(self, fit: Fit) -> FittedLikelihood:
        return self.assumed.likelihood(fit)

    def check(self, scan: Scan, events: Array) -> Check:
        return Check(scan, events, self.events)

    def problem(self, check: Check, has_excess: bool) -> Problem | None:
        """An edge is none, since the control sample has it too."""
        if not len(check.events):
            return check.wrong_rate()
        smooth = find_lines(self.smooth.method_for(check.scan.likelihood, check.scan.n), check.events).rest
        return uncovered(smooth, self.events) or check.wrong_shape() or check.wrong_rate() or check.misfit()

    def _may_differ(self, events: Array) -> bool:
        return self.assumed is self.smooth and size_of(events) > MANY

    def takes_highest_ratio(self, method: Method, events: Array) -> bool:
        return self._may_differ(events) or isinstance(joined(events, self.events), Counted)

    def _test_of_scan(self, method: Method, events: Array) -> Calibrated:
        """Data that may differ smoothly from the control sample are no subset of the two, so the formula serves."""
        variance = 1 + size_of(events) / size_of(self.events)
        scan = Scan.of(self.likelihood(self.fit(method, events)), events, self.rate, variance)
        statistic, null = scan.log_ratio / variance, scan.asymptotic_null
        return Calibrated(statistic, null.p_value(statistic), null)

    def test(self, method: Method, events: Array) -> Calibrated:
        """The shape is learnt from data and control together, so that it does not depend on which are the data."""
        pooled, n = joined(events, self.events), size_of(events)
        if self._may_differ(events):
            return self._test_of_scan(method, events)
        shape = self._learnt(method, pooled) if self.learns else self.assumed.shape
        method = replace(self.assumed, shape=shape).method_for(method, n)
        toys, seed = self.assumed.toy_count(method, n), self.assumed.budget.seed
        if not isinstance(pooled, Counted):
            listed = Calibrated(*control_test(method, pooled, n, shape, self.rate, toys, seed))
            if not (listed.p.is_bound and self.learns and n > MANY):
                return listed
        likelihood = self.likelihood(Fit(method, shape, self.rate))
        binned = binned_control_test(likelihood, events, counted(pooled, counts_of(pooled)), self.rate, toys, seed)
        if isinstance(pooled, Counted):
            return binned
        # Only the bins have a bound that reaches beyond the subsets. It counts twice, as it is a second try.
        return listed._replace(p=listed.p._replace(value=min(listed.p.value, max(2 * binned.p.value, SMALLEST_P))))


def usable_control(control: Events, detector: Detector, method: str, seed: int) -> Events:
    """The events in range, or a random part of them if they are more than the method can take."""
    events, notes, most = control[detector.in_range(control)], list(control.notes), MAX_CONTROL[method]
    if not len(events):
        raise InputError("The control sample has no events in range. Give some, or leave out background.events.")
    if lost := size_of(control) - size_of(events):
        notes.append(f"Dropped {lost} control events, which lie outside the range.")
    if control.level == "truth":
        notes.append("The control events are truth-level, and were not smeared.")
    if isinstance(events, Counted):
        events.notes = notes
        return events
    if len(events) > most:
        notes.append(f"A random {most} of the {len(events)} control events were used, the most for method={method}.")
        events = np.random.default_rng(derive(seed, "control")).permutation(events)[:most]
    return Events.of(events, None, control.level, notes)


def learn_background(smooth: FittedLikelihood, events: Array) -> Shape:
    """A smooth fit to background events, with a narrow peak wherever they show one."""
    scan = find_lines(smooth, events).rest
    return scan.likelihood.model.shape(scan.ladder.alone.shares[0])


def control_test(
    method: Method, pooled: Array, n: int, background: Shape, rate: Rate, toys: int, seed: int
) -> tuple[float, PValue, Null]:
    """The first n of `pooled` are the data. `method` and `background` must not depend on which those are."""
    pool, scale = method.prepare(pooled, background), method.scale
    statistic = method.statistic(pool, Toys.of_all(n), Rate())[0].item()
    own_break = method.tie_break(pool, Toys.of_all(n).members, statistic)[0]
    tally, own_shares = np.zeros((2, scale.bins)), []
    piece = max(64, _CELLS // max(n, 1))
    for start in progress(range(0, toys, piece), "subsets of data and control"):
        subsets = random_subsets(len(pooled), n, min(piece, toys - start), derive(seed, "subsets", start))
        values = method.statistic(pool, subsets, Rate())
        tally += scale.tally(values)
        rivals, tied = scale.index(values) > scale.index(statistic), scale.index(values) == scale.index(statistic)
        rivals[tied] = method.tie_break(pool, subsets.members[tied], statistic) >= own_break
        own_shares += ((subsets.members[rivals] < n).sum(axis=1) / max(n, 1)).tolist()

    null, value = Null(scale, tally[None], weighted=False), (len(own_shares) + 1) / (toys + 1) if n >= 2 else 1.0
    p = PValue(value, math.sqrt(value * (1 - value) / toys), not own_shares)
    # Where only the data's own events can rival the data, a larger control sample would give a smaller p.
    if n >= 2 and own_shares and np.mean(own_shares) >= _OWN_SHARE and (p.value < 0.05 or len(pooled) < 2 * n):
        null, p = replace(null, lacks_control=True), p._replace(is_bound=True)
    return statistic, p if rate.mu_b is None else with_count(p, n, rate.counts(n)), null


def binned_control_test(
    method: FittedLikelihood, events: Array, pooled: Counted, rate: Rate, toys: int, seed: int
) -> Calibrated:
    """As `control_test`, where rows stand for many events. `pooled` starts with the data's.

    The bins of a known peak are left out, twice as far as it reaches, since it may hold very many events.
    """
    check_number("The events of data and control together", size_of(pooled), 0, _MOST_POOLED)
    (rows, which), n = method.condensed(pooled), size_of(events)
    data, kept = np.bincount(which[: len(events)], counts_of(events), len(rows)), np.ones(len(rows), dtype=bool)
    for place, width in method.model.peaks:
        kept &= ~Peak(place, 2 * width).covers(method.posterior.medians(rows))
    ratios = method.ratios(rows[kept], method.model.stated, method.grid)
    ranks = BinnedRanks(rows.counts[kept], int(data[kept].sum()), ratios)
    statistic, others = float(ranks.statistic(data[kept])), ranks.of_subsets(toys, derive(seed, "subsets"))
    null = Null(method.scale, method.scale.tally(others)[None], weighted=False)
    if (p := null.p_value(statistic)).is_bound:
        p = PValue(min(p.value, max(ranks.bound(statistic), SMALLEST_P)), 0.0, True)
    return Calibrated(statistic, p if rate.mu_b is None else with_count(p, n, rate.counts(n)), null)
