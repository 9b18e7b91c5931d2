"""Opening a W&B run. It never prompts, and goes offline without a login or an answer from the server.

Three steps use W&B's private parts. If those change, each takes a slower public way, or is left out.
"""

import logging
import os
import re
import shlex
from collections.abc import Callable, Mapping
from typing import Any

from paramhunt.io.paths import user_path

_PATIENCE = {  # in seconds, unless W&B's own settings say otherwise
    "init_timeout": 20,  # for the server to answer; a node without a network waits this long in each run
    "finish_timeout": 60,  # for the last uploads, a few MB on a slow line; W&B itself would wait for ever
}
_REASON_LENGTH = 200  # characters; a failing proxy can answer with a whole page

log = logging.getLogger(__name__)


def own_settings() -> Any:
    """W&B's, from its settings files and the environment."""
    import wandb

    folder = user_path(os.environ.get("WANDB_CONFIG_DIR") or "~/.config/wandb")
    settings = wandb.Settings(silent=True, settings_system=str(folder / "settings"))
    try:
        settings.update_from_system_settings()
        settings.update_from_env_vars(dict(os.environ))
    except (AttributeError, TypeError):
        return wandb.setup().settings.model_copy()  # which starts W&B's service
    return settings


def logged_in() -> bool:
    """Whether W&B finds a key for the configured server. It asks no server."""
    import wandb

    settings = own_settings()
    try:
        from wandb.sdk.lib.wbauth import read_netrc_auth

        return bool(settings.api_key or settings.identity_token_file or read_netrc_auth(host=settings.base_url))
    except (ImportError, TypeError):
        return wandb.login(prompt=False, verify=False)  # which sets the login of the whole process


def warn_unsent(problem: str, command: list[str]) -> None:
    log.warning("warning: %s. Send it later with: %s", problem, shlex.join(command))


def _init(mode: Any, arguments: Mapping[str, Any], sweep_id: str | None) -> Any:
    import wandb

    user_settings = own_settings()
    if user_settings.sweep_id:  # W&B would take every run of this process for the one that the agent asked for
        shared = wandb.setup().settings
        shared.sweep_id = shared.sweep_param_path = None
    patience: dict[str, Any] = {
        key: value for key, value in _PATIENCE.items() if key not in user_settings.model_fields_set
    }
    settings = wandb.Settings(silent=True, console="off", finish_timeout_raises=True, sweep_id=sweep_id, **patience)
    return wandb.init(mode=mode, resume="allow", reinit="create_new", settings=settings, **arguments)


def open_run(
    mode: str, arguments: Mapping[str, Any], sweep_id: str | None, new_id: Callable[[], str] | None = None
) -> Any:
    """`arguments` go to `wandb.init`. Other runs of this process stay open.

    W&B refuses the id of a deleted run for ever, so such a run starts again under a `new_id`.
    """
    import wandb

    if mode in ("offline", "dryrun", "disabled"):
        return _init(mode, arguments, sweep_id)
    if not logged_in():
        return _init("offline", arguments, sweep_id)
    try:
        return _init(mode, arguments, sweep_id)
    except Exception as error:
        reason = " ".join(str(error).split())[:_REASON_LENGTH]
    try:
        wandb.setup().assert_service().inform_finish(arguments["id"])  # frees the id; `teardown` would end all runs
    except (AttributeError, TypeError):
        arguments = {**arguments, "id": None}
    if new_id and re.search(r"\b409\b|deleted", reason):
        return open_run(mode, {**arguments, "id": new_id()}, sweep_id)
    run = _init("offline", arguments, sweep_id)
    warn_unsent(f"W&B cannot be reached ({reason}), so this run is offline", ["wandb", "sync", run.settings.sync_dir])
    return run
