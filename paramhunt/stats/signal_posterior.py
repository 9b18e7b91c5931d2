"""Inference in the mixture of signal and background. No event is cut; `evidence` has the notation."""

import math
from functools import cached_property

import numpy as np
from scipy.special import gammainc

from paramhunt.jit import jit
from paramhunt.quantities import Array
from paramhunt.stats.evidence import LARGEST_RATIO, Quadrature, log_sum
from paramhunt.stats.intervals import normalise, weights
from paramhunt.stats.toys import Rate
from paramhunt.threads import in_threads

_TELLING = 1e-6  # a probability of a strength. A tenth of the nodes should have more.
UNLIKELY = 1e-60  # a probability that no refit of the background makes telling
_MOST_ZOOMS = 5  # each gains a factor of about twenty


@jit()
def _log_products(start: int, stop: int, ratios: Array, counts: Array, odds: Array, out: Array) -> None:
    product = np.ones(len(odds))
    for g in range(start, stop):
        for i in range(len(ratios)):
            ratio = min(ratios[i, g], LARGEST_RATIO)
            if ratio * odds[-1] > 1e-12:
                if counts[i] == 1:  # which needs no logarithm
                    for j in range(len(odds)):
                        product[j] *= 1 + odds[j] * ratio
                else:
                    for j in range(len(odds)):
                        out[g, j] += counts[i] * math.log1p(odds[j] * ratio)
            if product[-1] > 1e250 or i == len(ratios) - 1:  # the last is the largest
                for j in range(len(odds)):
                    out[g, j] += math.log(product[j])
                    product[j] = 1


@jit()
def _add_signal_shares(
    start: int, stop: int, ratios: Array, points: Array, odds: Array, probability: Array, total: Array
) -> None:
    """`points`, `odds` and `probability` have an entry for each cell of the posterior."""
    for i in range(start, stop):
        for cell in range(len(points)):
            signal = odds[cell] * ratios[i, points[cell]]
            total[i] += probability[cell] * signal / (1 + signal)


def log_products(ratios: Array, odds: Array, counts: Array | None = None) -> Array:
    """ln Π_i (1 + a_j r_i(m)) for rising odds: (n, g) -> (odds, g). Row i stands for `counts[i]` events."""
    out, counts = np.zeros((ratios.shape[1], len(odds))), np.ones(len(ratios)) if counts is None else counts
    in_threads(_log_products, len(out), np.ascontiguousarray(ratios, dtype=float), counts, odds, out)
    return out.T


class Mixture:
    """The posterior in mass and signal strength, from the ratios (n, g) of the observed events.

    Where the background differs from mass to mass, `log_background` is the ln likelihood of the events in each.
    Points in several parameters come with their `volumes`.
    """

    def __init__(
        self,
        ratios: Array,
        grid: Array,
        quadrature: Quadrature,
        log_background: Array | float = 0,
        counts: Array | None = None,
        volumes: Array | None = None,
    ) -> None:
        self.volumes = weights(grid) if volumes is None else volumes
        self.ratios, self.grid, self.quadrature = np.minimum(ratios, LARGEST_RATIO, dtype=float), grid, quadrature
        self.n = len(ratios) if counts is None else round(counts.sum())
        self._log_joint = log_products(self.ratios, quadrature.odds, counts) + log_background
        self._log_joint += quadrature.log_weights(np.array([self.n])).T

    @classmethod
    def resolved(cls, ratios: Array, grid: Array, quadrature: Quadrature, *others: Array) -> "Mixture":
        """Very many events fix the strength better than the nodes are spaced, so those close in on it."""
        for _ in range(_MOST_ZOOMS):
            mixture = cls(ratios, grid, quadrature, *others)
            chances = mixture.strength_probabilities
            if np.sum(chances > _TELLING) >= quadrature.nodes // 10:
                break
            quadrature = quadrature.around(np.flatnonzero(chances > UNLIKELY))
        return mixture

    @property
    def log_marginal(self) -> Array:
        """ln of the likelihood at each mass, averaged over the strength."""
        return log_sum(self._log_joint.T)

    @property
    def log_posterior(self) -> Array:
        return normalise(self.log_marginal, self.grid)

    @cached_property
    def probability(self) -> Array:
        """Of each strength and mass."""
        mass = np.exp(np.maximum(self._log_joint - self._log_joint.max(), -200)) * self.volumes
        return np.asarray(mass / mass.sum())

    def signal_probabilities(self) -> Array:
        """For each event, the posterior mean of a r / (1 + a r)."""
        total = np.zeros(len(self.ratios))
        nodes, points = np.nonzero(self.probability > 1e-13)
        cells = points.copy(), self.quadrature.odds[nodes], self.probability[nodes, points]
        in_threads(_add_signal_shares, len(total), self.ratios, *cells, total)
        return total

    @property
    def strength_probabilities(self) -> Array:
        """Of each node of the quadrature."""
        return np.asarray(self.probability.sum(axis=1))

    def yield_quantiles(self, levels: list[float], strengths: Array | None = None) -> Array:
        """Of μs. At fixed a it is a μb for a known rate, and gamma-distributed otherwise.

        `strengths` takes the place of `strength_probabilities`.
        """
        share = self.strength_probabilities if strengths is None else strengths
        odds, rate, n = self.quadrature.odds, self.quadrature.rate, self.n
        if rate.mu_b is None:  # the total μs + μb has a flat prior
            shape, scale = n + 1.0, odds / (1 + odds)
        elif rate.error:
            shape, scale = rate.gamma[0] + n + 1, odds / (rate.gamma[1] + 1 + odds)
        else:
            return np.asarray(np.interp(levels, share.cumsum() - share / 2, odds * rate.mu_b))
        likely, spread = share > 1e-12, 10 * math.sqrt(shape)
        low, high = scale[likely].min() * max(shape - spread, 0), scale[likely].max() * (shape + spread + 20)
        yields = low + (high - low) * np.linspace(0, 1, 600) ** 2
        return np.asarray(np.interp(levels, gammainc(shape, yields[:, None] / scale[likely]) @ share[likely], yields))


@jit(fastmath=True)  # for the sums; only studies use it, where the last bit cannot matter
def _small(
    start: int, stop: int, ratios: Array, odds: Array, strengths: Array, step: Array, signal: Array, marginal: Array
) -> None:
    for t in range(start, stop):
        product = np.empty(len(step))
        for j in range(len(odds)):
            product[:] = strengths[j]
            for i in range(ratios.shape[1]):
                for g in range(len(step)):
                    product[g] *= 1 + odds[j] * ratios[t, i, g]
            for g in range(len(step)):
                marginal[t, g] += product[g]
            for i in range(ratios.shape[1]):
                total = 0.0
                for g in range(len(step)):
                    total += step[g] * product[g] * (1 - 1 / (1 + odds[j] * ratios[t, i, g]))
                signal[t, i] += total


def small_mixtures(ratios: Array, grid: Array) -> tuple[Array, Array]:
    """The fraction form for many toys of a dozen events or fewer: signal probabilities and ln posteriors."""
    toys, n, _ = ratios.shape
    quadrature = Quadrature.for_inference(Rate(), n, nodes=n + 1)  # exact
    signal, marginal = np.zeros((toys, n)), np.zeros((toys, len(grid)))
    strengths = np.exp(quadrature.log_weights(np.array([n]))[0])
    in_threads(_small, toys, ratios, quadrature.odds, strengths, weights(grid), signal, marginal)
    total = (marginal @ weights(grid))[:, None]
    return signal / total, np.log(marginal / total)
