"""The twin network, a pair network that never sees a parameter's value. It is written as a user would write it.

Each event goes through one network to a place a and a width s in a few learnt dimensions, and to an offset c. With
v = s₁² + s₂², a pair's logit is that of two measurements with Student's errors agreeing:

    c₁ + c₂ − Σ [3 ln(1 + 9 (a₁ − a₂)² / 5v) + ½ ln v].
"""

import numpy as np
import torch
from torch import Tensor, nn

from paramhunt.data.base import Tensors
from paramhunt.data.pairs import PairData
from paramhunt.models.lightning_modules import Batch, ECOModule

_LARGEST_INPUT = 10  # standard deviations; a rare outlier would otherwise steer a whole step
_LARGEST_LOG_WIDTH = 8


class TwinNetwork(nn.Module):
    symmetric = True

    def __init__(self, inputs: int, layers: int, units: int, dimensions: int) -> None:
        super().__init__()
        sizes, self.dimensions = [inputs] + [units] * (layers - 1), dimensions
        hidden = (part for size in sizes for part in (nn.Linear(size, units), nn.SiLU()))
        self.body = nn.Sequential(*hidden, nn.Linear(units, 2 * dimensions + 1))

    def embed(self, inputs: Tensor) -> Tensor:
        """Each event's places, its squared widths and its offset."""
        outputs = self.body(inputs.clamp(-_LARGEST_INPUT, _LARGEST_INPUT))
        places, log_widths, offset = outputs.split(self.dimensions, dim=1)
        variances = (2 * log_widths.clamp(-_LARGEST_LOG_WIDTH, _LARGEST_LOG_WIDTH)).exp()
        return torch.cat([places, variances, offset], dim=1)

    def compare(self, first: Tensor, second: Tensor) -> Tensor:
        apart = first[:, : self.dimensions] - second[:, : self.dimensions]
        _, variances, offset = (first + second).split(self.dimensions, dim=1)
        return offset[:, 0] - (3 * (9 / 5 * apart**2 / variances).log1p() + variances.log() / 2).sum(dim=1)

    def forward(self, first: Tensor, second: Tensor) -> Tensor:
        return self.compare(self.embed(first), self.embed(second))


class TruePairData(PairData):
    """Batches of pairs that all share their parameters: (inputs (2, n, k), labels of 1)."""

    def make_batch(self, pool: Tensors, rng: np.random.Generator, number: int) -> Tensors:
        size, members = self.settings.batch_size, self.settings.group_size
        count = len(pool[0]) // members
        groups = rng.choice(count, size, replace=count < size, shuffle=False)
        first = rng.integers(members, size=size)
        index = groups * members + np.stack([first, (first + rng.integers(1, members, size=size)) % members])
        return pool[0][torch.from_numpy(index)], torch.ones(size)


class TwinModule(ECOModule):
    """An embedding costs far more than a comparison, so each true pair also gives several false ones."""

    false_pairs = 8

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        first, second = self.network.embed(batch[0])
        others = torch.cat([second.roll(shift, 0) for shift in range(1 + self.false_pairs)])
        logits = self.network(torch.stack([first.repeat(1 + self.false_pairs, 1), others]))
        true, false = logits[: len(first)], logits[len(first) :]
        loss = nn.functional.softplus(-true).mean() + nn.functional.softplus(false).mean()
        return {"loss": loss / 2, "accuracy": ((true > 0).float().mean() + (false < 0).float().mean()) / 2}
