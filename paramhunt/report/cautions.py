"""A result's warnings, in words. Each function of the list at the end says itself whether it applies."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr

from paramhunt.analysis.diagnostics.mass_checks import ends_of_priors, shifts_by_shared_parameters, wrapping_round
from paramhunt.analysis.inference.systematics import mass_reach
from paramhunt.analysis.result import Result
from paramhunt.analysis.simulation_check import DIFFERS
from paramhunt.analysis.unsearched import well_measured
from paramhunt.physics.search import as_argument
from paramhunt.physics.selected import KNOTS
from paramhunt.report.input_cautions import input_warnings, reading_warnings, some
from paramhunt.report.verdict import (
    best_place,
    disagreement_in_words,
    listed,
    method_in_words,
    point_in_words,
    sigmas,
    whose,
)
from paramhunt.stats.calibration import EVIDENCE, HINT, MANY

_DISAGREEMENT = 1.0  # in standard deviations, between the requested test and the robust one
_COMPATIBLE = 3.0  # standard deviations of the mass
_SAME_MASS = 0.004  # of the parameter's range
_COMBINES_WELL = 8  # events, for a product of ratios
_NEAR_END = 0.03  # of the parameter's range
_LARGEST_ERROR = 0.5  # of a p-value, in proportion. At 3σ that is 0.2σ.
_DISAGREES = 0.03  # a p-value, of data against a background sample
_UNEVEN = 0.3  # of an efficiency, which is about the error of a yield of ten events
_SECOND_SIGNAL = 4.0  # a local significance: 3 for evidence, and roughly 1 for having searched the whole space


def _of_small_control(result: Result) -> Iterator[str]:
    if result.hunt.has_control and result.null.lacks_control:
        size = sum(fit.background.learnt_from or 0 for fit in result.hunt.fits)
        yield (
            f"The control sample of {size} events is too small to show more than this significance, "
            "so the p-value is an upper bound. Give more control events."
        )


def _of_replaced_shape(result: Result) -> Iterator[str]:
    if result.shape_was_replaced:
        yield (
            f"The assumed shape, {result.plan.shape.in_words(*result.space.parameters)}, does not fit the events. "
            "So every number takes a smooth background instead, as with background.shape=smooth."
        )


def _of_control_and_smooth(result: Result) -> Iterator[str]:
    hunt, robust = result.hunt, result.robust_hunt
    if hunt.has_control and hunt.method.has_likelihood and robust.significance - hunt.significance > _DISAGREEMENT:
        is_bound = result.p_value_is_bound and not result.null.lacks_control
        yield (
            f"The significance is {sigmas(hunt)} sigma against the control sample, but {sigmas(robust)} sigma against "
            "a smooth background. The control sample is small, or it holds the same structure"
            f"{', or toys.count is too low to show more' * is_bound}."
        )


def _of_predictions(result: Result) -> Iterator[str]:
    for fit in result.fitted.first.fits:
        if (found := fit.disagreement) and found.p_value < _DISAGREES:
            yield f"{whose(result, fit.names)}{disagreement_in_words(*found[1:])} Check the sample."
    is_predicted = any(channel.plan.rate_is_predicted for channel in result.inputs)
    if is_predicted and result.has_excess and result.robust_hunt.significance < EVIDENCE:
        yield (
            f"The evidence rests on the background sample, and is {sigmas(result.robust_hunt)} sigma without it. "
            "If that sample may have too few events like the signal, allow for that with mu_b and mu_b_error."
        )


def _of_efficiency(result: Result) -> Iterator[str]:
    """The yield is for the efficiency's mean over a second parameter, of which a signal has one value."""
    for channel in result.inputs if result.hunt.significance >= HINT or result.named_point else ():
        if channel.plan.cut and channel.plan.has_likelihood and len((detector := channel.plan.detector).parameters) > 1:
            second, places = detector.parameters[1], result.hunt.likelihood.best_point[0].repeat(KNOTS[1])
            shares = detector.efficiencies(places, second.grid(KNOTS[1]))
            if np.ptp(shares) > _UNEVEN * shares.mean():
                yield (
                    f"{whose(result, [channel.name])}The preselection keeps {shares.min():.0%} to {shares.max():.0%} "
                    f"of this signal, depending on its {second.name}. The yield takes the mean."
                )


def _of_ensemble(result: Result) -> Iterator[str]:
    members, threshold = result.ensemble or [], float(ndtr(-EVIDENCE))
    above = sum(member["p_value"] + member["p_value_error"] < threshold for member in members)
    below = sum(
        each["p_value"] - each["p_value_error"] > threshold and not each["p_value_is_bound"] for each in members
    )
    if above and below:
        yield (
            f"Of the ensemble's {len(members)} members, {above} lie above {EVIDENCE:g} sigma and {below} below, by "
            "more than the toys' error. Whether this is evidence depends on the training, so quote the spread too."
        )


