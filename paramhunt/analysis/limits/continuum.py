"""The data without their significant lines, which would otherwise pass for background in the limit at another mass."""

from paramhunt.analysis.backgrounds.fitted_likelihood import FittedLikelihood
from paramhunt.analysis.backgrounds.lines import find_lines
from paramhunt.io.counted import counted, size_of
from paramhunt.quantities import Array
from paramhunt.stats.ladder import Ladder
from paramhunt.stats.toys import Rate


class Continuum:
    """Lines are sought over a smooth background, whatever the `likelihood` assumes: a wrong shape would give some."""

    def __init__(self, likelihood: FittedLikelihood, events: Array, rate: Rate) -> None:
        self.likelihood, self.rate = likelihood, rate
        found = find_lines(likelihood.smoothed(size_of(events)), events)
        self.events, self.ratios, self.counts = found.rest.events, found.rest.ratios, found.without(found.found).counts
        self.lines = {found.peak(line): counts for line, counts in found.counts.items()}  # what each takes of each row
        self.ladder = self.with_counts(self.counts) if self.lines else likelihood.rows(events, rate).ladder

    def with_counts(self, counts: Array) -> Ladder:
        return self.likelihood.refitted(counted(self.events, counts), self.ratios, self.rate).ladder
