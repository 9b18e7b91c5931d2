"""One job: its folder, its threads, its W&B run and the record of how it ended."""

import importlib
import logging
import math
import os
import signal
import sys
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from paramhunt.config import CONF, build_detector, command_line, detector_arguments, plain
from paramhunt.errors import InputError
from paramhunt.io.atomic import noting_files, write_json
from paramhunt.io.paths import user_path
from paramhunt.progress import command_clock
from paramhunt.runs.cores import keeping_environment, set_threads
from paramhunt.runs.cores import thread_share as thread_share  # a released path
from paramhunt.runs.folder import earlier_files, files_in, remove_stale
from paramhunt.runs.keys import check_keys
from paramhunt.runs.outputs import claim
from paramhunt.runs.ranking import is_maximised
from paramhunt.runs.swept import agent_values, hydra_values, label
from paramhunt.runs.tracking import Tracker
from paramhunt.user_classes import make_importable

if TYPE_CHECKING:
    from paramhunt.physics.detector import Detector

FORMAT = 1

log = logging.getLogger(__name__)


@dataclass
class Job:
    config: dict[str, Any]
    folder: Path
    config_folders: list[Path]
    in_sweep: bool
    tracker: Tracker
    detector_arguments: list[str] = field(default_factory=list)  # that choose the detector on a command line
    command: str = ""  # that runs this job on its own
    swept: dict[str, Any] = field(default_factory=dict)  # its values of the keys that a sweep varies

    @property
    def store(self) -> Path:
        return user_path(str(self.config["store"]))

    def detector(self) -> "Detector":
        built = build_detector(self.config["detector"], self.config_folders, self.detector_arguments)
        return built.searching(self.config.get("search"))

    def run_name(self, work: str) -> str:
        name = f"{work}-{self.config['detector'].get('name')}"
        return f"{name} {label(self.swept)}" if self.swept else f"{name}-{self.folder.name}"


@dataclass
class Outcome:
    text: str
    metrics: dict[str, float] = field(default_factory=dict)
    objective: str | None = None  # the metric by which a sweep ranks its jobs
    maximise: bool = False
    reused: bool = False
    verdict: str | None = None  # of a hunt, without its numbers
    as_ensemble: str | None = None  # the line that says how to use the models of this job's sweep together

    @property
    def score(self) -> float:
        """The objective, with the sign that makes the lowest the best."""
        return self.metrics[str(self.objective)] * (-1 if self.maximise else 1)


def _exit_on_sigterm() -> None:
    """Let `finally` blocks run. A handler that is there already, such as submitit's, stays."""
    if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))


def run_job(composed: DictConfig) -> float | None:
    """Returns the objective, for a sweeper to minimise. In a sweep, a failure ends this job only."""
    hydra, config, started = HydraConfig.get(), plain(composed), time.monotonic()
    command, folder = str(hydra.job.config_name), Path(hydra.runtime.output_dir)
    in_sweep, first_rank = hydra.mode == RunMode.MULTIRUN, not int(os.environ.get("LOCAL_RANK", "0"))
    folders = [Path(source.path) for source in hydra.runtime.config_sources if source.schema == "file"]
    tracker = Tracker(config if first_rank else {}, command, folder, folder.parent.name if in_sweep else None)
    record: dict[str, Any] = {"format": FORMAT, "status": "unfinished", "overrides": list(hydra.overrides.task)}
    record |= {"command": command, "files": earlier_files(folder, command)}
    read, written = set[Path](), set[Path]()
    chosen_by = detector_arguments(hydra.runtime.choices["detector"], record["overrides"], folders)
    if in_sweep:
        claim(folder, "Leave hydra.sweep.subdir as it is, or make it differ between all jobs.")
    stop: BaseException | None = None
    try:
        if first_rank:
            write_json(folder / "job.json", record)
        else:
            logging.getLogger("paramhunt").setLevel(logging.WARNING)
        _exit_on_sigterm()
        check_keys(command, config, OmegaConf.to_yaml(composed), record["overrides"])
        if hydra.job.chdir:  # results go to the run's folder anyway, and the paths of inputs start where the user is
            config |= {"out": str(folder / user_path(str(config["out"])))} if config.get("out") else {}
            os.chdir(hydra.runtime.cwd)
        if own_folders := [config_folder for config_folder in folders if config_folder.resolve() != CONF]:
            make_importable(own_folders)
        line = command_line(command, record["overrides"], folders)
        swept = hydra_values() if in_sweep else agent_values()
        with command_clock(command), noting_files(read, written), keeping_environment():
            run = importlib.import_module(f"paramhunt.runs.{command}").run
            record["threads"] = set_threads(config, hydra.launcher if in_sweep else {})
            outcome: Outcome = run(Job(config, folder, folders, in_sweep, tracker, chosen_by, line, swept))
        if first_rank:
            remove_stale(folder, record["files"], files_in(folder, {*read, *written}, config))
            record["files"] = []
        if objective := config.get("objective"):
            outcome.objective, outcome.maximise = objective, is_maximised(objective, outcome.metrics)
        tracker.summary(outcome.metrics | ({"objective": outcome.score} if outcome.objective else {}))
        record |= {"verdict": outcome.verdict} if outcome.verdict else {}
        record |= {"as_ensemble": outcome.as_ensemble} if outcome.as_ensemble else {}
        record |= {"status": "reused" if outcome.reused else "done", "metrics": outcome.metrics}
        record |= {"objective": outcome.objective, "maximise": outcome.maximise}
    except (KeyboardInterrupt, SystemExit) as interruption:
        stop, record["status"] = interruption, "interrupted"
        raise
    except Exception as error:
        stop, expected = error, isinstance(error, InputError)
        record |= {"status": "failed", "error": str(error) if expected else repr(error)}
        if not in_sweep:
            if expected:  # Hydra would add a line of its own to an exception
                sys.exit(f"error: {error}")
            raise
        log.error("error: job %s failed: %s", folder.name, record["error"], exc_info=not expected)
        return math.inf
    else:
        print(f"\n{outcome.text}\n\nOutput: {folder}", flush=True)
    finally:
        if first_rank:
            record["files"] = sorted({*record["files"], *files_in(folder, written, config)})
            write_json(folder / "job.json", record | {"seconds": round(time.monotonic() - started, 1)})
        tracker.end(stop)  # last, as it may wait for a server
    return None if outcome.objective is None else outcome.score
