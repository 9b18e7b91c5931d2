"""The channels of a combination as the user gave them, and the check that they can share a signal."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from paramhunt.analysis.plan import Plan, check_is_seen
from paramhunt.analysis.result import check_size
from paramhunt.analysis.shares import ExposureShare, GivenShare
from paramhunt.analysis.signal import Signal, common_space
from paramhunt.errors import InputError, within
from paramhunt.io.counted import size_of
from paramhunt.io.event_tables import Events
from paramhunt.physics.search import as_argument
from paramhunt.search_space import SearchSpace


class Member(NamedTuple):
    """One channel, as the user gave it."""

    plan: Plan
    events: Events
    share: GivenShare | ExposureShare

    @property
    def n_events(self) -> int:
        return size_of(self.events[self.plan.detector.in_range(self.events)])


def _searched(member: Member) -> str:
    detector = member.plan.detector
    each = [
        f"{own.name} from {own.low:g} to {own.high:g} {own.unit}".rstrip()
        + f" on a {'log' if own.log else 'linear'} axis"
        for own in detector.searched
    ]
    return ", ".join(each)


def _common_space(members: Mapping[str, Member]) -> SearchSpace:
    """Return the space that all channels search. In one parameter their ranges may differ, if they overlap."""
    (first_name, first), spaces = next(iter(members.items())), []
    for name, member in members.items():
        ours, theirs = first.plan.detector.searched, member.plan.detector.searched
        kinds = [[(own.name, own.unit, own.log) for own in searched] for searched in (ours, theirs)]
        if kinds[0] != kinds[1] or (len(ours) > 1 and ours != theirs):
            raise InputError(
                f"The channels must search the same parameters, but '{first_name}' searches {_searched(first)}, and "
                f"'{name}' {_searched(member)}. Give both the same {as_argument(first.plan.detector.search)}, the same "
                "prior and unit, and for detector=peak the same detector.relative."
            )
        spaces.append(member.plan.method.posterior.search_space)
    lows, highs = np.transpose([space.bounds[0] for space in spaces])
    if lows.max() >= highs.min():
        apart = [list(members.items())[number] for number in (highs.argmin(), lows.argmax())]
        ranges = ", and ".join(f"'{name}' searches {_searched(member)}" for name, member in apart)
        raise InputError(f"The channels must search the same parameters, but have no range in common: {ranges}.")
    return common_space(spaces)


def shared_signal(members: Mapping[str, Member]) -> Signal:
    space, first = _common_space(members), next(iter(members.values()))
    check_is_seen("mass", first.plan.mass, [member.plan for member in members.values()])
    for name, member in members.items():
        with within(f"Channel '{name}'"):
            check_size(member.plan, member.events)
            if isinstance(member.share, GivenShare):
                member.share.check_covers(space.parameters[0])
    shares = tuple(member.share for member in members.values())
    seconds = first.share.seconds if isinstance(first.share, ExposureShare) else (None,)
    signal = Signal(space, shares, first.plan.mass, seconds)
    masses = signal.masses_at(signal.points)
    seen = np.any([share(masses, seconds[0]) for share in shares], axis=0)
    if not seen.all():
        raise InputError(
            f"Every channel's share is 0 at {space.parameters[0].shown(masses[seen.argmin()])}. "
            "Give one of them a positive share there, or narrow the range."
        )
    return signal
