"""Small names from several modules."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from paramhunt.analysis.backgrounds.control import learn_shape
from paramhunt.analysis.fields import UpperLimit
from paramhunt.analysis.inference.findings import Finding, MassEstimate
from paramhunt.analysis.inference.mixture import PooledEvents
from paramhunt.analysis.inference.posterior import product_posterior
from paramhunt.analysis.inference.second_parameter import Joint, joint_around
from paramhunt.analysis.limits import scan
from paramhunt.analysis.limits.points import limit_points
from paramhunt.analysis.limits.preferred import CouplingFit, best_coupling
from paramhunt.analysis.limits.sample import SignalPart
from paramhunt.analysis.methods.counting import product_joint
from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.analysis.methods.protocol import Method
from paramhunt.analysis.model.channel_model import ChannelModel, Pool
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.analysis.result import Result
from paramhunt.analysis.shape import Shape
from paramhunt.models.trained import PosteriorModel
from paramhunt.physics.alp.decays import events_of_decays
from paramhunt.physics.alp.hepmc_parser import read_hepmc_decays
from paramhunt.physics.beam_dump.meson_table import read_meson_table, resampled
from paramhunt.physics.exposure import Exposure
from paramhunt.quantities import Array
from paramhunt.stats.cls_limit import Limit
from paramhunt.stats.intervals import quantiles
from paramhunt.stats.signal_posterior import Mixture
from paramhunt.stats.toys import Rate

Background = Shape
_ZOOMED_POINTS = 401


def _likelihood(method: Method, events: Array, background: Shape, rate: Rate) -> Likelihood:
    hunt = method if isinstance(method, LikelihoodHunt) else LikelihoodHunt(method.posterior)
    return Likelihood.of(hunt.channel(background, rate), events)


class OldLikelihoodHunt(LikelihoodHunt):
    """`LikelihoodHunt` borrows these members."""

    def ratios(self, events: Array, background: Shape, grid: Array) -> Array:
        return ChannelModel.of(self.posterior, background, Rate()).ratios(events, grid)

    def refitted_ratios(self, events: Array, background: Shape, rate: Rate, grid: Array) -> tuple[Array, Array]:
        pooled = PooledEvents(_likelihood(self, events, background, rate))
        ratios, log_background = pooled.refitted_on(grid)
        return ratios[pooled.which], log_background

    def strength_probabilities(self, events: Array, background: Shape, mixture: Mixture) -> Array:
        return PooledEvents(_likelihood(self, events, background, mixture.quadrature.rate)).strength_probabilities(
            mixture
        )


class MassScan(scan.MassScan):
    """It takes a method, a shape and a rate in the place of their channel."""

    def __init__(
        self,
        method: LikelihoodHunt,
        events: Array,
        background: Shape,
        rate: Rate,
        count: float,
        points: Array,
        seed: int,
        *,
        level: float = scan.LEVEL,
        signal_error: float = 0.0,
        control: int | None = None,
        veto: Any = None,
    ) -> None:
        options = {"level": level, "signal_error": signal_error, "control": control, "veto": veto}
        super().__init__(method.channel(background, rate), events, count, points, seed, **options)
        self.points = points

    def signal(self, k: int, second: float | None) -> tuple[Pool, float]:
        (part,), efficiency = self.simulated(k, second)
        return part.pool, efficiency

    def any_background(self, k: int, signal: Pool) -> float:
        return self.for_any_background(k, [SignalPart(signal, 1.0)])

    def limit_for(self, k: int, signal: Pool) -> Limit:
        return self.for_signal(k, [SignalPart(signal, 1.0)])

    @classmethod
    def around_signals(
        cls,
        method: LikelihoodHunt,
        events: Array,
        signal_probability: Array,
        background: Shape,
        rate: Rate,
        seed: int,
        **options: Any,
    ) -> "MassScan":
        points = limit_points(_likelihood(method, events, background, rate), np.zeros(len(method.grid)))
        return cls(method, events, background, rate, len(events) - signal_probability.sum(), points, seed, **options)


def estimate_mass(
    method: Method, events: Array, finding: Finding, background: Shape, rate: Rate, cache: Path | None = None
) -> MassEstimate | None:
    likelihood = _likelihood(method, events, background, rate)
    return None if finding.log_posterior is None else method.infer(likelihood, finding, cache).estimate


def joint_posterior(
    method: Method, events: Array, finding: Finding, background: Shape, rate: Rate, power: float = 1.0
) -> Joint | None:
    if not method.has_likelihood:
        return product_joint(method.posterior, events, finding, power)
    if not (model := method.posterior).has_joint or finding.log_posterior is None:
        return None
    log_joint = PooledEvents(_likelihood(method, events, background, rate)).log_joint
    return joint_around(
        model.detector.parameter, finding.grid, finding.log_posterior, model.second_grid, log_joint, power
    )


def zoomed_grid(log_posterior: Array, grid: Array, tail: float = 1e-6) -> Array:
    """Return `grid` itself, or a finer one where all but 2 `tail` of the posterior lies."""
    step, (low, high) = grid[1] - grid[0], quantiles(log_posterior, grid, [tail, 1 - tail])
    if high - low > step * _ZOOMED_POINTS / 2:
        return grid
    return np.linspace(max(low - step, grid[0]), min(high + step, grid[-1]), _ZOOMED_POINTS)


def zoomed(log_posterior: Callable[[Array], Array], grid: Array, tail: float = 1e-6) -> tuple[Array, Array]:
    values = log_posterior(grid)
    fine = zoomed_grid(values, grid, tail)
    return fine, values if fine is grid else log_posterior(fine)


def combined_posterior(model: PosteriorModel, events: Array) -> tuple[Array, Array]:
    return product_posterior(model, events).marginal(0)


def fit_coupling(
    method: LikelihoodHunt,
    events: Array,
    background: Shape,
    rate: Rate,
    estimate: MassEstimate,
    exposure: Exposure,
    signal_error: float,
) -> CouplingFit:
    return best_coupling(_likelihood(method, events, background, rate), estimate, exposure, signal_error)


def learn_background(smooth: LikelihoodHunt, events: Array) -> Shape:
    return learn_shape(smooth.channel(Shape(), Rate()), events)


def limit_scan(
    method: LikelihoodHunt, events: Array, signal_probability: Array, background: Shape, rate: Rate, seed: int
) -> UpperLimit:
    return MassScan.around_signals(method, events, signal_probability, background, rate, seed).table()


def read_hepmc(path: Path, calorimeter_z: float, limit: int | None) -> tuple[Array, list[str], bool]:
    """The events before any selection, their numbers, and whether they are truth-level."""
    events = events_of_decays(read_hepmc_decays(path, limit), calorimeter_z, None, None)
    return np.asarray(events), events.ids or [], events.level == "truth"


def read_mesons(path: Path) -> Array:
    """(n, 3) momenta of equal weight."""
    return resampled(*read_meson_table(path))


def event_medians(result: Result, events: Array) -> Array:
    """Of each event's posterior, on the parameter's axis."""
    return result.plan.method.posterior.medians(events)
