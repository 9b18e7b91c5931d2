"""The choice of a preselection's cut, on simulated signal and on background rows that did not train.

A hunt already uses the mass, so a cut is worth only what it adds to that. At each of several masses, a small posterior
model marks a window around the signal. The best cut needs the fewest signal events to stand out in those windows.
"""

import logging

import numpy as np
import torch

from paramhunt.io.event_tables import Events
from paramhunt.models.trained import Cut, PosteriorModel, Preselection
from paramhunt.physics.background_rows import weights_of
from paramhunt.physics.samples.rows import effective_size
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.training.background_sample import BackgroundSample
from paramhunt.training.interpolation import small_model

USUAL_BACKGROUND = 300  # events, unless more is known. The best cut changes little from a tenth of that to tenfold.
_EVENTS, _MASSES = 18_000, 9  # of the signal, and the stretches of the prior in each of which it is judged
_WINDOWS = (0.7, 0.9, 1.0)  # the shares of a signal that a window around its mass may hold
_EFFICIENCIES = np.r_[0.99, 0.98, 0.97, np.linspace(0.95, 0.2, 16)]  # that are tried
_LOCAL = 4.0  # the local significance that a search needs for a global one of about 3
_FEWEST_PASSING = 20  # effective rows that are left to a hunt, and predict its background to about 20%
_DEBUG_EFFICIENCY = 0.8  # which spares a debug run the choice
_LEAST_GAIN = 1.1  # for which a cut is made, or made tighter. The best of many reaches nearly so much by chance.

log = logging.getLogger(__name__)


def _needed(background: Array, variance: Array) -> Array:
    """Return the signal events that stand out over so many others. From 0.1 of those on, it is Poisson's to 10%."""
    return np.asarray(_LOCAL * np.sqrt(background + variance) + _LOCAL**2 / 7)


def _gains(model: Preselection, rows: Events, cuts: Array, mu_b: float, in_all: float, calibrating: float) -> Array:
    """Return by how much each cut lowers the signal that is needed, on the geometric mean over the masses.

    The sample has `in_all` times these `rows` for a hunt without a cut, and `calibrating` times for one behind a cut.
    """
    log.info("Choosing the cut, with a small posterior model that says what the mass alone gives.")
    posterior = small_model(model.detector)
    assert isinstance(posterior, PosteriorModel)
    detector, seed, weights = model.detector, derive("cut"), weights_of(rows) * mu_b / weights_of(rows).sum()
    values, grid = detector.draw(_EVENTS, seed), detector.parameter.grid(10 * _MASSES)
    stretches = (detector.parameter.to_unit(detector.parameter.to_axis(values[:, 0])) * _MASSES).astype(int)
    signal, cuts = detector.simulate(values, seed, "validation"), np.append(-np.inf, cuts)
    passing, kept = (model.scores(events) >= cuts[:, None] for events in (signal, rows))
    sizes, heavy = np.append(in_all, np.full(len(cuts) - 1, calibrating)), weights @ weights / mu_b
    # Each event's posterior is averaged over a tenth of a stretch, since a signal's own mass is known no better here.
    ours, theirs = (np.exp(posterior.coarse_log_posterior(events, len(grid))) for events in (signal, rows))
    at_truth = ours[np.arange(_EVENTS), np.abs(grid - detector.parameter.to_axis(values[:, :1])).argmin(axis=1)]
    logs = np.zeros(len(cuts))
    for number in range(_MASSES):
        here, needed = stretches == number, []
        for share in _WINDOWS:
            least = np.quantile(at_truth[here], 1 - share)
            inside = (theirs[:, 10 * number : 10 * number + 10] >= least).mean(axis=1)
            # Half a row more, so that a window which is empty by chance does not look free of background.
            under = (kept @ (inside * weights)).clip(0) + heavy / 2
            variance = (kept @ (inside * weights**2) + heavy**2 / 2) / sizes
            needed.append(_needed(under, variance) / (passing[:, here & (at_truth >= least)].sum(axis=1) + 1e-9))
        logs += np.log(np.min(needed, axis=0)) / _MASSES
    return np.asarray(np.exp(logs[0] - logs[1:]))


def set_cut(model: Preselection, background: BackgroundSample, is_debug: bool = False) -> None:
    """Give the model the cut that keeps the efficiency that was asked for, or else the best one, or none."""
    detector, seed, rows, used = model.detector, derive("cut"), background.splits["validation"], background.used
    efficiency = _DEBUG_EFFICIENCY if is_debug and background.efficiency is None else background.efficiency
    scores = model.scores(detector.simulate(detector.draw(_EVENTS, seed), seed, "validation"))
    cuts = np.quantile(scores, 1 - (_EFFICIENCIES if efficiency is None else np.array([efficiency])))
    weights, kept, best, gain = weights_of(rows), model.scores(rows) >= cuts[:, None], 0, None
    if efficiency is None:
        in_all = len(used.keys) / used.share / len(rows)
        calibrating = in_all * (1 - used.share)
        sizes = calibrating * np.array([effective_size(weights[each]) * (weights[each].sum() > 0) for each in kept])
        gains = _gains(model, rows, cuts, background.mu_b or USUAL_BACKGROUND, in_all, calibrating)
        gains = np.where(sizes >= _FEWEST_PASSING, gains, 1.0)
        best = int(np.argmax(gains >= max(gains.max() / _LEAST_GAIN, min(_LEAST_GAIN, gains.max()))))
        gain = float(gains[best])
    cut = Cut(score=None, efficiency=1.0, background_efficiency=1.0, gain=1.0, mu_b=background.mu_b, share=used.share)
    if efficiency != 1 and (gain is None or gain >= _LEAST_GAIN):
        cut["score"], cut["efficiency"], cut["gain"] = float(cuts[best]), float(np.mean(scores >= cuts[best])), gain
        cut["background_efficiency"] = max(float(weights @ kept[best] / weights.sum()), 0.0)
    model.info["cut"], model.info["used_rows"] = cut, len(used.keys)
    model.network.used_rows = torch.from_numpy(used.keys)
