"""A method with all that its p-value assumes in one channel. It knows no events yet."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from paramhunt.analysis.backgrounds.background import Background
from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.analysis.methods.protocol import Method
from paramhunt.errors import check_number
from paramhunt.physics.detector import Systematics
from paramhunt.quantities import Array
from paramhunt.stats.toys import Rate


@dataclass(frozen=True)
class ToyBudget:
    count: int | None  # None chooses by the size of the sample
    blocks: int
    seed: int
    cache: Path | None = None
    always: bool = False  # also where the formula for many events would serve
    thinning: int = 1  # a cross-check makes only one block in so many

    def __post_init__(self) -> None:
        check_number("toys.blocks", self.blocks, 2, 1024, whole=True)
        check_number("seed", self.seed, whole=True)
        if self.count is not None:
            check_number("toys.count", self.count, self.blocks, whole=True)


class Setup(NamedTuple):
    method: Method
    background: Background
    budget: ToyBudget
    systematics: Systematics = ()  # of the detector

    def takes(self, events: Array) -> Array:
        """Return a mask of the events that enter: those in range that pass the preselection and the veto."""
        detector = self.method.posterior.detector
        taken = detector.in_range(events) & detector.passes(events)
        if self.background.veto:
            taken[taken] = ~self.background.veto.rejects(events[taken])
        return taken

    def with_peaks(self, masses: tuple[float, ...]) -> "Setup":
        """Return the setup with further peaks in its background. It takes a likelihood to fit them, and a free rate."""
        control = self.background.control
        peaks = *(control or self.background).peaks, *masses
        background = replace(
            self.background, rate=Rate(), peaks=peaks, control=control and replace(control, peaks=peaks)
        )
        return self._replace(method=LikelihoodHunt(self.method.posterior), background=background)
