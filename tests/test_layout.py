"""The package's layers."""

import ast
import dataclasses
import graphlib
import inspect
import re

import pytest
from conftest import ROOT

import paramhunt as ph
from paramhunt.physics.simulator import OptionalMembers

PACKAGE = ROOT / "paramhunt"
ORDER = [
    "io", "physics", "physics.beam_dump", "physics.alp", "physics.dilepton", "stats", "data", "models", "training",
    "analysis.shape_table", "analysis.shape", "analysis.fields", "analysis.duplicates", "analysis.event_checks",
    "analysis.histograms", "analysis.unsearched", "analysis.model", "analysis.signal", "analysis.product_likelihood",
    "analysis.statistics", "analysis.inference", "analysis.methods", "analysis.diagnostics", "analysis.backgrounds",
    "analysis.setup", "analysis.channel_fit", "analysis.simulation_check", "analysis.calibration", "analysis.hunt",
    "analysis.excesses", "analysis.limits", "analysis", "studies", "plots", "report", "runs", "legacy",
]  # fmt: skip
# Only a particle's own folder, and `legacy`, knows of that particle and of the beam dump.
PARTICLES = {"physics.alp", "physics.dilepton"}
# Configs and stored models name the ALP's simulators by these modules.
MAY_IMPORT_THE_ALP = {"physics.tabulated"}


MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """Also those within functions, and those for types only."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def longest_start(name, choices):
    return max((choice for choice in choices if f"{name}.".startswith(f"{choice}.")), key=len, default=None)


def own_imports(module):
    names = [name.removeprefix("paramhunt.") for name in imports(module) if name.startswith("paramhunt.")]
    return {longest_start(name, MODULES) for name in names} - {None}


@pytest.mark.parametrize("layer", ORDER)
def test_a_layer_imports_only_from_those_before_it(layer):
    banned = set(ORDER[ORDER.index(layer) + 1 :]) | {"plots": {"studies"}}.get(layer, set())
    if layer != "legacy":
        banned |= (PARTICLES if layer in PARTICLES else {*PARTICLES, "physics.beam_dump"}) - {layer}
    modules = [module for module in MODULES if longest_start(module, ORDER) == layer]
    assert modules
    for module in modules:
        used = {longest_start(name, ORDER) for name in own_imports(module)}
        assert used & banned <= ({"physics.alp"} if module in MAY_IMPORT_THE_ALP else set()), module
        if ORDER.index(layer) <= ORDER.index("stats"):
            assert not {name.split(".")[0] for name in imports(module)} & {"torch", "lightning", "hydra", "omegaconf"}


def test_there_is_no_import_cycle_and_no_import_statement_leads_into_legacy():
    graph = {module: own_imports(module) for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)
    users = {module for module, used in graph.items() if any(name.startswith("legacy") for name in used)}
    assert all(module.startswith("legacy") for module in users)


@pytest.mark.parametrize(
    ("words", "folders", "others"),
    [
        ("meson|ctau", ("beam_dump", "alp", "dilepton"), set()),
        # The beam makes photons too, from which a source starts.
        ("photon|calorimeter|(?-i:γ)", ("alp",), {"tabulated.py", "photon_table.py", "pythia.py"}),
        ("lepton", ("dilepton",), {"file.py"}),
    ],
)
def test_only_its_own_folders_know_of_a_particle(words, folders, others):
    paths = [path for path in PACKAGE.rglob("*.py") if path.parent.name not in (*folders, "legacy")]
    assert {path.name for path in paths if re.search(words, path.read_text(encoding="utf-8"), re.I)} <= others


@pytest.mark.parametrize("name", sorted(set(ph.__all__) - {"InputError", "Simulator"}))
def test_help_lists_the_arguments(name):
    function = ph.__getattr__(name)  # `train` is also a module
    assert set(inspect.signature(function).parameters) - {"options"} <= set(
        re.findall(r"\n +(\w+): ", function.__doc__)
    )


def test_the_manual_lists_every_optional_member():
    page = (ROOT / "docs/own-simulator.md").read_text(encoding="utf-8")
    assert [field.name for field in dataclasses.fields(OptionalMembers) if f"`{field.name}" not in page] == []
