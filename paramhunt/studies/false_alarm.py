"""How often background alone looks significant when its mass distribution is not the assumed one."""

from collections.abc import Sequence
from itertools import product

from paramhunt.errors import InputError, check_number
from paramhunt.progress import progress
from paramhunt.stats.separation import rejection_rate
from paramhunt.studies.unknown_background import false_alarms, median_significances
from paramhunt.studies.workbench import Bench, Tables

OBJECTIVE = None


def run(
    bench: Bench,
    mu_b: float,
    tilts: Sequence[float],
    levels: Sequence[float],
    sizes: Sequence[int] = (),
    mixes: Sequence[Sequence[int]] = (),
    shapes: Sequence[str] | None = None,
) -> Tables:
    if not tilts or not levels:
        raise InputError(f"study.{'levels' if tilts else 'tilts'} is empty. Give at least one value.")
    for size in sizes:
        check_number("study.sizes", size, 2, 10_000, whole=True)
    for mix in mixes:
        if not isinstance(mix, Sequence) or len(mix) != 2:
            raise InputError("study.mixes is not valid. Give pairs of signal and background counts, as in [[4,2]].")
        for count in mix:
            check_number("study.mixes", count, 1, 50, whole=True)
    check_number("study.mu_b", mu_b, 0, 30, above=True)
    for level in levels:
        check_number("study.levels", level, 0, 1, above=True)
    rows, mass = [], list(bench.points)[len(bench.points) // 2]
    for label, tilt in progress(product(bench.labels, tilts), "false alarms"):
        forms = {"fraction": None, "known_rate": mu_b} if bench.is_likelihood(label) else {"count": None}
        for form, known in forms.items():
            null = bench.null(label, mass, mu_b, known=known)[0]
            data = bench.toys(label, mass, mu_b, 0, known=known, tilt=tilt, count=10 * bench.effort.count)[0]
            for level in levels:
                rate, error = rejection_rate(null, data, level)
                row = bench.row(label, None, form=form, mu_b=mu_b, tilt=tilt, level=level, rate=rate, rate_error=error)
                rows.append({key: value for key, value in row.items() if key != "mass"})
    return {
        "false_alarm": rows,
        "false_alarm_shapes": false_alarms(bench, sizes, levels, shapes),
        "false_alarm_cost": median_significances(bench, mixes),
    }


def metrics(tables: Tables) -> dict[str, float]:
    rows = sorted(tables["false_alarm"], key=lambda row: row["rate"])
    found = {f"worst_rate/{row['method']}/{row['level']:g}": row["rate"] for row in rows}
    for row in sorted(tables.get("false_alarm_shapes", []), key=lambda row: row["rate"]):
        found[f"worst_rate_{row['background_shape']}/{row['method']}/{row['level']:g}"] = row["rate"]
    return found
