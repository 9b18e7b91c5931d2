"""W&B without a server: its settings, and its failures."""

import inspect
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import wandb
from conftest import output_folder, process
from offline_runs import offline_run

from paramhunt.config import load_config, plain
from paramhunt.runs.tracking import Tracker, logged_in

KEY = "a" * 40


@pytest.fixture(autouse=True)
def _home(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))


@pytest.fixture
def started(monkeypatch):
    """The arguments of each `wandb.init`, which here starts nothing."""
    calls = []

    def fail(*_, **__):
        raise ConnectionError("the server has gone")

    def init(**options):
        calls.append(options)
        return SimpleNamespace(define_metric=fail, log=fail, finish=fail)

    monkeypatch.setattr(wandb, "init", init)
    return calls


def start(*overrides):
    Tracker(plain(load_config("train", overrides)), "train", Path(), None).start("ours")


@pytest.mark.parametrize("name", [".netrc", "_netrc"])
def test_a_login_is_found_as_wandb_finds_it(monkeypatch, tmp_path, closed_port, name):
    monkeypatch.delenv("NETRC")
    assert not logged_in()
    (tmp_path / name).write_text(f"machine {closed_port} login user password {KEY}\n")
    (tmp_path / name).chmod(0o600)
    assert logged_in()


@pytest.mark.slow
@pytest.mark.skipif("prompt" not in inspect.signature(wandb.login).parameters, reason="this W&B has the private parts")
def test_a_change_in_wandbs_private_parts_costs_neither_the_settings_nor_the_login(monkeypatch, started):
    monkeypatch.setenv("WANDB_PROJECT", "theirs")
    wandb.setup()  # while it can still use them itself
    monkeypatch.delattr(wandb.Settings, "update_from_env_vars")
    monkeypatch.setitem(sys.modules, "wandb.sdk.lib.wbauth", None)
    start()
    monkeypatch.setenv("WANDB_API_KEY", KEY)
    start()
    assert [(call["project"], call["mode"]) for call in started] == [("theirs", "offline"), ("theirs", "online")]


@pytest.mark.parametrize("mode", ["online", "offline", "disabled"])
def test_the_mode_in_wandbs_settings_file_is_kept(monkeypatch, tmp_path, started, mode):
    (tmp_path / ".wandb_config_dir").mkdir()
    (tmp_path / ".wandb_config_dir/settings").write_text(f"[default]\nmode = {mode}\n")
    monkeypatch.setenv("WANDB_API_KEY", KEY)
    start()
    start("logger.mode=offline")
    assert [call["mode"] for call in started] == [mode, "offline"]


def test_wandbs_environment_variables_come_before_our_defaults(monkeypatch, started):
    start()
    for name, value in {"PROJECT": "theirs", "RUN_GROUP": "g", "NAME": "n", "MODE": "disabled"}.items():
        monkeypatch.setenv(f"WANDB_{name}", value)
    start()
    start("logger.project=given")
    assert [[call[key] for key in ("project", "group", "name", "mode")] for call in started] == [
        ["paramhunt", None, "ours", "offline"],
        ["theirs", "g", "n", "disabled"],
        ["given", "g", "n", "disabled"],
    ]


def test_the_wait_for_the_server_is_bounded_unless_the_user_says_otherwise(monkeypatch, started):
    start()
    monkeypatch.setenv("WANDB_FINISH_TIMEOUT", "0")
    start()
    assert [(call["settings"].init_timeout, call["settings"].finish_timeout) for call in started] == [(20, 60), (20, 0)]


@pytest.mark.slow
def test_a_login_without_a_network_gives_an_offline_run(monkeypatch):
    monkeypatch.setenv("WANDB_API_KEY", KEY)
    monkeypatch.setenv("WANDB_INIT_TIMEOUT", "2")
    done = process("train", "debug=quick")
    assert done.returncode == 0 and "cannot be reached" in done.stdout, done.stdout + done.stderr
    assert offline_run(output_folder(done.stdout)).exit_code == 0


@pytest.mark.parametrize("broken", ["init", "log"])
def test_a_wandb_failure_does_not_cost_the_model(cli, monkeypatch, started, broken):
    monkeypatch.setenv("WANDB_API_KEY", KEY)
    if broken == "init":
        monkeypatch.setattr(wandb, "init", lambda **options: started.append(options) or 1 / 0)
    done = cli("train", "debug=quick")
    assert (started[0]["mode"], started[0]["resume"]) == ("online", "allow")
    assert done.out.count("W&B failed") == 1 and (done.folder / "model.safetensors").exists()
