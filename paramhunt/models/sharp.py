"""The `sharp` estimator: a network whose head is the whole posterior."""

import math

import torch
from torch import Tensor, nn

from paramhunt.errors import check_number
from paramhunt.models import NUISANCE_BINS
from paramhunt.models.layers import Standardise

_BASIS = 12
_CELLS = 1 << 18  # of (event, component, grid point) at a time


class MixtureNetwork(nn.Module):
    """The network of `sharp` in one parameter. It gives p(m | x) as Gaussians plus a flat part, cut to the prior.

    The prior is flat, so r(x | m) ∝ p(m | x). The first two inputs are a guess of m and the ln of its error. Means and
    widths are relative to them, so the network only learns corrections of order 1. A second head gives
    p(second parameter | m, x) on bins.

    Args:
        inputs: The number k of one event's inputs.
        bounds: The prior's ends on the network's axis.
        layers: The number of hidden layers in `self.body`, which maps (n, k) to (n, units).
        units: The width of each hidden layer.
        components: The number of Gaussians.

    Examples:
        >>> class Normalised(MixtureNetwork):
        ...     def __init__(self, inputs, bounds, layers, units, components):
        ...         super().__init__(inputs, bounds, layers, units, components)
        ...         self.body.append(nn.LayerNorm(units))
        >>> Normalised(4, (-1.0, 1.0), 2, 8, 3).hidden(torch.zeros(5, 4)).shape
        torch.Size([5, 8])
    """

    basis: Tensor
    is_density = True  # so that `on_grid` is normalised, and can be blurred

    def __init__(self, inputs: int, bounds: tuple[float, float], layers: int, units: int, components: int) -> None:
        super().__init__()
        for name, value in (("layers", layers), ("units", units), ("components", components)):
            check_number(f"model.network.{name}", value, 1, whole=True)
        self.bounds, self.components = bounds, components
        self.scale = Standardise(inputs)
        sizes = [inputs] + [units] * (layers - 1)
        self.body = nn.Sequential(*(part for size in sizes for part in (nn.Linear(size, units), nn.SiLU())))
        self.head = nn.Linear(units, 3 * components + 1)
        self.nuisance = nn.Sequential(nn.Linear(units + 2, 48), nn.SiLU(), nn.Linear(48, _BASIS))
        centres = (torch.arange(NUISANCE_BINS) + 0.5) / NUISANCE_BINS
        self.register_buffer("basis", torch.cos(torch.arange(1, _BASIS + 1)[:, None] * torch.acos(2 * centres - 1)))
        with torch.no_grad():
            self.head.weight *= 0.1
            self.head.bias[components : 2 * components] = torch.linspace(-0.3, 0.6, components)
            self.head.bias[-1] = -3

    def _guess(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        return inputs[:, :1].clamp(*self.bounds), inputs[:, 1:2].exp()

    def hidden(self, inputs: Tensor) -> Tensor:
        features: Tensor = self.body(self.scale(inputs).clamp(-10, 10))
        return features

    def _mixture(self, inputs: Tensor, hidden: Tensor, blur: float = 0.0) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Means, widths and peak heights of the Gaussians, (n, components), and the flat density, (n, 1)."""
        guess, error = self._guess(inputs)
        shift, stretch, logits = self.head(hidden).float().split([self.components] * 2 + [self.components + 1], dim=1)
        mean, sigma = guess + error * shift, error * stretch.clamp(-7, 7).exp()
        sigma = (sigma**2 + blur**2).sqrt()
        weight = logits.softmax(dim=1)
        flat = weight[:, -1:] + 1e-7
        low, high = self.bounds
        inside = torch.special.ndtr((high - mean) / sigma) - torch.special.ndtr((low - mean) / sigma)
        total = (weight[:, :-1] * inside).sum(dim=1, keepdim=True) + flat
        return mean, sigma, weight[:, :-1] / (total * sigma * math.sqrt(2 * math.pi)), flat / (total * (high - low))

    def forward(self, inputs: Tensor, hidden: Tensor, axis: Tensor) -> Tensor:
        """ln p(m | x) at one m for each event, (n,)."""
        mean, sigma, height, flat = self._mixture(inputs, hidden)
        exponent = (-0.5 * ((axis[:, None] - mean) / sigma) ** 2).clamp(min=-40)
        return ((height * exponent.exp()).sum(dim=1) + flat[:, 0]).log()

    def on_grid(self, inputs: Tensor, grid: Tensor, blur: float = 0.0) -> Tensor:
        """ln p(m | x), (n, g). `blur` widens it, for a grid that is too coarse for the peaks."""
        out = inputs.new_empty(len(inputs), len(grid))
        rows = max(1, _CELLS // (len(grid) * self.components))
        parts = (*self._mixture(inputs, self.hidden(inputs), blur), out)
        for mean, sigma, height, flat, piece in zip(*(part.split(rows) for part in parts), strict=True):
            bells = (grid - mean[:, :, None]).div_(sigma[:, :, None] * 2**0.5).square_().clamp_(max=40).neg_().exp_()
            torch.log(torch.baddbmm(flat[:, None], height[:, None], bells)[:, 0], out=piece)
        return out

    def log_nuisance(self, inputs: Tensor, hidden: Tensor, axis: Tensor) -> Tensor:
        """ln probabilities of the second parameter's bins, given the event and m: (n, NUISANCE_BINS)."""
        guess, error = self._guess(inputs)
        low, high = self.bounds
        given = [hidden, ((axis[:, None] - guess) / error).clamp(-6, 6), 4 * (axis[:, None] - low) / (high - low) - 2]
        logits: Tensor = self.nuisance(torch.cat(given, dim=1)) @ self.basis
        return logits.float().log_softmax(dim=1)
