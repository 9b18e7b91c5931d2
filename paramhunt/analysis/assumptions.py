"""The verdict in one sentence, and what it rests on."""

from paramhunt.analysis.result import Result
from paramhunt.analysis.summary import (
    EVIDENCE,
    counted,
    leading_background,
    leading_result,
    leading_test,
    misfit_notice,
    verdict,
)


def headline(result: Result) -> str:
    test, claim = leading_test(result), verdict(result).removesuffix(".")
    if test["significance"] < EVIDENCE:
        if result.is_mostly_vetoed:
            return f"No verdict: {misfit_notice(result)}"
        claim = "No significant excess"
    elif mass := leading_result(result).mass:
        claim += f" at a {result.parameter['name']} of {mass['median']:.3g} {result.parameter['unit']}".rstrip()
    size = f"{test['significance']:.1f}σ (p = {test['p_value']:.2g})"
    if test["p_value_is_bound"]:
        size = f"more than {test['significance']:.1f}σ (p < {test['p_value']:.2g})"
    return f"{claim}: {size} in {counted(result.n_events)}, for {leading_background(result)}."


def _of_shape(result: Result) -> str:
    hunter = leading_result(result).given
    if hunter.control is not None:
        return f"Background in the data has the same distribution as the {len(hunter.control)} control events."
    if hunter.is_smooth:
        return (
            f"The background has {hunter.shape_in_words}. A narrower bump in it counts as a signal, unless it is a "
            "declared peak. This p-value is approximate: an unfavourable shape can give two to three times the "
            "nominal rate of false alarms."
        )
    return f"The background's shape is the stated one: {hunter.shape_in_words}. A wrong shape can fake a signal."


def assumptions(result: Result) -> list[str]:
    rate, parameter = result.given.rate, result.experiment.parameter
    count = "The number of background events is not known, so the number seen is no evidence in itself."
    if rate.mu_b is not None:
        count = f"{rate.in_words} background events are expected."
    ends = f"{parameter.low:g} to {parameter.high:g} {parameter.unit}".rstrip()
    shapes = [_of_shape(result)]
    if leading_result(result) is not result:
        shapes.append(
            f"The second p-value, and the selection, {parameter.name} and limits below it, assume more: that the "
            f"background's shape is {result.given.shape_in_words}."
        )
    return [
        *shapes,
        count,
        f"A signal looks as the detector '{result.detector}' simulates it, and has one {parameter.name}.",
        f"The p-value is global: it allows for searching from {ends}. It does not allow for trying several methods, "
        f"selections or settings. Significances are one-sided, and {EVIDENCE:g}σ counts as evidence.",
    ]
