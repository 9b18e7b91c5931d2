"""A result's warnings, in words."""

from collections.abc import Iterator, Sequence

from paramhunt.analysis.diagnostics.mass_checks import ends_of_priors, shifts_by_shared_parameters
from paramhunt.analysis.diagnostics.model_checks import model_warnings
from paramhunt.analysis.duplicates import duplicate_events
from paramhunt.analysis.histograms import is_binned
from paramhunt.analysis.result import Result
from paramhunt.analysis.unsearched import well_measured
from paramhunt.io.counted import joined, size_of
from paramhunt.physics.detector import Detector
from paramhunt.physics.search import as_argument
from paramhunt.quantities import Array, Parameter
from paramhunt.report.joint_cautions import joint_cautions
from paramhunt.report.verdict import listed
from paramhunt.search_space import SearchSpace
from paramhunt.stats.calibration import HINT

_LISTED = 20  # events in one warning
_MOST_GROUPS = 10  # of duplicates that get a warning each
_DISAGREEMENT = 1.0  # in standard deviations, between the hunt's own test and the robust one
_COMPATIBLE = 3.0  # standard deviations of the mass
_SAME_MASS = 0.004  # of the parameter's range
_COMBINES_WELL = 8  # events, for a product of ratios
_NEAR_END = 0.03  # of the parameter's range


def some(items: list[str]) -> str:
    if len(items) > _LISTED:
        return f"{', '.join(items[:_LISTED])} and {len(items) - _LISTED} more"
    return ", ".join(items) or "none"


def _names(result: Result, numbers: list[int]) -> str:
    return some([result.name(number) for number in numbers])


def _of_events(result: Result) -> Iterator[str]:
    duplicates, parameter = result.duplicates or [], result.experiment.parameter
    if count := size_of(result.input_events) - result.n_events:
        ends = f"{parameter.low:g} to {parameter.high:g} {parameter.unit}".rstrip()
        gaps = " or in a gap" if result.experiment.config.get("gaps") else ""
        yield f"Dropped {count} of {count + result.n_events} events, which lie outside the range {ends}{gaps}."
    if result.input_level == "truth":
        yield "These are truth-level events, analysed without smearing. Use smear=true to smear them."
    for numbers in duplicates[:_MOST_GROUPS]:
        yield f"Events {_names(result, numbers)} are duplicates. Copies fake a signal: remove all but one."
    if len(duplicates) > _MOST_GROUPS:
        yield f"{len(duplicates) - _MOST_GROUPS} more groups of duplicates are in `duplicates`."
    if result.unusual:
        names = _names(result, result.unusual)
        yield (
            f"Unlike any event that the model was trained on: {names}. That alone drops none of them. "
            "Check them, the units, the detector and its production."
        )


def _of_control(result: Result) -> Iterator[str]:
    control, n = result.plan.control, len(result.events)
    if control is None:
        return
    yield from control.notes
    pooled = joined(result.events, control)
    groups = [] if is_binned(pooled) else duplicate_events(result.experiment, pooled)
    shared = sorted(row for rows in groups if rows[-1] >= n for row in rows if row < n)
    if shared:
        yield (
            f"These events are in the control sample too: {_names(result, result.numbers[shared].tolist())}. "
            "That hides a signal: take them out of it."
        )
    if result.null.lacks_control:
        yield (
            f"The control sample of {len(control)} events is too small to show more than this significance, "
            "so the p-value is an upper bound. Give more control events."
        )


def _of_tests(result: Result) -> Iterator[str]:
    if result.shape_was_replaced:
        yield (
            f"The assumed shape, {result.plan.shape.in_words(*result.space.parameters)}, does not fit the events. "
            "So every number takes a smooth background instead, as with background.shape=smooth."
        )
    if result.problem:
        return
    own, robust = result.significance, result.robust["significance"]
    if result.plan.control is not None:
        if robust - own > _DISAGREEMENT:
            yield (
                f"The significance is {own:.1f} sigma against the control sample, but {robust:.1f} sigma against a "
                "smooth background. The control sample is small, or it holds the same structure."
            )
        return
    if result.plan.ignores_peaks:
        yield f"method={result.method} counts the known peaks as signal. Only the smooth test allows for them."
    # In several parameters, a count falls so far short of the likelihood that the difference says nothing of the shape.
    if abs(own - robust) > _DISAGREEMENT and (result.plan.has_likelihood or not result.space.is_joint):
        yield (
            f"The significance is {own:.1f} sigma under the assumed background shape, but {robust:.1f} sigma under any "
            "smooth one. Unless you know that shape, quote the second, and use background.shape=smooth for the rest."
        )


