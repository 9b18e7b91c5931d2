"""The combined posterior's width and the scatter of its peak, against the number of signal events."""

import numpy as np

from paramhunt.errors import check_number
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.stats import intervals
from paramhunt.studies.workbench import Bench, Tables

OBJECTIVE = None
_PIECE = 500


def _peak(log_density: Array, grid: Array) -> Array:
    """The top of the parabola through the three highest points, so that a coarse grid adds no scatter."""
    top, rows = log_density.argmax(axis=1).clip(1, len(grid) - 2), np.arange(len(log_density))
    left, middle, right = (log_density[rows, top + k] for k in (-1, 0, 1))
    shift = (right - left) / np.maximum(2 * (2 * middle - left - right), 1e-9)
    return np.asarray(grid[top] + shift.clip(-1, 1) * (grid[1] - grid[0]))


def run(bench: Bench, max_events: int) -> Tables:
    """Each toy has a fresh first event; its others are the first events of the next toys in its replica."""
    check_number("study.max_events", max_events, 1, 100, whole=True)
    rows, replicas = [], bench.effort.replicas
    each = max(-(-bench.effort.count // replicas), max_events)
    for kind, model in bench.posteriors.items():
        for mass in progress(bench.points, f"scaling, {kind}"):
            found = np.empty((replicas, max_events, 2))
            for replica in range(replicas):
                events, parts = bench.signal(mass, each, "scaling", replica), []
                for piece in np.array_split(events, max(1, each // max(_PIECE, max_events))):
                    single, total, measured = model.log_posterior(piece), np.zeros(1, np.float32), []
                    for n in range(max_events):
                        total = total + np.roll(single, n, axis=0)
                        density = intervals.normalise(total, model.grid)
                        measured.append([intervals.width(density, model.grid), _peak(density, model.grid)])
                    parts.append(measured)
                widths, peaks = np.concatenate(parts, axis=-1).swapaxes(0, 1)
                found[replica] = np.column_stack([widths.mean(axis=1), peaks.std(axis=1)])
            means, errors = found.mean(axis=0).tolist(), (found.std(axis=0, ddof=1) / replicas**0.5).tolist()
            for n, ((width, spread), (width_error, spread_error)) in enumerate(zip(means, errors, strict=True), 1):
                values = {
                    "width": width,
                    "width_error": width_error,
                    "peak_spread": spread,
                    "peak_spread_error": spread_error,
                }
                rows.append(bench.row(kind, mass, n_signal=n, **values, inverse_root_n=means[0][0] / n**0.5))
    return {"scaling": rows}


def metrics(tables: Tables) -> dict[str, float]:
    """For the most events: 1 if the width tells how the peak scatters."""
    return {
        f"spread_over_width/{row['method']}/{row['mass']:g}": row["peak_spread"] / row["width"]
        for row in tables["scaling"]
    }
