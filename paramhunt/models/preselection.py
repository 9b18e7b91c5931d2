"""The preselection's network, which tells a signal at any mass from a background sample."""

from torch import Tensor, nn

from paramhunt.errors import check_number


class SignalClassifier(nn.Module):
    """A dense network from an event's standardised inputs, (n, k), to the logit that it is signal, (n,)."""

    def __init__(self, inputs: int, layers: int, units: int) -> None:
        super().__init__()
        for name, value in (("layers", layers), ("units", units)):
            check_number(f"model.network.{name}", value, 1, whole=True)
        hidden = (part for size in [inputs] + [units] * (layers - 1) for part in (nn.Linear(size, units), nn.SiLU()))
        self.dense = nn.Sequential(*hidden, nn.Linear(units, 1))

    def forward(self, inputs: Tensor) -> Tensor:
        logits: Tensor = self.dense(inputs)
        return logits[:, 0]
