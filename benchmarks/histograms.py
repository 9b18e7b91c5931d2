"""Histograms beside lists, and their false alarms: `python -m benchmarks.histograms [PART ...]`."""

import numpy as np

import paramhunt as ph
from benchmarks.parts import run
from benchmarks.smooth import p_values, rates, seeds, smooth_plan
from benchmarks.spectra import SIGNALS, SMOOTH, Spectrum
from paramhunt.io.histogram import histogram
from paramhunt.physics.spectrum_input import as_hunted
from paramhunt.quantities import Array


def against_lists() -> None:
    """The bins are a tenth of a resolution wide."""
    print("| Spectrum | Signal | Largest difference in Z | In the limit: median, and largest |")
    for name, n, signal, mass in SIGNALS:
        spectrum, found = SMOOTH[name], []
        for seed in seeds(5):
            values = spectrum.sample(n, seed, signal, mass)
            both = values, np.histogram(values, spectrum.edges(0.1))
            listed, binned = (ph.analyse(events, spectrum.detector, background_shape="smooth") for events in both)
            assert listed.upper_limit and binned.upper_limit
            ours, theirs = (
                np.array([limit["mass"], limit["observed"]]) for limit in (listed.upper_limit, binned.upper_limit)
            )
            ratios = np.abs(np.interp(ours[0], *theirs) / ours[1] - 1)
            found.append([abs(listed.significance - binned.significance), np.median(ratios), ratios.max()])
        z, median, largest = np.max(found, axis=0)
        print(f"| {name} | {signal} at {mass} | {z:.2f} | {median:.1%}, {largest:.1%} |", flush=True)


def false_alarms(spectrum: Spectrum, n: int, width: float, count: int = 1000) -> Array:
    """The p-values of background alone."""
    edges = spectrum.edges(width)

    def toy(seed: int) -> tuple:
        rows = np.column_stack([edges[:-1], edges[1:], spectrum.counts(n, edges, seed)])
        return as_hunted(spectrum.detector, histogram(rows, "toy"), None, "likelihood")

    return p_values(smooth_plan(toy(0)[0]), (toy(seed)[1] for seed in seeds(count)))


def alarms() -> None:
    print("| Spectrum | 10 million events, bins of one resolution | 10,000, of four | 10 million, of four |")
    for name, spectrum in SMOOTH.items():
        cells = (rates(false_alarms(spectrum, n, width)) for n, width in ((10**7, 1), (10**4, 4), (10**7, 4)))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def steep_tail(count: int = 300) -> tuple[float, float]:
    """The 95% limit's coverage and the median local significance, for 60 events at 6.5 TeV in dijets like CMS's."""
    spectrum = Spectrum(lambda m: (1 - m / 13_000) ** 8.13 * m**-5.25, 1530, 8752, 0.05, True)
    edges, found = spectrum.edges(0.83), []
    for seed in seeds(count):
        line = spectrum.detector.sample(np.random.default_rng(seed).poisson(60), mass=6500, seed=seed)
        counts = spectrum.counts(6_500_000, edges, seed) + np.histogram(line, edges)[0]
        result = ph.analyse((counts, edges), spectrum.detector, background_shape="smooth")
        limit, local = result.limits.near([6500]), result.local
        covers = np.interp(6500, limit["mass"], np.array(limit["observed"], dtype=float)) >= 60
        found.append([covers, np.interp(6500, local["mass"], local["significance"])])
    return float(np.mean(found, axis=0)[0]), float(np.median(found, axis=0)[1])


def tail() -> None:
    print("The limit covers in {:.2f}, and the median local significance is {:.2f}".format(*steep_tail()))


if __name__ == "__main__":
    run(against_lists, alarms, tail)
