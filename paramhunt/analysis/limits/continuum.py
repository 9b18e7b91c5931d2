"""The data without their significant lines, which would otherwise pass for background in the limit at another mass."""

import numpy as np

from paramhunt.analysis.backgrounds.fitted_likelihood import FittedLikelihood
from paramhunt.analysis.backgrounds.scan import peel
from paramhunt.analysis.backgrounds.smooth import rounded_size
from paramhunt.analysis.backgrounds.smooth_model import Peak
from paramhunt.io.counted import counted, size_of
from paramhunt.quantities import Array
from paramhunt.stats.ladder import Ladder
from paramhunt.stats.toys import Rate


class Continuum:
    """Lines are sought over a smooth background, whatever the `likelihood` assumes: a wrong shape would give some."""

    def __init__(self, likelihood: FittedLikelihood, events: Array, rate: Rate) -> None:
        self.likelihood, self.rate, model = likelihood, rate, likelihood.model
        scale = model.scale or likelihood.posterior.detector.smooth_scale
        last = peel(likelihood.changed(scale=scale, size=rounded_size(size_of(events))), events)
        self.events, self.ratios, found = last.events, last.ratios, last.likelihood.model.peaks[len(model.peaks) :]
        parts = last.ladder.rows.densities * last.ladder.alone.shares[0] + 1e-300
        parts *= (self.events.counts / parts.sum(axis=1))[:, None]
        of_lines = parts[:, parts.shape[1] - 3 * len(found) :].reshape(len(parts), len(found), 3).sum(axis=2)
        self.lines: dict[Peak, Array] = {}  # what each takes of each row. One of an unexpected shape has several peaks.
        for peak, counts in zip(found, of_lines.T, strict=True):
            line = next((stronger for stronger in self.lines if stronger.covers(peak.place)), peak)
            self.lines[line] = self.lines.get(line, 0) + counts
        self.counts = np.maximum(self.events.counts - of_lines.sum(axis=1), 0)
        self.ladder = self.with_counts(self.counts)

    def with_counts(self, counts: Array) -> Ladder:
        return self.likelihood.refitted(counted(self.events, counts), self.ratios, self.rate).ladder
