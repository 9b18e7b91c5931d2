"""The likelihood hunt's statistic: the evidence for a signal at any mass and of any strength.

With r_i(m) the density of event i for a signal at m over its background density, and a = μs / μb,

    fraction form:      B = ⟨ Π_i (1 − f + f r_i(m)) ⟩,          f = a / (1 + a) uniform in [0, 1]
    known-rate form:    B = ⟨ e^(−μs) Π_i (1 + a r_i(m)) ⟩,      μs exponential

Both, and the second with a gamma-distributed μb integrated out, are Σ_j w_j(n) ⟨Π_i (1 + a_j r_i(m))⟩_m over
Gauss–Legendre nodes a_j.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from paramhunt.jit import helper, jit
from paramhunt.quantities import Array
from paramhunt.stats.toys import Rate, Toys
from paramhunt.threads import in_threads

SMALLEST_RATIO = 2e-3  # the statistic takes smaller ones as 0, in data and toys alike, which makes events sparse
LARGEST_RATIO = 1e6
RESCALE_EVERY = 12  # factors that cannot overflow together
_NEGLIGIBLE = 1e-5  # of the evidence


class Ratios:
    """The ratios r_i(m) of a pool of events at the searched points, (events, points), with each point's prior."""

    def __init__(self, values: Array, prior: Array) -> None:
        seen = values >= SMALLEST_RATIO
        self.values = np.minimum(values * seen, LARGEST_RATIO, dtype=np.float32)
        self.prior = prior / prior.sum()
        self.spans = np.column_stack([seen.argmax(axis=1), seen.shape[1] - seen[:, ::-1].argmax(axis=1)])

    def __len__(self) -> int:
        return len(self.values)

    @staticmethod
    def joined(pools: Sequence["Ratios"]) -> "Ratios":
        """Return the events of several pools, one after the other. They must have the same points and prior."""
        return Ratios(np.concatenate([pool.values for pool in pools]), pools[0].prior)


@lru_cache
def _nodes(count: int) -> tuple[Array, Array]:
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@dataclass(frozen=True)
class Quadrature:
    """Nodes in the signal strength. They crowd towards 0, where a large sample needs them."""

    rate: Rate
    nodes: int
    scale: float  # of μs: where the nodes lie
    prior_mean: float  # of μs; infinite for a flat prior
    stretch: tuple[float, float] = (0.0, 1.0)  # of the nodes' variable u, outside which the likelihood is negligible

    @classmethod
    def for_statistic(cls, rate: Rate, n: int) -> "Quadrature":
        """The prior expects a signal that can just be seen. The fraction form is exact up to 15 events."""
        mean, size = 3 + math.sqrt((rate.mu_b or 0) + rate.error**2), rate.mu_b or n
        if size <= 30:
            return cls(rate, 16, mean, mean)
        return cls(rate, 64 if rate.mu_b is None and n > 2000 else 32, mean, mean)

    @classmethod
    def for_inference(cls, rate: Rate, n: int, nodes: int = 0) -> "Quadrature":
        mu_b = rate.mu_b or 0
        return cls(rate, nodes or (256 if n <= 300 else 512), max(n - mu_b, 0) + 3 + math.sqrt(mu_b), math.inf)

    @property
    def _u(self) -> tuple[Array, Array]:
        (low, high), (u, du) = self.stretch, _nodes(self.nodes)
        return low + (high - low) * u, (high - low) * du

    def around(self, nodes: Array) -> "Quadrature":
        """With all its nodes between the neighbours of these."""
        u = np.concatenate([self.stretch[:1], self._u[0], self.stretch[1:]])
        return replace(self, stretch=(float(u[nodes.min()]), float(u[nodes.max() + 2])))

    @property
    def odds(self) -> Array:
        u, _ = self._u
        return u**2 / (1 - u**2) if self.rate.mu_b is None else self.scale / self.rate.mu_b * u**2 / (1 - u)

    def log_weights(self, sizes: Array) -> Array:
        """ln w_j(n), (len(sizes), nodes)."""
        (u, du), n, mu_b = self._u, sizes[:, None], self.rate.mu_b
        if mu_b is None:
            return np.log(2 * u * du) + n * np.log1p(-(u**2))
        step = np.log(self.scale / mu_b * du * u * (2 - u) / (1 - u) ** 2)
        step -= math.log(self.prior_mean) if math.isfinite(self.prior_mean) else 0
        decay = self.odds * (1 + 1 / self.prior_mean)
        if not self.rate.error:
            return np.broadcast_to(step + math.log(mu_b) - decay * mu_b, (len(sizes), self.nodes))
        shape, rate = self.rate.gamma
        return step + np.log((shape + n) / (rate + 1)) - (shape + n + 1) * np.log1p(decay / (rate + 1))