def _of_line_shapes(result: Result) -> Iterator[str]:
    unit = f" {result.parameter['unit']}".rstrip()
    if events := result.whole_bump:
        yield (
            f"The excess is wider than a signal: it holds about {events:.0f} events, of which the yield counts only a "
            "part. It may be two peaks, or the resolution may be worse than you gave."
        )
    yield from other_lines(result.experiment.parameter, result.other_lines)
    for mass in () if result.problem else result.displaced_peaks:
        yield (
            f"The peak at {mass:.5g}{unit} is taken as a part of the declared peak next to it, and not as an excess. "
            "Check that peak's place in background.peaks, and the resolution."
        )


def other_lines(parameter: Parameter, masses: Sequence[float]) -> Iterator[str]:
    if masses:
        places = some([parameter.shown(mass, 4) for mass in masses])
        yield (
            f"The events have a peak at {places}, which the verdict's test takes as background. Its rate is then "
            "fitted. A search in these events alone gives that peak's own significance."
        )


def known_particles(detector: Detector, space: SearchSpace, local: Array, peaks: Sequence[float]) -> Iterator[str]:
    """A particle is compatible where the scan lies near its top, and above half of that even for a weak excess."""
    parameter, slack = space.parameters[0], _SAME_MASS * detector.parameter.span
    allowed = space.points[:, 0][local**2 > max(local.max() ** 2 - _COMPATIBLE**2, local.max() ** 2 / 2)]
    for name, value in (detector.offers.known_particles or {}).items():
        place = parameter.to_axis(value)
        if (abs(allowed - place) < slack).any() and not (abs(parameter.to_axis(peaks) - place) < slack).any():
            listed_peaks = ",".join(f"{peak:g}" for peak in (*peaks, value))
            remedy = "a control sample" if space.is_joint else f"background.peaks=[{listed_peaks}]"
            yield (
                f"The excess is compatible with the {name} at {value:g} {parameter.unit}. "
                f"If your background may hold that, give {remedy}."
            )


def _of_known_particles(result: Result) -> Iterator[str]:
    every = (result.verdict_steps, result.own, result.robust_steps)
    steps = next((own for own in every if own.significance >= HINT), None)
    if result.experiment.offers.known_particles and not result.problem and steps is not None:
        yield from known_particles(result.experiment, result.space, steps.scan.local(), result.plan.peaks)


def _of_coverage(result: Result) -> Iterator[str]:
    """A product of ratios gives each event its own second parameter, and piles up the network's bias."""
    model, parameter, mass = result.plan.method.posterior, result.experiment.parameter, result.mass
    if model.is_exact or mass is None or (result.plan.has_likelihood and model.is_density):
        return
    low, high = parameter.to_unit(parameter.to_axis(mass["interval_95"]))
    if (selected := result.own.selection.kept.sum()) > _COMBINES_WELL:
        where = f"for more than {_COMBINES_WELL} selected events"
    elif not result.plan.has_likelihood and selected > 1 and min(low, 1 - high) < _NEAR_END:
        where = "so near an end of the prior"
    else:
        return
    yield (
        f"This method's {parameter.name} intervals are known not to cover {where}. "
        "Quote those of method=likelihood with a sharp model."
    )


def end_of_prior(parameter: Parameter, end: float) -> str:
    return (
        f"The posterior piles up at the prior's end, {parameter.shown(end)}. The true {parameter.name} may lie "
        "beyond it, and the interval is then too narrow. Widen the range that is searched."
    )


def _of_interval(result: Result) -> Iterator[str]:
    steps, parameter = result.own, result.experiment.parameter
    if result.problem or steps.significance < HINT or result.mass is None:
        return
    yield from (end_of_prior(own, end) for own, end in ends_of_priors(steps).items())
    for other, shift in shifts_by_shared_parameters(steps).items() if result.plan.has_likelihood else ():
        error = f"{result.in_units(shift):.2g} {parameter.unit}".rstrip()
        yield (
            f"The interval of the {parameter.name} is too narrow if the signal's events share one {other.name}, since "
            f"the hunt draws that anew for each. Add an error of about {error}, or give "
            f"{as_argument([parameter.name, other.name])}."
        )


def _of_search(result: Result) -> Iterator[str]:
    if len(result.search) < 3 and (others := [own.name for own in well_measured(result.experiment)]):
        yield (
            f"The events also measure {listed(others)}, which this hunt does not search in. It is likely to be more "
            f"sensitive with {as_argument([*result.search, *others][:3])}."
        )


def cautions(result: Result) -> list[str]:
    of_the_test = (_of_events, _of_control, _of_tests, _of_line_shapes, _of_known_particles, _of_search)
    return [warning for part in (*of_the_test, _of_coverage, _of_interval, joint_cautions) for warning in part(result)]


def _of_reading(result: Result) -> list[str]:
    of_models = dict.fromkeys(warning for model in result.plan.method.models for warning in model_warnings(model))
    return [*result.notes, *of_models]


def input_warnings(result: Result) -> list[str]:
    """Return the warnings that concern the input, whatever is then tested."""
    return [*_of_reading(result), *_of_events(result), *_of_control(result)]


def all_warnings(result: Result) -> list[str]:
    return [*_of_reading(result), *cautions(result)]
