"""From limits on the yield at each mass and lifetime to limits on the branching ratio and on a coupling."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from paramhunt.analysis.fields import Band, BranchingLimit, Exclusion
from paramhunt.analysis.limits.sample import NO_LIMIT
from paramhunt.analysis.limits.scan import LimitScan
from paramhunt.errors import InputError
from paramhunt.physics.exposure import Exposure, Yields
from paramhunt.progress import progress
from paramhunt.quantities import Array, Parameter
from paramhunt.stats.cls_limit import BANDS

_KNOTS = (0.0, 0.12, 0.35, 1.0)  # shares of the second parameter's prior, at which limits are computed
_SHOWN = 41  # values of it, for the limit on the branching ratio
CURVES = ("observed", "any_background", *(f"{deviations:+d}" for deviations in BANDS))


class _Limits(NamedTuple):
    """On the yield at one mass."""

    knots: Array  # on the second parameter's axis
    values: Array  # (knots, CURVES)
    within: Array  # the highest values at the knots within the prior, (CURVES,)

    def at(self, axis: Array) -> Array:
        """(CURVES, len(axis))"""
        return np.exp([np.interp(axis, self.knots, np.log(curve).clip(max=300)) for curve in self.values.T])


def _limits(scan: LimitScan, k: int, parameter: Parameter | None, beyond: Sequence[float]) -> _Limits:
    """`beyond` are values on the axis outside the prior. Signals are simulated there, so nothing is extrapolated."""
    knots, values = [], []
    within = [0.0] if parameter is None else [parameter.bounds[0] + parameter.span * share for share in _KNOTS]
    for axis in sorted([*within, *beyond]):
        try:
            signal, efficiency = scan.simulated(k, None if parameter is None else float(parameter.from_axis(axis)))
        except InputError:
            if axis in within:
                raise
            values.append(np.full(len(CURVES), np.inf))  # where no event can be simulated, none is excluded
        else:
            limit = scan.for_signal(k, signal)
            values.append(np.array([limit.observed, scan.for_any_background(k, signal), *limit.expected]) / efficiency)
        knots.append(axis)
    return _Limits(np.array(knots), np.array(values), np.array(values)[np.isin(knots, within)].max(axis=0))


def _band(edges: Sequence[tuple[float | None, float | None]]) -> Band:
    return {"coupling_low": [low for low, _ in edges], "coupling_high": [high for _, high in edges]}


def exclude(scan: LimitScan, exposure: Exposure, background: str) -> Exclusion:
    """`background` says in words what the scan assumes."""
    masses, model, parameters = scan.masses, exposure.model, exposure.detector.parameters
    parameter = parameters[1] if len(parameters) > 1 else None
    shown = np.zeros(1) if parameter is None else parameter.grid(_SHOWN)
    yields = Yields(exposure, masses) if model else None

    every, axes, beyond_prior = [], [], []
    for k in progress(range(len(masses)), "exclusion"):
        axis, beyond = np.zeros(1), []
        if yields and parameter and yields.second is not None:
            axis = parameter.to_axis(yields.second[k])
            in_reach = axis[yields.expected[k] >= -np.log(1 - scan.level)]  # no limit is lower
            ends = {in_reach.min(), in_reach.max()} if len(in_reach) else set()
            beyond = [end for end in ends if not parameter.bounds[0] <= end <= parameter.bounds[1]]
        every.append(_limits(scan, k, parameter, beyond))
        axes.append(axis)
        beyond_prior.append(bool(beyond))

    # The observed limits rise alike at all lifetimes for a shift of the mass.
    rises = np.ones((len(masses), len(CURVES), 1))
    for curve in map(CURVES.index, ("observed", "any_background")):
        highest = np.array([limits.within[curve] for limits in every]).clip(max=NO_LIMIT)
        rises[:, curve, 0] = scan.wherever_it_appears(highest) / highest
    needed = rises * [limits.at(axis) for limits, axis in zip(every, axes, strict=True)]
    on_yield = rises * [limits.at(shown) for limits in every]
    if yields:  # further masses follow each band to its tip
        masses = np.union1d(masses, [mass for curve in needed.swapaxes(0, 1) for mass in yields.closing_masses(curve)])
        on_yield = np.array([yields.between(on_yield, mass) for mass in masses])
        beyond_prior = (np.interp(masses, scan.masses, beyond_prior) > 0).tolist()
    bands = [
        [yields.band(mass, curve) if yields else (None, None) for mass in masses] for curve in needed.swapaxes(0, 1)
    ]
    seconds = None if parameter is None else parameter.from_axis(shown)
    with np.errstate(divide="ignore", over="ignore"):
        ratios = on_yield / exposure.labelled(masses[:, None], seconds)[:, None]

    def plane(curve: str) -> list[list[float | None]]:
        return [
            [value if value < NO_LIMIT else None for value in row] for row in ratios[:, CURVES.index(curve)].tolist()
        ]

    observed, any_background, *expected_bands = map(_band, bands)
    branching: BranchingLimit = {
        "quantity": exposure.detector.offers.branching_label,
        "second": None if seconds is None else seconds.tolist(),
        "observed": plane("observed"),
        "expected": plane("+0"),
        "any_background": plane("any_background"),
    }
    return {
        "level": scan.level,
        "protons": exposure.protons,
        "signal_error": scan.signal_error,
        "background": background,
        "coupling": {"name": model.coupling.name, "unit": model.coupling.unit} if model else None,
        "mass": masses.tolist(),
        "coupling_low": observed["coupling_low"],
        "coupling_high": observed["coupling_high"],
        "expected": dict(zip(CURVES[2:], expected_bands, strict=True)),
        "any_background": any_background,
        "beyond_prior": beyond_prior,
        "branching_limit": branching,
    }
