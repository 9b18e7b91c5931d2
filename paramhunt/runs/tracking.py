"""Weights & Biases. It never prompts, and no failure of it stops a job."""

import hashlib
import json
import logging
import os
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from paramhunt.errors import unknown
from paramhunt.io.atomic import write_bytes
from paramhunt.io.paths import user_path

MODES = ("auto", "online", "offline", "disabled")
_PATIENCE = 20  # seconds for the server to answer

log = logging.getLogger(__name__)


def _own_settings() -> Any:
    """W&B's, from its settings files and the environment."""
    import wandb

    folder = user_path(os.environ.get("WANDB_CONFIG_DIR") or "~/.config/wandb")
    settings = wandb.Settings(silent=True, settings_system=str(folder / "settings"))
    settings.update_from_system_settings()
    settings.update_from_env_vars(dict(os.environ))
    return settings


def logged_in() -> bool:
    """Whether W&B finds a key for the configured server. It asks no server."""
    from wandb.sdk.lib.wbauth import read_netrc_auth

    settings = _own_settings()
    return bool(settings.api_key or settings.identity_token_file or read_netrc_auth(host=settings.base_url))


def _begin(mode: Any, arguments: Mapping[str, Any]) -> Any:
    import wandb

    patience: dict[str, Any] = {} if "WANDB_INIT_TIMEOUT" in os.environ else {"init_timeout": _PATIENCE}
    settings = wandb.Settings(silent=True, console="off", **patience)
    return wandb.init(mode=mode, resume="allow" if mode == "online" else None, settings=settings, **arguments)


class Tracker:
    """Does nothing until `start`, or if the config has no W&B logger."""

    def __init__(self, config: Mapping[str, Any], command: str, folder: Path, group: str | None) -> None:
        self.config, self.command, self.folder, self.group = config, command, folder, group
        self._run: Any = None
        self._marker: Path | None = None
        self._warned = False

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self._warned:
                log.warning("warning: W&B failed (%s). The job goes on; its results are in %s.", error, self.folder)
            self._warned = True

    def _run_id(self) -> str:
        """A job that did not succeed leaves its id behind, so that the same command continues its run."""
        settings = {key: value for key, value in self.config.items() if key != "threads"}
        name = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:12]
        self._marker = user_path(str(self.config["store"])) / "running" / f"{self.command}-{name}.wandb-id"
        if not self._marker.exists():
            write_bytes(self._marker, uuid.uuid4().hex[:12].encode())
        return self._marker.read_text()

    def start(self, name: str) -> None:
        options = self.config.get("logger", {})
        if not options.get("wandb"):
            return
        if options["mode"] not in MODES:
            raise unknown("logger.mode", options["mode"], MODES)
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        with self._guarded():
            import wandb

            own = _own_settings()
            mode = own.mode if options["mode"] == "auto" else options["mode"]
            if mode not in ("offline", "dryrun", "disabled") and not logged_in():
                mode = "offline"
            arguments = {
                "project": options["project"] or own.project or "paramhunt",
                "entity": options["entity"],
                "tags": options["tags"] or None,
                "name": own.run_name or name,
                "group": options["group"] or own.run_group or self.group,
                "job_type": own.run_job_type or self.command,
                "config": dict(self.config),
                "dir": None if os.environ.get("WANDB_DIR") else self.folder,
                "id": own.run_id if own.run_id and not self.group else self._run_id(),  # a sweep's jobs need their own
            }
            try:
                self._run = _begin(mode, arguments)
            except Exception as error:
                if mode in ("offline", "dryrun", "disabled"):
                    raise
                log.warning("warning: W&B cannot be reached (%s), so this run is offline.", str(error).strip()[:200])
                wandb.teardown()  # which frees the run's id
                mode = "offline"
                self._run = _begin(mode, arguments)
            if mode == "disabled":
                return
            self._run.define_metric("*", step_metric="epoch" if self.command == "train" else None)
            log.info("W&B: %s", self._run.url if mode == "online" else f"{mode}, in {Path(self._run.dir).parent}")

    def curves(self, row: Mapping[str, float]) -> None:
        if self._run:
            with self._guarded():
                self._run.log(dict(row))

    def summary(self, metrics: Mapping[str, float]) -> None:
        if self._run:
            with self._guarded():
                self._run.summary.update(dict(metrics))

    def image(self, path: Path) -> None:
        if self._run:
            with self._guarded():
                import wandb

                self._run.log({f"figures/{path.stem}": wandb.Image(str(path))})

    def table(self, name: str, rows: Sequence[Mapping[str, Any]]) -> None:
        if self._run and rows:
            with self._guarded():
                import wandb

                columns: list[Any] = list(dict.fromkeys(key for row in rows for key in row))
                data = [[row.get(column) for column in columns] for row in rows]
                self._run.log({f"tables/{name}": wandb.Table(columns, data, allow_mixed_types=True)})

    def finish(self, exit_code: int) -> None:
        if self._run:
            with self._guarded():
                self._run.finish(exit_code=exit_code)
        if self._marker and exit_code == 0:
            with suppress(OSError):
                self._marker.unlink()
