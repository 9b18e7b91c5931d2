"""The `sharp` estimator in two or three parameters: p(a, b, c | x) = p(a | x) p(b | a, x) p(c | a, b, x).

Each factor is a mixture whose shape a small network computes from the event and the parameters before it. Its Gaussians
can therefore follow a thin, curved ridge, and one pass through that network gives a whole row of a grid. Every
parameter runs from 0 to 1 across its prior here, so the prior's density is 1.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor, nn

from paramhunt.errors import check_number
from paramhunt.models.layers import Standardise

_POLYNOMIALS = 16  # which draw plateaus and slopes down to an eighth of the prior. Gaussians draw what is narrower.
_UNITS = 64  # of a later factor's network, which runs once for each row of a grid
_MIDDLE, _QUARTER = 0.5, 0.25  # the guess and its error where the simulator has none, as in `Detector.sharp_inputs`
_FLOOR = 1e-7  # of each factor, so that no single event can veto a point
_NEGLIGIBLE = 1e-3  # of the prior's density. Hunts take less than twice that as 0.
_CELLS = 1 << 19  # of (event, grid point) at a time, which stay in the cache


def _polynomials(places: Tensor) -> Tensor:
    """Return Bernstein's polynomials, each normalised as a density, (places, polynomials)."""
    powers, degree, at = torch.arange(_POLYNOMIALS).to(places), _POLYNOMIALS - 1, places[:, None].clamp(1e-7, 1 - 1e-7)
    norms = places.new_tensor([_POLYNOMIALS * math.comb(degree, power) for power in range(_POLYNOMIALS)])
    return (norms.log() + powers * at.log() + (degree - powers) * (-at).log1p()).clamp(min=-40).exp()


class _Mixture(NamedTuple):
    """Densities on [0, 1], one for each row: Gaussians that are cut to that range, and a polynomial."""

    mean: Tensor  # (rows, Gaussians)
    sigma: Tensor
    mass: Tensor  # that each Gaussian would have if it were not cut
    smooth: Tensor  # the weights of the polynomials

    @classmethod
    def of(cls, outputs: Tensor, guess: Tensor | float, error: Tensor | float, moved: Sequence[Tensor] = ()) -> Self:
        """Read a network's outputs, whose means and widths are relative to a guess and its error.

        Each Gaussian is widened by how far its mean lies from that in each of the `moved` outputs.
        """
        count = (outputs.shape[1] - _POLYNOMIALS) // 3
        shift, stretch, logits = outputs.float().split([count, count, count + _POLYNOMIALS], dim=1)
        mean, sigma = guess + error * shift, error * stretch.clamp(-7, 4).exp()
        for other in moved:
            sigma = sigma.hypot(error * (other[:, :count] - shift))
        weight = logits.clamp(-20, 20).softmax(dim=1)
        inside = torch.special.ndtr((1 - mean) / sigma) - torch.special.ndtr(-mean / sigma)
        # Further out than 3.7 widths, float32 loses the digits of `inside`. Such a Gaussian fades away.
        return cls(mean, sigma, weight[:, :count] / inside.clamp(min=1e-4), weight[:, count:])

    def at(self, places: Tensor) -> Tensor:
        """Return each density at a place of its own."""
        bells = (-0.5 * ((places[:, None] - self.mean) / self.sigma) ** 2).clamp(min=-40).exp()
        peaks = (self.mass / (self.sigma * math.sqrt(2 * math.pi)) * bells).sum(dim=1)
        return peaks + (self.smooth * _polynomials(places)).sum(dim=1) + _FLOOR

    def parts(self, axis: Tensor, blur: float) -> tuple[Tensor, Tensor, Tensor]:
        """Return the densities on an axis, (rows, points), with the heights and shapes of their Gaussians.

        A `blur` averages each Gaussian around each point, over the part of the prior that lies so near.
        """
        width = (self.sigma**2 + blur**2).sqrt()
        bells = (axis - self.mean[:, :, None]).square_().mul_((-0.5 / math.log(2) / width**2)[:, :, None])
        bells = bells.clamp_(min=-60).exp2_()  # which is quicker than exp
        if blur:  # at an end, half of what is averaged over lies beyond the prior
            for end, inwards in ((0, self.mean), (-1, 1 - self.mean)):
                bells[:, :, end] *= 2 * torch.special.ndtr(inwards * blur / (self.sigma * width))
        heights = self.mass / (width * math.sqrt(2 * math.pi))
        density = torch.addmm(axis.new_tensor(_FLOOR), self.smooth, _polynomials(axis).T)
        for height, bell in zip(heights.unbind(1), bells.unbind(1), strict=True):
            density.addcmul_(height[:, None], bell)
        return density, heights, bells

    def within_cells(self, rows: Tensor, places: Tensor, shares: Tensor, blur: float) -> tuple[Tensor, Tensor]:
        """Return the mean and the spread of the values that a `blur` has moved to these places.

        `shares` are the Gaussians' parts of the blurred density there.
        """
        variance = self.sigma[rows] ** 2
        pull = blur**2 / (variance + blur**2)
        offsets = pull * (self.mean[rows] - places[:, None])
        offset = (shares * offsets).sum(dim=1)
        square = (shares * (offsets**2 + pull * variance)).sum(dim=1) + (1 - shares.sum(dim=1)) * blur**2
        return (places + offset).clamp(0, 1), (square - offset**2).clamp(min=0).sqrt()


