"""Trained models as people use them: NumPy events in, NumPy arrays out.

torch is imported where a network runs. A hunt on a simulator's own likelihood is over before that import would be.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, NotRequired, ParamSpec, Self, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from paramhunt.errors import InputError
from paramhunt.io.paths import user_path
from paramhunt.models import NUISANCE_BINS, grids
from paramhunt.models.kinds import JOINT_NETWORK, task_of
from paramhunt.models.precision import single_precision
from paramhunt.models.saving import checksum_of, save_model
from paramhunt.models.scaling import Scaling
from paramhunt.physics.background_rows import UsedRows
from paramhunt.physics.detector import Detector
from paramhunt.physics.search import as_argument
from paramhunt.quantities import Array
from paramhunt.search_space import SearchSpace
from paramhunt.stats.intervals import cumulative, normalise
from paramhunt.user_classes import Trust, built, class_named

if TYPE_CHECKING:
    from torch import Tensor

_EVENTS = 8192
_PAIRS = 4096
_SEARCH_POINTS = 401
_JOINT_POINTS = {2: 2500, 3: 8000}  # by the number of parameters. A hunt keeps them for some 50,000 events.
_RATIO_POINTS = {2: 1500, 3: 5000}  # fewer for NRE, where each point costs a pass through the network
_Arguments = ParamSpec("_Arguments")


def _tensor(array: Array) -> "Tensor":
    import torch

    return torch.from_numpy(array)


def _without_gradients(method: Callable[_Arguments, Array]) -> Callable[_Arguments, Array]:
    @wraps(method)
    def wrapped(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Array:
        import torch

        with torch.no_grad(), single_precision():
            return method(*arguments, **keywords)

    return wrapped


class LeftOut(TypedDict):
    """How a network that never saw a sample measures its mass. Lengths are on the parameter's axis."""

    mass: float
    bias: float
    bias_error: float
    resolution: float  # of one event
    coverage: float  # of 95% intervals from ten events
    coverage_without_bias: float


class Cut(TypedDict):
    """A preselection's cut, and what it does to the events on which it was chosen."""

    score: float | None  # the least that passes; None keeps all events
    efficiency: float  # for a signal from the whole prior
    background_efficiency: float
    gain: float | None  # by how much less signal a hunt needs; None if the efficiency was given
    mu_b: float | None  # that this assumes, if it was given
    share: float  # of the background sample's rows that trained or chose the cut


class ModelInfo(TypedDict):
    """What a model's file says of it."""

    kind: str
    inputs: int  # of the network, for one event
    network: dict[str, Any]  # the arguments of its class
    grid_points: int
    debug: bool
    recipe: NotRequired[dict[str, Any]]  # the training's settings
    version: NotRequired[str]  # of paramhunt
    validation: NotRequired[dict[str, float]]  # the best epoch's figures
    scaling: NotRequired[dict[str, Any]]  # the fields of its `Scaling`
    posterior: NotRequired["ModelInfo"]  # of the model inside an EPO file
    search: NotRequired[list[str]]  # in the simulator's order, unless it is the first parameter alone
    sharpness: NotRequired[list[float]]  # with which events measure each of several parameters
    shape: NotRequired[list[int]]  # of the grid on which EPO reads a posterior in several parameters
    interpolation: NotRequired[list[LeftOut]]  # the check of the events between a few samples
    members: NotRequired[list["ModelInfo"]]  # of an ensemble
    cut: NotRequired[Cut]
    used_rows: NotRequired[int]  # the number of those rows


def learnt_view(kind: str, detector: Detector) -> Detector:
    """Return the detector as a model of this kind learns it. The order of a search never reaches a network."""
    return detector.in_first if kind != "exact" and task_of(kind).serves_any_search else detector.in_own_order


def search_of(info: Mapping[str, Any], detector: Detector) -> tuple[str, ...]:
    """Return the names of the parameters that a model of this detector has learnt."""
    return tuple(info.get("search", detector.in_first.search))


def serves(info: Mapping[str, Any], detector: Detector) -> bool:
    """Return whether a model of this detector was made for its search."""
    return search_of(info, detector) == learnt_view(info["kind"], detector).search


def check_search(info: ModelInfo, detector: Detector, name: str) -> None:
    """Refuse a model of another search."""
    if not serves(info, detector):
        raise InputError(
            f"The model {name} is for {as_argument(search_of(info, detector))}, and this is "
            f"{as_argument(detector.search)}. Give the model's search, or train a model for this one."
        )


