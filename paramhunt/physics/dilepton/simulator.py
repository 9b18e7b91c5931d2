"""The dilepton simulator: a source, flight, a decay to two leptons and something unseen, selection and smearing."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from paramhunt.errors import InputError, check_names, check_number
from paramhunt.physics.beam_dump.b_source import BSource
from paramhunt.physics.beam_dump.flight import steepest_product
from paramhunt.physics.beam_dump.settings import section
from paramhunt.physics.beam_dump.simulator import BeamDumpSimulator, mass_and_lifetime
from paramhunt.physics.beam_dump.source import Source, chosen_source
from paramhunt.physics.beam_dump.spectrum_source import tabulated_source
from paramhunt.physics.dilepton.columns import HIT_X, HIT_Y, MOMENTUM, track_features
from paramhunt.physics.dilepton.reconstruction import Reconstructed, reconstruct
from paramhunt.physics.dilepton.sections import Geometry, Resolution
from paramhunt.physics.dilepton.tracker import Tracker
from paramhunt.physics.dilepton.two_leptons import Selection
from paramhunt.physics.dilepton.vertex_fit import misfits
from paramhunt.quantities import Array, Parameter

_PRODUCTIONS: dict[str, Callable[..., Source]] = {"b_decays": BSource, "tables": tabulated_source}
_CORRECTED_MASS = Reconstructed._fields.index("ln_corrected_mass")
_SOFTEST = 1e-3  # GeV; without a cut on the momenta, this floor keeps their logarithms finite
# Over the shipped prior, log10 of the mass lies this far above that of the corrected mass, and scatters by so much.
_GUESS_SHIFT, _GUESS_ERROR = 0.26, 0.22
_SLACK = 10  # standard deviations beyond a cut, which no resolution explains


def _check_shares(shares: Array) -> None:
    possible = (shares >= 0) & (shares < 1)
    if not possible.all():
        raise InputError(
            f"unseen_share={shares[~possible][0]:g} is not valid: it is the unseen particle's mass over its parent's. "
            "Give a number from 0 to below 1."
        )


def _unseen_share(given: Any) -> Parameter:
    key = "detector.prior.unseen_share"
    if not isinstance(given, Sequence) or len(given) != 2:
        raise InputError(f"{key}={given} is not valid. Give a list of 2 numbers.")
    for value in given:
        check_number(key, value)
    _check_shares(np.array(given))
    return Parameter("unseen_share", float(given[0]), float(given[1]), log=False, symbol="unseen share")


class DileptonSimulator(BeamDumpSimulator):
    """The arguments are the sections of a detector's config. `production.kind` chooses the source."""

    __module__ = "paramhunt.physics.dilepton"  # as configs and stored models name it
    search = ("mass", "unseen_share")
    observable_label = "log10(corrected mass / GeV)"
    geometry: Geometry
    selection: Selection
    resolution: Resolution

    def __init__(
        self,
        prior: Mapping[str, Any],
        production: Mapping[str, Any],
        geometry: Mapping[str, Any],
        selection: Mapping[str, Any],
        resolution: Mapping[str, Any],
        analysis: Mapping[str, Any],
    ) -> None:
        self.geometry = g = section(Geometry, geometry)
        self.selection = section(Selection, selection)
        self.resolution = section(Resolution, resolution)
        if not g.front_z < g.back_z < g.tracker_z:
            raise InputError("The detector's parts overlap. Choose geometry with front_z < back_z < tracker_z.")
        mass, lifetime = mass_and_lifetime(prior)
        self.parameters = (mass, _unseen_share(prior.get("unseen_share")), lifetime)
        check_names("key of detector.prior", prior, [parameter.name for parameter in self.parameters])
        make, keys = chosen_source(production, _PRODUCTIONS)
        self.source = make(keys, g, self.selection)
        self.source.check_mass(np.array([mass.low, mass.high]))

        # These limits lie so far beyond what the experiment can see that only a wrong unit passes them.
        momenta = (max(self.selection.min_momentum / 4, _SOFTEST), analysis["max_energy"])
        slope = 1.5 * math.tan(steepest_product(g.tracker_width, g.tracker_height, g.tracker_z, g))
        self.features = track_features(momenta, slope, 1.5 * g.tracker_width, 1.5 * g.tracker_height)
        self.instrument = Tracker(self.resolution, momenta[0])

        shared = {"ctau_over_mass": analysis["benchmark_ctau_over_mass"]}
        self.benchmarks = [{**point, **shared} for point in analysis["benchmarks"]]
        self.observable_range = tuple(analysis["bump_range"])
        self.bump_bins = list(analysis["bump_bins"])
        self.smooth_scale = analysis["smooth_scale"]

    def check_parameters(self, parameters: Array) -> None:
        super().check_parameters(parameters)
        _check_shares(parameters[:, 1])

    def outside(self, events: Array) -> Array:
        """The events that miss the selection by more than the resolution explains."""
        g, r, cut = self.geometry, self.resolution, self.selection.min_momentum
        beside = np.abs(events[:, HIT_X]) > g.tracker_width / 2 + _SLACK * r.position
        above = np.abs(events[:, HIT_Y]) > g.tracker_height / 2 + _SLACK * r.position
        soft = events[:, MOMENTUM] < cut * (1 - _SLACK * math.hypot(r.momentum, r.momentum_curvature * cut))
        return np.asarray((beside | above | soft).any(axis=1))

    def misfit(self, events: Array) -> Array:
        """The χ² for the two tracks to meet inside the decay volume."""
        return misfits(self.canonical(events), self.resolution, self.geometry)

    def network_inputs(self, events: Array) -> Array:
        return reconstruct(self.canonical(events), self.resolution, self.geometry)

    def sharp_inputs(self, events: Array) -> Array:
        inputs = self.network_inputs(events)
        guess = inputs[:, _CORRECTED_MASS] / math.log(10) + _GUESS_SHIFT
        return np.column_stack([guess, np.full(len(inputs), math.log(_GUESS_ERROR)), inputs])

    def observable(self, events: Array) -> Array:
        """log10(corrected mass / GeV), from the fitted vertex."""
        return np.asarray(self.network_inputs(events)[:, _CORRECTED_MASS] / math.log(10))
