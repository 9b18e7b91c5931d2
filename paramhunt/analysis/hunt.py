"""A hunt for one signal in any channels, and its three steps as in section 3.4 of the paper: test, select and infer."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from paramhunt.analysis.calibration.choice import choose_test
from paramhunt.analysis.calibration.protocol import Calibrated, Calibration
from paramhunt.analysis.channel_fit import ChannelFit, largest_samples
from paramhunt.analysis.diagnostics.edges import edge_margin
from paramhunt.analysis.diagnostics.problems import Problem
from paramhunt.analysis.histograms import has_spectrum
from paramhunt.analysis.inference.findings import Finding, Inference, MassErrors
from paramhunt.analysis.inference.on_off import beside_controls
from paramhunt.analysis.inference.posterior import product_posterior
from paramhunt.analysis.inference.samples import SampleErrors, sample_errors
from paramhunt.analysis.inference.systematics import source_errors, widened
from paramhunt.analysis.inference.unseen import with_unseen
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.analysis.setup import Setup
from paramhunt.analysis.signal import Signal
from paramhunt.analysis.simulation_check import Comparison, compare_with_simulation
from paramhunt.models.levelled import levelled
from paramhunt.quantities import Array
from paramhunt.stats.calibration import EVIDENCE, HINT, MANY, PValue, one_sided_z
from paramhunt.stats.intervals import Interval, summary

_MOST_COMPARED = 1000  # signal events, by which the members' disagreement has long stopped to shrink


class Hunt:
    """Each step is taken when it is first read."""

    def __init__(self, fits: Sequence[ChannelFit], signal: Signal) -> None:
        self.fits, self.signal, self.method, self.budget = fits, signal, fits[0].method, fits[0].budget
        self.n = sum(fit.n for fit in fits)

    @classmethod
    def of(cls, setup: Setup, events: Array) -> "Hunt":
        """Return the search of one sample."""
        return cls([ChannelFit(setup, events)], Signal(setup.method.posterior.search_space))

    def by_channel(self, texts: Sequence[str]) -> str:
        """Join a text of each channel, with the channels' names unless all are the same."""
        if len(set(texts)) == 1:
            return texts[0]
        return "; ".join(sorted(f"{fit.names[0]} ({text})" for fit, text in zip(self.fits, texts, strict=True)))

    @property
    def has_control(self) -> bool:
        return any(fit.background.control for fit in self.fits)

    @property
    def has_spectrum(self) -> bool:
        return self.n > MANY or any(has_spectrum(fit.events) for fit in self.fits)

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood([fit.scan for fit in self.fits], self.signal)

    # Step one: can background alone explain the events?

    @cached_property
    def calibration(self) -> Calibration:
        """The statistic that tests the events, with the way in which it becomes a p-value."""
        return choose_test(self.fits, self.likelihood)

    @cached_property
    def test(self) -> Calibrated:
        tested = self.calibration.test(self.likelihood)
        # One event can speak for a signal only if a rate or the mass is known, whatever the statistic's rounding.
        knows_more = self.signal.named or any(fit.background.rate.mu_b for fit in self.fits)
        return tested._replace(p=PValue(1.0, 0.0, False)) if self.n < (1 if knows_more else 2) else tested

    @property
    def significance(self) -> float:
        return one_sided_z(self.test.p.value)

    @cached_property
    def samples(self) -> list[ChannelFit]:
        """The channels, of which those that look alike are joined, so that splitting a sample hides no misfit."""
        return largest_samples(self.fits)

    def _pile_at_an_end(self, fit: ChannelFit, mass: float) -> Problem | None:
        """A network takes each event from beyond the samples' masses for one of the nearest, and so they all agree."""
        if not fit.model.posterior.detector.offers.samples or fit.background.control:
            return None
        peak, parameter = fit.model.peak_at(mass), self.signal.space.parameter
        end = min(parameter.bounds, key=lambda end: abs(end - peak.place))
        if not peak.covers(end):
            return None
        at_end, at_mass = self.likelihood.at(np.array([[end], [peak.place]])).log_ratios
        is_compatible = at_end > at_mass - HINT**2 / 2
        return Problem("end", float(parameter.from_axis(end)), channels=fit.names) if is_compatible else None

    def edge(self, mass: float) -> Problem | None:
        """Report edges in the backgrounds near this mass, if they explain the events better than a signal does.

        An edge is no problem where there is a control sample, since that has it too.
        """
        if self.signal.space.is_joint:
            return None
        if piled_up := next(filter(None, (self._pile_at_an_end(fit, mass) for fit in self.fits)), None):
            return piled_up
        found = [
            edge_margin(fit.check.found_peaks, mass, fit.background.rate, not fit.background.control)
            for fit in self.samples
        ]
        margins = [margin for margin, _ in found]
        clearest = int(np.argmax(margins))
        return found[clearest][1]._replace(channels=self.samples[clearest].names) if sum(margins) > 0 else None

    def problem(self, edge: Callable[[], Problem | None]) -> Problem | None:
        """Return why a background does not fit, if one does not. The more specific causes come first.

        `edge` reports an edge that explains the excess, if there is an excess.
        """
        checked = list(dict.fromkeys([*self.fits, *self.samples]))

        def first(find: Callable[[ChannelFit], Problem | None]) -> Problem | None:
            return next((found._replace(channels=fit.names) for fit in checked if (found := find(fit))), None)

        return first(ChannelFit.wrong_input) or edge() or first(lambda fit: fit.check.misfit())

    # Step two: if it cannot, which events are signal?

    @cached_property
    def selection(self) -> Finding:
        """Its arrays run over the events of all channels, one channel after the other."""
        finding = self.method.select(self.likelihood)
        details = finding.details
        # The search of one sample takes its learnt shape as exact.
        if self.has_control and not self.likelihood.is_one_scan:
            controls = [fit.background.control.events if fit.background.control else None for fit in self.fits]
            at_signal = self.likelihood.at(self.likelihood.best_point)
            details["signal_yield"] = beside_controls(details["signal_yield"], at_signal, controls)
        if "signal_yield" in details:
            details["signal_yield"] = with_unseen(details["signal_yield"], self.likelihood, details.get("joint"))
        return finding

    def in_channels(self, values: Array) -> list[Array]:
        """Divide a value for each event of the selection among the channels."""
        return np.split(values, np.cumsum([len(fit.events) for fit in self.fits])[:-1])

    # Step three: what do they say of the signal?

    @cached_property
    def statistical_inference(self) -> Inference | None:
        """It is None if no event is left, or if a point is named."""
        if self.selection.log_posterior is None:
            return None
        return self.method.infer(self.likelihood, self.selection, self.budget.cache)

    def _mean_over_channels(self, inference: Inference, each: Sequence[ArrayLike]) -> Array:
        """Average errors that the detectors may share, and which then do not average out.

        Each channel has roughly its part in the measurement: its expected Z² over its squared line width.
        """
        weights = self.likelihood.sensitivities.mean(axis=1)
        if not self.signal.space.is_joint:
            weights = weights / [fit.model.peak_at(inference.mass["median"]).width ** 2 for fit in self.fits]
        return np.asarray(np.average(np.array(each), 0, weights))

    @cached_property
    def _sample_errors(self) -> SampleErrors | None:
        """It is None unless some channel is simulated at a few masses only."""
        models, inference = [fit.method.posterior for fit in self.fits], self.statistical_inference
        if inference is None or not any(model.detector.offers.samples for model in models):
            return None
        models = [levelled(model, self.budget.cache) for model in models] if self.method.has_likelihood else models
        place, n = inference.posterior.quantiles([0.5])[0].item(), self.selection.kept.sum()
        return SampleErrors(*self._mean_over_channels(inference, [sample_errors(model, place, n) for model in models]))

    @property
    def _members_spread(self) -> Array | None:
        """The standard deviation of each searched parameter, as the members of ensembles measure it in the signal."""
        inference, each = self.statistical_inference, []
        if inference is None or not any(fit.method.posterior.members for fit in self.fits):
            return None
        for fit, kept in zip(self.fits, self.in_channels(self.selection.kept), strict=True):
            members = fit.method.posterior.members if kept.any() else ()
            means = [product_posterior(member, fit.events[kept][:_MOST_COMPARED]).moments[0] for member in members]
            each.append(np.std(means, axis=0, ddof=1) if means else np.zeros(len(self.signal.space.shape)))
        return self._mean_over_channels(inference, each)

    @cached_property
    def source_errors(self) -> dict[str, Array]:
        """Each systematic source's error of each searched parameter, on its axis."""
        names, errors = dict.fromkeys(name for fit in self.fits for name, _ in fit.systematics), {}
        if names and (inference := self.statistical_inference):
            each = [source_errors(fit.method.posterior, inference, fit.systematics) for fit in self.fits]
            none = np.zeros(len(self.signal.space.shape))
            errors = {
                name: self._mean_over_channels(inference, [found.get(name, none) for found in each]) for name in names
            }
        if of_samples := self._sample_errors:
            errors["samples' size"] = np.array([of_samples.of_size])
            errors["interpolation"] = np.array([of_samples.of_interpolation])
        if (of_members := self._members_spread) is not None:
            errors["ensemble"] = of_members
        return errors

    @property
    def mass_errors(self) -> MassErrors | None:
        if self.statistical_inference is None:
            return None
        low, high = self.signal.space.parameters[0].to_axis(self.statistical_inference.mass["interval_68"])
        sources = {name: float(errors[0]) for name, errors in self.source_errors.items()}
        return MassErrors(float(high - low) / 2, sources)

    @cached_property
    def inference(self) -> Inference | None:
        """The posterior and the intervals, with all errors."""
        if self.statistical_inference is None or not self.source_errors:
            return self.statistical_inference
        errors = np.linalg.norm(list(self.source_errors.values()), axis=0)
        return widened(self.statistical_inference, errors, self._sample_errors.bias if self._sample_errors else 0)

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """The features of the signal's events beside simulated ones, the worst first, if it has a local 3σ."""
        if self.likelihood.log_ratio < EVIDENCE**2 / 2:
            return []
        pairs = zip(self.signal.space.parameters, self.signal.named, strict=False)
        named = {prior.name: summary(np.full(5, value)) for prior, value in pairs}
        intervals = self.inference.intervals if self.inference else named
        return compare_with_simulation(self.fits, self.likelihood.best_point, intervals)

    @property
    def mass(self) -> Interval | None:
        """The intervals of the first searched parameter, whatever its name."""
        return self.inference.mass if self.inference else None

    @property
    def intervals(self) -> dict[str, Interval] | None:
        """The intervals of each parameter, if several were inferred together."""
        return self.inference.joint_intervals if self.inference else None