def is_from_debug_run(info: ModelInfo) -> bool:
    return info["debug"] or bool(info.get("recipe", {}).get("trainer", {}).get("fast_dev_run"))


@dataclass(eq=False)
class Model:
    """A trained network with the detector that it belongs to. `load_model` and `train` return one.

    Attributes:
        kind: "nre", "sharp", "eco", "epo" or "preselection".
        network: The `torch.nn.Module`. It standardises its inputs itself, so it can be exported as it is.
        detector: The detector and the search that it was trained for.

    Examples:
        ```python
        model = ph.load_model("nre", "poor")
        print(model.size, model.inputs(events).shape)
        model.save("copy.safetensors")
        ```
    """

    kind: str
    network: Any
    detector: Detector
    info: ModelInfo
    source: str = field(default="", kw_only=True)  # where it was found, in words
    digest: str = field(default="", kw_only=True)  # of its weights and settings
    notes: tuple[str, ...] = field(default=(), kw_only=True)  # on what has changed since its training
    probe: Mapping[str, Any] | None = field(default=None, kw_only=True)  # stored events, and its outputs for them
    fixed_layers: tuple[str, ...] = field(default=(), kw_only=True)  # that its class put into evaluation mode

    @property
    def warning(self) -> str | None:
        text = f"The {self.kind} model comes from a debug run and is barely trained."
        return text if is_from_debug_run(self.info) else None

    @property
    def name(self) -> str:
        """By which the store has it."""
        return str(self.info.get("recipe", {}).get("name", self.kind))

    @property
    def is_exact(self) -> bool:
        """Whether it is the simulator's own likelihood, which has no network."""
        return self.network is None

    @property
    def size(self) -> int:
        """The number of its network's weights."""
        return sum(weights.numel() for weights in self.network.parameters())

    def save(self, path: str | Path) -> None:
        """Write the model's file, which `load_model` and `model=` take.

        Args:
            path: The file's name, such as "model.safetensors".
        """
        save_model(self, user_path(path))

    @property
    def learnt(self) -> Detector:
        """The detector as the network knows it."""
        return learnt_view(self.kind, self.detector)

    @cached_property
    def scaling(self) -> Scaling:
        return Scaling(**self.info.get("scaling", {}))

    def inputs(self, events: ArrayLike) -> "Tensor":
        """Return what the network sees of each event.

        Args:
            events: Events in the features' units, with the shape (n, features).

        Returns:
            A float32 tensor with the shape (n, inputs). For EPO, its rows are the events' ln posteriors.
        """
        return _tensor(self.scaling.inputs(self.learnt, self.detector.as_events(events), self.input_kind))

    @property
    def input_kind(self) -> str:
        return str(self.info.get("recipe", {}).get("inputs") or task_of(self.kind).inputs)

    @property
    def code_digest(self) -> str:
        """The end of the digest, which changes with the code of a user's network."""
        return "".join(self.digest.partition("-")[1:])

    @cached_property
    def members(self) -> Sequence[Self]:
        """The models that an ensemble averages. Any other model has none."""
        pairs = zip(self.info.get("members", ()), getattr(self.network, "members", ()), strict=False)
        members = [replace(self, network=network, info=info, notes=(), probe=None) for info, network in pairs]
        for number, member in enumerate(members, 1):
            member.digest, member.source = checksum_of(member) + self.code_digest, f"member {number} of {self.source}"
        return members

    def outputs(self, events: Array) -> Array:
        """Return some numbers that the model gives for an even number of events. They show what its network does."""
        raise NotImplementedError


