"""Draw the README's picture of the method from the example events: `python docs/tools/method_figure.py STEM`."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import paramhunt as ph
from paramhunt.plots.style import BLUE, GREY, RED, panels, parameter_axis, save
from paramhunt.stats.intervals import normalise

EVENTS = Path(__file__).parents[2] / "examples/candidates.csv"


def method_figure() -> Figure:
    detector, events = ph.load_simulator("poor"), ph.read_events(EVENTS)
    nre = ph.load_model("nre", detector)
    log_posteriors, masses = nre.log_posterior(events), 10**nre.grid
    scores = ph.load_model("epo", detector).compatibility(events)
    kept = ph.keep_compatible(scores)
    numbers = np.arange(1, len(events) + 1)
    figure, (single, pairs, combined) = panels(3, size=(3.8, 3.3))

    for log_posterior, is_kept in zip(log_posteriors, kept, strict=True):
        single.plot(masses, np.exp(log_posterior), color=BLUE if is_kept else GREY)
    for number, log_posterior in zip(numbers[~kept], log_posteriors[~kept], strict=True):
        peak = masses[log_posterior.argmax()], np.exp(log_posterior.max()) + 0.2
        single.text(*peak, str(number), ha="center", color=GREY)
    agreeing = np.exp(log_posteriors[kept].max())
    single.text(0.6, agreeing * 0.8, "events " + ", ".join(map(str, numbers[kept])), ha="right", color=BLUE)
    single.set(title="1. Infer each event's mass", ylabel="posterior density", ylim=(0, None))

    image = pairs.pcolormesh(numbers, numbers, scores, cmap="Blues", vmin=0, vmax=1)
    figure.colorbar(image, ax=pairs, label="compatibility")
    pairs.set(title="2. Find the events that agree", xlabel="event", ylabel="event", xticks=numbers, yticks=numbers)
    pairs.invert_yaxis()

    product = np.exp(normalise(log_posteriors[kept].sum(axis=0), nre.grid))
    combined.fill_between(masses, product, color=BLUE, label=f"{kept.sum()} events")
    combined.axvline(1.0, color=RED, linestyle="--", linewidth=1, label="true mass")
    combined.set(title="3. Count and combine them", ylabel="posterior density", ylim=(0, None))
    combined.legend(frameon=False, loc="upper left", fontsize=9)
    for ax in (single, combined):
        parameter_axis(ax, detector.parameter)
    return figure


if __name__ == "__main__":
    save(method_figure(), Path(sys.argv[1]), dpi=130)
