"""The calibrations by control samples. If one is like its data, those are a random subset of the two together."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from paramhunt.analysis.backgrounds.weights import Strata
from paramhunt.analysis.calibration.protocol import Calibrated, Calibration
from paramhunt.analysis.calibration.toys import CELLS
from paramhunt.analysis.channel_fit import ChannelFit
from paramhunt.analysis.histograms import is_binned
from paramhunt.analysis.model.background_model import Peak
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.analysis.shape import Shape
from paramhunt.analysis.statistics import HIGHEST_RATIO, LOG_SCALE, BayesFactor, Statistic, bayes_factor
from paramhunt.errors import check_number
from paramhunt.io.counted import counted, counts_of, joined, size_of
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.averaged_fit import Mean
from paramhunt.stats.calibration import MANY, SMALLEST_P, NullDistribution, PValue
from paramhunt.stats.evidence import Ratios
from paramhunt.stats.permutation import weighted_subsets, with_count
from paramhunt.stats.score_ranks import Counts, FittedCounts, Freedom, Rows, ScoreRanks, Subsets, Tosses
from paramhunt.stats.smooth_fit import count_prior
from paramhunt.stats.toys import Rate, Toys

_MOST_POOLED = 10**9 - 1  # NumPy's limit for hypergeometric draws
_SUBSETS, _WORK = (4000, 160_000), 20_000_000  # at least and at most, and their rows and points that take a second
_EXACT = 1e-6  # the relative variance of a rate that has none
_DATA_SHARE = 0.5  # of the data's events in the toys that rival the data, from which the control sample is too small


def _concluded(tested: Calibrated, overlaps: Sequence[float] | Array, n: int, pooled: int, rate: Rate) -> Calibrated:
    """Add the evidence of the count. `overlaps` say how many of the data's n events each rival subset holds.

    Where only the data's own events can rival the data, a larger control sample would give a smaller p. If both
    samples have many events, any subset shares many with the data, and that says nothing.
    """
    (statistic, p, null), is_small = tested, n >= 2 and min(n, pooled - n) <= MANY
    if is_small and len(overlaps) and np.mean(overlaps) >= _DATA_SHARE * n and (p.value < 0.05 or pooled < 2 * n):
        null, p = replace(null, lacks_control=True), p._replace(is_bound=True)
    if rate.mu_b is not None:
        p = with_count(p if n >= 2 else PValue(1.0, 0.0, False), n, rate.counts(n))
    return Calibrated(statistic, p, null)


def control_test(
    method: Statistic,
    pooled: Array,
    n: int,
    background: Shape,
    rate: Rate,
    toys: int,
    seed: int,
    weights: Array | None = None,
) -> Calibrated:
    """Rank the statistic of the first n `pooled` events, which are the data, among that of random subsets.

    Neither the statistic, `method`, nor the `background` may depend on which of the events are the data. An event is
    likelier to be data where the control sample's `weights` are high, since that has fewer rows there.
    """
    weights = np.ones(len(pooled)) if weights is None else weights
    pool, scale = method.prepare(pooled, background), method.scale
    statistic = method.statistic(pool, Toys.of_all(n), Rate())[0].item()
    tie_break = method.tie_break(pool, Toys.of_all(n).members, statistic)[0]
    tally, overlaps = np.zeros((2, scale.bins)), []
    piece = max(64, CELLS // max(n, 1))
    for start in progress(range(0, toys, piece), "subsets of data and control"):
        subsets = weighted_subsets(weights, n, min(piece, toys - start), derive(seed, "subsets", start))
        values = method.statistic(pool, subsets, Rate())
        tally += scale.tally(values)
        rivals, tied = scale.index(values) > scale.index(statistic), scale.index(values) == scale.index(statistic)
        rivals[tied] = method.tie_break(pool, subsets.members[tied], statistic) >= tie_break
        overlaps += (subsets.members[rivals] < n).sum(axis=1).tolist()

    null = NullDistribution(scale, tally[None], weighted=False)
    value = (len(overlaps) + 1) / (toys + 1) if n >= 2 else 1.0
    p = PValue(value, math.sqrt(value * (1 - value) / toys), not overlaps)
    return _concluded(Calibrated(statistic, p, null), overlaps, n, len(pooled), rate)


def _pooled(fit: ChannelFit) -> tuple[Array, Strata, ChannelModel]:
    """Return the rows of data and control, their strata, and a model that does not know which of them are the data."""
    assert fit.background.control is not None
    pooled, strata = joined(fit.events, fit.background.control.rows), fit.background.control.strata
    check_number("The events of data and control together", size_of(pooled), 0, _MOST_POOLED)
    weighted = strata.weighted(fit.method.posterior, pooled, fit.n)
    return pooled, strata, fit.background.pooled_channel(fit.method, weighted, fit.n, fit.budget.cache)


def _by_score(fit: ChannelFit, rows: Array, ratios: Array) -> Array:
    """Weight the pooled rows' ratios by their odds of being signal, as a preselection gives those.

    The events that pass still differ in their scores, which the model of the mass knows nothing of. Any statistic keeps
    the test exact, as long as the data have the scores of the control sample.
    """
    control, preselection = fit.background.control, fit.background.trusted_scores
    if not (control and preselection):
        return ratios
    scores, weights = preselection.scores(rows), control.strata.weights_at(fit.model.posterior, rows)
    scaled = ratios * np.exp(scores - scores.max(), dtype=np.float32)[:, None]
    return np.asarray(scaled * np.float32(weights @ ratios / (weights @ scaled + 1e-30)))


class _ScoredBayesFactor(BayesFactor):
    def __init__(self, fit: ChannelFit, model: ChannelModel) -> None:
        super().__init__(model.posterior)
        self.fit = fit

    def prepare(self, events: Array, background: Shape) -> Ratios:
        plain = super().prepare(events, background)
        return Ratios(_by_score(self.fit, events, plain.values), plain.prior)


def _fitted_at(fit: ChannelFit, fitted: Mean, events: Array, ratios: Array) -> tuple[Array, Freedom]:
    """Return the density of a fitted background at some events, and the ways in which the fit could change that."""
    components, rate = fit.model.components(events, ratios), fit.background.rate
    densities, slopes = fit.scan.background_fit.slopes(components, fitted.shares[0], fitted.likeliest[0])
    of_rate = 0 if rate.mu_b is None or fit.background.control else count_prior(rate)[0]
    return densities, Freedom(slopes, np.append(np.ones(slopes.shape[1] - 1), of_rate))


def _without_control(fit: ChannelFit, points: Array) -> Counts | None:
    if not fit.background_size:
        return None
    model, scan, (events, ratios, weights, is_simulated) = fit.model, fit.scan, fit.model.reference(fit.n)
    alone = scan.background_fit.alone
    densities, freedom = _fitted_at(fit, alone, events, ratios)
    size = fit.n if model.rate.mu_b is None else scan.background_fit.background_count(alone).item()
    at_data = scan.background_fit.rows.densities @ alone.shares.T + 1e-30
    data = Rows(scan.events.counts, model.ratios_at(scan.events, scan.ratios, points) / at_data)
    at_reference = model.ratios_at(events, ratios, points) / (densities[:, None] + 1e-30)
    expected = Rows(size * weights * densities / (weights @ densities), at_reference)
    return FittedCounts(data, expected, freedom, is_simulated)


def _scores_its_count(fit: ChannelFit) -> float | None:
    """Return the expected background behind a preselection, where the count is much of the evidence.

    The score then takes that in. That is a little more sensitive than a product of two p-values.
    """
    return fit.background.rate.mu_b if fit.background.trusted_scores else None


def _with_control(fit: ChannelFit, likelihood: Likelihood, may_differ: bool) -> Counts | None:
    """The rows of a known peak are left out, twice as far as it reaches, since it may hold very many events."""
    pooled, strata, model = _pooled(fit)
    rows, which = model.density.condensed(counted(pooled, counts_of(pooled)))
    data, kept = np.bincount(which[: len(fit.events)], counts_of(fit.events), len(rows)), np.ones(len(rows), bool)
    for place, width in model.background.peaks:
        kept &= ~Peak(place, 2 * width).covers(model.posterior.medians(rows))
    data, rows = data[kept], rows[kept]
    if not data.sum() < rows.counts.sum() or not (data.sum() or _scores_its_count(fit)):
        return None
    ratios = model.ratios_at(rows, model.density.ratios_for_fits(rows, model.nominal), likelihood.points)
    ratios, weights = _by_score(fit, rows, ratios), strata.weights_at(fit.method.posterior, rows)
    if (mu_b := _scores_its_count(fit)) and (control := fit.background.control):
        # The tosses themselves allow for the part of the rate's error that the control sample's size gives.
        precision = 1 / max((fit.background.rate.error / mu_b) ** 2 - 1 / control.size, _EXACT)
        odds = weights * mu_b / strata.weights_at(fit.method.posterior, control.rows).sum()
        freedom = Freedom(np.ones((len(rows), 1)), np.array([precision]))
        return Tosses(data, Rows(rows.counts, ratios), freedom, np.log(odds))
    log_weights = np.log(weights) - np.log(weights).mean()
    if not may_differ and strata.edges:
        return Tosses(data, Rows(rows.counts, ratios), Freedom.of_the_rate(len(rows)), log_weights)
    if not may_differ:
        return Subsets(data, Rows(rows.counts, ratios), is_sharp=not likelihood.is_one_scan)
    # Without a signal, the fit would choose a prior that is supple enough to take one up.
    beside_signal = fit.scan.yields_at(likelihood.best_point).best
    _, freedom = _fitted_at(fit, beside_signal, rows, fit.model.density.ratios_for_fits(rows, fit.model.nominal))
    return Tosses(data, Rows(rows.counts, ratios), freedom, log_weights)


def may_differ_from_control(fit: ChannelFit, n: int) -> bool:
    """Return whether a test of n events in all allows for a smooth factor between this channel's data and control."""
    return fit.background.factor.is_free and n > MANY


