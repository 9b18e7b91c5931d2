"""The figure of a training's losses."""

import pytest

from paramhunt.plots.training import curves_figure


@pytest.mark.parametrize("epochs", [1, 2, 3, 30])
def test_epochs_have_whole_numbered_ticks(epochs):
    (ax,) = curves_figure([{"epoch": n, "train_loss": 1 / n, "val_loss": 2 / n} for n in range(1, epochs + 1)]).axes
    low, high = ax.get_xlim()
    shown = [tick for tick in ax.get_xticks() if low <= tick <= high]
    assert shown and all(tick.is_integer() for tick in shown)