@dataclass(eq=False)
class Preselection(Model):
    """A classifier of the signal against a background sample, with a cut on its score.

    Examples:
        ```python
        cut = ph.train("preselection", "poor", background="simulated.csv")
        print(cut.efficiency, cut.passes(events))
        ```
    """

    @property
    def cuts(self) -> bool:
        """Whether it rejects any events. It does not if no cut would make a hunt more sensitive."""
        return self.info["cut"]["score"] is not None

    @property
    def cut(self) -> float:
        """The least score that passes."""
        return -math.inf if (score := self.info["cut"]["score"]) is None else score

    @property
    def efficiency(self) -> float:
        """The share of the signal that passes, on average over the prior."""
        return self.info["cut"]["efficiency"]

    @property
    def used_rows(self) -> UsedRows:
        return UsedRows(self.info["cut"]["share"], self.network.used_rows.numpy())

    @_without_gradients
    def scores(self, events: ArrayLike) -> Array:
        """Return how much each event looks like a signal.

        Args:
            events: Events in the features' units, with the shape (n, features).

        Returns:
            The ln of the ratio of the signal's density to the background's, with the shape (n,).
        """
        array = self.detector.as_events(events)
        pieces = [array[start : start + _EVENTS] for start in range(0, len(array), _EVENTS)]
        return np.concatenate([np.zeros(0), *(self.network(self.inputs(piece)).numpy() for piece in pieces)])

    def passes(self, events: ArrayLike) -> Array:
        """Return which events pass the cut.

        Args:
            events: Events in the features' units, with the shape (n, features).

        Returns:
            A mask with the shape (n,).
        """
        return np.asarray(self.scores(events) >= self.cut)

    def outputs(self, events: Array) -> Array:
        return self.scores(events)


