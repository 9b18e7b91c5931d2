"""A job's curves, scores and figures for TensorBoard."""

from collections.abc import Mapping
from pathlib import Path

from paramhunt.errors import require


class Board:
    def __init__(self, folder: Path) -> None:
        require("tensorboard", "tensorboard")
        from torch.utils.tensorboard import SummaryWriter

        self._writer = SummaryWriter(str(folder))

    def numbers(self, values: Mapping[str, float | str], epoch: int = 0) -> None:
        for name, value in values.items():
            (self._writer.add_text if isinstance(value, str) else self._writer.add_scalar)(name, value, epoch)
        self._writer.flush()

    def image(self, path: Path) -> None:
        from matplotlib.image import imread

        self._writer.add_image(path.stem, imread(path), dataformats="HWC")

    def close(self) -> None:
        self._writer.close()
