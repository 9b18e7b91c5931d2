"""Small names from several modules."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from paramhunt.analysis.backgrounds.control import learn_shape
from paramhunt.analysis.fields import UpperLimit
from paramhunt.analysis.inference import mixture as _mixture
from paramhunt.analysis.inference.intervals import joint_around, product_joint
from paramhunt.analysis.inference.second_parameter import Joint
from paramhunt.analysis.limits import scan
from paramhunt.analysis.limits.points import limit_points
from paramhunt.analysis.limits.preferred import CouplingFit, best_coupling
from paramhunt.analysis.limits.sample import SignalPart
from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.analysis.methods.protocol import Finding, MassEstimate, Method
from paramhunt.analysis.model.channel_model import ChannelModel, Pool
from paramhunt.analysis.model.scan import Scan
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.analysis.result import Result
from paramhunt.analysis.shape import Shape
from paramhunt.analysis.signal import Signal
from paramhunt.physics.alp.decays import events_of_decays
from paramhunt.physics.alp.hepmc_parser import read_hepmc_decays
from paramhunt.physics.beam_dump.meson_table import read_meson_table, resampled
from paramhunt.physics.exposure import Exposure
from paramhunt.quantities import Array
from paramhunt.stats.cls_limit import Limit
from paramhunt.stats.signal_posterior import Mixture
from paramhunt.stats.toys import Rate

Background = Shape


def _channel(method: Method, background: Shape, rate: Rate) -> ChannelModel:
    return (method if isinstance(method, LikelihoodHunt) else LikelihoodHunt(method.posterior)).channel(
        background, rate
    )


class OldLikelihoodHunt(LikelihoodHunt):
    """`LikelihoodHunt` borrows these members."""

    def ratios(self, events: Array, background: Shape, grid: Array) -> Array:
        return ChannelModel.of(self.posterior, background, Rate()).ratios(events, grid)

    def refitted_ratios(self, events: Array, background: Shape, rate: Rate, grid: Array) -> tuple[Array, Array]:
        return _mixture.refitted_ratios(self.channel(background, rate), events, grid)

    def strength_probabilities(self, events: Array, background: Shape, mixture: Mixture) -> Array:
        return _mixture.strength_probabilities(self.channel(background, mixture.quadrature.rate), events, mixture)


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
        channel = method.channel(background, rate)
        points = limit_points(Likelihood([Scan(channel, events)], Signal(channel.space)), np.zeros(len(method.grid)))
        return cls(method, events, background, rate, len(events) - signal_probability.sum(), points, seed, **options)


def estimate_mass(
    method: Method, events: Array, finding: Finding, background: Shape, rate: Rate, cache: Path | None = None
) -> MassEstimate | None:
    channel = _channel(method, background, rate)
    return None if finding.log_posterior is None else method.infer(channel, events, finding, cache)


def joint_posterior(
    method: Method, events: Array, finding: Finding, background: Shape, rate: Rate, power: float = 1.0
) -> Joint | None:
    if not method.has_likelihood:
        return product_joint(method.posterior, events, finding, power)
    log_joint = partial(_mixture.log_joint, _channel(method, background, rate), events)
    return joint_around(method.posterior, finding, log_joint, power)


def fit_coupling(
    method: LikelihoodHunt,
    events: Array,
    background: Shape,
    rate: Rate,
    estimate: MassEstimate,
    exposure: Exposure,
    signal_error: float,
) -> CouplingFit:
    return best_coupling(method.channel(background, rate), events, estimate, exposure, signal_error)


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
