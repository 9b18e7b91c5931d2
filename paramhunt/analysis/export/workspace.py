"""The likelihood of binned channels as a HistFactory workspace, in the JSON form that pyhf reads.

Each component of a background is a sample. Each way in which the fit may change the components' ln sizes is a `normsys`
with a Gaussian constraint, so the workspace holds the likeliest of our priors. Its nominal values are our best fit.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from paramhunt.analysis.export.bins import BinnedFit, binned_fit
from paramhunt.analysis.model.scan import Scan
from paramhunt.analysis.plan import Plan, check_is_seen
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.errors import InputError
from paramhunt.physics.value_axis import joined_cells
from paramhunt.quantities import Array

POI = "mu"
_FREE_RATE = 10.0  # e-folds, as the width of a prior on a rate that is not known
# A `normsys` is exponential only for moderate factors. So a prior that is wider than so many of the fit's errors is
# narrowed to that, which lowers the error along it by 1.4%. The second bounds the ln of a factor where no events lie.
_WIDEST, _LARGEST_LOG = 6.0, 2.0
_NEGLIGIBLE = 1e-9  # events in a sample
_REACH = 30  # rough errors above the best yield, up to which pyhf may vary it. The true ones are a few times larger.

Json = dict[str, Any]


def check_can_export(plans: Sequence[Plan], mass: float) -> None:
    for plan in plans:
        if plan.detector.offers.values is None or not plan.method.posterior.is_exact:
            raise InputError(
                f"pyhf takes binned data, and the events of detector={plan.detector.name} enter one by one. Leave out "
                "pyhf, or hunt in a histogram or a list of masses with detector=peak and model=auto."
            )
    check_is_seen("pyhf", mass, plans)


def _bins(scan: Scan) -> Array:
    """Return a histogram's own bins, or for a list some of half the resolution, which raise a limit by 1% at most."""
    values = scan.channel.posterior.detector.offers.values
    assert values is not None
    return values.cells if values.is_binned else joined_cells(values.cells, values.resolution(scan.grid).min() / 2)


def _modifier(name: str, kind: str, data: Any = None) -> Json:
    return {"name": name, "type": kind, "data": data}


def _freedoms(scan: Scan, binned: BinnedFit) -> tuple[Array, Array]:
    """Return how each nuisance parameter changes the components' ln sizes, and where its constraint centres."""
    (shares,), rate, count = binned.fit.shares, scan.channel.rate, binned.components.sum()
    prior = scan.background_fit.priors[binned.fit.likeliest[0]]
    # The fit is an average over priors. The likeliest one's parameters are those that come nearest to it.
    modes, log_shares = prior.modes - shares @ prior.modes, np.log(shares) - prior.offsets
    weighted = modes.T * (count * shares)
    theta = np.linalg.solve(weighted @ modes + np.eye(len(weighted)), weighted @ (log_shares - shares @ log_shares))
    if rate.mu_b is None or rate.error:
        width = rate.error / rate.mu_b if rate.mu_b else _FREE_RATE
        modes = np.column_stack([modes, np.full(len(modes), width)])
        theta = np.append(theta, np.log(count / (rate.mu_b or count)) / width)

    slopes = binned.components @ modes
    information, directions = np.linalg.eigh(slopes.T / (binned.components.sum(axis=1) + 1e-300) @ slopes)
    scales = _WIDEST / np.sqrt(information.clip(_WIDEST**2))
    return (modes @ directions * scales).clip(-_LARGEST_LOG, _LARGEST_LOG), -(theta @ directions) * scales


def _backgrounds(name: str, scan: Scan, binned: BinnedFit) -> tuple[list[Json], list[Json]]:
    """Return the samples of a channel's background, and the settings of their parameters."""
    changes, centres = _freedoms(scan, binned)
    parameters, samples = [f"{name}_background_{number}" for number in range(len(centres))], []
    for number, (events, logs) in enumerate(zip(binned.components.T, changes, strict=True)):
        modifiers = [
            _modifier(parameter, "normsys", {"hi": float(np.exp(log)), "lo": float(np.exp(-log))})
            for parameter, log in zip(parameters, logs, strict=True)
        ]
        if scan.variance > 1:  # each bin is as uncertain as its count in the control sample
            modifiers.append(_modifier(f"{name}_control", "staterror", np.sqrt(events * (scan.variance - 1)).tolist()))
        if events.sum() > _NEGLIGIBLE:
            samples.append({"name": f"background_{number}", "data": events.tolist(), "modifiers": modifiers})
    return samples, [
        {"name": name, "auxdata": [centre]} for name, centre in zip(parameters, centres.tolist(), strict=True)
    ]


def workspace(likelihood: Likelihood, numbers: Mapping[str, int], signal_error: float) -> Json:
    """Return the workspace for a signal at one point. `numbers` are those of the channels' scans."""
    channels, observations, settings = [], [], []
    of_signal = [_modifier(POI, "normfactor")]
    if signal_error:
        of_signal.append(_modifier("signal_error", "normsys", {"hi": 1 + signal_error, "lo": 1 / (1 + signal_error)}))
    for name, number in numbers.items():
        scan = likelihood.scans[number]
        binned = binned_fit(likelihood, number, _bins(scan))
        samples, of_parameters = _backgrounds(name, scan, binned)
        signal = (likelihood.efficiencies[number] * binned.signal_shape).tolist()
        channels.append(
            {"name": name, "samples": [{"name": "signal", "data": signal, "modifiers": of_signal}, *samples]}
        )
        observations.append({"name": name, "data": binned.observed.tolist()})
        settings += of_parameters
    best, error = (
        np.array([likelihood.signal_yield, likelihood.yields.rough_errors.item()]) / likelihood.efficiencies.sum()
    )
    settings.append({"name": POI, "inits": [float(best)], "bounds": [[0.0, float(best + _REACH * error)]]})
    return {
        "channels": channels,
        "observations": observations,
        "measurements": [{"name": "paramhunt", "config": {"poi": POI, "parameters": settings}}],
        "version": "1.0.0",
    }
