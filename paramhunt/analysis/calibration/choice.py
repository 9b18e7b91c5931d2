"""The one place where a hunt's statistic and its calibration are chosen. docs/method.md has the choice as a table."""

from paramhunt.analysis import histograms
from paramhunt.analysis.backgrounds.background import Background
from paramhunt.analysis.calibration.formula import Formula, Handover, ScannedToys
from paramhunt.analysis.calibration.permutations import BinnedPermutations, Permutations
from paramhunt.analysis.calibration.protocol import Calibration
from paramhunt.analysis.calibration.toys import BackgroundToys, ToyBudget
from paramhunt.analysis.methods.protocol import Method
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.statistics import HighestRatio
from paramhunt.io.counted import joined, size_of
from paramhunt.physics.detector import Systematics
from paramhunt.quantities import Array
from paramhunt.stats.calibration import MANY

_MOST_SINGLE = 10_000  # events that the Bayes factor can take one by one, as it does beside a large peak or signal
_HANDOVER = 20  # events, over which the toys give way to the formula. That is on the safe side there, by up to 0.4σ.


def _has_scan(method: Method) -> bool:
    """Return whether the highest likelihood ratio can be calibrated. Its formula holds in one parameter only."""
    return method.has_likelihood and not method.posterior.search_space.is_joint


def share_for_size(n: int, in_continuum: float) -> float:
    """Return the weight of the test for many events, from 0 to 1, if about so many of n are in the continuum."""
    return 1.0 if n > _MOST_SINGLE else min(max((in_continuum - MANY) / _HANDOVER, 0.0), 1.0)


def handed_over(few: Calibration, many: Calibration, share: float) -> Calibration:
    """Return the test in which the one for many events has this weight."""
    return few if share == 0 else many if share == 1 else Handover(few, many, share)


def share_of_formula(method: Method, channel: ChannelModel, n: int) -> float:
    """Return the weight that the test for many events has in the significance of n, from 0 to 1."""
    return share_for_size(n, channel.rate.mu_b or n * (1 - channel.peak_share)) if _has_scan(method) else 0.0


def choose_test(
    method: Method, background: Background, budget: ToyBudget, systematics: Systematics, events: Array
) -> Calibration:
    """Choose the statistic and the calibration for these events, by their number and by what is known of them."""
    n, control = size_of(events), background.control
    if control is None:
        channel = background.channel(method, events, budget.cache)
        few = BackgroundToys(method, channel, n, budget, background.veto is not None, systematics)
        many = ScannedToys(HighestRatio(channel), budget) if budget.always else Formula(HighestRatio(channel))
        return handed_over(few, many, share_of_formula(method, channel, n))

    if background.factor.is_free and n > MANY:  # data that may differ smoothly from the control sample are no subset
        channel = background.channel(method, events, budget.cache)
        return Formula(HighestRatio(channel, variance=1 + n / size_of(control.events)))

    pooled = joined(events, control.events)
    channel = background.pooled_channel(method, pooled, n, budget.cache)
    statistic = method.statistic_of(channel)
    subsets = channel, control.events, budget.count or statistic.usual_toys(n), budget.seed
    if histograms.permutes_bins(pooled):
        return BinnedPermutations(*subsets)
    return Permutations(*subsets, statistic, BinnedPermutations(*subsets) if _has_scan(method) and n > MANY else None)
