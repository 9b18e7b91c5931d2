"""The first toys that succeed, lose signal and keep background, and how common each case is."""

import numpy as np

from paramhunt.errors import check_number
from paramhunt.progress import progress
from paramhunt.random_streams import derive
from paramhunt.studies.selection import log_posteriors, select
from paramhunt.studies.workbench import Bench, Tables

OBJECTIVE = None


def run(bench: Bench, signal: int, background: int, tries: int) -> Tables:
    check_number("study.signal", signal, 1, 6, whole=True)
    check_number("study.background", background, 1, 6, whole=True)
    check_number("study.tries", tries, 1, 5000, whole=True)
    tables: Tables = {"examples": [], "examples_events": []}
    names = [feature.name for feature in bench.detector.features]
    others = bench.background.sample(bench.detector, tries * background, derive(bench.seed, "examples"))
    for mass in progress(bench.points, "examples"):
        ours = bench.signal(mass, tries * signal, "examples")
        events = np.hstack([ours.reshape(tries, signal, -1), others.reshape(tries, background, -1)])
        for label in bench.labels:
            method = bench.method(label, mass)
            kept = select(bench, method, events, log_posteriors(method.posterior, events))[0]
            lost, extra = ~kept[:, :signal].all(axis=1), kept[:, signal:].any(axis=1)
            for case, chosen in {"success": ~lost & ~extra, "lost_signal": lost, "kept_background": extra}.items():
                rate = {"frequency": float(chosen.mean()), "frequency_error": float(chosen.std() / tries**0.5)}
                tables["examples"].append(bench.row(label, mass, case=case, **rate))
                tables["examples_events"] += [
                    bench.row(
                        label, mass, case=case, is_signal=k < signal, **dict(zip(names, event.tolist(), strict=True))
                    )
                    for toy in events[chosen][:1]
                    for k, event in enumerate(toy)
                ]
    return tables


def metrics(tables: Tables) -> dict[str, float]:
    return {
        f"success/{row['method']}/{row['mass']:g}": row["frequency"]
        for row in tables["examples"]
        if row["case"] == "success"
    }
