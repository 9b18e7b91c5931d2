"""A pair network and a loss of one's own, for docs/own-network.md."""

from torch import Tensor, nn

from paramhunt.models.lightning_modules import ECOModule


class Distance(nn.Module):
    """Two events are alike if a learnt map puts them close together."""

    def __init__(self, inputs: int, units: int) -> None:
        super().__init__()
        self.map = nn.Sequential(nn.Linear(inputs, units), nn.SiLU(), nn.Linear(units, units), nn.SiLU())
        self.score = nn.Linear(units, 1)

    def forward(self, first: Tensor, second: Tensor) -> Tensor:
        return self.score((self.map(first) - self.map(second)).abs())[:, 0]


class BrierModule(ECOModule):
    """The squared error of the pair's probability, instead of the cross-entropy."""

    def loss(self, logits: Tensor, labels: Tensor) -> Tensor:
        return ((logits.sigmoid() - labels) ** 2).mean()
