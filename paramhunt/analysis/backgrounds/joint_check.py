"""The hunt's check of itself in two or three parameters, where it seeks one signal and no lines or edges."""

from functools import cached_property

from paramhunt.analysis.diagnostics.check import Check
from paramhunt.analysis.diagnostics.problems import Problem
from paramhunt.analysis.diagnostics.residuals import Residuals, Stretch
from paramhunt.analysis.model.scan import Scan
from paramhunt.io.counted import counted
from paramhunt.stats.toys import Rate


class JointCheck(Check):
    @cached_property
    def beside_best_signal(self) -> Scan:
        """The scan of the data less their best signal: each event counts with its chance of being background."""
        scan = self.scan
        background = scan.background_fit.rows.densities @ scan.best.shares[0] + 1e-300
        rest = counted(scan.events, background / (background + scan.best.odds[0] * scan.ratios[:, scan.point]))
        return Scan.of(scan.channel.with_rate(Rate()), rest, scan.variance)

    @cached_property
    def _residuals(self) -> Residuals:
        return Residuals(self.beside_best_signal, self.control)

    def edge(self) -> Problem | None:
        return None

    def _dip(self) -> Stretch | None:
        return None
