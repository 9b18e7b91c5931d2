"""A hunt, and its three steps as in section 3.4 of the paper: test, select and infer."""

from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from paramhunt.analysis.backgrounds.check import Check
from paramhunt.analysis.backgrounds.problems import Problem, coarse_values
from paramhunt.analysis.backgrounds.protocol import Background, Calibrated, Fit
from paramhunt.analysis.backgrounds.scan import Scan
from paramhunt.analysis.methods.protocol import Finding, MassEstimate, Method
from paramhunt.analysis.systematics import MassErrors, mass_errors, widened
from paramhunt.io.counted import size_of
from paramhunt.physics.detector import Systematics
from paramhunt.quantities import Array
from paramhunt.stats.calibration import one_sided_z
from paramhunt.stats.intervals import Interval


class Hunt(NamedTuple):
    method: Method
    background: Background
    systematics: Systematics = ()  # of the detector

    def takes(self, events: Array) -> Array:
        """A mask of the events that enter: those in range that are not vetoed."""
        taken = self.method.posterior.detector.in_range(events).copy()
        if self.background.veto:
            taken[taken] = ~self.background.veto.rejects(events[taken])
        return taken


class Steps:
    """A hunt on one data set. Each step is taken when it is first read."""

    def __init__(self, hunt: Hunt, events: Array, cache: Path | None = None) -> None:
        (self.method, self.background, self.systematics), self.cache = hunt, cache
        taken = hunt.takes(events)
        self.events, self.numbers = events[taken], np.flatnonzero(taken) + 1

    @cached_property
    def test(self) -> Calibrated:
        """Step one: can background alone explain the events?"""
        return self.background.test(self.method, self.events)

    @property
    def significance(self) -> float:
        return one_sided_z(self.test.p.value)

    @cached_property
    def fit(self) -> Fit:
        """The background that the next steps take."""
        return self.background.fit(self.method, self.events)

    @cached_property
    def scan(self) -> Scan:
        """Of the likelihood ratio over the mass, whatever the method."""
        control = self.background.learnt_from  # which fluctuates as the data do, and so limits the significance
        variance = 1 + size_of(self.events) / control if control else 1.0
        return Scan.of(self.background.likelihood(self.fit), self.events, self.background.rate, variance)

    @cached_property
    def check(self) -> Check:
        return self.background.check(self.scan, self.events)

    def problem(self, has_excess: bool) -> Problem | None:
        """Why the background does not fit the events, if it does not."""
        coarse = coarse_values(self.method.posterior.detector, self.events)
        return coarse or self.background.problem(self.check, has_excess)

    @cached_property
    def selection(self) -> Finding:
        """Step two: if it cannot, which events are signal?"""
        method, shape, rate = self.fit
        return method.examine(self.events, shape, rate)

    @cached_property
    def _statistical(self) -> MassEstimate | None:
        method, shape, rate = self.fit
        if self.selection.log_posterior is None:
            return None
        return method.infer(self.events, self.selection, shape, rate, self.cache)

    @cached_property
    def mass_errors(self) -> MassErrors | None:
        return self._statistical and mass_errors(self.method.posterior, self.systematics, self._statistical)

    @cached_property
    def inference(self) -> MassEstimate | None:
        """Step three: what do they say of the signal? None if no event is left."""
        if self._statistical and self.mass_errors and self.systematics:
            return widened(self.method.posterior, self._statistical, self.mass_errors.systematic)
        return self._statistical

    @property
    def mass(self) -> Interval | None:
        return self.inference.interval if self.inference else None
