"""EPO's pair classifier. `embed` does the work that depends on one event only."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from paramhunt.models.layers import classifier, glorot


class PosteriorPairNetwork(nn.Module):
    """EPO: convolutions of kernel size 1, whose channels are the grid points and whose length is the two events.

    The input is the ln posterior, floored and scaled to [0, 1] by the pair's maximum. Each convolution is evaluated
    as the matrix product that it equals, and the first commutes with the scaling, so `embed` holds it.
    """

    symmetric = True

    def __init__(
        self, inputs: int, filters: Sequence[int], floor: float, layers: int, units: int, batch_norm: bool
    ) -> None:
        super().__init__()
        self.floor = floor
        self.convolutions = [nn.Conv1d(a, b, kernel_size=1) for a, b in zip([inputs, *filters], filters, strict=False)]
        for number, convolution in enumerate(self.convolutions):
            glorot(convolution)
            self.add_module(f"convolution_{number}", convolution)
        self.dense = classifier(filters[-1], layers, units, batch_norm)

    def embed(self, log_posterior: Tensor) -> Tensor:
        lifted = (log_posterior - self.floor).clamp_(min=0)
        first = nn.functional.linear(lifted, self.convolutions[0].weight[:, :, 0])
        return torch.cat([first, lifted.amax(dim=-1, keepdim=True)], dim=-1)

    def forward(self, pairs: Tensor) -> Tensor:
        """Embeddings (2, n, k) -> logits (n,)."""
        bias = self.convolutions[0].bias
        assert bias is not None
        top = pairs.detach()[:, :, -1:].amax(dim=0).clamp(min=1e-6)
        hidden = (pairs[:, :, :-1] / top + bias).relu_()
        for convolution in self.convolutions[1:]:
            hidden = nn.functional.linear(hidden, convolution.weight[:, :, 0], convolution.bias).relu_()
        first, second = hidden.unbind()
        logits: Tensor = self.dense(first + (second - first).relu())  # the maximum, with a cheaper gradient
        return logits[:, 0]
