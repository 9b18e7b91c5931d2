"""The three steps in two or three parameters."""

from functools import cached_property

import numpy as np

from paramhunt.analysis.backgrounds.joint_check import JointCheck
from paramhunt.analysis.hunt import Hunt, Steps
from paramhunt.analysis.inference import bias as joint_errors
from paramhunt.analysis.inference.intervals import covering_intervals, network_power
from paramhunt.analysis.inference.posterior import Posterior
from paramhunt.analysis.inference.systematics import MassErrors
from paramhunt.analysis.methods.protocol import MassEstimate
from paramhunt.analysis.named_mass import NamedSteps
from paramhunt.quantities import Array
from paramhunt.stats.intervals import Interval

_LARGE_BIAS = 1.5  # statistical errors, from which the doubt about its correction shows in an interval's coverage


class JointSteps(Steps):
    """A hunt in two or three parameters. It has the same test and selection, and infers all of them together."""

    @cached_property
    def check(self) -> JointCheck:
        control = self.background.control
        return JointCheck(self.scan, self.events, control.events if control else None)

    @cached_property
    def _biases(self) -> joint_errors.Biases:
        details = self.selection.details
        return joint_errors.likely_biases(
            self.channel.posterior, details["joint"], self.events, details["signal_probability"]
        )

    @property
    def has_large_bias(self) -> bool:
        """Whether the intervals were corrected for a bias that is well beyond their statistical error."""
        if not self.method.has_likelihood or self.selection.log_posterior is None:
            return False
        allowed = self._biases.values[self._biases.likelihoods == 1]
        return bool((np.abs(allowed) > _LARGE_BIAS * self.selection.details["joint"].moments[1]).any())

    @cached_property
    def _statistical_posterior(self) -> Posterior | None:
        """The posterior without systematic errors. The likelihood hunt's allows for what its model gets wrong."""
        if self.selection.log_posterior is None:
            return None
        found = self.selection.details["joint"]
        if not self.method.has_likelihood:
            return found
        power = network_power(self.channel.posterior, self.selection)
        return joint_errors.unbiased(Posterior(found.space, power * found.log_density), self._biases)

    @cached_property
    def source_errors(self) -> dict[str, Array]:
        """Each systematic source's error of each parameter, on its axis."""
        if self._statistical_posterior is None:
            return {}
        return joint_errors.source_errors(self.method.posterior, self._statistical_posterior, self.systematics)

    @cached_property
    def mass_errors(self) -> MassErrors | None:
        return (
            joint_errors.first_errors(self._statistical_posterior, self.source_errors)
            if self._statistical_posterior
            else None
        )

    @cached_property
    def posterior(self) -> Posterior | None:
        """The posterior of the signal's parameters, with all errors. It is None if no event is left."""
        if self._statistical_posterior is None or not self.systematics:
            return self._statistical_posterior
        return joint_errors.widened(
            self._statistical_posterior, np.linalg.norm(list(self.source_errors.values()), axis=0)
        )

    @cached_property
    def intervals(self) -> dict[str, Interval] | None:
        """The intervals of each searched parameter."""
        return covering_intervals(self.posterior) if self.posterior else None

    @cached_property
    def inference(self) -> MassEstimate | None:
        if self.posterior is None or self.intervals is None:
            return None
        return MassEstimate(*self.posterior.marginal(0), next(iter(self.intervals.values())), self.posterior)


def steps_of(hunt: Hunt, events: Array) -> Steps:
    """Return the steps of a hunt in any number of parameters, or at a named mass."""
    if hunt.mass is not None:
        return NamedSteps(hunt, events)
    return (JointSteps if hunt.method.posterior.search_space.is_joint else Steps)(hunt, events)
