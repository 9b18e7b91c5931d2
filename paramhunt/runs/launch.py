"""Start a command under Hydra, and turn what can go wrong on its command line into short messages."""

import io
import itertools
import logging
import os
import re
import sys
import time
import uuid
from typing import Any

import hydra
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from paramhunt.config import CONF, load_config, options
from paramhunt.errors import InputError, unknown
from paramhunt.runs import sweep
from paramhunt.runs.arguments import for_hydra
from paramhunt.runs.job import run_job
from paramhunt.runs.keys import groups_of


def _keys(node: object, prefix: str = "") -> list[str]:
    return [f"{prefix}{name!s}" for name in node] if isinstance(node, DictConfig) else []


def _choices_on_command_line(command: str) -> list[list[str]]:
    """The options of our config groups that were chosen, once for each job of a sweep over them."""
    chosen = []
    for argument in sys.argv[1:]:
        group, _, values = argument.partition("=")
        if group in groups_of(command) and set(values.split(",")) <= set(options(group)):
            chosen.append([f"{group}={value}" for value in values.split(",")])
    return [list(job_choices) for job_choices in itertools.product(*chosen)]


def _keys_beside(path: str, command: str, chosen: list[str]) -> list[str]:
    node: Any = load_config(command, chosen)
    for part in filter(None, path.split(".")):
        node = node.get(part) if isinstance(node, DictConfig) else None
    return _keys(node, f"{path}.") if path else [*_keys(node), *groups_of(command)]


def _explain(error: Exception, command: str) -> str:
    text = str(error).strip()
    if "hydra/launcher" in text or "hydra/sweeper" in text:
        return f"{text.splitlines()[0]}. Install its extra: pip install '.[sweep]', '.[search]' or '.[slurm]'."
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        return str(unknown(group, name, error.options))
    if match := re.match(r"Could not override '([\w.]+)'", text):
        cause = error.__cause__
        path = (getattr(cause, "full_key", None) or match[1]).rpartition(".")[0]
        of_jobs = {
            " ".join(job_choices): _keys_beside(path, command, job_choices)
            for job_choices in _choices_on_command_line(command)
        }
        lacking = [job for job, keys in of_jobs.items() if match[1] not in keys]
        if lacking and len(lacking) < len(of_jobs):
            return f"With {lacking[0]} there is no key '{match[1]}'. Sweep that in a command of its own."
        if lacking and (choices := of_jobs[lacking[0]]):
            return str(unknown("key", match[1], dict.fromkeys(c.replace("model_choice", "model") for c in choices)))
        return f"There is no key '{match[1]}'. To add it, write +{match[1]}=VALUE."
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} has no value. Give one with {error.full_key}=VALUE."
    if isinstance(error, OverrideParseException):
        return f"Cannot read {error.override!r}. Write KEY=VALUE, or \"KEY='VALUE'\" if it has odd characters."
    return " ".join(text.split("\n\n")[0].split()[:80])


def launch(command: str) -> None:
    # The time alone would give two runs in one second the same folder.
    os.environ["PARAMHUNT_STAMP"] = f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{uuid.uuid4().hex[:4]}"
    os.environ["HYDRA_FULL_ERROR"] = "1"  # hands errors to us
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would spin against Numba's and torch's
    if isinstance(sys.stdout, io.TextIOWrapper):  # an id from a file may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.argv[1:] = for_hydra(sys.argv[1:])
    if command == "hunt":  # Hydra would take `model` for the config group of that name
        sys.argv[1:] = [re.sub("^model=", "model_choice=", argument) for argument in sys.argv[1:]]
    os.environ["PARAMHUNT_CHOICES"] = "\n".join(f"  {g}: {', '.join(options(g))}" for g in groups_of(command))
    logging.raiseExceptions = False  # a log that cannot be written is no reason for a traceback
    status: int | str | None = 0
    try:
        hydra.main(str(CONF), command, version_base="1.3")(run_job)()
    except InputError as error:
        status = f"error: {error}"
    except (HydraException, OmegaConfBaseException) as error:
        status = f"error: {_explain(error, command)}"
    except KeyboardInterrupt:
        print("Interrupted. The same command carries on from what was finished.", file=sys.stderr)
        status = 130
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 141
    except OSError as error:  # such as an output folder that cannot be made
        status = f"error: {error}. Check that the disk has room and that hydra.run.dir can be written."
    except Exception as error:
        if not sweep.Watcher.folder:
            raise
        status = f"error: the launcher stopped: {type(error).__name__}: {str(error).strip()[:300]}"
    finally:
        failed = sweep.finish()
    sys.exit(status or int(failed))
