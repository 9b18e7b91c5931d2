"""Building blocks of the networks."""

from typing import Any

import torch
from torch import Tensor, nn

from paramhunt.errors import check_number


class Standardise(nn.Module):
    """Shift and scale each input. The constants are saved with the weights."""

    mean: Tensor
    std: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("std", torch.ones(size))

    def fit(self, sample: Tensor) -> None:
        self.mean.copy_(sample.double().mean(0))
        self.std.copy_(sample.double().std(0))
        self.std[self.std <= 1e-6 * self.mean.abs()] = 1

    def forward(self, inputs: Tensor) -> Tensor:
        return (inputs - self.mean) / self.std


class _PReLU(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, inputs: Tensor, slopes: Tensor) -> Tensor:
        ctx.save_for_backward(inputs, slopes)
        return torch.prelu(inputs, slopes)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, Tensor]:
        inputs, slopes = ctx.saved_tensors
        positive = torch.ops.aten.threshold_backward(gradients[0], inputs, 0)
        negative = gradients[0] - positive
        return positive.addcmul_(negative, slopes), negative.mul_(inputs).sum(dim=0)


class PReLU(nn.PReLU):
    """For (n, units) inputs. Torch's own gradient is not vectorised on the CPU and takes a third of a step."""

    def forward(self, input: Tensor) -> Tensor:
        result: Tensor = _PReLU.apply(input, self.weight) if input.requires_grad else torch.prelu(input, self.weight)
        return result


def glorot(layer: nn.Linear | nn.Conv1d) -> None:
    nn.init.xavier_uniform_(layer.weight)
    if layer.bias is not None:
        nn.init.zeros_(layer.bias)


def classifier(inputs: int, layers: int, units: int, batch_norm: bool) -> nn.Sequential:
    """The paper's dense stack, with one PReLU slope a unit. It ends in a logit."""
    check_number("model.network.layers", layers, 1, whole=True)
    check_number("model.network.units", units, 1, whole=True)
    stack = nn.Sequential()
    for size in [inputs] + [units] * (layers - 1):
        stack.append(nn.Linear(size, units))
        if batch_norm:
            stack.append(nn.BatchNorm1d(units))
        stack.append(PReLU(units, init=0.0))
    stack.append(nn.Linear(units, 1))
    for layer in stack:
        if isinstance(layer, nn.Linear):
            glorot(layer)
    return stack
