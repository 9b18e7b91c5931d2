"""Levelling in several parameters: measuring the factor c that `levelled.py` describes, and dividing it out.

A cell of such a grid sees few events, so their mean posterior is noisy, and n events would pile up that noise as they
do c. The mean is therefore written as a sum of cosines, and only those that stand out from their own noise are kept.

Most of a density's c comes from blurring it on a coarse grid. Its unblurred likelihood is therefore left as it is: the
regions of 200 events covered less often with that c divided out, and no more often with a c of their own.
"""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from paramhunt.models.trained import PosteriorModel
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.search_space import SearchSpace

_PIECES = 16  # whose scatter gives the noise to a fifth
_PIECE = 2048  # events. Sobol's points are even in blocks of a power of two.
_SIGNIFICANT = 3.0  # errors, which noise alone gives to one cosine in a hundred
_LEAST = 0.1  # of c, so that a barely trained model keeps a finite logarithm


@dataclass(eq=False)
class LevelledJointModel(PosteriorModel):
    log_excess: Array = field(kw_only=True)  # ln c on an even grid, with an axis for each parameter that was learnt

    def _excess_at(self, points: Array) -> Array:
        """Interpolate ln c at points whose columns are in the order of the search."""
        from scipy.ndimage import map_coordinates

        along = dict(zip(self.detector.searched, points.T, strict=True))
        sizes = zip(self.learnt.searched, self.log_excess.shape, strict=True)
        places = [parameter.to_unit(along[parameter]) * (size - 1) for parameter, size in sizes]
        return np.asarray(map_coordinates(self.log_excess, places, order=1, mode="nearest"), dtype=np.float32)

    def _in_space(self, events: ArrayLike, space: SearchSpace, is_blurred: bool = False) -> Array:
        log = super()._in_space(events, space, is_blurred)
        if is_blurred or not self.is_density:
            log -= _excess_in(self, space)
        return log

    def log_likelihood_at(self, events: ArrayLike, points: Array) -> Array:
        log = super().log_likelihood_at(events, points)
        return log if self.is_density else np.asarray(log - self._excess_at(points))


@lru_cache(maxsize=8)
def _excess_in(model: LevelledJointModel, space: SearchSpace) -> Array:
    return model._excess_at(
        space.points[:, [space.parameters.index(parameter) for parameter in model.detector.searched]]
    )


def measure_joint(model: PosteriorModel) -> Array:
    """Return ln c on the model's search space, with an axis for each parameter in the simulator's order."""
    from scipy.fft import dctn, idctn  # slow to import, and not needed once the result is cached
    from scipy.stats.qmc import Sobol

    detector, seed = model.learnt, derive("levelling")
    space = model.search_space.in_order(detector.searched)
    # Points that fill the priors evenly add less noise than random ones.
    shares = Sobol(len(detector.parameters), seed=seed).random(_PIECES * _PIECE)
    values = [
        parameter.from_axis(parameter.bounds[0] + parameter.span * shares[:, k])
        for k, parameter in enumerate(detector.parameters)
    ]
    pieces = np.split(detector.simulate(np.column_stack(values), seed, "train"), _PIECES)
    means = [np.exp(model.log_posterior_in(piece, space)).mean(axis=0, dtype=float) for piece in pieces]
    cosines = np.array([dctn(mean.reshape(space.shape) * space.weights.sum() - 1, type=1) for mean in means])
    mean, variance = cosines.mean(axis=0), cosines.var(axis=0, ddof=1) / _PIECES
    kept = mean * (mean**2 > _SIGNIFICANT**2 * variance)
    return np.asarray(np.log((1 + idctn(kept, type=1)).clip(_LEAST)))
