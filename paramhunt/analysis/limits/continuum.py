"""The data without their significant peaks, which would otherwise pass for background in the limit at another mass."""

from paramhunt.analysis.diagnostics.found_peaks import find_peaks
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.model.scan import Scan
from paramhunt.io.counted import counted, size_of
from paramhunt.quantities import Array
from paramhunt.stats.averaged_fit import BackgroundFit


class Continuum:
    """Peaks are sought over a smooth background, whatever the `channel` assumes: a wrong shape would give some."""

    def __init__(self, channel: ChannelModel, events: Array) -> None:
        self.channel, found = channel, find_peaks(channel.smoothed(size_of(events)), events)
        self.events, self.ratios, self.counts = found.rest.events, found.rest.ratios, found.without(found.found).counts
        self.peaks = {
            found.extent(peak): counts for peak, counts in found.counts.items()
        }  # what each takes of each row
        self.background_fit = self.with_counts(self.counts) if self.peaks else Scan.of(channel, events).background_fit

    def with_counts(self, counts: Array) -> BackgroundFit:
        return self.channel.fit_rows(counted(self.events, counts), self.ratios).background_fit