@dataclass(frozen=True)
class RankedScores(Calibration):
    """Subsets are drawn within each channel that has a control sample, and toys of the fitted background in any other.

    The statistic is the likelihood ratio of a signal that could just be seen, as `stats/score_ranks.py` has it.
    """

    fits: Sequence[ChannelFit]

    @property
    def statistic_name(self) -> str:
        return HIGHEST_RATIO

    def in_words(self, null: NullDistribution) -> str:
        return f"{null.toys} random subsets of data and control"

    def test(self, likelihood: Likelihood) -> Calibrated:
        first, n = self.fits[0], sum(fit.n for fit in self.fits)
        each = [
            _with_control(fit, likelihood, may_differ_from_control(fit, n))
            if fit.background.control
            else _without_control(fit, likelihood.points)
            for fit in self.fits
        ]
        telling = [counts for counts in each if counts]
        cells = sum(len(counts.expected.counts) + len(likelihood.points) for counts in telling)
        usual = bayes_factor(first.model).usual_toys(n) if likelihood.is_one_scan else _WORK // max(cells, 1)
        count = first.budget.count or int(np.clip(usual, *_SUBSETS))
        statistic, others, overlaps, bound = 0.0, np.zeros(count), np.zeros(count), lambda: 1.0
        if telling:
            ranks = ScoreRanks(telling, likelihood.shares[[counts is not None for counts in each]])
            statistic, bound = ranks.statistic, ranks.bound
            others, overlaps = ranks.of_random_data(count, derive(first.budget.seed, "subsets"))
        null = NullDistribution(LOG_SCALE, LOG_SCALE.tally(others)[None], weighted=False)
        if (p := null.p_value(statistic)).is_bound:
            p = PValue(min(p.value, max(bound(), SMALLEST_P)), 0.0, True)

        controls = [fit.background.control.rows for fit in self.fits if fit.background.control]
        if len(controls) < len(self.fits):
            return Calibrated(statistic, p, null)
        is_rival = (LOG_SCALE.index(others) >= LOG_SCALE.index(statistic)) & (not any(map(is_binned, controls)))
        pooled = n + sum(map(size_of, controls))
        rate = Rate() if any(map(_scores_its_count, self.fits)) else likelihood.rate
        return _concluded(Calibrated(statistic, p, null), overlaps[is_rival], n, pooled, rate)


