"""The evidence for a signal over a background whose shape comes from the same events.

A *candidate* is one description of the background: a sum of components with unknown yields, or a single shape. With
π_c its weight, L_c its likelihood without signal and B_c the evidence of `evidence` in that background,

    B = Σ_c π_c max(L_c B_c) / Σ_c π_c max(L_c),

where the maxima are over the candidate's yields. So the background is fitted once without a signal, and once beside
one at the likeliest mass.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from paramhunt.legacy.background_fit import fit_background
from paramhunt.quantities import Array
from paramhunt.stats.evidence import Quadrature, Ratios, log_sum, rescaled_evidence
from paramhunt.stats.toys import Toys


class Candidate(NamedTuple):
    log_weight: float
    columns: Array  # its components, among all
    counts: Array  # their imagined events


class Shapes(NamedTuple):
    """Fitted backgrounds, one a row."""

    shares: Array  # (rows, all components)
    log_prior: Array  # (rows,)

    def between(self, fitted_at: Array, wanted: Array) -> "Shapes":
        """Interpolate from the rows' places to others."""
        shares = np.column_stack([np.interp(wanted, fitted_at, column) for column in self.shares.T])
        return Shapes(shares, np.interp(wanted, fitted_at, self.log_prior))


def _log_likelihoods(
    ratios: Ratios, components: Array, counts: Array, toys: Toys, quadrature: Quadrature
) -> tuple[Array, Array]:
    """ln max(L_c) and ln max(L_c B_c) for each toy."""
    alone = fit_background(components, counts, toys)
    evidence, points = rescaled_evidence(ratios, toys, quadrature, alone.densities)
    with_signal = alone.log_likelihood + evidence
    if len(counts) > 1:
        fit = fit_background(components, counts, toys, ratios.values[toys.members, points[:, None]])
        evidence, _ = rescaled_evidence(ratios, toys, quadrature, fit.densities)
        with_signal = np.maximum(with_signal, fit.log_likelihood + evidence)
    return alone.log_likelihood, with_signal


def log_fitted_evidence(
    ratios: Ratios, components: Array, candidates: Sequence[Candidate], toys: Toys, quadrature: Quadrature
) -> Array:
    """ln B for each toy. `components` is (pool, all components), over the same background density as `ratios`."""
    terms = [
        candidate.log_weight
        + np.array(_log_likelihoods(ratios, components[:, candidate.columns], candidate.counts, toys, quadrature))
        for candidate in candidates
    ]
    alone, with_signal = log_sum(np.stack(terms, axis=-1))
    return np.asarray(with_signal - alone).round(9)  # the fit's last bits depend on how it was compiled


def best_shapes(
    components: Array, candidates: Sequence[Candidate], signal: Array, signal_yield: Array | None = None
) -> Shapes:
    """The best background of one data set beside each of several signals. `signal` is (signals, events)."""
    rows, n = signal.shape
    best, highest = Shapes(np.zeros((rows, components.shape[1])), np.zeros(rows)), np.full(rows, -np.inf)
    for candidate in candidates:
        chosen = components[:, candidate.columns]
        fit = fit_background(chosen, candidate.counts, Toys.of_all(n, rows), signal, signal_yield)
        fraction = np.minimum(fit.signal_yield / (n + 1), n / (n + 1))[:, None]
        log_prior = candidate.log_weight + fit.log_prior
        value = log_prior + np.log((1 - fraction) * fit.densities + fraction * signal).sum(axis=1)
        better = value > highest
        highest[better], best.log_prior[better], best.shares[better] = value[better], log_prior[better], 0
        best.shares[np.ix_(better, candidate.columns)] = fit.shares[better]
    return best
