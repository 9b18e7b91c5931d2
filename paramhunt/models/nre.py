"""The paper's neural ratio estimator."""

import torch
from torch import Tensor, nn

from paramhunt.models.layers import Standardise, classifier

_ROWS = 4096  # activations of this many rows stay in the cache


class RatioNetwork(nn.Module):
    """ln r(x | m) = ln p(x | m) / p(x), as the logit of a classifier of true against shuffled (x, m).

    Where m stands for several `parameters`, they share the `bounds`.
    """

    def __init__(
        self, inputs: int, bounds: tuple[float, float], layers: int, units: int, batch_norm: bool, parameters: int = 1
    ) -> None:
        super().__init__()
        self.centre, self.spread = sum(bounds) / 2, (bounds[1] - bounds[0]) / 12**0.5
        self.scale = Standardise(inputs)
        self.dense = classifier(inputs + parameters, layers, units, batch_norm)

    def forward(self, inputs: Tensor, axis: Tensor) -> Tensor:
        """(n, inputs), (n,) or (n, parameters) -> (n,)"""
        parameter = (torch.column_stack([axis]) - self.centre) / self.spread
        logits: Tensor = self.dense(torch.cat([self.scale(inputs), parameter], dim=1))
        return logits[:, 0]

    def on_grid(self, inputs: Tensor, grid: Tensor) -> Tensor:
        """(n, inputs), (g,) or (g, parameters) -> (n, g). The first layer sums an event's part and a point's."""
        first, rest = self.dense[0], self.dense[1:]
        assert isinstance(first, nn.Linear)
        events = nn.functional.linear(self.scale(inputs), first.weight[:, : inputs.shape[1]], first.bias)
        points = ((torch.column_stack([grid]) - self.centre) / self.spread) @ first.weight[:, inputs.shape[1] :].T
        pieces = events.split(max(1, _ROWS // len(grid)))
        return torch.cat([rest((piece[:, None] + points).flatten(0, 1)).view(-1, len(grid)) for piece in pieces])
