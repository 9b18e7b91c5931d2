"""The smooth test beside the usual way: a fit function, fitted by iminuit beside a signal at each mass."""

import numpy as np
from iminuit import Minuit
from scipy.special import ndtr

import paramhunt as ph
from benchmarks.spectra import SMOOTH, Spectrum
from benchmarks.timing import by_turns
from paramhunt.quantities import Array


def local_scan(spectrum: Spectrum, values: Array) -> Array:
    """The local significance at steps of ⅔ of a resolution, as ours. The background is the exponential of a cubic in
    ln m. A global p-value would take toys of this."""
    edges = np.log(spectrum.edges(2 / 3))
    counts, powers = np.histogram(np.log(values), edges)[0], np.vander(np.linspace(-1, 1, len(edges) - 1), 4)

    def fitted(line: Array, start: Array) -> Minuit:
        def cost(x: Array) -> float:
            expected = np.exp(powers @ x[:4]) + x[4] * line
            return float(expected.sum() - counts @ np.log(expected))

        fit = Minuit(cost, start)
        fit.errordef, fit.strategy, fit.limits[4], fit.fixed[4] = Minuit.LIKELIHOOD, 0, (0, None), not line.any()
        return fit.migrad()

    alone = fitted(np.zeros(len(counts)), np.append(np.polyfit(powers[:, 2], np.log(counts + 0.5), 3), 1))
    lines = np.diff(ndtr((edges - edges[:, None]) / spectrum.resolution))
    return np.sqrt([2 * max(alone.fval - fitted(line, np.array(alone.values)).fval, 0) for line in lines])


def smooth_test(size: int) -> list[float]:
    """Their scan, and our test with its local scan. A new detector each time keeps us from reusing anything."""
    spectrum = SMOOTH["diphoton"]
    values = spectrum.sample(size - 30, 0, 30, 750)

    def ours() -> float:
        detector = ph.load_simulator("peak", spectrum.overrides)
        return ph.analyse(values, detector, background_shape="smooth").local["best_significance"]

    print(f"local {ours():.2f}σ against {local_scan(spectrum, values).max():.2f}σ")
    return by_turns([lambda: local_scan(spectrum, values), ours], 5)
