"""Samples at a few masses, and perhaps at a few values of a second label, such as the lifetime."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from paramhunt.errors import InputError
from paramhunt.physics.samples.bridge import NOISE, Bridge, Sample
from paramhunt.quantities import Array, Parameter

_SLACK = 1e-6  # of the range, by which rounding may put a mass beyond a sample's


@dataclass(frozen=True)
class SampleGrid:
    """Each value of the second label has a bridge over its own masses. Without such a label, the only key is 0.

    No event is made between two values of that label: a request gets the nearest that has samples around its mass.
    """

    parameters: Sequence[Parameter]
    bridges: Mapping[float, Bridge]
    split: str = "test"
    noise: float = NOISE  # of the events that train

    @property
    def places(self) -> Array:
        """The masses of the samples, on the axis."""
        return np.unique(np.concatenate([bridge.places for bridge in self.bridges.values()]))

    @property
    def inner_places(self) -> list[float]:
        """Those at which a sample has others on both sides, and so can be left out."""
        return sorted({sample.place for sample, *_ in self.inner_samples()})

    def number_at(self, mass: float) -> int:
        """Return which of the `places` is nearest to this mass."""
        return int(np.abs(self.places - self.parameters[0].to_axis(mass)).argmin())

    @property
    def seconds(self) -> list[float]:
        """The values of the second label, if there is one."""
        return list(self.bridges) if len(self.parameters) > 1 else []

    def covers(self, places: Array, second: float) -> Array:
        """Return whether these places lie between the samples that have this value of the second label."""
        ends, slack = self.bridges[second].places[[0, -1]], _SLACK * self.parameters[0].span
        return np.asarray((places >= ends[0] - slack) & (places <= ends[1] + slack))

    def _nearest(self, values: Array) -> tuple[Array, Array]:
        """Return the place of each row of parameter values, and the number of the bridge that serves it."""
        first, places = self.parameters[0], self.parameters[0].to_axis(values[:, 0])
        distances = np.where([self.covers(places, second) for second in self.bridges], 0.0, np.inf)
        if (is_beyond := np.isinf(distances).all(axis=0)).any():
            raise InputError(
                f"No samples lie on both sides of {first.name}={values[is_beyond.argmax(), 0]:g}, and events are never "
                "extrapolated. Choose a value between them, or narrow detector.parameter with its low and high."
            )
        if self.seconds:
            distances += np.abs(
                self.parameters[1].to_axis(self.seconds)[:, None] - self.parameters[1].to_axis(values[:, 1])
            )
        return places, distances.argmin(axis=0)

    def labelled(self, values: Array) -> Array:
        """Return these rows of parameter values with the second labels of the samples that serve them."""
        if not self.seconds:
            return values
        return np.column_stack([values[:, 0], np.array(self.seconds)[self._nearest(values)[1]]])

    def simulate(self, parameters: Array, seed: int) -> Array:
        (places, nearest), rng, bridges = self._nearest(parameters), np.random.default_rng(seed), self.bridges.values()
        events = np.empty((len(places), next(iter(bridges)).events.shape[1]))
        noise = self.noise * (self.split == "train")
        for number, bridge in enumerate(bridges):
            events[nearest == number] = bridge.simulate(places[nearest == number], self.split, rng, noise)
        return events

    def _interpolated(self, values: Array, field: str) -> Array:
        """Interpolate the logarithm of a number that each sample has."""
        (places, nearest), found = self._nearest(values), np.empty(len(values))
        for number, bridge in enumerate(self.bridges.values()):
            logs = np.log([getattr(sample, field) for sample in bridge.samples])
            found[nearest == number] = np.exp(np.interp(places[nearest == number], bridge.places, logs))
        return found

    def efficiencies(self, values: Array) -> Array:
        """Return the share of the generated events that is selected, for each row of parameter values."""
        return self._interpolated(values, "efficiency")

    def effective_sizes(self, values: Array) -> Array:
        """Return the effective number of rows behind the events at each row of parameter values."""
        return self._interpolated(values, "effective_size")

    def inner_samples(self) -> Iterator[tuple[Sample, Array, dict[str, float]]]:
        """Yield each sample that has others on both sides, with the table of its rows and its second label by name."""
        for second, bridge in self.bridges.items():
            label = {parameter.name: second for parameter in self.parameters[1:]}
            yield from ((sample, bridge.events, label) for sample in bridge.samples[1:-1])

    def without(self, places: Collection[float]) -> "SampleGrid":
        """Return the grid that lacks the inner samples at these places."""

        def thinned(bridge: Bridge) -> Bridge:
            first, *inner, last = bridge.samples
            kept = [sample for sample in inner if sample.place not in places]
            return Bridge(bridge.events, bridge.columns, [first, *kept, last])

        return replace(self, bridges={second: thinned(bridge) for second, bridge in self.bridges.items()})
