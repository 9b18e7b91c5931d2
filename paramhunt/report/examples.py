"""The procedure figure for each toy of the examples study."""

import numpy as np

from paramhunt.analysis.plan import Plan
from paramhunt.analysis.result import Result
from paramhunt.analysis.setup import ToyBudget
from paramhunt.plots.studies import Figures, Tables
from paramhunt.plots.style import named, where
from paramhunt.plots.words import capital, words
from paramhunt.report.figures import procedure_figure
from paramhunt.stats.toys import Rate
from paramhunt.studies.workbench import Bench

_BLOCKS = 4


def example_figures(tables: Tables, bench: Bench) -> Figures:
    """Every method at the middle benchmark, and the paper's EPO, or else the first method, at the others too."""
    middle, lead = list(bench.points)[len(bench.points) // 2], "epo" if "epo" in bench.labels else bench.labels[0]
    for example in sorted(tables["examples"], key=lambda row: (row["method"] != lead, row["mass"] != middle)):
        label, mass, case = example["method"], example["mass"], example["case"]
        rows = where(tables["examples_events"], method=label, mass=mass, case=case)
        if not rows or (label != lead and mass != middle):
            continue
        budget = ToyBudget(4 * bench.effort.count, _BLOCKS, bench.seed)
        plan = Plan(bench.method(label, mass), bench.background, Rate(), budget, is_given=True)
        events = np.array([[row[feature.name] for feature in bench.detector.features] for row in rows])
        signal = f"events 1 to {sum(row['is_signal'] for row in rows)} are signal, {named(bench.parameter, mass)}"
        note = f"{capital(words(case))}, as in {example['frequency']:.0%} of toys; {signal}"
        yield f"examples_{label}_{mass:g}_{case}", procedure_figure(Result(plan, events), mass, note, spectrum=False)
