"""Small names from several modules."""

from pathlib import Path
from typing import Any

import numpy as np

from paramhunt.analysis.backgrounds.fitted_likelihood import FittedLikelihood
from paramhunt.analysis.backgrounds.scan import Scan
from paramhunt.analysis.fields import UpperLimit
from paramhunt.analysis.limits import scan
from paramhunt.analysis.limits.points import limit_points
from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.analysis.methods.protocol import Finding, MassEstimate, Method
from paramhunt.analysis.result import Result
from paramhunt.analysis.shape import Shape
from paramhunt.physics.alp.decays import events_of_decays
from paramhunt.physics.alp.hepmc_parser import read_hepmc_decays
from paramhunt.physics.beam_dump.meson_table import read_meson_table, resampled
from paramhunt.quantities import Array
from paramhunt.stats.toys import Rate

Background = Shape


def _fitted(method: LikelihoodHunt, background: Shape) -> FittedLikelihood:
    return method if isinstance(method, FittedLikelihood) else FittedLikelihood(method.posterior, background)


class MassScan(scan.MassScan):
    """It also takes a plain likelihood hunt."""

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
        fitted = _fitted(method, background)
        options = {"level": level, "signal_error": signal_error, "control": control, "veto": veto}
        super().__init__(fitted, events, fitted.model.stated, rate, count, points, seed, **options)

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
        fitted = _fitted(method, background)
        points = limit_points(Scan(fitted, events, rate), np.zeros(len(method.grid)))
        return cls(fitted, events, background, rate, len(events) - signal_probability.sum(), points, seed, **options)


def estimate_mass(
    method: Method, events: Array, finding: Finding, background: Shape, rate: Rate, cache: Path | None = None
) -> MassEstimate | None:
    return None if finding.log_posterior is None else method.infer(events, finding, background, rate, cache)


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
