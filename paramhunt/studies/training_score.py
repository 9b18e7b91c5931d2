"""What a model is worth to a hunt, measured in seconds at the end of its training."""

from typing import cast

from paramhunt.analysis.shape import Shape
from paramhunt.models.trained import Model, PairModel, PosteriorModel
from paramhunt.random_streams import derive
from paramhunt.stats.separation import separation
from paramhunt.studies.workbench import Bench, Effort, averages

_MU_B, _MU_S = 2, 4  # against as many background events in all, so that only their agreement counts
_LABEL = "trained"
_EFFORT, _DEBUG_EFFORT = Effort(4000, 20_000, 8, 0.25), Effort(100, 500, 2, 0.1)


class _OneModel(Bench):
    def posterior(self, label: str) -> PosteriorModel:
        """A pair model's statistic needs none."""
        return cast(PosteriorModel, None if isinstance(self.own[label], PairModel) else self.own[label])


def mean_significance(model: Model, threshold: float) -> dict[str, float]:
    """The paper's ⟨Z⟩, averaged over the benchmarks. Its events are the same for every training, and no study's."""
    effort = _DEBUG_EFFORT if model.warning else _EFFORT
    bench = _OneModel(model.detector, [_LABEL], lambda *_: model, effort, Shape(), threshold, seed=derive("score"))
    rows = [
        bench.row(_LABEL, mass, **separation(bench.null(_LABEL, mass, _MU_B + _MU_S)[0], toys[0]))
        for mass in bench.points
        for toys in [bench.toys(_LABEL, mass, _MU_B, _MU_S)]
    ]
    return {f"test_{name}": value for name, value in averages(rows, "mean_z").items() if "/" not in name}
