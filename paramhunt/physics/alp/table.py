"""`detector=table`: diphoton events from the user's own simulation."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from paramhunt.io.event_tables import Events, Reading
from paramhunt.physics.alp.event_files import read_event_file
from paramhunt.physics.alp.simulator import AlpSimulator
from paramhunt.physics.table_simulator import TableSimulator


class DiphotonTable(TableSimulator):
    """Measured diphoton events from a file. The detector's config serves the features and the vertex fit only."""

    def __init__(
        self, file: str, columns: Mapping[str, str] | None = None, units: Mapping[str, str] | None = None, **config: Any
    ) -> None:
        self._alp = alp = AlpSimulator(**config)
        super().__init__(file, alp.features, alp.parameters[0], columns, units)
        self.calorimeter_z = alp.calorimeter_z
        self.canonical = alp.canonical
        self.network_inputs = alp.network_inputs
        self.sharp_inputs = alp.sharp_inputs
        self.write_events = alp.write_events
        self.observable = alp.observable
        self.observable_range = alp.observable_range
        self.bump_bins = alp.bump_bins
        self.smooth_scale = alp.smooth_scale
        self.known_particles = alp.known_particles
        self.misfit = alp.misfit
        self.benchmarks = [{"mass": point["mass"]} for point in alp.benchmarks]

    def identity(self) -> dict[str, Any]:
        alp_identity = self._alp.identity()
        return {**super().identity(), **{section: alp_identity[section] for section in ("geometry", "resolution")}}

    def read_events(self, path: Path, reading: Reading, limit: int | None) -> Events:
        cuts = (self._alp.geometry, self._alp.selection)
        return read_event_file(
            path, self.features, reading, parameters=["mass"], calorimeter_z=self.calorimeter_z, limit=limit, cuts=cuts
        )
