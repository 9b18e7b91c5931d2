"""ECO's pair classifier. `embed` does the work that depends on one event only."""

import torch
from torch import Tensor, nn

from paramhunt.models.layers import Standardise, classifier


class ObservablePairNetwork(nn.Module):
    """ECO: a dense network on the inputs of both events, side by side."""

    symmetric = False

    def __init__(self, inputs: int, layers: int, units: int, batch_norm: bool) -> None:
        super().__init__()
        self.scale = Standardise(inputs)
        self.dense = classifier(2 * inputs, layers, units, batch_norm)

    def embed(self, inputs: Tensor) -> Tensor:
        scaled: Tensor = self.scale(inputs)
        return scaled

    def forward(self, pairs: Tensor) -> Tensor:
        """Embeddings (2, n, k) -> logits (n,)."""
        logits: Tensor = self.dense(torch.cat([pairs[0], pairs[1]], dim=1))
        return logits[:, 0]
