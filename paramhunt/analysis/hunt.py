"""A hunt, and its three steps as in section 3.4 of the paper: test, select and infer."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from paramhunt.analysis.backgrounds.background import Background
from paramhunt.analysis.calibration.choice import choose_test
from paramhunt.analysis.calibration.protocol import Calibrated, Calibration
from paramhunt.analysis.calibration.toys import BackgroundToys, ToyBudget
from paramhunt.analysis.diagnostics.check import Check
from paramhunt.analysis.diagnostics.found_peaks import find_peaks
from paramhunt.analysis.diagnostics.problems import Problem, coarse_values, uncovered
from paramhunt.analysis.inference.systematics import MassErrors, mass_errors, widened
from paramhunt.analysis.methods.protocol import Finding, MassEstimate, Method
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.model.scan import Scan
from paramhunt.io.counted import size_of
from paramhunt.physics.detector import Systematics
from paramhunt.quantities import Array
from paramhunt.stats.calibration import PValue, one_sided_z
from paramhunt.stats.intervals import Interval, central_levels, summary


class Hunt(NamedTuple):
    """A method with all that its p-value assumes. It knows no events yet."""

    method: Method
    background: Background
    budget: ToyBudget
    systematics: Systematics = ()  # of the detector
    mass: float | None = None  # the only one at which a signal is sought, if one is named

    def takes(self, events: Array) -> Array:
        """Return a mask of the events that enter: those in range that are not vetoed."""
        taken = self.method.posterior.detector.in_range(events).copy()
        if self.background.veto:
            taken[taken] = ~self.background.veto.rejects(events[taken])
        return taken

    def toys(self, n: int, peak_share: float = 0.0) -> BackgroundToys:
        """Return the background toys that calibrate the method's statistic for any n events."""
        channel = self.background.channel_for_size(self.method, n, self.budget.cache, peak_share)
        return BackgroundToys(self.method, channel, n, self.budget, self.background.veto is not None, self.systematics)


class Steps:
    """A hunt on one data set. Each step is taken when it is first read."""

    def __init__(self, hunt: Hunt, events: Array) -> None:
        self.hunt, self.method, self.background, self.systematics = hunt, hunt.method, hunt.background, hunt.systematics
        taken, self.cache = hunt.takes(events), hunt.budget.cache
        self.events, self.numbers = events[taken], np.flatnonzero(taken) + 1

    @cached_property
    def channel(self) -> ChannelModel:
        """The statistical model of the events."""
        return self.background.channel(self.method, self.events, self.cache)

    @cached_property
    def calibration(self) -> Calibration:
        """The statistic that tests the events, with the way in which it becomes a p-value."""
        return choose_test(self.method, self.background, self.hunt.budget, self.systematics, self.events)

    @cached_property
    def test(self) -> Calibrated:
        """Step one: can background alone explain the events?"""
        tested = self.calibration.test(self.events)
        # Without a rate, one event or none cannot speak for a signal, whatever the rounding of the statistic.
        is_trivial = size_of(self.events) < (2 if self.background.rate.mu_b is None else 1)
        return tested._replace(p=PValue(1.0, 0.0, False)) if is_trivial and not self.background.control else tested

    @property
    def significance(self) -> float:
        return one_sided_z(self.test.p.value)

    @cached_property
    def scan(self) -> Scan:
        """The scan of the likelihood ratio over the mass, whatever the method."""
        control = self.background.learnt_from  # which fluctuates as the data do, and so limits the significance
        return Scan.of(self.channel, self.events, 1 + size_of(self.events) / control if control else 1.0)

    @cached_property
    def check(self) -> Check:
        control = self.background.control
        return Check(self.scan, self.events, control.events if control else None)

    def _uncovered(self) -> Problem | None:
        if self.background.control is None or not len(self.events):
            return None
        smooth = self.background.smooth_channel(self.channel.posterior, self.scan.n, self.cache)
        scan, control = find_peaks(smooth, self.events).rest, self.background.control.events
        return next(filter(None, (uncovered(scan, control, along) for along in range(len(smooth.space.shape)))), None)

    def edge(self) -> Problem | None:
        """Report an edge that explains the tested excess better than a signal does."""
        return self.check.edge()

    def problem(self, has_excess: bool) -> Problem | None:
        """Return why the background does not fit the events, if it does not. The more specific causes come first.

        An edge is no problem where there is a control sample, since that has it too.
        """
        return (
            coarse_values(self.method.posterior.detector, self.events)
            or self._uncovered()
            or self.check.wrong_shape()
            or self.check.wrong_rate()
            or (self.edge() if has_excess and not self.background.control else None)
            or self.check.misfit()
        )

    @cached_property
    def selection(self) -> Finding:
        """Step two: if it cannot, which events are signal?"""
        return self.method.select(self.channel, self.events)

    @cached_property
    def _statistical(self) -> MassEstimate | None:
        if self.selection.log_posterior is None:
            return None
        return self.method.infer(self.channel, self.events, self.selection, self.cache)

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

    @property
    def source_errors(self) -> Mapping[str, Sequence[float] | Array]:
        """Each systematic source's error of each searched parameter, on its axis."""
        return {name: [error] for name, error in self.mass_errors.sources.items()} if self.mass_errors else {}

    @property
    def intervals(self) -> dict[str, Interval] | None:
        """The intervals of the mass and of the second parameter, if the model gives their joint posterior."""
        if self.inference is None or self.inference.joint is None:
            return None
        pairs = zip(
            self.method.posterior.detector.parameters, self.inference.joint.quantiles(central_levels()), strict=False
        )
        return {parameter.name: summary(parameter.from_axis(axis)) for parameter, axis in pairs}
