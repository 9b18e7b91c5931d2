"""What a job tells Weights & Biases, or another logger. No failure of W&B stops the job."""

import hashlib
import json
import logging
import os
import re
import signal
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from paramhunt.errors import check_names, unknown
from paramhunt.io.atomic import write_bytes
from paramhunt.io.paths import user_path
from paramhunt.runs.loggers import CSV, OF_WANDB, file_logger, target_of, uses_wandb, wandb_logger
from paramhunt.runs.swept import agent_values, with_values
from paramhunt.runs.wandb_connection import logged_in as logged_in  # a released path
from paramhunt.runs.wandb_connection import open_run, own_settings, warn_unsent

MODES = ("auto", "online", "offline", "disabled")

log = logging.getLogger(__name__)


def _exit_code(stop: BaseException | None) -> int:
    """
    >>> [_exit_code(stop) for stop in (None, ValueError(), KeyboardInterrupt(), SystemExit(143))]
    [0, 1, 130, 143]
    """
    if isinstance(stop, SystemExit) and isinstance(stop.code, int):
        return stop.code
    return 128 + signal.SIGINT if isinstance(stop, KeyboardInterrupt) else int(stop is not None)


def _is_requeued(stop: BaseException | None) -> bool:
    """submitit sits out SIGTERM, and exits only when it has put the job back into the queue."""
    handler = signal.getsignal(signal.SIGTERM)
    return isinstance(stop, SystemExit) and getattr(handler, "__module__", "").startswith("submitit")


