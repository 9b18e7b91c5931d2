"""The verdict, and what it rests on."""

from paramhunt.analysis.result import Result
from paramhunt.stats.calibration import DISCOVERY, EVIDENCE


def counted(n: int) -> str:
    return "1 event" if n == 1 else f"{n} events"


def misfit_notice(result: Result) -> str:
    return (
        f"{len(result.vetoed or ())} of {result.n_events} events do not fit the detector '{result.detector}'. "
        "Check the detector's resolution and geometry, and the columns and their units."
    )


def problem_notice(result: Result) -> str:
    """What is wrong with the background, where, and what to do."""
    assert result.problem is not None
    (kind, mass, extent), name = result.problem, result.parameter["name"]
    unit = f" {result.parameter['unit']}".rstrip()
    if kind == "edge":
        return (
            f"An edge in the background near {mass:.4g}{unit} explains the events better than a peak does. Search each "
            "side of it in a range of its own, or give a control sample that has the same edge."
        )
    if kind == "rounding":
        return (
            f"The values near {mass:.4g}{unit} are rounded or binned in steps of {extent[0]:.3g}{unit}, too coarsely "
            "for the resolution. Give them unrounded, or raise the resolution to half a step."
        )
    return (
        f"The control sample does not cover the data from {extent[0]:.4g} to {extent[1]:.4g}{unit}. Take one that is "
        f"chosen by another variable than the {name}, or leave out background.events."
    )


def notices(result: Result) -> list[str]:
    """What must be read before any number."""
    problem = [f"No verdict. {problem_notice(result)}"] if result.problem else []
    return [*problem, misfit_notice(result)] if result.is_mostly_vetoed else problem


def verdict(result: Result) -> str:
    if result.problem:
        return "No verdict: the background does not fit."
    significance = result.verdict.significance
    if significance >= EVIDENCE:
        return "An excess at discovery level." if significance >= DISCOVERY else "Evidence for an excess."
    if result.is_mostly_vetoed:
        return "No verdict: most events do not fit this detector."
    return f"No significant excess (below {EVIDENCE:g} sigma)."


def headline(result: Result) -> str:
    if result.problem:
        return notices(result)[0]
    steps, claim = result.verdict, verdict(result).removesuffix(".")
    if steps.significance < EVIDENCE:
        if result.is_mostly_vetoed:
            return f"No verdict: {misfit_notice(result)}"
        claim = "No significant excess"
    elif steps.mass:
        claim += f" at a {result.parameter['name']} of {steps.mass['median']:.3g} {result.parameter['unit']}".rstrip()
    size = f"{steps.significance:.1f}σ (p = {steps.test.p.value:.2g})"
    if steps.test.p.is_bound:
        size = f"more than {steps.significance:.1f}σ (p < {steps.test.p.value:.2g})"
    return f"{claim}: {size} in {counted(result.n_events)}, for {steps.background.words.name}."


def assumptions(result: Result) -> list[str]:
    rate, parameter = result.plan.rate, result.experiment.parameter
    count = "The number of background events is not known, so the number seen is no evidence in itself."
    if rate.mu_b is not None:
        count = f"{rate.in_words} background events are expected."
    ends = f"{parameter.low:g} to {parameter.high:g} {parameter.unit}".rstrip()
    shapes = [result.verdict.background.words.assumption]
    if result.verdict is not result.own:
        shapes.append(
            f"The second p-value, and the selection, {parameter.name} and limits below it, assume more: that the "
            f"background's shape is {result.own.background.words.shape}."
        )
    known = "The detector is taken as exactly known; `systematics` allows for its errors."
    if result.plan.systematics:
        known = f"The real detector may differ by: {result.plan.systematics_in_words}."
    return [
        *shapes,
        count,
        f"A signal has one {parameter.name}, and looks as the detector '{result.detector}' simulates it. {known}",
        f"The p-value is global: it allows for searching from {ends}. It does not allow for trying several methods, "
        f"selections or settings. Significances are one-sided, and {EVIDENCE:g}σ counts as evidence.",
    ]
