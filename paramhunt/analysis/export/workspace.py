"""The likelihood of binned channels as a HistFactory workspace, in the JSON form that pyhf reads.

Each component of a background is a sample, with our best fit as its nominal values. Of the many ways in which the
likeliest of our priors lets their ln sizes change, a signal at one mass brings few into play. Each of those is a
`normsys` with a Gaussian constraint.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

from paramhunt.analysis.export.bins import BinnedFit, binned_fit
from paramhunt.analysis.model.scan import Scan
from paramhunt.analysis.plan import Plan, check_is_seen
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.errors import InputError
from paramhunt.physics.value_axis import joined_cells
from paramhunt.quantities import Array
from paramhunt.stats.maximum_gap import normalisations

POI = "mu"
_FREE_RATE = 10.0  # e-folds, as the width of a prior on a rate that is not known
# A `normsys` is exponential only for moderate factors. So a prior that is wider than so many of the fit's errors is
# narrowed to that, which lowers the error along it by 1.4%. The second bounds the ln of a factor where no events lie.
_WIDEST, _LARGEST_LOG = 6.0, 2.0
_NEGLIGIBLE = 1e-9  # events in a sample
_REACH = 10  # times our limit, up to which pyhf may vary the yield. That holds the expected bands after a deficit too.
_DISTINCT = 1e-3  # the angle from which a response of the fit counts as another
_NEAR = 1e-4  # of a signal's highest bin. Beyond that it has a hundredth of a per cent of its events.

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


def _responses(binned: BinnedFit, slopes: Array, yields: Array) -> Array:
    """Return orthonormal directions that span the fit's responses to signals of these yields, (parameters, few).

    `slopes` are those of each bin's background in the parameters, whose priors have a width of 1.
    """
    responses = []
    for signal_yield in yields:
        weighted = slopes.T / (binned.components.sum(axis=1) + signal_yield * binned.signal_shape + 1e-300)
        response = np.linalg.solve(weighted @ slopes + np.eye(len(weighted)), weighted @ binned.signal_shape)
        responses.append(response / (np.linalg.norm(response) + 1e-300))
    directions, sizes, _ = np.linalg.svd(np.transpose(responses), full_matrices=False)
    return np.asarray(directions[:, sizes > _DISTINCT])


def _freedoms(scan: Scan, binned: BinnedFit, yields: Array) -> tuple[Array, Array]:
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

    kept = _responses(binned, binned.components @ modes, yields)
    modes, theta = modes @ kept, theta @ kept
    slopes = binned.components @ modes
    information, directions = np.linalg.eigh(slopes.T / (binned.components.sum(axis=1) + 1e-300) @ slopes)
    scales = _WIDEST / np.sqrt(information.clip(_WIDEST**2))
    return (modes @ directions * scales).clip(-_LARGEST_LOG, _LARGEST_LOG), -(theta @ directions) * scales


def _backgrounds(name: str, scan: Scan, binned: BinnedFit, yields: Array) -> tuple[list[Json], list[Json]]:
    """Return the samples of a channel's background, and the settings of their parameters."""
    changes, centres = _freedoms(scan, binned, yields)
    is_near = binned.signal_shape > _NEAR * binned.signal_shape.max()
    parameters, samples = [f"{name}_background_{number}" for number in range(len(centres))], []
    for number, (events, logs) in enumerate(zip(binned.components.T, changes, strict=True)):
        modifiers = [
            _modifier(parameter, "normsys", {"hi": float(np.exp(log)), "lo": float(np.exp(-log))})
            for parameter, log in zip(parameters, logs, strict=True)
        ]
        if scan.variance > 1:  # each bin under the signal is as uncertain as its count in the control sample
            errors = np.sqrt(events * (scan.variance - 1)) * is_near
            modifiers.append(_modifier(f"{name}_control", "staterror", errors.tolist()))
        if events.sum() > _NEGLIGIBLE:
            samples.append({"name": f"background_{number}", "data": events.tolist(), "modifiers": modifiers})
    return samples, [
        {"name": name, "auxdata": [centre]} for name, centre in zip(parameters, centres.tolist(), strict=True)
    ]


def workspace(likelihood: Likelihood, numbers: Mapping[str, int], signal_error: float, limit: float) -> Json:
    """Return the workspace for a signal at one point. `numbers` are those of the channels' scans."""
    channels, observations, settings = [], [], []
    of_signal = [_modifier(POI, "normfactor")]
    if signal_error:  # one standard deviation to each side in our gamma distribution, which reaches far down
        low, high = np.quantile(normalisations(signal_error), ndtr([-1, 1]), method="hazen").tolist()
        of_signal.append(_modifier("signal_error", "normsys", {"hi": high, "lo": low}))
    for name, number in numbers.items():
        scan = likelihood.scans[number]
        binned = binned_fit(likelihood, number, _bins(scan))
        yields = limit * likelihood.efficiencies[number] * np.array([0, 1, _REACH])
        samples, of_parameters = _backgrounds(name, scan, binned, yields)
        signal = (likelihood.efficiencies[number] * binned.signal_shape).tolist()
        channels.append(
            {"name": name, "samples": [{"name": "signal", "data": signal, "modifiers": of_signal}, *samples]}
        )
        observations.append({"name": name, "data": binned.observed.tolist()})
        settings += of_parameters
    settings.append({"name": POI, "inits": [likelihood.whole_yield], "bounds": [[0.0, _REACH * limit]]})
    return {
        "channels": channels,
        "observations": observations,
        "measurements": [{"name": "paramhunt", "config": {"poi": POI, "parameters": settings}}],
        "version": "1.0.0",
    }
