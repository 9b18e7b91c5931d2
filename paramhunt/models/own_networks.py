"""What a user's network must offer, and what is added around it. docs/own-network.md is the tutorial."""

from typing import Any, Protocol

import torch
from torch import Tensor, nn

from paramhunt.errors import InputError
from paramhunt.models.layers import Standardise

_LARGEST_INPUT = 10  # standard deviations; a rare outlier would otherwise steer a whole step
_ROWS, _CELLS = 8192, 65_536  # of (event, grid point) at a time, through `forward` and through `on_grid`


class PosteriorNetwork(Protocol):
    """What a network for `nre` or `sharp` must offer. It is any `torch.nn.Module`, and not derived from this class.

    It is built as `Class(inputs, parameters, **its_keys)`, from the numbers k of its inputs and d of its parameters.
    It may also have `on_grid(inputs, grid)`, which maps (n, k) and (g, d) to (n, g) more quickly than `forward` would.

    Examples:
        >>> class Ratio(nn.Module):
        ...     def __init__(self, inputs, parameters, units=32):
        ...         super().__init__()
        ...         self.layers = nn.Sequential(nn.Linear(inputs + parameters, units), nn.SiLU(), nn.Linear(units, 1))
        ...
        ...     def forward(self, inputs, parameters):
        ...         return self.layers(torch.cat([inputs, parameters], dim=1))[:, 0]
        >>> Ratio(10, 1)(torch.zeros(5, 10), torch.zeros(5, 1)).shape
        torch.Size([5])
    """

    def forward(self, inputs: Tensor, parameters: Tensor) -> Tensor:
        """Map standardised inputs (n, k) and parameters (n, d) to ln p(event | parameters) / p(event), (n,).

        For `sharp`, it must be the normalised density ln p(parameters | inputs) instead.
        """


class PairNetwork(Protocol):
    """What a network for `eco` or `epo` must offer. It is any `torch.nn.Module`, and does not derive from this class.

    It is built as `Class(inputs, **its_keys)`, from the number k of one event's inputs.
    It may split `forward` into `embed(inputs)`, which maps (n, k) to (n, e), and `compare(first, second)` of two such
    embeddings, so that each event is embedded once. `symmetric = True` says that the order of a pair does not matter.

    Examples:
        >>> class Difference(nn.Module):
        ...     def __init__(self, inputs):
        ...         super().__init__()
        ...         self.score = nn.Linear(inputs, 1)
        ...
        ...     def forward(self, first, second):
        ...         return self.score((first - second).abs())[:, 0]
        >>> Difference(10)(torch.zeros(5, 10), torch.ones(5, 10)).shape
        torch.Size([5])
    """

    def forward(self, first: Tensor, second: Tensor) -> Tensor:
        """Map two events' standardised inputs, each (n, k), to the logit that they share their parameters, (n,)."""


class PreselectionNetwork(Protocol):
    """What a network for `preselection` must offer. It is any `torch.nn.Module`, and does not derive from this class.

    It is built as `Class(inputs, **its_keys)`, from the number k of an event's inputs.
    """

    def forward(self, inputs: Tensor) -> Tensor:
        """Map standardised inputs (n, k) to the logit that each event is signal, (n,)."""


class AroundPreselectionNetwork(nn.Module):
    """Gives a `PreselectionNetwork` its scaling, and keeps the identities of the background rows that it has seen."""

    contract = PreselectionNetwork

    def __init__(self, network: Any, inputs: int, rows: int) -> None:
        super().__init__()
        self.scale, self.own = Standardise(inputs), network
        self.register_buffer("used_rows", torch.zeros(rows, dtype=torch.int64))

    def forward(self, inputs: Tensor) -> Tensor:
        logits: Tensor = self.own(self.scale(inputs).clamp(-_LARGEST_INPUT, _LARGEST_INPUT))
        return logits.reshape(len(inputs))

    try_out = forward


