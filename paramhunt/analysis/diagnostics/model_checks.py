"""Why a model, or the simulator behind it, should not be trusted."""

import math
from functools import lru_cache

import numpy as np

from paramhunt.models.selected import SelectedModel
from paramhunt.models.trained import LeftOut, Model, PosteriorModel, Preselection
from paramhunt.random_streams import derive
from paramhunt.training.held_out_scores import check_posterior

_TEST_EVENTS = 2000
# Of the 68% and 95% regions. A calibrated model lies above these by seven times the error of the test.
_LEAST_COVERAGE = {68: 0.60, 95: 0.91}
_MOST_COVERAGE = 0.85  # of an exact likelihood's 68% regions, which are then half again as wide as they should be
_WIDEST_STEP = 2.0  # of the search grid, in widths of a likelihood. A sum over it is then off by 1.4%, and at 3 by 22%.
_LEAST_LEFT_OUT = 0.8  # the coverage of 95% intervals across a doubled gap, without the bias that they allow for
_LARGEST_BIAS = 4.0  # resolutions across a doubled gap. A quarter of that remains in each half, and misplaces a limit.
_RIPPLING = 0.2  # of a gap. A quarter of such a bias, coming and going in each gap, ripples a continuum by 15%.


def _has_failed(row: LeftOut, gap: float) -> bool:
    largest = min(_LARGEST_BIAS * row["resolution"], _RIPPLING * gap + 2 * row["bias_error"])
    return row["coverage_without_bias"] < _LEAST_LEFT_OUT or abs(row["bias"]) > largest


def _of_coverage(model: PosteriorModel) -> list[str]:
    metrics = check_posterior(model, _TEST_EVENTS)[0]
    shares = {level: metrics[f"test_coverage_{level}"] for level in _LEAST_COVERAGE}
    is_narrow = any(shares[level] < least for level, least in _LEAST_COVERAGE.items())
    if not is_narrow and not (model.is_exact and shares[68] > _MOST_COVERAGE):
        return []
    remedy = "Check that `log_likelihood` is the logarithm, and agrees with `simulate`."
    if model.search_space.is_joint:
        remedy += " Its `values` have their columns in the order of the simulator's `search`."
    return [
        f"The {model.kind} model fails its coverage test: its 68% and 95% regions hold the true value in "
        f"{shares[68]:.0%} and {shares[95]:.0%} of simulated events, so its intervals are too "
        f"{'narrow' if is_narrow else 'wide'}. {remedy if model.is_exact else 'Train it for longer.'}"
    ]


def _of_grid(model: PosteriorModel) -> list[str]:
    """The curvature of a ln likelihood at its top gives its width, however narrow that is."""
    space, steps = model.search_space, []
    log = model.log_likelihood_in(model.detector.sample(64, seed=derive("grid")), space)
    tops = np.array(np.unravel_index(log.argmax(axis=1), space.shape)).T.clip(1, np.array(space.shape) - 2)
    for way in np.eye(len(space.shape), dtype=int):
        beside = (np.ravel_multi_index(tuple((tops + side * way).T), space.shape) for side in (-1, 0, 1))
        before, at, after = (log[np.arange(len(log)), indices] for indices in beside)
        steps.append(math.sqrt(max(np.quantile(2 * at - before - after, 0.75), 0)))
    step, points, parameter = max(
        zip(steps, space.shape, space.parameters, strict=True), key=lambda candidate: candidate[0]
    )
    which = f" for {parameter.name}" if space.is_joint else ""
    if step <= _WIDEST_STEP:
        return []
    needed = f"{1.5 * step * points:.0f} or more" if step < points else "many more"
    return [
        f"The simulator's likelihood is narrower than the grid of {points} points, so a signal can fall between two of "
        f"them. Set its `likelihood_points`{which} to {needed}, or narrow the prior."
    ]


def _of_samples(model: Model) -> list[str]:
    """Say where the check of the events between a few samples failed, or could not be made."""
    if (samples := model.detector.offers.samples) is None or model.warning or isinstance(model, Preselection):
        return []
    parameter, rows = model.detector.parameter, model.info.get("interpolation", [])
    places, gaps = samples.places, np.gradient(samples.places)
    numbered = [(samples.number_at(row["mass"]), row) for row in rows]
    failed = sorted({number for number, row in numbered if _has_failed(row, gaps[number])})
    doubtful = {*failed, *(number - 1 for number in failed)} if rows else set(range(len(places) - 1))
    if not doubtful:
        return []
    where = ", ".join(
        parameter.shown(float(parameter.from_axis(places[gap : gap + 2].mean()))) for gap in sorted(doubtful)
    )
    cause = "Two samples allow no check of the events that are made between them"
    if failed:
        masses = ", ".join(map(parameter.shown, parameter.from_axis(places[failed]).tolist()))
        cause = f"A network that lacks the sample at {masses} does not measure it correctly"
    return [
        f"{cause}, so the {parameter.name} and its interval may be wrong there, and a background may seem to peak at "
        f"the samples. Simulate more at about {where}, or take fewer features."
    ]


@lru_cache(maxsize=32)
def model_warnings(model: Model) -> list[str]:
    """Our own models and likelihoods are tested already, and a debug run is known to fail."""
    if isinstance(model, SelectedModel):
        return model_warnings(model.uncut)
    found = [*model.detector.warnings, *filter(None, [model.warning]), *model.notes, *_of_samples(model)]
    if not isinstance(model, PosteriorModel) or model.warning:
        return found
    if model.is_exact:
        return found if model.detector.is_ours else found + (_of_grid(model) or _of_coverage(model))
    return found if model.source.startswith("shipped") and not model.notes else found + _of_coverage(model)