def _of_shapes(result: Result) -> Iterator[str]:
    """A count is less sensitive than the likelihood, so that it falls short of that says nothing of the shape."""
    requested = result.requested_hunt
    smooth = result.robust_hunt if requested is result.hunt else result.hunt
    surplus = requested.significance - smooth.significance
    if not requested.has_control and (abs(surplus) if requested.method.has_likelihood else surplus) > _DISAGREEMENT:
        remedy = ", and use background.shape=smooth for the rest" * requested.method.has_likelihood
        yield (
            f"The significance is {sigmas(requested)} sigma under the assumed background shape, but {sigmas(smooth)} "
            f"sigma under any smooth one. Unless you know that shape, quote the second{remedy}."
        )


def _of_counting(result: Result) -> Iterator[str]:
    hunt, robust = result.hunt, result.robust_hunt
    if result.inputs[0].plan.ignores_peaks and not hunt.has_control:
        yield f"method={result.method} counts the known peaks as signal. Only the verdict's toys allow for them."
    if not hunt.method.has_likelihood and hunt.significance < EVIDENCE <= robust.significance:
        yield (
            f"A cross-check by another method, {method_in_words(robust)}, gives {sigmas(robust)} sigma for any smooth "
            "background. Neither p-value allows for choosing the method afterwards."
        )


def _of_named_mass(result: Result) -> Iterator[str]:
    """Say if the named mass lies within the reach of a declared peak, or of a found one that it does not fit."""
    if result.named_mass is None or result.space.is_joint:
        return
    parameter, place, likelihood = result.space.parameter, result.signal.axes[0].item(), result.hunt.likelihood
    for _, channel in result.numbered_inputs:
        model = result.fitted.first.fits[result.inputs.index(channel)].model
        for mass in (mass for mass in channel.plan.peaks if model.peak_at(mass).covers(place)):
            yield (
                f"{whose(result, [channel.name])}The named {parameter.name} lies on the declared peak at "
                f"{parameter.shown(mass, 5)}, whose size is free. These events cannot tell a signal from that peak, so "
                "they give it no significance, and their limit counts all of the peak as signal."
            )
    if peak := result.fitted.candidate_at(place):
        gain = likelihood.at(np.array([[peak.extent.place]])).log_ratio - likelihood.log_ratio
        if gain > _COMPATIBLE**2 / 2:
            distance = abs(peak.extent.place - place) / peak.extent.width
            yield (
                f"The events have a peak at {parameter.shown(peak.mass, 4)}, {distance:.1f} resolutions from the named "
                f"{parameter.name}. A signal cannot be told apart from it, so the significance and the yield may be "
                "too high or too low, and the limit is wide. If it is the signal, check the detector's scale."
            )


def _of_line_shapes(result: Result) -> Iterator[str]:
    if result.has_excess and not result.named_point and (events := result.fitted.whole_bump):
        yield (
            f"The excess is wider than a signal: it holds about {events:.0f} events, of which the yield counts only a "
            "part. It may be two peaks, or the resolution may be worse than you gave."
        )
    for mass in result.fitted.displaced_peaks:
        yield (
            f"The peak at {result.space.parameter.shown(mass, 5)} is taken as a part of the declared peak next to it, "
            "and not as an excess. Check that peak's place in background.peaks, and the resolution."
        )


def _of_simulation(result: Result) -> Iterator[str]:
    if (check := result.simulation_check) and not check["agrees"]:
        comparisons = result.fitted.strongest.comparisons
        differing = dict.fromkeys(
            each.feature.name for each in comparisons if each.p_value * len(comparisons) <= DIFFERS
        )
        yield (
            f"{whose(result, comparisons[0].channels)}The events that are taken for signal differ from simulated ones "
            f"in {listed(differing)} (p = {check['p_value']:.1g}), so the {result.search[0]} may be biased. Check how "
            "the simulation describes that; the report shows the comparison."
        )