@dataclass(frozen=True)
class Permutations(RankedScores):
    """The subsets of one searched list of events each get the method's own statistic.

    Where no subset rivals many events, their score can bound p further. That counts twice, since it is a second try.
    """

    @cached_property
    def _pooled(self) -> tuple[Array, Strata, ChannelModel]:
        return _pooled(self.fits[0])

    @property
    def _statistic(self) -> Statistic:
        (fit,), model = self.fits, self._pooled[2]
        has_scores = fit.method.has_likelihood and fit.background.trusted_scores
        return _ScoredBayesFactor(fit, model) if has_scores else fit.method.statistic_of(model)

    @property
    def statistic_name(self) -> str:
        return self._statistic.statistic_name

    def test(self, likelihood: Likelihood) -> Calibrated:
        (fit,), (pooled, strata, model) = self.fits, self._pooled
        weights = strata.weights_at(fit.method.posterior, pooled)
        subsets = fit.budget.count or self._statistic.usual_toys(fit.n), fit.budget.seed, weights
        statistic, p, null = control_test(self._statistic, pooled, fit.n, model.nominal, model.rate, *subsets)
        if p.is_bound and fit.n > MANY and fit.method.has_likelihood and not model.space.is_joint:
            p = p._replace(value=min(p.value, max(2 * super().test(likelihood).p.value, SMALLEST_P)))
        return Calibrated(statistic, p, null)


@dataclass(frozen=True)
class EitherTest(Calibration):
    """The channels without a control sample are also tested alone, so that a poor control sample cannot weaken them.

    That test gets a `weight` of the false alarms, and the test of all channels gets the rest, by Bonferroni's rule.
    """

    of_all: Calibration
    without_control: Calibration
    their_likelihood: Likelihood
    weight: float

    @property
    def statistic_name(self) -> str:
        return self.of_all.statistic_name

    def in_words(self, null: NullDistribution) -> str:
        return f"{self.of_all.in_words(null)}, and the test of the channels that have no control sample"

    def test(self, likelihood: Likelihood) -> Calibrated:
        tested = self.of_all.test(likelihood)
        tries = (tested.p, 1 - self.weight), (self.without_control.test(self.their_likelihood).p, self.weight)
        p = min(PValue(p.value / (weight + 1e-300), p.error / (weight + 1e-300), p.is_bound) for p, weight in tries)
        return tested._replace(p=p if p.value < 1 else PValue(1.0, 0.0, False))

    def toy_blocks(self) -> list[Callable[[], object]]:
        return self.without_control.toy_blocks()
