"""Weights & Biases. It never prompts, and no failure of it stops a job."""

import hashlib
import json
import logging
import netrc
import os
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from paramhunt.errors import unknown
from paramhunt.io.atomic import write_bytes

MODES = ("auto", "online", "offline", "disabled")

log = logging.getLogger(__name__)


def logged_in() -> bool:
    """Whether `wandb login` or the environment has left a key for the configured server. It asks no server."""
    import wandb

    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    settings = wandb.Settings()
    settings.update_from_system_settings()
    host = urlsplit(os.environ.get("WANDB_BASE_URL", settings.base_url)).netloc
    try:
        return bool(netrc.netrc(os.environ.get("NETRC")).hosts.get(host))
    except (OSError, netrc.NetrcParseError):
        return False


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
        self._marker = Path(str(self.config["store"])) / "running" / f"{self.command}-{name}.wandb-id"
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

            mode: Any = os.environ.get("WANDB_MODE", "online") if options["mode"] == "auto" else options["mode"]
            mode = "offline" if mode == "online" and not logged_in() else mode
            self._run = wandb.init(
                project=options["project"], entity=options["entity"], tags=options["tags"], name=name,
                group=options["group"] or self.group, job_type=self.command, config=dict(self.config),
                dir=self.folder, mode=mode, id=self._run_id(), resume="allow" if mode == "online" else None,
                settings=wandb.Settings(silent=True, console="off"),
            )  # fmt: skip
            self._run.define_metric("*", step_metric="epoch" if self.command == "train" else None)
            log.info("W&B: %s", self._run.url if mode == "online" else f"{mode}, in {self.folder / 'wandb'}")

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