def _head(units: int, components: int) -> nn.Linear:
    """Return the layer that gives a `_Mixture`. Its Gaussians start apart, so that each can take a branch."""
    head = nn.Linear(units, 3 * components + _POLYNOMIALS)
    with torch.no_grad():
        head.weight *= 0.1
        head.bias[:components] = torch.linspace(-1, 1, components + 2)[1:-1]
        head.bias[components : 2 * components] = torch.linspace(-0.6, 0.3, components)
        head.bias[3 * components :] = -3
    return head


class _Later(nn.Module):
    """A factor after the first. The event sets the weights of its first layer, which acts on the earlier parameters."""

    def __init__(self, units: int, earlier: int, components: int) -> None:
        super().__init__()
        self.first = nn.Sequential(nn.Linear(units, (1 + earlier) * _UNITS), nn.Unflatten(1, (1 + earlier, _UNITS)))
        self.rest = nn.Sequential(nn.SiLU(True), nn.Linear(_UNITS, _UNITS), nn.SiLU(True), _head(_UNITS, components))

    def forward(self, first: Tensor, guess: Tensor, error: Tensor, earlier: Tensor) -> Tensor:
        """Map the first layer's weights and the earlier parameters, (rows, earlier), to the outputs for a mixture."""
        pulls = torch.cat([((earlier[:, :1] - guess) / error).asinh(), (earlier[:, 1:] - _MIDDLE) / _QUARTER], dim=1)
        total, *slopes = first.unbind(1)
        for slope, pull in zip(slopes, pulls.split(1, dim=1), strict=True):
            total = torch.addcmul(total, slope, pull)
        outputs: Tensor = self.rest(total)
        return outputs


