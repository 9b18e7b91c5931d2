"""What the studies share: the methods under test, and toys drawn from pools of simulated events."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from paramhunt.analysis.calibration.toys import ToyPool
from paramhunt.analysis.methods.bump import BumpHunt
from paramhunt.analysis.methods.eco_epo import PairHunt
from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.analysis.methods.protocol import Method
from paramhunt.analysis.shape import Shape
from paramhunt.errors import InputError, check_number
from paramhunt.models.trained import Model, PairModel, PosteriorModel
from paramhunt.physics.detector import Detector, digest
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.bump import bump_statistic
from paramhunt.stats.cleaning import cleaning_statistic
from paramhunt.stats.toys import Rate

Rows = list[dict[str, Any]]
Tables = dict[str, Rows]
Models = Callable[[Sequence[str], Detector, int | None], Model]  # (kinds, detector, seed of a further training)

# Each method's model, and its pool in a replica: background events, and signal events of each benchmark.
METHODS = {
    "bump": (None, 40_000, 10_000),
    "eco": ("eco", 800, 300),
    "epo": ("epo", 800, 300),
    "epo_sharp": ("epo_sharp", 800, 300),
    "likelihood": ("sharp", 16_000, 3_000),
    "likelihood_nre": ("nre", 6_000, 1_500),
}
_PIECE = 50_000


@dataclass(frozen=True)
class Effort:
    count: int
    background: int
    replicas: int
    pool_scale: float

    def __post_init__(self) -> None:
        check_number("toys.replicas", self.replicas, 2, whole=True)
        check_number("toys.count", self.count, 10 * self.replicas, whole=True)
        check_number("toys.background", self.background, 10 * self.replicas, whole=True)
        check_number("toys.pool_scale", self.pool_scale, 0.1, 10)


class Bench:
    reference: PosteriorModel | None = None  # the sharpest posterior model that there is, if one is known

    def __init__(
        self,
        detector: Detector,
        labels: Sequence[str],
        models: Models,
        effort: Effort,
        background: Shape,
        threshold: float,
        n_bins: int | None = None,
        seed: int = 0,
        shape: str = "fixed",
    ) -> None:
        self.shape = shape  # as background.shape: whether the hunts take the `background` as it is, or any smooth one
        self.detector, self.models, self.effort, self.background = detector, models, effort, background
        self.threshold, self.n_bins, self.seed, self.parameter = threshold, n_bins, seed, detector.parameter
        self.labels = [label for label in labels if label != "bump" or detector.offers.observable]
        if not self.labels:
            raise InputError("No method applies to this simulator. Choose others, such as methods=[likelihood].")
        self.points = {point[self.parameter.name]: point for point in detector.benchmarks}
        self.own = {label: self._model(label) for label in self.labels if label != "bump"}
        self._pools: dict[tuple[str, float], list[ToyPool]] = {}
        self._nulls: dict[tuple[Any, ...], Array] = {}

    def _model(self, label: str) -> Model:
        """A label that is no method's is the name of a model."""
        kind = str(METHODS[label][0]) if label in METHODS else label
        return self.models(["exact", kind] if label == "likelihood" else [kind], self.detector, None)

    def posterior(self, label: str) -> PosteriorModel:
        """What gives the mass for a method. ECO and the bump hunt borrow NRE, or `sharp` where there is no NRE."""
        method_model = self.own.get(label)
        model = method_model.posterior if isinstance(method_model, PairModel) else method_model
        model = model or self.models(["exact", "nre", "sharp"], self.detector, None)
        assert isinstance(model, PosteriorModel)
        return model

    @property
    def posteriors(self) -> dict[str, PosteriorModel]:
        return {self.posterior_name(label): self.posterior(label) for label in self.labels}

    def posterior_name(self, label: str) -> str:
        return label if label not in METHODS and self.is_likelihood(label) else self.posterior(label).kind

    def is_likelihood(self, label: str) -> bool:
        return isinstance(self.own.get(label), PosteriorModel)

    def method(self, label: str, mass: float) -> Method:
        model = self.own.get(label)
        if isinstance(model, PairModel):
            return PairHunt(model, self.posterior(label), self.threshold)
        if model is None:
            return BumpHunt(self.posterior(label), self.n_bins or self.detector.bump_bins(mass))
        return LikelihoodHunt(self.posterior(label))

    @property
    def key(self) -> str:
        """Changes with anything that a study's tables depend on, the study's own settings aside."""
        methods = [
            (self.method(label, mass).key, self.posterior(label).digest)
            for label in self.labels
            for mass in self.points
        ]
        settings = astuple(self.effort), astuple(self.background), self.shape, self.threshold, self.seed
        return digest(self.detector.name, self.detector.fingerprint, self.labels, self.points, methods, settings)

    def row(self, label: str, mass: float | None, **values: Any) -> dict[str, Any]:
        return {"detector": self.detector.name, "method": label, "mass": mass, **values}

    def signal(self, mass: float, n: int, *labels: str | int) -> Array:
        return self.detector.sample(n, seed=derive(self.seed, "signal", mass, *labels), **self.points[mass])

    def _sizes(self, label: str) -> tuple[int, int]:
        """A named model takes the pools of the method that is as slow as it is."""
        if label not in METHODS and self.is_likelihood(label):
            label = "likelihood" if self.posterior(label).is_density else "likelihood_nre"
        elif label not in METHODS:
            label = "eco"
        return int(METHODS[label][1] * self.effort.pool_scale), int(METHODS[label][2] * self.effort.pool_scale)

    def _pool(self, label: str, tilt: float) -> list[ToyPool]:
        """For each replica: background events, then each benchmark's. A tilted pool has background only."""
        if (label, tilt) not in self._pools:
            method, (n_background, n_signal), pools = (
                self.method(label, next(iter(self.points))),
                self._sizes(label),
                [],
            )
            for replica in range(self.effort.replicas):
                events = [
                    self.background.tilted(tilt).sample(
                        self.detector, n_background, derive(self.seed, "pool", replica, tilt)
                    )
                ]
                events += [self.signal(mass, n_signal, "pool", replica) for mass in self.points if not tilt]
                pools.append(ToyPool(method, events, self.background))
            self._pools = {key: kept for key, kept in self._pools.items() if not key[1]} | {(label, tilt): pools}
        return self._pools[label, tilt]

    def toys(
        self,
        label: str,
        mass: float,
        mu_b: float,
        mu_s: float,
        *,
        known: float | None = None,
        scan: tuple[float, ...] = (),
        fixed: bool = False,
        tilt: float = 0.0,
        count: int = 0,
        role: str = "data",
    ) -> Array:
        """The statistic of toys with Poisson counts, or `fixed` ones: (settings, replicas, toys).

        `known` is the background rate that the likelihood hunt is told. `scan` lists thresholds or numbers of bins.
        """
        method, signal = self.method(label, mass), 1 + list(self.points).index(mass)
        each, out = -(-(count or self.effort.count) // self.effort.replicas), []
        for replica, pool in enumerate(self._pool(label, tilt)):
            for start in range(0, each, _PIECE):
                seed = derive(self.seed, role, mass if mu_s else 0, float(mu_b), float(mu_s), replica, start)
                rng, size = np.random.default_rng(seed), min(_PIECE, each - start)
                counts = [np.full(size, int(mu)) if fixed else rng.poisson(mu, size) for mu in (mu_b, mu_s)]
                toys = pool.draw({0: counts[0], signal: counts[1]} if mu_s else {0: counts[0]}, seed)
                if scan and isinstance(method, BumpHunt):
                    out.append(bump_statistic(pool.prepared, toys, method.bounds, list(map(int, scan))))
                elif scan:
                    out.append(cleaning_statistic(pool.prepared, toys, scan))
                else:  # rounded as in `hunt`, so that ties are treated alike
                    values = method.statistic(pool.prepared, toys, Rate(known))[:, None]
                    out.append(np.rint(values / method.scale.step).astype(np.float32) * method.scale.step)
        return np.ascontiguousarray(np.concatenate(out).T).reshape(-1, self.effort.replicas, each)

    def null(self, label: str, mass: float, mu_b: float, **options: Any) -> Array:
        """As `toys` without signal, sorted."""
        method = self.method(label, mass)
        options = {key: value for key, value in options.items() if value and (key != "known" or method.weighted)}
        key = (label, None if "scan" in options else method.key, mu_b, *sorted(options.items()))
        if key not in self._nulls:
            self._nulls[key] = np.sort(
                self.toys(label, mass, mu_b, 0, count=self.effort.background, role="null", **options)
            )
        return self._nulls[key]

    def forget(self) -> None:
        """Free the null toys; the pools stay."""
        self._nulls.clear()


def known_rate(mu_b: float, mu_s: float, mu_b_null: float) -> float | None:
    """With equal totals the count says nothing, and the likelihood hunt takes its fraction form."""
    return None if np.isclose(mu_b + mu_s, mu_b_null) else mu_b_null


def averages(rows: Rows, name: str) -> dict[str, float]:
    """A column's mean over all rows and over each method's. Rows share events, so their errors add linearly."""
    metrics = {column: float(np.mean([row[column] for row in rows])) for column in (name, f"{name}_error")}
    for method in dict.fromkeys(row["method"] for row in rows):
        for column in (name, f"{name}_error"):
            metrics[f"{column}/{method}"] = float(np.mean([row[column] for row in rows if row["method"] == method]))
    return metrics