@dataclass(eq=False)
class PosteriorModel(Model):
    """A model that gives each event's posterior: `nre` or `sharp`.

    Densities are per unit of the parameter's axis, such as log10(m / GeV). The members that take or give a
    `SearchSpace` serve any search. Those that use `grid` serve a search in one parameter.

    Examples:
        ```python
        model = ph.load_model("sharp", "poor")
        # Each event's most probable mass, in GeV
        masses = 10 ** model.grid[model.log_posterior(events).argmax(axis=1)]

        # The best fit to the first two events together
        space = model.search_space
        total = model.log_likelihood_in(events[:2], space).sum(axis=0)
        best = space.values[total.argmax()]
        ```
    """

    @cached_property
    def grid(self) -> Array:
        """The points of `log_posterior` on the parameter's axis, such as log10(m / GeV), with the shape (g,)."""
        return self.detector.parameter.grid(self.info["grid_points"])

    @property
    def is_density(self) -> bool:
        """Whether its network gives the normalised posterior itself, in the place of a likelihood ratio."""
        return bool(getattr(self.network, "is_density", False))

    @property
    def search_points(self) -> int:
        """Of the coarser grid that a test statistic scans."""
        return min(_SEARCH_POINTS, len(self.grid))

    @cached_property
    def search_space(self) -> SearchSpace:
        """The grid over the searched parameters that a hunt scans."""
        count = len(self.detector.searched)
        if count == 1:
            return SearchSpace.over(self.detector.searched, [self.search_points])
        return self.space_of((_JOINT_POINTS if self.is_density else _RATIO_POINTS)[count])

    def space_of(self, points: int) -> SearchSpace:
        """Return a grid of about so many points in several parameters, most of them along the best measured."""
        shape = grids.shape_for(self.info["sharpness"], points)
        return SearchSpace.over(self.learnt.searched, shape).in_order(self.detector.searched)

    @cached_property
    def fine_space(self) -> SearchSpace:
        """The points that resolve each event's posterior, which are those of `grid`."""
        return SearchSpace.over([self.detector.parameter], [len(self.grid)])

    def log_posterior_in(self, events: ArrayLike, space: SearchSpace) -> Array:
        """Return each event's ln posterior density on a grid in one, two or three parameters.

        Peaks are widened so that none falls between two points.

        Args:
            events: Events in the features' units, with the shape (n, features).
            space: A grid that spans the priors, such as `search_space`.

        Returns:
            The ln density, with the shape (n, points). Each density integrates to 1 with the space's weights.
        """
        if len(space.shape) == 1:
            return self.coarse_log_posterior(events, len(space))
        # A density blurs itself. Any other model is averaged over a grid that resolves it.
        needed = space.shape if self.is_density else self.search_space.in_order(space.parameters).shape
        fine = grids.refined(space, needed)

        def rows(piece: Array) -> Array:
            return grids.normalised(grids.averaged(self._in_space(piece, fine, True), fine, space), space)

        return grids.in_pieces(rows, self.detector.as_events(events), len(fine), len(space))

    def log_likelihood_in(self, events: ArrayLike, space: SearchSpace) -> Array:
        """Return each event's ln likelihood on any grid, without widening its peaks.

        Args:
            events: Events in the features' units, with the shape (n, features).
            space: A grid over the searched parameters. It may cover a part of the priors only.

        Returns:
            The ln likelihood, with the shape (n, points), up to a constant for each event that no grid changes.
        """
        return self.log_likelihood(events, space.axis) if len(space.shape) == 1 else self._in_space(events, space)

    @_without_gradients
    def log_likelihood_at(self, events: ArrayLike, points: Array) -> Array:
        """Return the same for each event at a point of its own, given on the axes of several parameters: (n,)."""
        searched = self.detector.searched
        places = [parameter.to_unit(points[:, searched.index(parameter)]) for parameter in self.learnt.searched]
        log = self.network(self.inputs(events), _tensor(np.column_stack(places).astype(np.float32))).numpy()
        return np.asarray(log - self._log_volume)

    @property
    def _log_volume(self) -> float:
        return sum(math.log(parameter.span) for parameter in self.detector.searched)

    @_without_gradients
    def _in_space(self, events: ArrayLike, space: SearchSpace, is_blurred: bool = False) -> Array:
        """Run the network on a grid in several parameters, each of which it takes from 0 to 1."""
        import torch

        learnt_space, inputs = space.in_order(self.learnt.searched), self.inputs(events)
        axes = [
            _tensor(p.to_unit(axis).astype(np.float32))
            for p, axis in zip(learnt_space.parameters, learnt_space.axes, strict=True)
        ]
        if self.is_density:
            log = self.network.on_axes(inputs, axes, is_blurred)
        else:
            log = self.network.on_grid(inputs, torch.cartesian_prod(*axes))
        return learnt_space.reordered(log.sub_(self._log_volume).numpy(), space.parameters)

    def outputs(self, events: Array) -> Array:
        searched = self.learnt.searched
        return self.log_likelihood_in(events, SearchSpace.over(searched, [3] * len(searched)))

    def _check_one_parameter(self) -> None:
        if len(self.detector.searched) > 1:
            raise InputError(
                f"This model is for {as_argument(self.detector.search)}, so it has no grid in one parameter. "
                "Call log_posterior_in(events, model.search_space)."
            )

    @_without_gradients
    def _on_grid(self, events: ArrayLike, grid: Array, *blur: float) -> Array:
        self._check_one_parameter()
        inputs, points = self.inputs(events), _tensor(self.scaling.axis(grid).astype(np.float32))
        out = np.empty((len(inputs), len(grid)), dtype=np.float32)
        for start in range(0, len(inputs), _EVENTS):
            rows = slice(start, start + _EVENTS)
            out[rows] = self.network.on_grid(
                inputs[rows], points, *(width / self.scaling.unit for width in blur)
            ).numpy()
        out -= np.float32(np.log(self.scaling.unit))
        return out

    def log_posterior(self, events: ArrayLike) -> Array:
        """Return each event's ln posterior density in the searched parameter.

        Args:
            events: Events in the features' units, with the shape (n, features).

        Returns:
            The ln density at the points of `grid`, with the shape (n, g).
        """
        values = self._on_grid(events, self.grid)
        return values if self.is_density else normalise(values, self.grid)

    def log_likelihood(self, events: ArrayLike, grid: Array) -> Array:
        """ln p(x | m) at any points, (n, len(grid)), up to a constant for each event."""
        return self._on_grid(events, grid)

    def coarse_log_posterior(self, events: ArrayLike, points: int) -> Array:
        """On an even grid of fewer points, with peaks widened so that none falls between two of them."""
        grid = self.detector.parameter.grid(points)
        blur = [(grid[1] - grid[0]) / 2] if self.is_density else []
        return normalise(self._on_grid(events, grid, *blur), grid)

    def joint_medians(self, events: Array) -> Array:
        """Return the median of each event's posterior along each of several parameters, (n, parameters)."""
        space, numbers = self.search_space, range(len(self.search_space.shape))
        cells = (np.exp(self.log_posterior_in(events, space)) * np.float32(space.weights)).reshape(-1, *space.shape)
        marginals = [cells.sum(axis=tuple(1 + other for other in numbers if other != along)) for along in numbers]
        return np.column_stack(
            [
                [np.interp(0.5, row, grid) for row in marginal.cumsum(axis=1) - marginal / 2]
                for marginal, grid in zip(marginals, space.axes, strict=True)
            ]
        )

    def medians(self, events: Array, along: int = 0) -> Array:
        """Return the median of each event's posterior on a parameter's axis. A measured value stands for itself."""
        if self.search_space.is_joint:
            return self.joint_medians(events)[:, along]
        if self.detector.offers.values:
            return self.detector.parameter.to_axis(events[:, 0])
        grid = self.detector.parameter.grid(self.search_points)
        return np.array([np.interp(0.5, row, grid) for row in cumulative(self.coarse_log_posterior(events, len(grid)))])

    @property
    def has_joint(self) -> bool:
        """Whether a model of one parameter also gives the next one's posterior, which signal events share."""
        return hasattr(self.network, "log_nuisance") and len(self.detector.parameters) > 1

    @property
    def second_grid(self) -> Array:
        """The 64 bin centres on the second parameter's axis, at which `log_joint` is given."""
        return self.detector.parameters[1].grid(2 * NUISANCE_BINS + 1)[1::2]

    @_without_gradients
    def conditional_at(self, events: ArrayLike, rows: Array, axis: Array) -> Array:
        """ln p(second parameter | m, x) / prior for the pairs (events[rows[k]], axis[k]): (pairs, len(second_grid))."""
        if not self.has_joint:
            raise InputError("A joint posterior needs a `sharp` model of a simulator with two parameters or more.")
        inputs = self.inputs(events)
        hidden, out = self.network.hidden(inputs), np.empty((len(rows), NUISANCE_BINS), dtype=np.float32)
        for start in range(0, len(rows), _PAIRS):
            piece = slice(start, start + _PAIRS)
            piece_rows, points = (
                _tensor(np.array(rows[piece])),
                _tensor(self.scaling.axis(axis[piece]).astype(np.float32)),
            )
            out[piece] = self.network.log_nuisance(inputs[piece_rows], hidden[piece_rows], points).numpy()
        return out + np.float32(np.log(NUISANCE_BINS))

    def log_conditional(self, events: ArrayLike, grid: Array) -> Array:
        """ln p(second parameter | m, x) / prior, (n, len(grid), len(second_grid))."""
        array = self.detector.as_events(events)
        values = self.conditional_at(array, np.arange(len(array)).repeat(len(grid)), np.tile(grid, len(array)))
        return values.reshape(len(array), len(grid), NUISANCE_BINS)

    def log_joint(self, events: ArrayLike, grid: Array | None = None) -> Array:
        """Return each event's ln posterior density in the searched parameter and the next one.

        It needs a `sharp` model of a search in one parameter.

        Args:
            events: Events in the features' units, with the shape (n, features).
            grid: Points on the searched parameter's axis, with the shape (g,). The default is the model's `grid`.

        Returns:
            The ln density at the points of `grid` and `second_grid`, with the shape (n, g, 64).
        """
        grid = self.grid if grid is None else grid
        conditional = self.log_conditional(events, grid) - np.log(self.detector.parameters[1].span)
        return conditional + self._on_grid(events, grid)[:, :, None]


