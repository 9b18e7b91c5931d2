"""A normalising flow of zuko as the network of `sharp`, in any number of parameters. It needs `pip install zuko`."""

import zuko
from torch import Tensor, nn


class Flow(nn.Module):
    """A neural spline flow gives ln p(parameters | inputs). Both come standardised."""

    def __init__(self, inputs: int, parameters: int, units: int = 128, transforms: int = 2, bins: int = 16) -> None:
        super().__init__()
        self.summary = nn.Sequential(nn.Linear(inputs, units), nn.SiLU(), nn.Linear(units, units), nn.SiLU())
        self.flow = zuko.flows.NSF(parameters, units, bins=bins, transforms=transforms, hidden_features=[units])

    def forward(self, inputs: Tensor, parameters: Tensor) -> Tensor:
        return self.flow(self.summary(inputs)).log_prob(parameters)

    def on_grid(self, inputs: Tensor, grid: Tensor) -> Tensor:
        """The same for every event at every point. Each event goes through `summary` only once."""
        points = grid[:, None].expand(-1, len(inputs), -1)
        return self.flow(self.summary(inputs)).log_prob(points).T
