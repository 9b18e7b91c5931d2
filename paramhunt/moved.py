"""Import paths of earlier releases. They keep working; new code uses the paths on the right."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import InspectLoader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "spec": ("quantities", "physics.simulator"),
    "streams": ("random_streams",),
    "io.diphoton": ("physics.alp.columns",),
    "io.events": ("io.event_tables", "physics.alp.event_files"),
    "io.hepmc": ("physics.alp.hepmc",),
    "io.mesons": ("physics.alp.meson_table",),
    "io.wide": ("physics.alp.wide_layout",),
    "io.writers": ("physics.alp.event_files",),
    "physics.envelope": ("physics.alp.envelope",),
    "physics.production": ("physics.alp.production",),
    "physics.pythia": ("physics.alp.pythia",),
    "physics.rejection": ("physics.alp.rejection",),
    "physics.sampler": ("physics.alp.sampler",),
    "physics.settings": ("physics.alp.settings",),
    "physics.smearing": ("physics.alp.smearing",),
    "physics.vertex": ("physics.alp.sharp_features",),
    "stats.limits": ("stats.cls_limit",),
    "stats.mixture": ("stats.signal_posterior",),
    "models.mixture": ("models.sharp",),
    "models.modules": ("models.lightning_modules",),
    "models.pairs": ("models.eco", "models.epo"),
    "models.ratio": ("models.nre",),
    "training.provide": ("training.find_or_train",),
    "training.testing": ("training.held_out_scores",),
    "analysis.checks": ("analysis.event_checks",),
    "analysis.counting": ("analysis.eco_epo_hunt", "analysis.bump_hunt"),
    "analysis.likelihood": ("analysis.likelihood_hunt",),
    "analysis.limit": ("analysis.limit_scan",),
    "analysis.null": ("analysis.null_toys",),
    "analysis.posterior": ("analysis.combination",),
    "studies.bench": ("studies.workbench",),
}
_PREFIX = "paramhunt."


def _homes(name: str) -> list[str]:
    return [_PREFIX + home for home in MOVED[name.removeprefix(_PREFIX)]]


class OldPaths(MetaPathFinder, InspectLoader):
    """A module that moved whole is the very same object under both paths. One that was split has its parts' names."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED:
            return ModuleSpec(name, self)
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes = [importlib.import_module(home) for home in _homes(module.__name__)]
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]
            return
        for home in homes:
            vars(module).update({name: value for name, value in vars(home).items() if not name.startswith("__")})

    def get_source(self, name: str) -> str:
        """What `python -m` runs."""
        return f"import runpy; runpy.run_module({_homes(name)[0]!r}, run_name='__main__', alter_sys=True)"
