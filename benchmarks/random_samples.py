"""Random simulations at a few masses, whose true events between those are known."""

import numpy as np

import paramhunt as ph
from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array

_KINDS = ("energy", "signed", "bounded", "count", "flag", "sentinel", "noise", "redundant")


class RandomProblem:
    """It has 2 to 12 masses, 300 to 20,000 rows of each, and 1 to 30 features, of which the first is an energy."""

    def __init__(self, seed: int) -> None:
        self._rng = rng = np.random.default_rng(seed)
        steps = rng.uniform(0.5, 1.5, rng.integers(1, 12))
        self.masses = 10 * np.exp(np.append(0, steps.cumsum()) / steps.sum() * rng.uniform(0.7, 3))
        self.rows = int(np.exp(rng.uniform(np.log(300), np.log(20_000))))
        self.kinds = ["energy", *rng.choice(_KINDS, int(np.exp(rng.uniform(0, np.log(31)))) - 1)]
        self._slopes, self._widths = rng.uniform(0.3, 1.2, len(self.kinds)), rng.uniform(0.1, 0.6, len(self.kinds))

    def events(self, mass: float, n: int) -> Array:
        rng, columns, x = self._rng, list[Array](), np.log(mass / self.masses.mean())
        boost = rng.normal(size=n)  # which all features of an event share
        for kind, slope, width in zip(self.kinds, self._slopes, self._widths, strict=True):
            smeared = slope * x + 0.1 * np.sin(2 * x) + width * (0.6 * boost + 0.8 * rng.normal(size=n))
            if kind == "redundant":
                columns.append(np.hypot(columns[0], columns[-1]))
                continue
            of_kinds = {
                "energy": 50 * np.exp(smeared),
                "signed": np.exp(smeared) * rng.normal(size=n),
                "bounded": np.tanh(smeared),
                "count": rng.poisson(4 * np.exp(smeared / 2)),
                "flag": smeared > 0,
                "sentinel": np.where(rng.random(n) < 0.3, -999, np.exp(smeared)),
                "noise": rng.uniform(-np.pi, np.pi, n),
            }
            columns.append(of_kinds[kind])
        return np.column_stack(columns).astype(float)

    def detector(self) -> Detector:
        names = [f"{kind}_{k}" for k, kind in enumerate(self.kinds)]
        files = [
            {"file": dict(zip(names, self.events(mass, self.rows).T, strict=True)), "mass": mass}
            for mass in self.masses.tolist()
        ]
        return ph.load_simulator(ph.TableSimulator(files, names))
