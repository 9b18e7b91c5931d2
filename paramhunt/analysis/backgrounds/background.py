"""What is known of the background before the data are seen, and the channel that follows from it."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from paramhunt.analysis.backgrounds.control import ControlSample, learn_shape
from paramhunt.analysis.backgrounds.veto import Veto
from paramhunt.analysis.backgrounds.weights import thinned
from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.analysis.methods.protocol import Method
from paramhunt.analysis.model.channel_model import ChannelModel, density_of
from paramhunt.analysis.model.smooth_factor import Factor, FixedShape, rounded_size
from paramhunt.analysis.shape import Shape
from paramhunt.io.counted import size_of
from paramhunt.models.trained import PosteriorModel, Preselection
from paramhunt.quantities import Array, Parameter
from paramhunt.stats.toys import Rate

_FEWEST_OTHERS = 3  # events beside the known peaks
_NAMED_PEAKS = 6
# Control rows in the fit of a shape, at least and for each event. The test is exact with any shape, and so needs fewer.
_FEWEST_FITTED, _FOR_THE_YIELD, _FOR_THE_TEST = 512, 10, 2


class Wording(NamedTuple):
    name: str  # completes "3σ, for …"
    label: str  # in a figure
    shape: str  # completes "The background's shape is …"
    assumption: str  # what a verdict on this background rests on, in sentences
    proviso: str = ""  # completes "The signal…", where the shape is taken on trust
    otherwise: str = "if the background is only smooth"  # heads the robust test, below a verdict on this background


def fitted_peak_share(channel: ChannelModel, events: Array) -> float:
    """Return the share of the events that a fit puts into the background's peaks.

    It is rounded to steps of √2 in the number of other events, so that similar samples share their toys.
    """
    if not channel.background.peaks or size_of(events) <= _FEWEST_OTHERS:
        return 0.0
    shares = channel.with_rate(Rate()).fit(events).background_fit.alone.shares[0]
    others = max(channel.background.parts(shares).continuum.sum(), _FEWEST_OTHERS / size_of(events))
    return 1 - 2 ** (round(2 * math.log2(others)) / 2)


@dataclass(frozen=True)
class Background:
    """The background has a `shape`, or that of a `control` sample, times a `factor`, beside `peaks` of any size."""

    searched: tuple[Parameter, ...]
    shape: Shape
    rate: Rate
    factor: Factor = field(default_factory=FixedShape)
    peaks: tuple[float, ...] = ()
    veto: Veto | None = None  # which events leave the hunt
    control: ControlSample | None = None

    @property
    def learnt_from(self) -> int | None:
        """The number of control events, which limits how well the shape is known."""
        return self.control.size if self.control else None

    @property
    def trusted_scores(self) -> Preselection | None:
        """The preselection, if the test takes the data to have its scores as the control sample has them."""
        prediction = None if self.factor.is_free or not self.control else self.control.prediction
        return prediction.preselection if prediction else None

    def channel_for_size(self, method: Method, n: int, cache: Path | None, peak_share: float = 0.0) -> ChannelModel:
        """Return the channel of this shape for any n events, of which about this share lies in the known peaks."""
        size, channel = self.rate.mu_b or n, ChannelModel.of(method.posterior, self.shape, self.rate)
        channel = channel.changed(factor=self.factor.for_size(size * (1 - peak_share))).with_peaks(self.peaks)
        return replace(channel, density=density_of(method.for_size(size, cache).posterior), peak_share=peak_share)

    def channel(self, method: Method, events: Array, cache: Path | None) -> ChannelModel:
        """Return the channel for these events, through which the test, the inference and the limits read them."""
        n = size_of(events)
        if self.control:
            return self._learnt(method, self.control.events, _FOR_THE_YIELD * n, cache).channel_for_size(
                method, n, cache
            )
        peak_share = fitted_peak_share(self.channel_for_size(method, n, cache), events)
        return self.channel_for_size(method, n, cache, peak_share)

    def smooth_channel(self, posterior: PosteriorModel, n: int, cache: Path | None) -> ChannelModel:
        """Return the channel that fits a shape to n events of a control sample, or to as many of the data."""
        assert self.control is not None
        smooth = replace(self, factor=self.control.factor, peaks=self.control.peaks)
        return smooth.channel_for_size(LikelihoodHunt(posterior), n, cache)

    def _learnt(self, method: Method, sample: Array, rows: int, cache: Path | None) -> "Background":
        """Return the background with the shape of about so many of the sample's rows. Values need no thinning."""
        count = round(rounded_size(max(_FEWEST_FITTED, rows)))
        if len(sample) > count and not method.posterior.detector.offers.values:
            sample = thinned(method.posterior, sample, min(count, size_of(sample)))
        return replace(self, shape=learn_shape(self.smooth_channel(method.posterior, size_of(sample), cache), sample))

    def pooled_channel(self, method: Method, pooled: Array, n: int, cache: Path | None) -> ChannelModel:
        """Return the channel for a permutation test of n events among the `pooled` ones of data and control.

        Its shape is learnt from all of those, so that it does not depend on which are the data. A count needs none.
        """
        learnt = self._learnt(method, pooled, _FOR_THE_TEST * n, cache) if method.has_likelihood else self
        return learnt.channel_for_size(method, n, cache)

    # In words

    @property
    def _peaks_in_words(self) -> str:
        if len(self.peaks) > _NAMED_PEAKS:
            return f"; {len(self.peaks)} peaks of any size"
        places = ", ".join(f"{peak:g}" for peak in self.peaks)
        return f"; peaks of any size at {places} {self.searched[0].unit}".rstrip() if places else ""

    @property
    def words(self) -> Wording:
        if self.control:
            sample = f"{self.control.size} {'effective ' * self.control.is_weighted}control events"
            smooth = " Many events may differ from them smoothly, and the p-value is then approximate."
            return Wording(
                name="the control sample's background",
                label="control sample",
                shape=f"that of {sample}{', times any smooth factor' * self.factor.is_free}{self._peaks_in_words}",
                assumption=f"Background in the data has the same distribution as the {sample}."
                + smooth * self.factor.is_free,
                otherwise="without the control sample",
            )
        shape = self.factor.in_words(self.shape.in_words(*self.searched)) + self._peaks_in_words
        if self.factor.is_free:
            assumption = (
                f"The background has {shape}. A narrower bump in it counts as a signal, unless it is a declared peak. "
                "This p-value is approximate: an unfavourable shape can give two to three times the nominal rate of "
                "false alarms."
            )
            return Wording("any smooth background", "smooth background", shape, assumption)
        return Wording(
            name="the given background",
            label="assumed shape",
            shape=shape,
            assumption=f"The background's shape is the one that you gave: {shape}. A wrong shape can fake a signal.",
            proviso=", over the assumed shape",
            otherwise="if the background may differ from the shape that you gave",
        )

    @property
    def limits_assume(self) -> str:
        rate = "a fitted rate" if self.rate.mu_b is None else f"{self.rate.in_words} expected events"
        return f"{self.words.shape}; {rate}"