def _of_other_peaks(result: Result) -> Iterator[str]:
    """A search lists a peak that all channels have as an excess, if it is one."""
    pairs = zip(result.quoted.first.fits, result.hunt.fits, strict=True)
    each = [fitted.background.peaks[len(declared.background.peaks) :] for declared, fitted in pairs]
    shown = [candidate for candidate in result.quoted.candidates if 0 < len(candidate.found_in) < len(each)]
    for number, channel in result.numbered_inputs:
        fit = result.quoted.first.fits[number]
        only_here = [candidate.found_in[fit][0] for candidate in shown if fit in candidate.found_in]
        if masses := [mass for mass in each[number] if result.named_point or mass in only_here]:
            where = some([result.space.parameter.shown(mass, 4) for mass in sorted(masses)])
            yield (
                f"{whose(result, [channel.name])}The events have a peak at {where}, which the verdict's test takes as "
                "background. Its rate is then fitted. A search in these events alone gives that peak's own "
                "significance."
            )


def _of_known_particles(result: Result) -> Iterator[str]:
    """A particle is compatible where the scan lies near its top, and above half of that even for a weak excess."""
    offered = [channel.plan.detector.offers.known_particles or {} for channel in result.inputs]
    particles = {name: value for each in offered for name, value in each.items()}
    every = (result.hunt, result.requested_hunt, result.robust_hunt) if particles else ()
    if (hunt := next((hunt for hunt in every if hunt.significance >= HINT), None)) is None:
        return
    parameter, squares = result.space.parameters[0], 2 * hunt.likelihood.log_ratios
    allowed = hunt.likelihood.points[squares > max(squares.max() - _COMPATIBLE**2, squares.max() / 2), 0]
    peaks: Sequence[float] = sorted({peak for channel in result.inputs for peak in channel.plan.peaks})
    for name, value in particles.items():
        place, slack = parameter.to_axis(value), _SAME_MASS * parameter.span
        if (abs(allowed - place) < slack).any() and not (abs(parameter.to_axis(peaks) - place) < slack).any():
            listed_peaks = ",".join(f"{peak:g}" for peak in (*peaks, value))
            remedy = "a control sample" if result.space.is_joint else f"background.peaks=[{listed_peaks}]"
            yield (
                f"The excess is compatible with the {name} at {value:g} {parameter.unit}. "
                f"If your background may hold that, give {remedy}."
            )


def _of_search(result: Result) -> Iterator[str]:
    for channel in result.inputs if len(result.search) < 3 else ():
        if others := [parameter.name for parameter in well_measured(channel.plan.detector)]:
            yield (
                f"The events also measure {listed(others)}, which this hunt does not search in. It is likely to be "
                f"more sensitive with {as_argument([*result.search, *others][:3])}."
            )


def _of_coverage(result: Result) -> Iterator[str]:
    """A product of ratios gives each event its own second parameter, and piles up the network's bias."""
    hunt, parameter = result.requested_hunt, result.space.parameters[0]
    has_likelihood, models = hunt.method.has_likelihood, [fit.method.posterior for fit in hunt.fits]
    if all(model.is_exact or (has_likelihood and model.is_density) for model in models) or hunt.mass is None:
        return
    low, high = parameter.to_unit(parameter.to_axis(hunt.mass["interval_95"]))
    if (selected := hunt.selection.kept.sum()) > _COMBINES_WELL:
        where = f"for more than {_COMBINES_WELL} selected events"
    elif not has_likelihood and selected > 1 and min(low, 1 - high) < _NEAR_END:
        where = "so near an end of the prior"
    else:
        return
    yield (
        f"This method's {parameter.name} intervals are known not to cover {where}. "
        "Quote those of method=likelihood with a sharp model of our class."
    )


def _of_interval(result: Result) -> Iterator[str]:
    hunt, first = result.requested_hunt, result.space.parameters[0]
    if hunt.significance < HINT or (inference := hunt.inference) is None:
        return
    for parameter in (wrapping := wrapping_round(inference.posterior)):
        yield (
            f"The posterior of the {parameter.name} has weight at both ends of its prior, {parameter.range_in_words}, "
            "so its interval means little. If that is a circle, as an angle is, move its origin away from the signal."
        )
    for parameter, end in ends_of_priors(inference.posterior).items():
        if parameter not in wrapping:
            yield (
                f"The posterior piles up at the prior's end, {parameter.shown(end)}. The true {parameter.name} may lie "
                "beyond it, and the interval is then too narrow. Widen the range that is searched."
            )
    models = {
        (model.digest, model.detector.fingerprint): model for model in (fit.method.posterior for fit in hunt.fits)
    }
    for model in models.values() if hunt.method.has_likelihood else ():
        for other, shift in shifts_by_shared_parameters(model, inference.mass, int(hunt.selection.kept.sum())).items():
            error = f"{result.in_units(shift):.2g} {first.unit}".rstrip()
            yield (
                f"The interval of the {first.name} is too narrow if the signal's events share one {other.name}, since "
                f"the hunt draws that anew for each. Add an error of about {error}, or give "
                f"{as_argument([first.name, other.name])}."
            )


