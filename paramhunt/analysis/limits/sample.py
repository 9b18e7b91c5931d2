"""One channel's events, and its simulated signal, as the limits read them."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from paramhunt.analysis import histograms
from paramhunt.analysis.backgrounds.veto import Veto
from paramhunt.analysis.inference.systematics import mass_shift
from paramhunt.analysis.limits.continuum import Continuum
from paramhunt.analysis.model.channel_model import ChannelModel, Pool, remembered
from paramhunt.analysis.model.scan import Scan
from paramhunt.io.counted import one_by_one, size_of
from paramhunt.physics.detector import Systematics
from paramhunt.quantities import Array, Parameter
from paramhunt.random_streams import derive
from paramhunt.stats.calibration import MANY
from paramhunt.stats.yield_fit import ChannelYield

NO_LIMIT = 1e100  # events; any higher limit is reported as none
FEWEST_BACKGROUND = 0.5  # events, where the fit finds none
_SIGNAL_EVENTS = 256
_BACKGROUND_EVENTS = 8192


class SignalPart(NamedTuple):
    """A signal's simulated events in one channel."""

    pool: Pool
    share: float  # of the events that are seen in any channel


class Sample:
    """Limits will be set at the places `axis`.

    `count` is the fitted background count, for a rate that is not given. `control` is the number of events that the
    background was learnt from, if it was, and `veto` the one that the events have passed.
    """

    def __init__(
        self,
        channel: ChannelModel,
        events: Array,
        count: float,
        axis: Array,
        seed: int,
        control: int | None = None,
        veto: Veto | None = None,
        systematics: Systematics = (),
    ) -> None:
        self.channel, self.axis, self.points, self.seed = channel, axis, axis[:, None], seed
        self.control, self.veto, self.systematics = control, veto, systematics
        self.size = max(size_of(events), channel.rate.mu_b or 0)
        self.has_gaps = histograms.has_gaps_between_events(events)
        self.observed, self.continuum = self._prepared(events), Continuum(channel, events)
        self.mu_b = channel.rate.mu_b or max(min(count, self.continuum.background_fit.n), FEWEST_BACKGROUND)
        self.signal = lru_cache(maxsize=8)(self._simulate)

    @property
    def second(self) -> Parameter | None:
        """The parameter after the searched one, such as the lifetime."""
        return next(iter(self.channel.posterior.detector.parameters[1:]), None)

    @property
    def is_on_peak(self) -> Array:
        """Whether each place lies on a known peak of the background."""
        covered = [peak.covers(self.axis) for peak in self.channel.background.peaks]
        return np.asarray(np.any([np.zeros(len(self.axis), bool), *covered], axis=0))

    @property
    def variance(self) -> float:
        """The factor by which a control sample's own fluctuations raise a yield's variance."""
        return 1 + self.continuum.background_fit.n / (self.control or np.inf)

    def _prepared(self, events: Array) -> Pool:
        """Channels that look alike simulate the same signals, and share this work."""
        rows = self.channel.density.condensed(events)[0] if self.size > MANY else one_by_one(events)
        return remembered(("pool", self.channel.identity), rows, lambda: self.channel.pool(rows))

    def _simulate(self, k: int, second: float | None, systematics: Systematics) -> tuple[Pool, float]:
        """Return events of the varied detector that appear at place k, and the share that is seen and not vetoed."""
        model, parameter = self.channel.posterior, self.channel.parameter
        detector, axis = model.detector, self.axis[k] - mass_shift(model, systematics, self.axis[k])
        fixed = detector.named(parameter.from_axis(axis).clip(parameter.low, parameter.high), second)
        events = detector.varied(systematics).sample(_SIGNAL_EVENTS, seed=derive(self.seed, "limit signal"), **fixed)
        inside, efficiency = detector.in_range(events), self.channel.density.efficiencies(self.axis[[k]]).item()
        if detector.offers.values:
            events, efficiency = (events[inside], efficiency) if efficiency and inside.any() else (events, NO_LIMIT**-2)
        else:
            seconds = None if second is None else detector.parameters[1].to_axis([second])
            efficiency = detector.varied(systematics).efficiencies(np.array([axis]), seconds).item()
        is_beyond = second is not None and not detector.parameters[1].low <= second <= detector.parameters[1].high
        if is_beyond and efficiency < 1:  # the efficiencies of the preselection and the veto hold within the prior
            unselected = detector.varied(systematics).simulate(detector.draw(_SIGNAL_EVENTS, 0, **fixed), 0)
            efficiency = max(min(efficiency, detector.passes(unselected).mean()), 1e-9)
        if self.veto:
            passed, efficiency = ~self.veto.rejects(events), efficiency * self.veto.efficiency
            efficiency = max(min(efficiency, passed.mean()), 1e-9) if is_beyond else efficiency
            events = events[passed] if passed.any() else events
        return self._prepared(events), efficiency

    @cached_property
    def background(self) -> tuple[Pool, Array]:
        """Simulated events of the background as it is fitted without a signal, and their density in that."""
        channel, shares = self.channel, self.continuum.background_fit.alone.shares[0]
        events = channel.shape(shares).sample(
            channel.posterior.detector, _BACKGROUND_EVENTS, derive(self.seed, "limit", 0)
        )
        pool = channel.pool(events)
        return pool, pool.components.densities @ shares + 1e-300

    @cached_property
    def yields(self) -> ChannelYield:
        """The fits with a free signal. A background that took in a part of that could give too low a limit."""
        signals = self.channel.ratios_at(self.continuum.events, self.continuum.ratios, self.points)
        return ChannelYield(self.continuum.background_fit, signals.T, self.variance)

    def yields_of(self, scan: Scan, which: Array) -> ChannelYield:
        """Return a scan's fits at some of the places. Those of data without peaks are made already."""
        is_known = scan.background_fit is self.continuum.background_fit and len(which) == len(self.axis)
        return self.yields if is_known else scan.yields_at(self.points[which])

    def nominal_ratios(self, k: int, pool: Pool) -> Array:
        """Return the events' ratios at place k, over the nominal shape."""
        return np.asarray(pool.at(self.points[[k]])[:, 0])

    def ratios(self, k: int, pool: Pool) -> Array:
        """Return the events' ratios at place k, over the background that is fitted there."""
        return self.nominal_ratios(k, pool) / (pool.components.densities @ self.yields.best.shares[k] + 1e-300)

    def posterior_densities(self, k: int, pool: Pool) -> Array:
        """Return the events' posterior densities at place k, which no fit to the data has touched."""
        return self.nominal_ratios(k, pool) / pool.totals


def mixed(values: list[Array], signal: list[SignalPart]) -> Array:
    """Join a value of each channel's signal events, thinned so that each channel has its share of them."""
    largest = max(range(len(signal)), key=lambda number: signal[number].share)
    counts = [round(len(values[largest]) * part.share / signal[largest].share) for part in signal]
    pairs = zip(values, counts, strict=True)
    return np.concatenate([each[np.linspace(0, len(each) - 1, count).round().astype(int)] for each, count in pairs])