class AroundPosteriorNetwork(nn.Module):
    """Gives a `PosteriorNetwork` the scaling and the members that `RatioNetwork` has."""

    contract = PosteriorNetwork

    def __init__(self, network: Any, inputs: int, bounds: tuple[float, float], parameters: int = 1) -> None:
        super().__init__()
        self.centre, self.spread = sum(bounds) / 2, (bounds[1] - bounds[0]) / 12**0.5
        self.scale, self.own = Standardise(inputs), network
        self._count = parameters

    def _parameters_at(self, axis: Tensor) -> Tensor:
        return (torch.column_stack([axis]) - self.centre) / self.spread

    def forward(self, inputs: Tensor, axis: Tensor) -> Tensor:
        logits: Tensor = self.own(self.scale(inputs), self._parameters_at(axis))
        return logits.reshape(len(inputs))

    def on_grid(self, inputs: Tensor, grid: Tensor) -> Tensor:
        if hasattr(self.own, "on_grid"):
            points, pieces = self._parameters_at(grid), self.scale(inputs).split(max(1, _CELLS // len(grid)))
            return torch.cat([torch.as_tensor(self.own.on_grid(piece, points)) for piece in pieces])
        pieces = inputs.split(max(1, _ROWS // len(grid)))
        points = torch.column_stack([grid])
        logits = [self(piece.repeat_interleave(len(grid), dim=0), points.repeat(len(piece), 1)) for piece in pieces]
        return torch.cat(logits).view(len(inputs), len(grid))

    def try_out(self, inputs: Tensor) -> Tensor:
        grid = torch.linspace(-1, 1, len(inputs) * self._count).view(len(inputs), -1) * self.spread + self.centre
        logits: Tensor = self(inputs, grid)
        if hasattr(self.own, "on_grid") and not torch.allclose(
            self.on_grid(inputs, grid).diagonal(), logits, atol=1e-3
        ):
            raise ValueError("on_grid and forward disagree")
        return logits


class AroundPairNetwork(nn.Module):
    """Gives a `PairNetwork` the scaling and the members that `ObservablePairNetwork` has."""

    contract = PairNetwork

    def __init__(self, network: Any, inputs: int) -> None:
        super().__init__()
        self.scale, self.own = Standardise(inputs), network
        self.symmetric = bool(getattr(network, "symmetric", False))
        self._embeds = hasattr(network, "embed") and hasattr(network, "compare")

    def embed(self, inputs: Tensor) -> Tensor:
        scaled: Tensor = self.scale(inputs)
        return self.own.embed(scaled.flatten(0, -2)).unflatten(0, inputs.shape[:-1]) if self._embeds else scaled

    def forward(self, pairs: Tensor) -> Tensor:
        """Embeddings (2, n, e) -> logits (n,)."""
        logits: Tensor = (self.own.compare if self._embeds else self.own)(pairs[0], pairs[1])
        return logits.reshape(pairs.shape[1])

    def try_out(self, inputs: Tensor) -> Tensor:
        pairs = self.embed(torch.stack([inputs, inputs.roll(1, 0)]))
        logits: Tensor = self(pairs)
        if self.symmetric and not torch.allclose(self(pairs.flip(0)), logits, atol=1e-3, equal_nan=True):
            raise ValueError("it says that it is symmetric, but is not")
        return logits


def check_network(network: nn.Module, inputs: Tensor) -> None:
    """Run a user's network on the inputs of a few events, so that a fault shows before the training."""
    if not isinstance(network, AroundPairNetwork | AroundPosteriorNetwork | AroundPreselectionNetwork):
        return
    try:
        with torch.no_grad():
            if not network.try_out(inputs).isfinite().all():
                raise ValueError("its logits are not finite")
        if not any(weights.requires_grad for weights in network.parameters()):
            raise ValueError("it has no weights to train")
    except (RuntimeError, TypeError, ValueError, AttributeError, IndexError) as error:
        duty = " ".join(str(network.contract.forward.__doc__).split())
        raise InputError(
            f"The network {type(network.own).__name__} fails on {len(inputs)} events of {inputs.shape[1]} inputs: "
            f"{str(error).splitlines()[0].rstrip('.')}. Its `forward` must: {duty}"
        ) from error
