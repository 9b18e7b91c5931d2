"""The Numba kernels."""

from functools import partial

import numba
import numpy as np

import paramhunt as ph
from benchmarks.timing import by_turns, fastest
from paramhunt.config import load_config
from paramhunt.physics.alp import AlpSimulator
from paramhunt.physics.alp.rejection import plain_truth
from paramhunt.quantities import Array
from paramhunt.stats.cleaning import cleaning_statistic
from paramhunt.stats.toys import draw_toys


def simulator(size: int, two_cores: bool = False) -> tuple[float, float]:
    """Smeared events over the prior of `poor`: plain rejection against ours on one core, or one core against two.

    The two take turns on each piece, so a drift in speed hits both alike.
    """
    detector = ph.load_simulator("poor")
    alp, pieces = detector.simulator, np.array_split(detector.draw(size, 0), 1 + size // 65_536)
    assert isinstance(alp, AlpSimulator)

    def seconds(piece: Array, seed: int, ours: bool) -> float:
        numba.set_num_threads(2 if ours and two_cores else 1)
        if ours or two_cores:
            return fastest(lambda: alp.simulate(piece, seed), 1)
        return fastest(lambda: alp.smear(plain_truth(alp, piece, seed), seed), 1)

    times = [[seconds(piece, seed, ours) for ours in (False, True)] for seed, piece in enumerate([pieces[0], *pieces])]
    baseline, ours = np.sum(times[1:], axis=0)  # the first piece loads the kernels
    return float(baseline), float(ours)


def dilepton_simulator(size: int) -> tuple[float, float]:
    """Smeared events over the prior on one core: the ALP's on `ship` against those of `ship_dilepton`."""
    numba.set_num_threads(1)
    alp, dilepton = by_turns([partial(ph.load_simulator(name).sample, size) for name in ("ship", "ship_dilepton")], 5)
    return alp, dilepton


def _numpy_cleaning(scores: Array, threshold: float) -> Array:
    """All toys at once; `scores` is (toys, n, n) with a zero diagonal."""
    kept, rows = np.ones(scores.shape[:2], scores.dtype), np.arange(len(scores))
    active = np.ones(len(scores), bool)
    for left in range(scores.shape[1], 1, -1):
        means = np.where(kept > 0, np.einsum("tij,tj->ti", scores, kept) / (left - 1), np.inf)
        worst = means.argmin(axis=1)
        active &= means[rows, worst] <= threshold
        kept[rows[active], worst[active]] = 0
    return np.asarray(kept.sum(axis=1))


def cleaning(size: int, baseline: bool = False) -> float:
    """Toys of eight events with ECO's scores. NumPy gets their matrices ready-made, outside the timing."""
    thresholds = list(load_config("evaluate", ["study=threshold"]).study.thresholds)
    scores = ph.load_model("eco", "poor").compatibility(ph.load_simulator("poor").sample(384))
    np.fill_diagonal(scores, 0)
    toys = draw_toys([(np.full(size, 8), range(len(scores)))], 0)
    matrices = scores[toys.members[:, :, None], toys.members[:, None]]
    assert np.mean(cleaning_statistic(scores, toys, 0.68)[:, 0] == _numpy_cleaning(matrices, 0.68)) > 0.9999
    if baseline:
        return fastest(lambda: [_numpy_cleaning(matrices, threshold) for threshold in thresholds])
    return fastest(lambda: cleaning_statistic(scores, toys, thresholds), 200, 2)
