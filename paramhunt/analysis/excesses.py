"""Every excess of a data set. Each is tested with the stronger ones as known peaks of the background."""

from dataclasses import replace

from paramhunt.analysis.backgrounds.fitted_likelihood import peak_at
from paramhunt.analysis.backgrounds.scan import MOST_LINES
from paramhunt.analysis.fields import Excess
from paramhunt.analysis.hunt import Steps
from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.analysis.plan import Plan
from paramhunt.quantities import Array
from paramhunt.stats.calibration import EVIDENCE
from paramhunt.stats.toys import Rate


def _excess(steps: Steps) -> Excess:
    assert steps.mass is not None
    found = steps.selection.details.get("signal_yield")
    signal_yield = found["median"] if found else float(steps.selection.kept.sum())
    return {"mass": steps.mass["median"], "significance": steps.significance, "signal_yield": signal_yield}


def _is_excess(steps: Steps) -> bool:
    """The local significance comes first, since it needs no toys and the global one is lower."""
    if steps.scan.log_ratio < EVIDENCE**2 / 2 or steps.significance < EVIDENCE:
        return False
    return steps.background.problem(steps.scan, steps.events, True) is None


def excesses(plan: Plan, first: Steps, events: Array) -> list[Excess]:
    """`first` is the verdict's hunt, and has an excess. A further one in a stronger one's tails is part of that."""
    model, found = plan.method.posterior, [_excess(first)]
    plan = replace(plan, method=LikelihoodHunt(model), rate=Rate(), peaks=(*plan.peaks, found[0]["mass"]))
    while len(plan.peaks) < MOST_LINES and _is_excess(steps := Steps(plan.verdict_hunt, events, first.cache)):
        place = steps.scan.peak.place
        if not any(peak_at(model, mass).covers(place) for mass in plan.peaks):
            found.append(_excess(steps))
        plan = replace(plan, peaks=(*plan.peaks, steps.scan.likelihood.mass_at(place)))
    return sorted(found, key=lambda excess: -excess["significance"])
