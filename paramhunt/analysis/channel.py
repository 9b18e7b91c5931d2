"""A channel as the user gave it, and the signal that some channels can share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from paramhunt.analysis.duplicates import duplicate_events
from paramhunt.analysis.event_checks import unusual_events
from paramhunt.analysis.histograms import is_binned
from paramhunt.analysis.methods.choice import max_events
from paramhunt.analysis.plan import Plan
from paramhunt.analysis.shares import ExposureShare, GivenShare
from paramhunt.analysis.signal import Signal, common_space, normalised
from paramhunt.errors import InputError, within
from paramhunt.io.counted import size_of
from paramhunt.physics.search import as_argument
from paramhunt.quantities import Array

ONLY = "events"  # the name of a channel that was given without one
_WHOLE = GivenShare.of(1)
# Of a signal, and of its expected Z². Channels with less of both change a yield by 0.3%, and a significance by 0.15%.
_NEGLIGIBLE = 0.003


@dataclass(frozen=True, eq=False)
class Channel:
    """Events go by their numbers in the input, from 1. The rows of a histogram are bins, and name no events."""

    name: str
    plan: Plan
    events: Array
    share: GivenShare | ExposureShare = _WHOLE
    ids: Sequence[str] | None = None
    level: str = "measured"
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        detector, method = self.plan.detector, self.plan.method.name
        if not self.is_counted and self.n_kept > (most := max_events(method, detector)):
            where = f" in {len(detector.searched)} parameters" if len(detector.searched) > 1 else ""
            raise InputError(f"method={method} takes at most {most} events{where}, not {self.n_kept}. Select fewer.")

    def without_assumed_shape(self) -> "Channel":
        """Return the channel with a smooth background, if it has a shape that nobody gave."""
        return replace(self, plan=self.plan.smoothed()) if self.plan.assumes_shape else self

    @property
    def is_counted(self) -> bool:
        return is_binned(self.events)

    @cached_property
    def in_range(self) -> Array:
        return np.flatnonzero(self.plan.detector.in_range(self.events)) + 1

    @cached_property
    def n_events(self) -> int:
        """The number of events in the searched range."""
        return size_of(self.events[self.in_range - 1])

    @cached_property
    def kept(self) -> Array:
        """The events in range that pass the preselection, if there is one."""
        return np.asarray(self.in_range[self.plan.detector.passes(self.events[self.in_range - 1])])

    @cached_property
    def n_kept(self) -> int:
        return size_of(self.events[self.kept - 1])

    @property
    def background_size(self) -> float:
        return self.plan.rate.mu_b or self.n_kept

    @property
    def is_out_of_range(self) -> bool:
        """Whether there are events, and none lies in the searched range."""
        return not self.n_events and len(self.events) > 0

    @property
    def out_of_range(self) -> list[int]:
        return [] if self.is_counted else list(np.setdiff1d(np.arange(len(self.events)) + 1, self.in_range).tolist())

    @property
    def _single(self) -> Array:
        """The rows that are single events, and are kept."""
        return self.kept[: 0 if self.is_counted else None] - 1

    @cached_property
    def unusual(self) -> list[int]:
        real = self.plan.detector.varied(self.plan.systematics)
        return list(self.kept[unusual_events(real, self.events[self._single], self.plan.budget.cache)].tolist())

    @cached_property
    def duplicates(self) -> list[list[int]]:
        groups = duplicate_events(self.plan.detector, self.events[self._single])
        return [self.kept[rows].tolist() for rows in groups]

    @cached_property
    def vetoed(self) -> list[int]:
        """The events that no signal explains. They leave the smooth test only."""
        return list((self._single[~self.plan.robust_setup.takes(self.events[self._single])] + 1).tolist())

    @property
    def is_mostly_vetoed(self) -> bool:
        return len(self.vetoed) > self.n_kept / 2

    def event_name(self, number: int) -> str:
        """Return an event's number, with its id if it has one."""
        return f"{number} ({self.ids[number - 1]})" if self.ids and self.ids[number - 1] else str(number)


def _searched(channel: Channel) -> str:
    each = [
        f"{parameter.name} from {parameter.range_in_words} on a {'log' if parameter.log else 'linear'} axis"
        for parameter in channel.plan.detector.searched
    ]
    return f"'{channel.name}' searches {', '.join(each)}"


def _check_same_search(channels: Sequence[Channel]) -> None:
    """In one parameter the channels' ranges may differ, if they overlap."""
    first = channels[0]
    for channel in channels:
        ours, theirs = first.plan.detector.searched, channel.plan.detector.searched
        kinds = [[(prior.name, prior.unit, prior.log) for prior in searched] for searched in (ours, theirs)]
        if kinds[0] != kinds[1] or (len(ours) > 1 and ours != theirs):
            raise InputError(
                f"The channels must search the same parameters, but {_searched(first)}, and {_searched(channel)}. "
                f"Give both the same {as_argument(first.plan.detector.search)}, the same prior and unit, and for "
                "detector=peak the same detector.relative."
            )
    lows, highs = np.transpose([channel.plan.detector.parameter.bounds for channel in channels])
    if lows.max() >= highs.min():
        ranges = ", and ".join(_searched(channels[number]) for number in (highs.argmin(), lows.argmax()))
        raise InputError(f"The channels must search the same parameters, but have no range in common: {ranges}.")


def shared_signal(channels: Sequence[Channel]) -> Signal:
    """Return the signal that is sought wherever all the channels search."""
    _check_same_search(channels)
    space, first = common_space([channel.plan.method.posterior.search_space for channel in channels]), channels[0]
    for channel in channels:
        if isinstance(channel.share, GivenShare):
            with within(f"Channel '{channel.name}'"):
                channel.share.check_covers(space.parameters[0])
    seconds = first.share.seconds if isinstance(first.share, ExposureShare) else (None,)
    signal = Signal(space, tuple(channel.share for channel in channels), first.plan.named, seconds)
    masses = signal.masses_at(signal.points)
    if len(channels) > 1 and not (seen := np.any([share(masses, seconds[0]) for share in signal.shares], axis=0)).all():
        raise InputError(
            f"Every channel's share is 0 at {space.parameters[0].shown(masses[seen.argmin()])}. "
            "Give one of them a positive share there, or narrow the range."
        )
    return signal


def telling(channels: Sequence[Channel]) -> list[Channel]:
    """Return the channels that a hunt takes, in an order that does not depend on the given one.

    The others see a negligible part of a signal at any mass, even if their backgrounds are small.
    """
    signal = shared_signal(channels)
    if len(channels) == 1:
        return list(channels)
    sizes = np.array([channel.background_size for channel in channels])
    shares = np.hstack([signal.shares_at(signal.masses_at(signal.space.axes[0][:, None]), at) for at in signal.seconds])
    parts = np.maximum(shares, normalised(shares**2 / (1 + sizes[:, None]))).max(axis=1)
    is_negligible = np.array([parts[parts <= part].sum() <= _NEGLIGIBLE for part in parts])
    keys = {
        channel: (channel.plan.detector.fingerprint, size, share.sum(), channel.name)
        for channel, size, share, is_left_out in zip(channels, sizes, shares, is_negligible, strict=True)
        if not is_left_out
    }
    return sorted(keys, key=keys.__getitem__)
