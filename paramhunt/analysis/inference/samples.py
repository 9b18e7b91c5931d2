"""What a simulation at a few masses does to the measured mass.

Its network is trained with noise, which real events lack. That biases it a little, so the bias is measured on the
samples' own rows and taken out. Their finite number, and the way from one sample to the next, leave an error.
"""

from typing import NamedTuple

import numpy as np

from paramhunt.analysis.inference.posterior import product_posterior
from paramhunt.models.trained import PosteriorModel
from paramhunt.random_streams import derive

_EVENTS = 1024, 8192  # simulated at least and at most, and otherwise so many times those of the signal:
_MORE_EVENTS = 8  # which add 6% to its error
_INSIDE = 0.1  # of the range. Nearer to its ends, the prior would hide a bias.


class SampleErrors(NamedTuple):
    """Each is on the searched parameter's axis."""

    bias: float
    of_size: float
    of_interpolation: float


def _of_interpolation(model: PosteriorModel, place: float) -> float:
    """Scale the significant part of the biases at the two samples beside this place, which were left out in a check.

    A straight line misses a smooth curve by the product of the distances to its two points. The root of that product
    allows for a kink too.
    """
    samples = model.detector.offers.samples
    assert samples is not None
    places, errors = samples.places, [0.0]
    after = int(np.searchsorted(places, place).clip(1, len(places) - 1))
    for row in model.info.get("interpolation", ()):
        if (k := samples.number_at(row["mass"])) in (after - 1, after):
            share = (place - places[after - 1]) * (places[after] - place) / np.prod(np.diff(places[k - 1 : k + 2]))
            errors.append(np.sqrt(max(row["bias"] ** 2 - row["bias_error"] ** 2, 0) * max(share, 0)))
    return float(max(errors))


def sample_errors(model: PosteriorModel, place: float, n: float) -> SampleErrors:
    """Return the bias and the errors of a signal of n events that appears at this place."""
    detector, parameter, seed = model.detector, model.detector.parameter, derive("samples")
    if (samples := detector.offers.samples) is None:
        return SampleErrors(0.0, 0.0, 0.0)
    share, size = float(parameter.to_unit(place)), int(np.clip(_MORE_EVENTS * n, *_EVENTS))
    inside = parameter.bounds[0] + parameter.span * float(np.clip(share, _INSIDE, 1 - _INSIDE))
    values = detector.draw(size, seed, **{parameter.name: parameter.from_axis(inside)})
    events = detector.simulate(values, seed, "all")
    (mean,), (error,) = product_posterior(model, events[detector.passes(events)]).moments
    # Towards an end of the prior the correction gives way to an error, since a signal may lie just there.
    bias, kept = mean - inside, min(share / _INSIDE, (1 - share) / _INSIDE, 1)
    of_size = error * np.sqrt(size / samples.effective_sizes(values).mean())
    return SampleErrors(kept * bias, float(np.hypot(of_size, (1 - kept) * bias)), _of_interpolation(model, place))
