"""The hunt at a mass that was named beforehand. It is the combination of one channel, at one point."""

from functools import cached_property

from paramhunt.analysis.calibration.protocol import Calibrated, Calibration
from paramhunt.analysis.combined.steps import CombinedSteps, common_edge
from paramhunt.analysis.diagnostics.problems import Problem
from paramhunt.analysis.hunt import Steps
from paramhunt.analysis.methods.protocol import Details, Finding


class NamedSteps(Steps):
    """It infers no mass. Its `scan` and its `check` of the background still cover the whole range."""

    @cached_property
    def at_mass(self) -> CombinedSteps:
        return CombinedSteps.of_one(self)

    @cached_property
    def calibration(self) -> Calibration:
        return self.at_mass.calibration

    @cached_property
    def test(self) -> Calibrated:
        return self.at_mass.test

    def edge(self) -> Problem | None:
        found = common_edge([self], self.at_mass.scan.masses.item())
        return found[1] if found else None

    @cached_property
    def selection(self) -> Finding:
        (probability,), signal_yield = self.at_mass.inference.signal_probabilities, self.at_mass.inference.signal_yield
        details = Details(signal_probability=probability, signal_yield=signal_yield)
        return Finding(probability > 0.5, self.at_mass.signal.points[0], None, details)
