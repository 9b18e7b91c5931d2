"""The data without their significant peaks, which would otherwise pass for background in an expected limit."""

from paramhunt.analysis.diagnostics.found_peaks import find_peaks, masses_of
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.model.scan import Scan
from paramhunt.io.counted import size_of
from paramhunt.quantities import Array


class Continuum:
    """Peaks are sought over a smooth background, whatever the `channel` assumes: a wrong shape would give some."""

    def __init__(self, channel: ChannelModel, events: Array) -> None:
        found = find_peaks(channel.smoothed(size_of(events)), events)
        self.events, self.ratios, self.peaks = found.rest.events, found.rest.ratios, masses_of(found.found)
        fitted = channel.fit_rows(found.without(found.found), self.ratios) if self.peaks else Scan.of(channel, events)
        self.background_fit = fitted.background_fit