@dataclass(eq=False)
class PairModel(Model):
    """A model that scores whether two events share their parameters: `eco` or `epo`.

    Attributes:
        posterior: For EPO, the posterior model that it was trained on.

    Examples:
        ```python
        scores = ph.load_model("epo", "poor").compatibility(events)
        selected = events[ph.keep_compatible(scores)]
        ```
    """

    posterior: PosteriorModel | None = None

    def inputs(self, events: ArrayLike) -> "Tensor":
        if self.posterior is None:
            return super().inputs(events)
        return _tensor(self.inputs_of(self.posterior.log_posterior_in(events, self.space)))

    @property
    def space(self) -> SearchSpace:
        """The grid on which EPO reads posteriors. Its parameters are in the simulator's order."""
        return SearchSpace.over(self.learnt.searched, self.info.get("shape", [self.info["grid_points"]]))

    def inputs_of(self, log_posteriors: Array) -> Array:
        """What EPO sees of ln posteriors on its `space`: their densities on the network's axes."""
        volume = self.scaling.unit * math.prod(parameter.span for parameter in self.learnt.searched[1:])
        return np.asarray(log_posteriors + np.float32(np.log(volume)))

    @_without_gradients
    def _score(self, embedded: "Tensor", index: Array) -> Array:
        scores = []
        for piece in _tensor(index).split(_PAIRS, dim=1):
            pairs = embedded.index_select(0, piece.flatten()).view(2, piece.shape[1], embedded.shape[1])
            score = self.network(pairs).sigmoid()
            scores.append(score if self.network.symmetric else (score + self.network(pairs.flip(0)).sigmoid()) / 2)
        return np.concatenate([score.numpy() for score in scores])

    @_without_gradients
    def pair_scores(self, events: ArrayLike, index: Array) -> Array:
        """The scores of the pairs (events[index[0, k]], events[index[1, k]])."""
        return self._score(self.network.embed(self.inputs(events)), index)

    def outputs(self, events: Array) -> Array:
        return self.pair_scores(events, np.arange(len(events)).reshape(-1, 2).T.copy())

    @_without_gradients
    def compatibilities(self, events: Array, inputs: Array | None = None) -> Array:
        """(toys, n, features) -> (toys, n, n). `inputs`, if they are at hand, save computing them."""
        toys, n, width = events.shape
        seen = self.inputs(events.reshape(-1, width)) if inputs is None else _tensor(inputs).flatten(0, 1)
        rows, columns = np.triu_indices(n, 1)
        index = (np.stack([rows, columns])[:, None] + n * np.arange(toys)[:, None]).reshape(2, -1)
        scores = np.tile(np.eye(n, dtype=np.float32), (toys, 1, 1))
        scores[:, rows, columns] = scores[:, columns, rows] = self._score(self.network.embed(seen), index).reshape(
            toys, -1
        )
        return scores

    def compatibility(self, events: ArrayLike) -> Array:
        """Score every pair of events.

        Args:
            events: Events in the features' units, with the shape (n, features).

        Returns:
            Symmetric scores from 0 to 1, with the shape (n, n) and 1 on the diagonal.
        """
        return np.asarray(self.compatibilities(self.detector.as_events(events)[None])[0])


