"""The package's layers, and the names of earlier releases."""

import ast
import dataclasses
import functools
import importlib
import inspect
import re
import subprocess
import sys

import pytest
from conftest import ROOT

import paramhunt as ph
from paramhunt.analysis.settings import HuntSettings
from paramhunt.physics.simulator import OptionalMembers

PACKAGE = ROOT / "paramhunt"
ORDER = ["io", "physics", "physics.alp", "stats", "data", "models", "training", "analysis", "studies", "plots", "runs"]
# Configs and stored models name the ALP's simulators by these modules.
MAY_IMPORT_THE_ALP = {"physics/tabulated.py", "models/file.py"}
RELEASED = [line.split() for line in (ROOT / "tests/stored/names-0.1.0.txt").read_text().splitlines()]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("folder", ORDER)
def test_a_folder_imports_only_from_those_before_it(folder):
    place = ORDER.index(folder)
    banned = {f"paramhunt.{later}" for later in ORDER[place + 1 :]}
    if place <= ORDER.index("stats"):
        banned |= {"torch", "lightning", "hydra", "omegaconf"}
    if folder != "physics.alp":
        banned.add("paramhunt.physics.alp")
    paths = list((PACKAGE / folder.replace(".", "/")).glob("*.py"))
    assert paths
    for path in paths:
        own = banned - {"paramhunt.physics.alp"} if f"{folder}/{path.name}" in MAY_IMPORT_THE_ALP else banned
        assert not [name for name in imports(path) if any(f"{name}.".startswith(f"{b}.") for b in own)], path


def test_only_the_alps_package_knows_of_photons():
    words = re.compile("photon|meson|calorimeter|γ|ctau", re.IGNORECASE)
    paths = [path for path in PACKAGE.rglob("*.py") if path.parent.name != "alp"]
    assert {path.name for path in paths if words.search(path.read_text(encoding="utf-8"))} == {
        "moved.py",
        "tabulated.py",
    }


@pytest.mark.parametrize(("module", "names"), [(line[0], line[1:]) for line in RELEASED], ids=[r[0] for r in RELEASED])
def test_every_released_name_keeps_its_arguments(module, names):
    module = importlib.import_module(module)
    for entry in names:
        name, _, arguments = entry.rstrip(")").partition("(")
        found = functools.reduce(getattr, name.split("."), module)
        if arguments and name != "make_hunter":
            function = getattr(found, "py_func", found)
            now = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]
            assert now[: arguments.count(",") + 1] == arguments.split(","), entry


def test_the_settings_are_the_released_options_and_are_documented():
    (entry,) = (name for line in RELEASED for name in line if name.startswith("make_hunter("))
    fields = {field.name for field in dataclasses.fields(HuntSettings)}
    assert set(entry.rstrip(")").split(",")[1:]) <= fields
    assert fields <= set(re.findall(r"\n +(\w+): ", ph.analyse.__doc__))


@pytest.mark.parametrize("name", sorted(set(ph.__all__) - {"InputError", "Simulator"}))
def test_help_lists_the_arguments(name):
    function = getattr(ph, name)
    assert set(inspect.signature(function).parameters) - {"options"} <= set(
        re.findall(r"\n +(\w+): ", function.__doc__)
    )


def test_the_manual_lists_every_optional_member():
    page = (ROOT / "docs/own-simulator.md").read_text(encoding="utf-8")
    assert [field.name for field in dataclasses.fields(OptionalMembers) if f"`{field.name}" not in page] == []


def test_a_moved_module_is_the_same_object_and_still_runs():
    from paramhunt.analysis import null, null_toys

    assert null is null_toys and ph.analyse([], toys=100, blocks=2).simulator is ph.load_simulator("poor")
    shown = subprocess.check_output([sys.executable, "-m", "paramhunt.physics.pythia", "--help"], text=True)
    assert "--collisions" in shown
