"""The one place where a hunt's statistic and its calibration are chosen. docs/method.md has the choice as a table."""

from collections.abc import Sequence

from paramhunt.analysis.calibration.formula import Formula, Handover, ScannedToys
from paramhunt.analysis.calibration.permutations import EitherTest, Permutations, RankedScores, may_differ_from_control
from paramhunt.analysis.calibration.protocol import Calibration
from paramhunt.analysis.calibration.shared_signal_toys import SharedSignalToys
from paramhunt.analysis.calibration.toys import BackgroundToys
from paramhunt.analysis.channel_fit import ChannelFit
from paramhunt.analysis.histograms import is_binned
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.stats.calibration import MANY

_MOST_SINGLE = 10_000  # events that the Bayes factor can take one by one, as it does beside a large peak or signal
_HANDOVER = 20  # events, over which the toys give way to the formula. That is on the safe side there, by up to 0.4σ.


def share_of_formula(fits: Sequence[ChannelFit], likelihood: Likelihood) -> float:
    """Return the weight that the test for many events has in the significance, from 0 to 1.

    Its formula holds along one parameter or at one point. Only one scan's toys can leave out a known peak's events.
    """
    first, size = fits[0], sum(fit.background_size for fit in fits)
    if likelihood.is_one_scan:
        size = first.background.rate.mu_b or first.n * (1 - first.model.peak_share)
    elif not size:  # no toy would have an event
        return 1.0
    if not first.method.has_likelihood or (likelihood.signal.space.is_joint and len(likelihood.points) > 1):
        return 0.0
    return 1.0 if sum(fit.n for fit in fits) > _MOST_SINGLE else min(max((size - MANY) / _HANDOVER, 0.0), 1.0)


def _by_toys_or_formula(fits: Sequence[ChannelFit], likelihood: Likelihood) -> Calibration:
    first, share = fits[0], share_of_formula(fits, likelihood)
    few: Calibration = SharedSignalToys(fits, likelihood)
    if likelihood.is_one_scan:
        few = BackgroundToys(first.setup, first.model_of_toys, first.n)
    many = ScannedToys(first.budget) if first.budget.always else Formula()
    return few if share == 0 else many if share == 1 else Handover(few, many, share)


def choose_test(fits: Sequence[ChannelFit], likelihood: Likelihood) -> Calibration:
    """Choose the statistic and the calibration for these channels, by their events and by what is known of them."""
    controls = [fit.background.control.rows for fit in fits if fit.background.control]
    if not controls:
        return _by_toys_or_formula(fits, likelihood)
    if others := [number for number, fit in enumerate(fits) if not fit.background.control]:
        theirs = Likelihood([likelihood.scans[number] for number in others], likelihood.signal.seen_by(others))
        # The square leaves most to the test of all channels, unless the others have nearly all of the sensitivity.
        weight = float(likelihood.sensitivities[others].sum(axis=0).mean()) ** 2
        return EitherTest(RankedScores(fits), _by_toys_or_formula([fits[k] for k in others], theirs), theirs, weight)
    first = fits[0]
    are_lists = not (is_binned(first.events) or is_binned(controls[0]))
    is_one_list = likelihood.is_one_scan and are_lists and not may_differ_from_control(first, first.n)
    return Permutations(fits) if is_one_list else RankedScores(fits)