def _of_bias(result: Result) -> Iterator[str]:
    hunt = result.requested_hunt
    if hunt.significance < HINT or hunt.inference is None or not hunt.inference.has_large_bias:
        return
    further, remedy = (
        [prior.name for prior in result.experiment.parameters][: len(result.search) + 1],
        "Train it longer.",
    )
    if len(result.search) < len(further) <= 3:
        remedy = f"Give {as_argument(further)}, since its events share one {further[-1]}."
    yield (
        "For such a signal, the model can be off by more than the statistical error. The intervals are corrected for "
        f"that by simulation, but may cover less than they say. {remedy}"
    )


def _of_toys(result: Result) -> Iterator[str]:
    """In several parameters there are fewer toys, and no formula takes over from them."""
    _, p, null = result.hunt.test
    if result.ran_out_of_toys:
        yield f"The {null.toys} toys cannot show more than {result.hunt.significance:.1f} sigma. Raise toys.count."
    elif result.space.is_joint and p.error > _LARGEST_ERROR * p.value and not p.is_bound:
        yield f"With {null.toys} toys, the verdict's p-value is uncertain by {p.error / p.value:.0%}. Raise toys.count."


def _of_second_signal(result: Result) -> Iterator[str]:
    for fit in result.hunt.samples if result.space.is_joint else ():
        rest = fit.check.beside_signals
        if (local := (2 * rest.log_ratio / rest.variance) ** 0.5) > _SECOND_SIGNAL:
            place = point_in_words(result, result.space.named(rest.channel.space.points[rest.point]))
            yield (
                f"{whose(result, fit.names)}Apart from the best signal, events also agree at {place}, with a local "
                f"{local:.1f} sigma. The hunt takes them as background, which weakens its verdict."
            )


def agreement_in_words(result: Result) -> str:
    agreement = result.yield_agreement
    verb = "agree" if agreement["agrees"] else "do not agree"
    return f"{verb} with the shares at {best_place(result)} (p = {agreement['p_value']:.2g})"


def _of_shares(result: Result) -> Iterator[str]:
    if len(result.inputs) > 1 and not result.yield_agreement["agrees"]:
        yield (
            f"The channels' yields {agreement_in_words(result)}. The excess may be a fault or a background of one "
            "channel, or the shares may be wrong, and then so are the yield and the limit."
        )
        if empty := [repr(channel.name) for channel in result.inputs if not channel.n_events]:
            yield f"There is no event in {listed(empty)}, which speaks against any signal. Check that this is true."


def _of_scales(result: Result) -> Iterator[str]:
    for fit in result.hunt.fits if len(result.inputs) > 1 and not result.space.is_joint else ():
        if fit.systematics:
            place, width = fit.model.peak_at(result.best.mass)
            if mass_reach(fit.model.posterior, fit.systematics, np.array([place])).item() > width:
                yield (
                    "The declared systematics could shift a signal by more than its width in some channel, but all "
                    "channels are fitted at one mass. If their scales differ by that much, the significance, the yield "
                    "and the limit are too low. Calibrate the channels against each other first."
                )


def _of_few_events(result: Result) -> Iterator[str]:
    hunt = result.hunt
    if len(hunt.fits) > 1 and hunt.n and not hunt.test.null.toys:
        sizes = np.array([fit.n for fit in hunt.fits]).clip(1)
        if 1 / np.sum(hunt.likelihood.sensitivities[:, hunt.likelihood.point] ** 2 / sizes) < MANY:
            yield (
                "Channels with few events have most of the sensitivity, but the p-value comes from the formula for "
                "many. Check it with calibration=toys, or combine those channels alone."
            )


_OF_ANY_RESULT = (input_warnings, _of_small_control, _of_replaced_shape, _of_search, _of_coverage)
_IF_THE_BACKGROUND_FITS = (
    _of_control_and_smooth, _of_shapes, _of_counting, _of_named_mass, _of_simulation, _of_line_shapes,
    _of_other_peaks, _of_known_particles, _of_interval, _of_toys, _of_second_signal, _of_bias, _of_shares, _of_scales,
    _of_few_events, _of_predictions, _of_efficiency, _of_ensemble,
)  # fmt: skip


def cautions(result: Result) -> list[str]:
    """Return all warnings but those from reading the events and the models."""
    parts = _OF_ANY_RESULT + (_IF_THE_BACKGROUND_FITS if result.has_fit else ())
    return list(dict.fromkeys(warning for part in parts for warning in part(result)))


def all_warnings(result: Result) -> list[str]:
    return [*reading_warnings(result), *cautions(result)]
