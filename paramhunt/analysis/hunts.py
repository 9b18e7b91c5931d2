"""The hunts that a result rests on: those over the requested backgrounds, the verdict's, and smooth ones."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from paramhunt.analysis.channel import Channel, shared_signal, telling
from paramhunt.analysis.channel_fit import ChannelFit
from paramhunt.analysis.diagnostics.problems import Problem
from paramhunt.analysis.excesses import Excesses
from paramhunt.analysis.fields import SimulationCheck
from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.setup import Setup
from paramhunt.analysis.simulation_check import DIFFERS
from paramhunt.stats.calibration import DISCOVERY, EVIDENCE
from paramhunt.stats.toys import Rate


class Hunts:
    """`all_inputs` are the channels as they were given, and `inputs` those that the hunts take, in their fits' order.

    A shape that nobody gave is replaced by a smooth background if it does not fit, and always in several channels.
    """

    def __init__(self, channels: Sequence[Channel]) -> None:
        self.all_inputs, self._telling, self.has_several = list(channels), telling(channels), len(channels) > 1
        self.signal, self._excesses = shared_signal(self._telling), dict[tuple[Setup, ...], Excesses]()

    @cached_property
    def shape_was_replaced(self) -> bool:
        """Whether the events of a single channel do not fit the shape that nobody gave."""
        plan = self._telling[0].plan
        if self.has_several or not plan.assumes_shape:
            return False
        return self._excesses_of([plan.requested_setup]).first.fits[0].check.has_wrong_shape

    @cached_property
    def inputs(self) -> list[Channel]:
        smooths = self.has_several or self.shape_was_replaced
        return [channel.without_assumed_shape() if smooths else channel for channel in self._telling]

    @property
    def numbered_inputs(self) -> list[tuple[int, Channel]]:
        """The channels that the hunts take, in the order in which they were given, each with the number of its fit."""
        names = [channel.name for channel in self.all_inputs]
        return sorted(enumerate(self.inputs), key=lambda numbered: names.index(numbered[1].name))

    def _excesses_of(self, setups: Sequence[Setup]) -> Excesses:
        """A network's bias piles up over the events of all channels, so their number decides on its correction."""
        if (key := tuple(setups)) not in self._excesses:
            size, fits = sum(channel.background_size for channel in self._telling), []
            for setup, channel in zip(setups, self._telling, strict=True):
                method = setup.method.for_size(size, setup.budget.cache) if len(setups) > 1 else setup.method
                fits.append(ChannelFit(setup._replace(method=method), channel.events, (channel.name,)))
            self._excesses[key] = Excesses(Hunt(fits, self.signal))
        return self._excesses[key]

    @property
    def quoted(self) -> Excesses:
        """The excesses of the verdict."""
        return self._excesses_of([channel.plan.quoted_setup for channel in self.inputs])

    @property
    def fitted(self) -> Excesses:
        """The excesses that the likelihood finds over the verdict's backgrounds, whatever the method."""
        return self._excesses_of([channel.plan.fitted_setup for channel in self.inputs])

    @property
    def smooth(self) -> Excesses:
        """The excesses over a smooth background in every channel, whatever was given."""
        return self._excesses_of([channel.plan.robust_setup for channel in self.inputs])

    @property
    def requested(self) -> Excesses:
        """The excesses by the method and over the backgrounds that were asked for."""
        return self._excesses_of([channel.plan.requested_setup for channel in self.inputs])

    @property
    def of_limits(self) -> Excesses:
        return self.requested if self.inputs[0].plan.has_likelihood else self.smooth

    @property
    def hunt(self) -> Hunt:
        """The hunt that gives the verdict."""
        return self.quoted.strongest

    @property
    def robust_hunt(self) -> Hunt:
        return self.smooth.strongest

    @property
    def requested_hunt(self) -> Hunt:
        """The hunt that gives `p_value`, the selection and the mass."""
        return self.hunt if self.requested is self.quoted else self.requested.first

    @cached_property
    def tilted_hunts(self) -> dict[float, Hunt]:
        plans = [channel.plan for channel in self.inputs]
        tilts = dict.fromkeys(tilt for plan in plans for tilt in plan.tilted_setups)
        each = {tilt: [plan.tilted_setups.get(tilt, plan.requested_setup) for plan in plans] for tilt in tilts}
        return {tilt: self._excesses_of(setups).first for tilt, setups in each.items()}

    @property
    def is_out_of_range(self) -> bool:
        """Whether a channel has events, of which none lies in the searched range."""
        return any(channel.is_out_of_range for channel in self._telling)

    @property
    def is_mostly_vetoed(self) -> bool:
        return any(channel.is_mostly_vetoed for channel in self.inputs)

    @cached_property
    def problem(self) -> Problem | None:
        """Why a background of the verdict does not fit, if one does not."""
        problem = None if self.is_out_of_range else self.fitted.first.problem(self.fitted.edge)
        if problem and problem.kind in ("edge", "misfit") and self._is_the_simulation_to_blame:
            problem = None
        return problem or (None if self.is_out_of_range else self._only_a_count())

    def _only_a_count(self) -> Problem | None:
        """Report a discovery that is no evidence without a sample's predicted rate, of which nobody gave the error.

        A sample that lacks signal-like events gives just that, and no check of the data can tell it from a signal.
        """
        plans = {channel.name: channel.plan for channel in self.inputs}
        trusted = [name for name, plan in plans.items() if plan.rate_is_predicted and not plan.states_its_error]
        if not trusted or self.hunt.significance < DISCOVERY:
            return None
        freed = [replace(plan, rate=Rate()) if name in trusted else plan for name, plan in plans.items()]
        hunt = self._excesses_of([plan.quoted_setup for plan in freed]).first
        if hunt.significance >= EVIDENCE or (hunt.test.p.is_bound and not hunt.test.null.lacks_control):
            return None
        seen = sum(fit.n for fit in self.hunt.fits if fit.names[0] in trusted)
        return Problem("count", self.hunt.likelihood.mass, (seen, hunt.significance), channels=tuple(trusted))

    @property
    def _is_the_simulation_to_blame(self) -> bool:
        """Whether most events are a signal that differs from the simulated one, which explains any misfit.

        A single measured value cannot tell that from a background's edge.
        """
        hunt = self.fitted.strongest
        has_features = not any(fit.method.posterior.detector.offers.values for fit in hunt.fits)
        check = self.simulation_check if has_features and hunt.likelihood.signal_yield > hunt.n / 2 else None
        return check is not None and not check["agrees"]

    @cached_property
    def simulation_check(self) -> SimulationCheck | None:
        if self.is_out_of_range or not (comparisons := self.fitted.strongest.comparisons):
            return None
        p_value = min(comparisons[0].p_value * len(comparisons), 1.0)
        return {"p_value": p_value, "feature": comparisons[0].feature.name, "agrees": p_value > DIFFERS}

    @property
    def has_fit(self) -> bool:
        """Whether the backgrounds describe the events, without which no test means anything."""
        return not (self.is_out_of_range or self.problem)

    @property
    def ran_out_of_toys(self) -> bool:
        """Whether the verdict's toys are too few to say if there is evidence."""
        _, p, null = self.hunt.test
        return p.is_bound and self.hunt.significance < EVIDENCE and not null.lacks_control

    @property
    def has_excess(self) -> bool:
        return self.hunt.significance >= EVIDENCE and self.has_fit
