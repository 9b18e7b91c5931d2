"""The content of a hunt's report. templates/hunt.html lays it out."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from paramhunt import __version__
from paramhunt.analysis.result import Result
from paramhunt.io.counted import Counted
from paramhunt.physics.detector import array_digest
from paramhunt.quantities import Array
from paramhunt.report.cautions import all_warnings
from paramhunt.report.pages import Picture, Table
from paramhunt.report.summary import findings, overview
from paramhunt.report.verdict import assumptions, headline, notices

_UNFOLDED = 25  # events
_LISTED = 500


def _listed(result: Result) -> Array:
    """Rows of the input: all, or else the selected events before the others."""
    order = np.argsort(~np.isin(np.arange(len(result.input_events)) + 1, result.selected or []), kind="stable")
    return np.sort(order[:_LISTED])


def _statuses(result: Result, rows: Array) -> list[str]:
    marks = {
        "selected": result.selected,
        "cut away": np.setdiff1d(result.in_range, result.only.kept).tolist(),
        "vetoed": result.vetoed,
        "unusual": result.unusual,
        "duplicate": [number for group in result.duplicates or () for number in group],
        "out of range": result.out_of_range,
    }
    marked = {name: set(numbers or ()) for name, numbers in marks.items()}
    return [", ".join(name for name, numbers in marked.items() if row + 1 in numbers) for row in rows]


def _event_table(result: Result) -> Table:
    rows, detector = _listed(result), result.experiment
    events, columns = result.input_events[rows], {"event": [str(row + 1) for row in rows]}
    if result.event_ids:
        columns["id"] = [result.event_ids[row] or "" for row in rows]
    columns["status"] = _statuses(result, rows)
    if probability := result.signal_probability:
        columns["P(signal)"] = [f"{probability[row]:.2f}" for row in rows]
    inside, medians = detector.in_range(events), np.full(len(rows), np.nan)
    for along, parameter in enumerate(detector.searched):
        medians[inside] = parameter.from_axis(result.plan.method.posterior.medians(events[inside], along))
        columns[f"median {parameter.label}"] = ["" if np.isnan(value) else f"{value:.3g}" for value in medians]
    head, cells = list(columns), list(columns.values())
    for feature, values in zip(detector.features, events.T, strict=True):
        head.append(f"{feature.name} [{feature.unit}]" if feature.unit else feature.name)
        cells.append([f"{value:.4g}" for value in values])
    return Table(head, list(zip(*cells, strict=True)))


def _about_events(result: Result) -> str:
    if result.has_several:
        return "Those of each channel are in selection.csv, unless they were taken in bins."
    if result.is_counted:
        return "They were taken in bins, so none is selected or listed."
    if not (total := len(result.input_events)):
        return "There are none."
    text = (
        f"If there is a signal, the selected events belong to it. An event's {result.parameter['name']} is the "
        "median of its posterior."
    )
    if result.vetoed:
        text += " Vetoed events fit no signal, and leave the smooth test."
    if total > _LISTED:
        text += f" Of the {total:,} events, the table takes {_LISTED}: the selected ones, then the first others."
    return text


def _digest(events: Array) -> str:
    return f"digest {array_digest(np.append(events, events.counts) if isinstance(events, Counted) else events)}"


def _provenance(result: Result) -> list[tuple[str, str]]:
    rows = [("paramhunt", __version__), ("seed", str(result.hunt.budget.seed))]
    for channel in result.all_inputs:
        plan, name = channel.plan, f"{channel.name}: " * result.has_several
        rows += [
            (f"{name}model {model.kind}", f"{model.source}; digest {model.digest}") for model in plan.method.models
        ]
        rows.append((f"{name}detector", f"{plan.detector.name}; digest {plan.detector.fingerprint}"))
        rows.append((f"{name}events", _digest(channel.events)))
        rows += [] if plan.control is None else [(f"{name}control events", _digest(plan.control))]
    return rows


def hunt_report(result: Result, pictures: Sequence[Picture], command: str) -> dict[str, Any]:
    """`command` is the command line or the Python call that gave the result."""
    events = Table([], []) if result.selected is None else _event_table(result)
    return {
        "title": headline(result),
        "about": overview(result),
        "assumptions": assumptions(result),
        "warnings": [*notices(result), *all_warnings(result)],
        "sections": findings(result),
        "about_events": _about_events(result),
        "events": events,
        "fold_events": len(events.rows) > _UNFOLDED,
        "pictures": pictures,
        "command": command,
        "provenance": _provenance(result),
    }
