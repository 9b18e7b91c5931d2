"""The table that ends a sweep."""

import json
import math
from pathlib import Path
from statistics import mean, stdev
from typing import Any, ClassVar

from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from paramhunt.io.atomic import write_rows
from paramhunt.runs.outputs import forget_claims, was_claimed
from paramhunt.runs.ranking import error_of, leaders
from paramhunt.runs.swept import SWEEP_CONFIG

Row = dict[str, Any]
_OF_A_VERDICT = ("verdict_significance", "verdict_p_value", "verdict_is_bound", "verdict_mass", "verdict")


class Watcher(Callback):
    """Notes the sweep's folder. `launch` calls `finish`, as Hydra skips its end hook when a job is killed."""

    folder: ClassVar[Path | None] = None

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        Watcher.folder = Path(config.hydra.sweep.dir)
        forget_claims(Watcher.folder)
        Watcher.folder.mkdir(parents=True, exist_ok=True)
        OmegaConf.save(config, Watcher.folder / SWEEP_CONFIG)  # as Hydra's own sweeper does, but not Optuna's


def aligned(rows: list[Row], columns: list[str]) -> str:
    """
    >>> print(aligned([{"a": 0.123456, "bc": "x"}], ["a", "bc"]))
    a       bc
    0.1235  x
    """
    cells = [
        columns,
        *([f"{v:.4g}" if isinstance(v := row.get(c, ""), float) else str(v) for c in columns] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in cells)


def _value(text: str | None) -> Any:
    try:
        return json.loads(text or "")
    except ValueError:
        return text


def _over_seeds(records: list[Row]) -> str:
    """Give each figure's mean and standard deviation, and the command that takes all the models together."""
    done = [record for record in records if record.get("metrics")]
    names = [name for name in (done[0]["metrics"] if len(done) > 1 else ()) if "_error" not in name]
    each = {name: [record["metrics"][name] for record in done if name in record["metrics"]] for name in names}
    rows = [
        {"figure": name, "mean": float(mean(values)), "spread": float(stdev(values))}
        for name, values in each.items()
        if len(values) == len(done) and all(map(math.isfinite, values))
    ]
    lines = [f"Over {len(done)} seeds:\n{aligned(rows, list(rows[0]))}"] if rows else []
    if rows and (command := done[0].get("as_ensemble")):
        lines.append(f"\nThe models together are an ensemble. {command}")
    return "\n".join(lines)


def finish() -> bool:
    """Print and write the table, if this was a sweep, and say whether a job failed."""
    folder = Watcher.folder
    paths = sorted(folder.glob("*/job.json"), key=lambda p: p.parent.name.zfill(9)) if folder else []
    # A folder that is used again may hold jobs of an earlier sweep.
    paths = [path for path in paths if was_claimed(path.parent.parent, path.parent)]
    if not folder or not paths:
        return False
    records = {path.parent.name: json.loads(path.read_text(encoding="utf-8")) for path in paths}
    settings = {job: dict(item.partition("=")[::2] for item in record["overrides"]) for job, record in records.items()}
    keys = list(dict.fromkeys(key for chosen in settings.values() for key in chosen))
    varied = [key for key in keys if len({chosen.get(key) for chosen in settings.values()}) > 1]
    ranked, is_over_seeds = leaders(records), [key.lstrip("+") for key in varied] == ["seed"]
    best = {} if is_over_seeds else ranked  # the best of some seeds is only the luckiest
    rows = [
        {"job": job, **{key.lstrip("+"): _value(settings[job].get(key)) for key in varied}, "status": record["status"]}
        | {
            "best": "best" if [job] in best.values() else "",
            **record.get("metrics", {}),
            **({"verdict": record["verdict"]} if "verdict" in record else {}),
            "error": record.get("error", ""),
        }
        for job, record in records.items()
    ]
    if (table := folder / "sweep.csv").exists() and not table.read_bytes().startswith(b"job,"):
        print(f"{table} is not the table of a sweep, and stays as it is. Choose another hydra.sweep.dir.")
    else:
        write_rows(table, rows)
    for ending in ("png", "pdf"):
        (folder / f"sweep.{ending}").unlink(missing_ok=True)
    swept = [key.lstrip("+") for key in varied]
    parts = list(dict.fromkeys(key for row in rows for key in row if key.rpartition("/")[0] in ranked))
    errors = [f"{name}_error" for name in ranked if "/" not in name and any(error_of(name, row) for row in rows)]
    of_verdicts = [name for name in _OF_A_VERDICT if any(name in row for row in rows)]
    columns = ["job", *swept, "status", *of_verdicts, *ranked, *errors, *parts, *(["best"] if best else [])]
    print(f"\n{aligned(rows, list(dict.fromkeys(columns)))}\n")
    for row in rows:
        if row["error"]:
            print(f"Job {row['job']} failed: {row['error']}")
    for name, (job, *rivals) in best.items():
        if rivals:
            print(f"No job is the best by {name}: jobs {', '.join([job, *rivals])} agree within their errors.")
            continue
        chosen = " ".join(f"{key}={settings[job].get(key)}" for key in varied)
        print(f"Best by {name}: job {job} ({chosen}), in {folder / job}")
    if is_over_seeds:
        print(_over_seeds(list(records.values())))
    if ranked and len(swept) == 1 and all(isinstance(row[swept[0]], int | float) for row in rows):
        from paramhunt.plots.style import save
        from paramhunt.plots.training import sweep_figure

        save(sweep_figure(rows, swept[0], parts or list(ranked)), folder / "sweep", ("png", "pdf"))
    print(f"Output: {folder}")
    return any(row["status"] not in ("done", "reused") for row in rows)
