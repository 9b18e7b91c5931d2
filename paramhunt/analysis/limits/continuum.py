"""The data without their significant lines, which would otherwise pass for background in the limit at another mass."""

from paramhunt.analysis.backgrounds.lines import find_lines
from paramhunt.analysis.channels.channel import Channel
from paramhunt.io.counted import counted, size_of
from paramhunt.quantities import Array
from paramhunt.stats.ladder import Ladder


class Continuum:
    """Lines are sought over a smooth background, whatever the `channel` assumes: a wrong shape would give some."""

    def __init__(self, channel: Channel, events: Array) -> None:
        self.channel, found = channel, find_lines(channel.smoothed(size_of(events)), events)
        self.events, self.ratios, self.counts = found.rest.events, found.rest.ratios, found.without(found.found).counts
        self.lines = {found.peak(line): counts for line, counts in found.counts.items()}  # what each takes of each row
        self.ladder = self.with_counts(self.counts) if self.lines else channel.fit(events).ladder

    def with_counts(self, counts: Array) -> Ladder:
        return self.channel.fit_rows(counted(self.events, counts), self.ratios).ladder