class JointNetwork(nn.Module):
    """The network of `sharp` in two or three parameters. It gives their joint posterior as a product of mixtures.

    The first two inputs are a guess of the first parameter and the ln of its error.

    Args:
        inputs: The number k of one event's inputs.
        bounds: The ends of the first parameter's prior on the network's axis.
        layers: The number of hidden layers in `self.body`, which maps (n, k) to (n, units).
        units: The width of each hidden layer.
        components: The number of Gaussians in each later factor. The first factor has twice as many.
        parameters: The number of searched parameters.

    Examples:
        >>> class Normalised(JointNetwork):
        ...     def __init__(self, inputs, bounds, layers, units, components, parameters):
        ...         super().__init__(inputs, bounds, layers, units, components, parameters)
        ...         self.body.append(nn.LayerNorm(units))
        >>> Normalised(4, (0.0, 1.0), 2, 8, 3, 2).hidden(torch.zeros(5, 4)).shape
        torch.Size([5, 8])
    """

    is_density = True  # so that `on_axes` is normalised, and can be blurred

    def __init__(
        self, inputs: int, bounds: tuple[float, float], layers: int, units: int, components: int, parameters: int
    ) -> None:
        super().__init__()
        self.bounds = bounds
        for name, value in (("layers", layers), ("units", units), ("components", components)):
            check_number(f"model.network.{name}", value, 1, whole=True)
        self.scale = Standardise(inputs)
        sizes = [inputs] + [units] * (layers - 1)
        self.body = nn.Sequential(*(part for size in sizes for part in (nn.Linear(size, units), nn.SiLU())))
        self.head = _head(units, 2 * components)  # a ridge's shadow has more structure than a cut through it
        self.later: Any = nn.ModuleList(_Later(units, earlier, components) for earlier in range(1, parameters))

    def _guess(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        return inputs[:, :1].clamp(*self.bounds), inputs[:, 1:2].exp()

    def hidden(self, inputs: Tensor) -> Tensor:
        features: Tensor = self.body(self.scale(inputs).clamp(-10, 10))
        return features

    def forward(self, inputs: Tensor, places: Tensor) -> Tensor:
        """Return the ln posterior at one point for each event: (n, inputs), (n, parameters) -> (n,)."""
        hidden, guess = self.hidden(inputs), self._guess(inputs)
        log = _Mixture.of(self.head(hidden), *guess).at(places[:, 0]).log()
        for number, factor in enumerate(self.later, 1):
            outputs = factor(factor.first(hidden), *guess, places[:, :number])
            log = log + _Mixture.of(outputs, _MIDDLE, _QUARTER).at(places[:, number]).log()
        return log

    def on_axes(self, inputs: Tensor, axes: Sequence[Tensor], is_blurred: bool = False) -> Tensor:
        """Return the ln posterior on the grid of these axes, (n, points), whose last parameter changes fastest.

        If it `is_blurred`, the axes span the priors, and the density is averaged over half a step around each point.
        """
        out = inputs.new_empty(len(inputs), math.prod(map(len, axes)))
        rows = max(1, _CELLS // out.shape[1])
        for piece_inputs, piece in zip(inputs.split(rows), out.split(rows), strict=True):
            torch.log(self._density(piece_inputs, axes, is_blurred).view_as(piece), out=piece)
        return out

    def _density(self, inputs: Tensor, axes: Sequence[Tensor], is_blurred: bool) -> Tensor:
        """Extend the grid by one axis at a time. Only the `live` cells of the grid so far get a pass of a network."""
        hidden, (guess, error) = self.hidden(inputs), self._guess(inputs)
        blurs = [0.5 / (len(axis) - 1) if is_blurred else 0.0 for axis in axes]
        mixture = _Mixture.of(self.head(hidden), guess, error)
        density, live = inputs.new_ones(len(inputs)), torch.arange(len(inputs))
        events, earlier, spreads = live, inputs[:, :0], inputs[:, :0]
        for axis, blur, factor in zip(axes, blurs, [*self.later, None], strict=True):
            along, heights, bells = mixture.parts(axis, blur)
            joint = along * density[live, None]
            density = density[:, None].repeat(1, len(axis)).index_copy_(0, live, joint).flatten()
            if factor is None:
                break
            rows, points = (joint >= (_NEGLIGIBLE if is_blurred else 0)).nonzero().unbind(1)
            shares = heights[rows] * bells[rows, :, points] / along[rows, points, None]
            place, spread = mixture.within_cells(rows, axis[points], shares, blur)
            live, events = live[rows] * len(axis) + points, events[rows]
            earlier, spreads = torch.column_stack([earlier[rows], place]), torch.column_stack([spreads[rows], spread])
            given = factor.first(hidden).index_select(0, events), guess[events], error[events]
            # Within one cell, a steep ridge sweeps over several points of the next axis. A step inwards shows how far.
            steps = spreads.copysign(_MIDDLE - earlier).diag_embed().unbind(1) if is_blurred else ()
            moved = [factor(*given, earlier + step) for step in steps]
            mixture = _Mixture.of(factor(*given, earlier), _MIDDLE, _QUARTER, moved)
        return density
