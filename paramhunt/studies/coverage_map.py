"""The coverage of the likelihood hunt's mass intervals at fixed true values, the priors' ends included."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from paramhunt.analysis.inference.posterior import product_posterior
from paramhunt.analysis.methods.protocol import Method
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.intervals import central_levels, quantiles
from paramhunt.stats.toys import Rate
from paramhunt.studies.workbench import Bench, Rows

_ROUNDING = 1e-9


def _reported(bench: Bench, method: Method, events: Array) -> dict[str, Array]:
    """The ends of the 68% and 95% intervals on the axis: what `hunt` reports, and what it would without its care."""
    likelihood = Likelihood.of(ChannelModel.of(method.posterior, bench.background, Rate()), events)
    finding = method.select(likelihood)
    mass = method.infer(likelihood, finding, None).mass
    assert finding.log_posterior is not None
    return {
        "reported": bench.parameter.to_axis([*mass["interval_68"], *mass["interval_95"]]),
        "plain": quantiles(finding.log_posterior, finding.grid, central_levels()[1:]),
    }


def _product(bench: Bench, method: Method, events: Array) -> dict[str, Array]:
    """The paper's combination, if cleaning kept every event."""
    grid, log_posterior = product_posterior(method.posterior, events).marginal(0)
    return {"reported": quantiles(log_posterior, grid, central_levels()[1:])}


def coverage_map(bench: Bench, sizes: Sequence[int], places: Sequence[Sequence[float]], toys: int) -> Rows:
    """`places` are shares of the prior's axis, for each of the first parameters. Toys hold signal only."""
    parameters = bench.detector.parameters[: len(places)]
    grids = [
        p.from_axis(p.bounds[0] + p.span * np.array(shares)).clip(p.low, p.high).tolist()
        for p, shares in zip(parameters, places, strict=False)
    ]
    labels = [label for label in bench.labels if bench.is_likelihood(label)]
    labels += [label for label in bench.labels if label not in labels][:1]  # the others share one combination
    rows = []
    for label, values, n in progress(product(labels, product(*grids), sizes), "coverage map"):
        point = {parameter.name: value for parameter, value in zip(parameters, values, strict=True)}
        method, truth = bench.method(label, values[0]), float(bench.parameter.to_axis(values[0]))
        events = bench.detector.sample(toys * n, seed=derive(bench.seed, "coverage map", n, *values), **point)
        intervals = _reported if bench.is_likelihood(label) else _product
        found = [intervals(bench, method, toy) for toy in events.reshape(toys, n, -1)]
        for kind, (k, level) in product(found[0], enumerate((0.68, 0.95))):
            low, high = np.array([ends[kind][2 * k : 2 * k + 2] for ends in found]).T
            share = float(np.mean((low - _ROUNDING <= truth) & (truth <= high + _ROUNDING)))
            row = bench.row(label if intervals is _reported else f"product_{method.posterior.kind}", values[0])
            row |= {"second": values[1] if len(values) > 1 else None, "n_signal": n, "interval": kind, "level": level}
            row |= {"coverage": share, "coverage_error": (share * (1 - share) / toys) ** 0.5}
            rows.append(row | {"width": float(np.mean(high - low))})
    return rows
