"""No two jobs of a sweep may share an output."""

import hashlib
import shutil
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf

from paramhunt.errors import InputError
from paramhunt.io.paths import user_path
from paramhunt.runs.swept import sweep_config, swept_keys

_CLAIMS = ".claims"


def forget_claims(sweep_folder: Path) -> None:
    shutil.rmtree(sweep_folder / _CLAIMS, ignore_errors=True)


def _marker(sweep_folder: Path, path: Path) -> Path:
    return sweep_folder / _CLAIMS / hashlib.sha256(bytes(path.resolve())).hexdigest()[:16]


def was_claimed(sweep_folder: Path, path: Path) -> bool:
    return _marker(sweep_folder, path).exists()


def claim(path: Path, remedy: str) -> None:
    """For this job of the sweep. A job that is started again keeps its claim."""
    hydra = HydraConfig.get()
    marker = _marker(Path(hydra.runtime.cwd, hydra.sweep.dir), path)
    marker.parent.mkdir(parents=True, exist_ok=True)
    try:
        with marker.open("x") as file:
            file.write(str(hydra.job.num))
    except FileExistsError:
        if marker.read_text() != str(hydra.job.num):
            raise InputError(f"Another job of this sweep writes to {path}. {remedy}") from None


def _all_jobs_have_one_out() -> bool:
    """Whether the sweep has several jobs, and `out` is neither swept nor made from other keys."""
    swept = swept_keys()
    return bool(swept) and "out" not in swept and not OmegaConf.is_interpolation(sweep_config(), "out")


def own_output(out: str, in_sweep: bool) -> Path:
    """The path of `out`. Where all jobs of a sweep were given the same, each adds its number to the name."""
    path = user_path(out)
    if in_sweep:
        if _all_jobs_have_one_out():
            path = path.with_stem(f"{path.stem}_{HydraConfig.get().job.num}")
        claim(path, "Give `out` a name that differs between all jobs, or one name for all.")
    return path