@helper(forceinline=True)
def _sum(values: Array) -> float:
    """In four running sums, which the processor can add at once."""
    a = b = c = d = 0.0
    for g in range(len(values) // 4):
        a, b, c, d = a + values[4 * g], b + values[4 * g + 1], c + values[4 * g + 2], d + values[4 * g + 3]
    for g in range(len(values) // 4 * 4, len(values)):
        a += values[g]
    return (a + b) + (c + d)


@helper(_nrt=False)
def _log_product(
    values: Array, spans: Array, prior: Array, members: Array, divisors: Array, odds: float, product: Array
) -> float:
    """ln ⟨Π_i (1 + odds r_i(m) / divisor_i)⟩_m. It leaves in `product` what each mass adds, up to a factor."""
    shift = 0.0
    for g in range(len(prior)):
        product[g] = prior[g]
    for i, row in enumerate(members):
        a = odds / divisors[i]
        for k in range(np.uint64(spans[row, 0]), np.uint64(spans[row, 1])):  # unsigned, so that the loop vectorises
            product[k] *= 1 + a * values[row, k]
        if i % RESCALE_EVERY == RESCALE_EVERY - 1:
            total = _sum(product)
            if total > 1e30:
                shift += math.log(total)
                for g in range(len(prior)):
                    product[g] = max(product[g] / total, 1e-280)
    return shift + math.log(_sum(product))


@jit()
def _products(
    start: int, stop: int, values: Array, spans: Array, prior: Array, toys: Toys, odds: Array, out: Array
) -> None:
    members, sizes = toys
    product, ones = np.empty(len(prior)), np.ones(members.shape[1])
    for t in range(start, stop):
        toy = members[t, : sizes[t]]
        for j in range(len(odds)):
            out[t, j] = _log_product(values, spans, prior, toy, ones, odds[j], product)


@jit()
def _rescaled(
    start: int,
    stop: int,
    values: Array,
    spans: Array,
    prior: Array,
    toys: Toys,
    divisors: Array,
    odds: Array,
    log_weights: Array,
    evidence: Array,
    points: Array,
) -> None:
    members, sizes = toys
    product, best = np.empty(len(prior)), np.empty(len(prior))
    for t in range(start, stop):
        toy, highest, total = members[t, : sizes[t]], -np.inf, 0.0
        for j in range(len(odds)):
            term = log_weights[sizes[t], j] + _log_product(values, spans, prior, toy, divisors[t], odds[j], product)
            if term > highest:
                total, highest = total * math.exp(highest - term) + 1, term
                product, best = best, product
            elif math.exp(term - highest) < _NEGLIGIBLE:  # stronger signals fit worse still
                break
            else:
                total += math.exp(term - highest)
        evidence[t], points[t] = highest + math.log(total), best.argmax()


def log_terms(ratios: Ratios, toys: Toys, quadrature: Quadrature) -> Array:
    """ln [w_j(n) ⟨Π_i (1 + a_j r_i(m))⟩_m], (toys, nodes)."""
    out = np.empty((len(toys.sizes), quadrature.nodes))
    in_threads(_products, len(out), ratios.values, ratios.spans, ratios.prior, toys, quadrature.odds, out)
    return out + quadrature.log_weights(np.arange(toys.members.shape[1] + 1))[toys.sizes]


def log_sum(terms: Array) -> Array:
    """Return the ln of the sum of the exponentials, over the last axis."""
    top = terms.max(axis=-1)
    return np.asarray(top + np.log(np.exp(np.maximum(terms - top[..., None], -200)).sum(axis=-1)))


def log_evidence(ratios: Ratios, toys: Toys, quadrature: Quadrature) -> Array:
    """Return the ln Bayes factor, ln B, of each toy."""
    return log_sum(log_terms(ratios, toys, quadrature))


def rescaled_evidence(ratios: Ratios, toys: Toys, quadrature: Quadrature, densities: Array) -> tuple[Array, Array]:
    """Return ln B and the likeliest point, where each toy has a background of its own.

    `densities` is (toys, largest size): each event's density in that background over the one that `ratios` assume.
    """
    log_weights = np.array(quadrature.log_weights(np.arange(toys.members.shape[1] + 1)), order="C")
    evidence, points = np.empty(len(toys.sizes)), np.empty(len(toys.sizes), np.int64)
    pool = ratios.values, ratios.spans, ratios.prior
    in_threads(_rescaled, len(points), *pool, toys, densities, quadrature.odds, log_weights, evidence, points)
    return evidence, points
