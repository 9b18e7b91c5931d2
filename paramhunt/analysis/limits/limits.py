"""The limits of one likelihood hunt on one data set. Each is computed when it is first read."""

from dataclasses import astuple, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, cast

from paramhunt.analysis.backgrounds.protocol import Background, Fit
from paramhunt.analysis.fields import Exclusion, UpperLimit
from paramhunt.analysis.limits.exclusion import exclude
from paramhunt.analysis.limits.preferred import CouplingFit, fit_coupling
from paramhunt.analysis.limits.scan import LEVEL, MassScan
from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.analysis.methods.protocol import Finding, MassEstimate
from paramhunt.errors import check_number
from paramhunt.io.cache import cached_json
from paramhunt.physics.detector import array_digest, digest
from paramhunt.physics.exposure import Exposure
from paramhunt.quantities import Array


@dataclass(frozen=True)
class LimitOptions:
    level: float = LEVEL
    signal_error: float = 0.0  # of the signal's normalisation, in proportion
    exposure: Exposure | None = None

    def __post_init__(self) -> None:
        check_number("level", self.level, 0.5, 0.999)
        check_number("signal_error", self.signal_error, 0, 0.6)


@dataclass
class Limits:
    background: Background
    fit: Fit
    events: Array
    finding: Finding
    options: LimitOptions
    seed: int
    cache: Path | None

    @property
    def _arguments(self) -> dict[str, Any]:
        level, error = self.options.level, self.options.signal_error
        return {"seed": self.seed, "level": level, "signal_error": error, "control": self.background.learnt_from}

    @cached_property
    def _scan(self) -> MassScan:
        probability, (_, shape, rate) = self.finding.details["signal_probability"], self.fit
        return MassScan.around_signals(
            self.background.likelihood(self.fit),
            self.events,
            probability,
            shape,
            rate,
            veto=self.background.veto,
            **self._arguments,
        )

    @cached_property
    def on_yield(self) -> UpperLimit:
        (method, shape, rate), veto = self.fit, self.background.veto
        data = method.posterior.detector.fingerprint, array_digest(self.events), veto.cut if veto else None
        key = digest(data, method.key, astuple(shape), astuple(rate), self._arguments)
        limit: UpperLimit = cached_json(self.cache, f"limit-{key}", lambda: self._scan.table())
        return limit

    def exclusion(self, exposure: Exposure) -> Exclusion:
        return exclude(self._scan, exposure, self.background.limits_assume)

    def coupling_fit(self, exposure: Exposure, estimate: MassEstimate) -> CouplingFit:
        method, (_, shape, rate) = cast(LikelihoodHunt, self.fit.method).levelled(self.cache), self.fit
        return fit_coupling(method, self.events, shape, rate, estimate, exposure, self.options.signal_error)