@single_precision()
def build_network(
    kind: str,
    inputs: int,
    bounds: tuple[float, float],
    settings: dict[str, Any],
    at_hand: Trust = (),
    parameters: int = 1,
    used_rows: int = 0,
) -> Any:
    """The class is the `_target_` among the `settings`, which this imports, or else the usual one of the kind."""
    from torch import nn

    from paramhunt.models.own_networks import AroundPairNetwork, AroundPosteriorNetwork, AroundPreselectionNetwork

    task, keys = task_of(kind), dict(settings)
    name = JOINT_NETWORK if kind == "sharp" and parameters > 1 else task.network
    usual, chosen = class_named(name), class_named(keys.pop("_target_", name), at_hand)
    if not (isinstance(chosen, type) and issubclass(chosen, nn.Module)):
        raise InputError(f"model.network._target_={settings['_target_']} is not valid. Name a torch.nn.Module class.")
    if kind == "preselection":
        return AroundPreselectionNetwork(built(chosen, keys, inputs), inputs, used_rows)
    if task.scores_pairs:
        network = built(chosen, keys, inputs)
        return network if issubclass(chosen, usual) else AroundPairNetwork(network, inputs)
    if issubclass(chosen, usual):
        return built(chosen, keys, inputs, bounds, **({"parameters": parameters} if parameters > 1 else {}))
    if hasattr(chosen, "is_density") and hasattr(chosen, "hidden"):
        raise InputError(f"In this search, a class that derives from ours must derive from {name}.")
    return AroundPosteriorNetwork(built(chosen, keys, inputs, parameters), inputs, bounds, parameters)


def build_model(
    info: ModelInfo, detector: Detector, posterior: PosteriorModel | None = None, at_hand: Trust = ()
) -> Model:
    """An untrained model of the shape that `info` describes."""
    from paramhunt.models.ensemble_networks import ensemble_network

    kind, searched = info["kind"], learnt_view(info["kind"], detector).searched
    low, high = Scaling(**info.get("scaling", {})).axis(searched[0].bounds).tolist()
    sizes = len(searched), info.get("used_rows", 0)
    networks = [
        build_network(kind, info["inputs"], (low, high), each["network"], at_hand, *sizes)
        for each in info.get("members", [info])
    ]
    network = ensemble_network(networks) if "members" in info else networks[0]
    fixed = tuple(name for name, layer in network.named_modules() if not layer.training)
    if task_of(kind).scores_pairs:
        return PairModel(kind, network.eval(), detector, info, posterior, fixed_layers=fixed)
    usual = Preselection if kind == "preselection" else PosteriorModel
    return usual(kind, network.eval(), detector, info, fixed_layers=fixed)
