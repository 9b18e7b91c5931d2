"""Several networks of one kind as a single network, which averages their posteriors or their pair scores."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import torch
from torch import Tensor, nn


def _log_mean(logs: Iterable[Tensor]) -> Tensor:
    stacked = torch.stack(list(logs))
    return stacked.logsumexp(dim=0) - math.log(len(stacked))


class _Ensemble(nn.Module):
    def __init__(self, members: Sequence[nn.Module]) -> None:
        super().__init__()
        self.members: Any = nn.ModuleList(members)


class PosteriorEnsemble(_Ensemble):
    """The mean of the members' densities, or of their likelihood ratios, which are posteriors over the prior."""

    @property
    def is_density(self) -> bool:
        return bool(getattr(self.members[0], "is_density", False))

    def forward(self, inputs: Tensor, places: Tensor) -> Tensor:
        return _log_mean(member(inputs, places) for member in self.members)

    def on_grid(self, *arguments: Any) -> Tensor:
        return _log_mean(member.on_grid(*arguments) for member in self.members)

    def on_axes(self, *arguments: Any) -> Tensor:
        return _log_mean(member.on_axes(*arguments) for member in self.members)


class MixtureEnsemble(PosteriorEnsemble):
    """Its members also give the second parameter. At each mass, each counts with its own density there."""

    def hidden(self, inputs: Tensor) -> Tensor:
        each = [member.hidden(inputs) for member in self.members]
        self._widths = [part.shape[1] for part in each]
        return torch.cat(each, dim=1)

    def _of_each(self, inputs: Tensor, hidden: Tensor, axis: Tensor) -> list[tuple[Any, tuple[Tensor, ...]]]:
        parts = zip(self.members, hidden.split(self._widths, dim=1), strict=True)
        return [(member, (inputs, part, axis)) for member, part in parts]

    def log_nuisance(self, inputs: Tensor, hidden: Tensor, axis: Tensor) -> Tensor:
        each = self._of_each(inputs, hidden, axis)
        return _log_mean(member(*given)[:, None] + member.log_nuisance(*given) for member, given in each).log_softmax(1)


class PairEnsemble(_Ensemble):
    """The logit of the mean of the members' scores."""

    @property
    def symmetric(self) -> bool:
        return all(member.symmetric for member in self.members)

    def embed(self, inputs: Tensor) -> Tensor:
        each = [member.embed(inputs) for member in self.members]
        self._widths = [part.shape[-1] for part in each]
        return torch.cat(each, dim=-1)

    def forward(self, pairs: Tensor) -> Tensor:
        parts = zip(self.members, pairs.split(self._widths, dim=-1), strict=True)
        logits = torch.stack([member(part) for member, part in parts])
        return _log_mean(nn.functional.logsigmoid(logits)) - _log_mean(nn.functional.logsigmoid(-logits))


def ensemble_network(members: Sequence[nn.Module]) -> nn.Module:
    if hasattr(members[0], "embed"):
        return PairEnsemble(members)
    has_second = all(hasattr(member, "log_nuisance") for member in members)
    return (MixtureEnsemble if has_second else PosteriorEnsemble)(members)
