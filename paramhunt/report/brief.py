"""The few lines that `hunt` prints below its verdict. All of them are the verdict's; `summary.py` has the rest."""

from paramhunt.analysis.result import Result
from paramhunt.report.cautions import all_warnings
from paramhunt.report.input_cautions import event_names
from paramhunt.report.summary import (
    Rows,
    as_lines,
    coupling_sections,
    cross_section_sections,
    ensemble_rows,
    excess_sections,
    interval_in_words,
    limit_in_words,
    parameter_rows,
    preselection_rows,
    scope_in_words,
)
from paramhunt.report.verdict import first_line, notices
from paramhunt.stats.calibration import MANY

_LISTED = 20  # selected events, which fill a line


def _selected(result: Result) -> Rows:
    lists = [channel for _, channel in result.numbered_inputs if not channel.is_counted]
    selected = {channel: numbers for channel in lists if (numbers := result.selected_in(channel, result.hunt))}
    if (total := sum(map(len, selected.values()))) > _LISTED:
        return [("selected", f"{total} events; selection.csv says which")]
    each = [f"{channel.name}: " * result.has_several + event_names(channel, selected[channel]) for channel in selected]
    return (
        [("selected", "; ".join(each) or "none, since no single event is more likely signal than not")] if lists else []
    )


def _signal(result: Result) -> Rows:
    """Without an excess, only a named mass has a yield worth giving."""
    if not (result.has_excess or (result.named_point and result.has_fit)):
        return []
    hunt, rows = result.hunt, parameter_rows(result, result.hunt)[: len(result.search)]
    if events := hunt.selection.details.get("signal_yield"):
        rows.append(("signal yield", interval_in_words(events, "events")))
    rows += _selected(result) if result.has_excess else []
    others = [row for section in excess_sections(result) for row in section.rows[1:]]
    return rows + [("another excess", f"{size} at {place}") for place, size in others]


def _limits(result: Result) -> Rows:
    rows = [("upper limit", f"{limit[1]} ({limit[0]})")] if (limit := limit_in_words(result)) else []
    rows += [section.rows[0] for section in cross_section_sections(result)]
    of_couplings = {name: value for section in coupling_sections(result) for name, value in section.rows}
    shown = ("excluded", "best fit") if "excluded" in of_couplings else ("best limit",)
    return rows + [(name, of_couplings[name]) for name in shown if name in of_couplings]


def _assumed(result: Result, has_limits: bool) -> Rows:
    of_verdict = result.hunt.by_channel([fit.background.limits_assume for fit in result.quoted.first.fits])
    rows = [("significance", f"one-sided, and {scope_in_words(result)}")] if result.has_fit else []
    rows += [*ensemble_rows(result), *preselection_rows(result), ("background", of_verdict)]
    differs = has_limits and result.limit_background != of_verdict
    return [*rows, ("the limit assumes", result.limit_background)] if differs else rows


def brief(result: Result) -> str:
    rows = (
        []
        if result.is_out_of_range
        else [*_signal(result), *(limits := _limits(result)), *_assumed(result, bool(limits))]
    )
    further = [notice for notice in notices(result) if notice not in first_line(result)]
    return "\n".join(as_lines(further, rows, all_warnings(result)))


def workspace_notice(result: Result, mass: float) -> str:
    """Say why pyhf's limit from the workspace for this mass will differ from ours."""
    excesses, place = result.of_limits, result.space.parameter.to_axis(mass).item()
    fits, peak = excesses.hunt_of(None).fits, excesses.candidate_at(place)
    beside = [known for fit in fits for known in fit.model.background.peaks if known.covers(place)]
    is_the_signal = peak is not None and abs(peak.extent.place - place) < peak.extent.width / 2
    is_smooth, has_error = any(fit.background.factor.is_free for fit in fits), result.limits.options.signal_error > 0
    is_at_end = any(fit.model.peak_at(mass).covers(result.space.parameter.bounds).any() for fit in fits)
    reasons = {
        "by up to 8%, since the workspace has only the likeliest of our smooth priors": is_smooth and not is_at_end,
        "by up to half, since it has one of our smooth priors, and they differ at this end": is_smooth and is_at_end,
        "by up to 15% for the control sample, whose errors it takes bin by bin": excesses.first.has_control,
        "by up to 7% for signal_error=0.3 and 16% for 0.5, which pyhf profiles and we average over": has_error,
        "by the cost of the systematics, which it leaves out": any(fit.systematics for fit in fits),
        "by any amount, since pyhf's formula needs more events": excesses.first.n <= MANY,
        "by any amount, since ours allows for a signal within the peak nearby": bool(beside) and not is_the_signal,
    }
    differences = "; and ".join(reason for reason, holds in reasons.items() if holds)
    return f"pyhf's limit can differ from ours {differences}." if differences else "pyhf's limit agrees with ours."