class Tracker:
    """One run. It does nothing until `start`, or if the config has no W&B logger.

    A side run is a training that a job needs. The name, id and sweep that the environment gives are not meant for it.
    """

    def __init__(
        self, config: Mapping[str, Any], command: str, folder: Path, group: str | None, is_side_run: bool = False
    ) -> None:
        self.config, self.command, self.folder, self.group = config, command, folder, group
        self.is_side_run = is_side_run
        self._run: Any = None
        self._postponed: str | None = None  # the name of a run that has yet to start
        # Models and tables wait for the server's answer, unlike the rest. So they go last, when the result is shown.
        self._last_uploads: list[Callable[[], None]] = []
        self._warned = False
        self._logger: Any = None  # of Lightning's, beside W&B

    def for_training(self, config: Mapping[str, Any]) -> "Tracker":
        """A side run, which goes where this one goes."""
        shared = {key: self.config[key] for key in ("logger", "store") if key in self.config}
        return Tracker({**config, **shared}, "train", self.folder, self.group, is_side_run=True)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self._warned:
                log.warning("warning: W&B failed (%s). The job goes on; its results are in %s.", error, self.folder)
            self._warned = True

    @property
    def _marker(self) -> Path:
        """A job that did not succeed leaves its id behind here, so that the same command continues its run."""
        settings = {key: value for key, value in self.config.items() if key != "threads"}
        name = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:12]
        return user_path(str(self.config["store"])) / "running" / f"{self.command}-{name}.wandb-id"

    def _run_id(self) -> str:
        with suppress(OSError, ValueError):
            if re.fullmatch(r"\w+", stored := self._marker.read_text()):
                return stored
        return self._new_run_id()

    def _new_run_id(self) -> str:
        write_bytes(self._marker, uuid.uuid4().hex[:12].encode())
        return self._marker.read_text()

    def start(self, name: str, postpone: bool = False) -> None:
        """Work that may have been done before can `postpone` its run until `ensure_started`, a curve or a failure."""
        options = self.config.get("logger") or {}
        if target_of(options) != CSV:  # which only a training needs, since all else is in CSV files anyway
            self._logger = file_logger(options, self.folder, name if self.is_side_run else "")
            self._logger.log_hyperparams(dict(self.config))
        if not uses_wandb(options):
            return
        check_names("key of logger", options, OF_WANDB)
        if options.get("mode", "auto") not in MODES:
            raise unknown("logger.mode", options["mode"], MODES)
        self._postponed = name
        with self._guarded():
            # An unfinished run needs its end in any case. But that of a side run may be in another job's hands.
            if not postpone or (self._marker.exists() and not self.is_side_run):
                self.ensure_started()

    def ensure_started(self) -> None:
        name, self._postponed = self._postponed, None
        if name is not None:
            with self._guarded():
                self._open(name)

    def _open(self, name: str) -> None:
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        options, settings = dict.fromkeys(OF_WANDB) | {"mode": "auto"} | self.config["logger"], own_settings()
        if settings.sweep_id:  # an agent's runs belong where its sweep is
            options = options | {"project": None, "entity": None}
        if self.is_side_run:
            settings.run_name = settings.run_id = settings.sweep_id = None
        arguments = {
            "project": options["project"] or settings.project or "paramhunt",
            "entity": options["entity"],
            "tags": options["tags"] or None,
            "name": settings.run_name or name,
            "group": options["group"] or settings.run_group or self.group,
            "job_type": settings.run_job_type or self.command,
            "config": with_values(self.config, agent_values() if settings.sweep_id else {}),
            "dir": None if os.environ.get("WANDB_DIR") else self.folder,
            # A sweep's jobs each need their own id.
            "id": settings.run_id if settings.run_id and not self.group else self._run_id(),
        }
        mode = settings.mode if options["mode"] == "auto" else options["mode"]
        self._run = open_run(
            mode, arguments, settings.sweep_id, None if arguments["id"] == settings.run_id else self._new_run_id
        )
        # Each row has its step. With step_sync, a resumed run's figures would get a step of 0.
        self._run.define_metric("*", "trainer/global_step" if self.command == "train" else None, step_sync=False)
        if not self._run.disabled:
            log.info("W&B: %s", f"offline, in {self._run.settings.sync_dir}" if self._run.offline else self._run.url)

    def for_trainer(self) -> dict[str, Any]:
        """Return the arguments by which Lightning's Trainer logs to this run, and writes into its folder."""
        self.ensure_started()
        loggers = [self._logger] if self._logger else []
        if self._run:
            with self._guarded():
                loggers.append(wandb_logger(self._run, self.curves, self.folder))
        options = self.config.get("logger") or {}
        return {"logger": loggers or file_logger(options, self.folder), "default_root_dir": self.folder}

    def curves(self, row: Mapping[str, float]) -> None:
        self.ensure_started()
        if self._run:
            with self._guarded():
                self._run.log(dict(row))

    def summary(self, metrics: Mapping[str, float | str]) -> None:
        if self._logger:
            numbers = {f"summary/{name}": value for name, value in metrics.items() if not isinstance(value, str)}
            self._logger.log_metrics(numbers, 0)
        if self._run:
            with self._guarded():
                self._run.summary.update(dict(metrics))

    def image(self, path: Path) -> None:
        if add_image := getattr(getattr(self._logger, "experiment", None), "add_image", None):  # as TensorBoard's has
            from matplotlib.image import imread

            add_image(path.stem, imread(path), dataformats="HWC")
        if self._run:
            with self._guarded():
                import wandb

                self._run.log({f"figures/{path.stem}": wandb.Image(str(path))})

    def page(self, path: Path) -> None:
        if self._run:
            with self._guarded():
                import wandb

                self._run.log({path.stem: wandb.Html(path.read_text(encoding="utf-8"), inject=False)})

    def table(self, name: str, rows: Sequence[Mapping[str, Any]]) -> None:
        if self._run and rows:
            self._last_uploads.append(partial(self._send_table, name, rows))

    def _send_table(self, name: str, rows: Sequence[Mapping[str, Any]]) -> None:
        import wandb

        columns: list[Any] = list(dict.fromkeys(key for row in rows for key in row))
        data = [[row.get(column) for column in columns] for row in rows]
        self._run.log({f"tables/{name}": wandb.Table(columns, data, allow_mixed_types=True)})

    def model(self, path: Path, name: str) -> None:
        if self._run and self.config["logger"].get("log_model", True):  # a user's own logger config may lack the key
            name = re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)  # W&B allows no other signs
            self._last_uploads.append(partial(self._send_model, path.resolve(), name))

    def _send_model(self, path: Path, name: str) -> None:
        import wandb

        artifact = wandb.Artifact(name, "model")
        # By default, W&B would keep copies in the home folder.
        artifact.add_file(str(path), "model.safetensors", policy="immutable", skip_cache=True)
        try:
            self._run.log_artifact(artifact)
        except wandb.Error:
            place = f"{self._run.entity}/{self._run.project}/{name}"
            command = ["wandb", "artifact", "put", "--type", "model", "--name", place, str(path)]
            warn_unsent("W&B did not take the model", command)

    def end(self, stop: BaseException | None) -> None:
        """Finish the run as the work ended: by this exception, or else well."""
        if self._logger:
            self._logger.finalize("success" if stop is None else "failed")
        if isinstance(stop, Exception):
            self.ensure_started()
        if self._run and _is_requeued(stop):
            with self._guarded():
                self._run.mark_preempting()
        self.finish(_exit_code(stop))

    def finish(self, exit_code: int) -> None:
        if not self._run:
            return
        with self._guarded():  # the first failure ends them, or each would wait for a server that has gone
            for upload in self._last_uploads:
                upload()
        with self._guarded():
            try:
                self._run.finish(exit_code=exit_code)
            except TimeoutError:
                command = ["wandb", "sync", "--include-online", self._run.settings.sync_dir]
                warn_unsent("W&B did not get all of this run", command)
        if exit_code == 0:
            with suppress(OSError):
                self._marker.unlink()
