"""The figures of each study, from the tables of one detector."""

from collections.abc import Callable, Iterator, Mapping
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from paramhunt.plots.closure import closure
from paramhunt.plots.coverage_map import coverage_map_figure
from paramhunt.plots.style import (
    BLUE,
    COLOURS,
    RED,
    Rows,
    band,
    colour_of,
    column,
    distinct,
    groups,
    label_of,
    named,
    panels,
    where,
)
from paramhunt.plots.training import coverage_axes, roc_curve
from paramhunt.plots.words import words
from paramhunt.quantities import Parameter

Figures = Iterator[tuple[str, Figure]]
Tables = Mapping[str, Rows]
_MEAN_Z = "⟨Z⟩, two-sided"


def _grid(
    rows: Rows, parameter: Parameter, title: str, size: tuple[float, float] = (3.3, 2.6)
) -> tuple[Figure, list[tuple[Axes, Rows]]]:
    """A panel for each mass (down) and method (across), with its rows."""
    masses, methods = distinct(rows, "mass"), distinct(rows, "method")
    figure, axes = panels(len(masses) * len(methods), len(methods), (max(size[0], 7 / len(methods)), size[1]), title)
    cells = []
    for ax, (mass, method) in zip(axes, product(masses, methods), strict=True):
        ax.set_title(f"{words(method)}, {named(parameter, mass)}", fontsize=10)
        cells.append((ax, where(rows, mass=mass, method=method)))
    return figure, cells


def statistic(tables: Tables, parameter: Parameter) -> Figures:
    for rates in dict.fromkeys((row["mu_b"], row["mu_s"], row["mu_b_null"]) for row in tables["statistic"]):
        point = dict(zip(("mu_b", "mu_s", "mu_b_null"), rates, strict=True))
        title = "μb = {:g} and μs = {:g} (red) against μb = {:g} (blue)".format(*rates)
        figure, cells = _grid(where(tables["statistic_distributions"], **point), parameter, title)
        for ax, rows in cells:
            for (_, bars), colour in zip(groups(rows, "hypothesis"), (BLUE, RED), strict=True):
                ax.bar(column(bars, "statistic"), column(bars, "probability"), 1, color=colour, alpha=0.5)
            (row,) = where(tables["statistic"], mass=rows[0]["mass"], method=rows[0]["method"], **point)
            text = f"⟨Z⟩ = {row['mean_z']:.2f}\n−⟨ln p⟩ = {row['mean_neg_log_p']:.2f}\nW = {row['wasserstein']:.2f}"
            ax.text(0.98, 0.95, text, transform=ax.transAxes, ha="right", va="top", fontsize=9)
            ax.set(
                xlabel="statistic",
                ylabel="probability",
                xlim=(None, 1 + max(r["statistic"] for r in rows if r["probability"] > 2e-3)),
            )
        yield "statistic_{:g}+{:g}_vs_{:g}".format(*rates), figure


def sensitivity(tables: Tables, parameter: Parameter) -> Figures:
    for (null, rows), quantity in product(
        groups(tables["sensitivity"], "null_hypothesis"), ("mean_z", "gain_over_bump")
    ):
        gain = quantity != "mean_z"
        if not (rows := [row for row in rows if quantity in row and not (gain and row["method"] == "bump")]):
            continue
        title = f"Gain over the bump hunt in {_MEAN_Z}" if gain else _MEAN_Z
        against = "the same μb" if null == "same_background" else "the same total"
        figure, cells = _grid(rows, parameter, f"{title}, against {against}")
        top = np.abs(column(rows, quantity)).max()
        for ax, panel_rows in cells:
            x, y = distinct(panel_rows, "mu_b"), distinct(panel_rows, "mu_s")
            values = column(panel_rows, quantity).reshape(len(x), len(y)).T
            mesh = ax.pcolormesh(
                x, y, values, cmap="RdBu" if gain else "viridis", vmin=-top if gain else 0, vmax=top, shading="nearest"
            )
            if min(values.shape) > 1 and not gain:
                ax.clabel(ax.contour(x, y, values, [1, 2, 3, 4], colors="w", linewidths=0.8), fmt="%g")
            ax.set(xlabel=words("mu_b"), ylabel=words("mu_s"))
        figure.colorbar(mesh, ax=[ax for ax, _ in cells], shrink=0.6, aspect=30)
        yield f"sensitivity_gain_{null}" if gain else f"sensitivity_{null}", figure


def roc(tables: Tables, parameter: Parameter) -> Figures:
    masses = distinct(tables["roc_curves"], "mass")
    figure, axes = panels(len(masses), size=(4.2, 3.8))
    for ax, mass in zip(axes, masses, strict=True):
        for method, curve in groups(where(tables["roc_curves"], mass=mass), "method"):
            areas = "".join(f", AUC {row['auc']:.3f}" for row in where(tables["roc"], mass=mass, method=method))
            style = {"marker": "+", "linestyle": "none"} if method == "bump" else {}
            roc_curve(ax, curve, color=colour_of(method), label=words(method) + areas, **style)
        ax.set_title(named(parameter, mass))
        ax.legend(frameon=False, fontsize=8)
    yield "roc", figure


def _scan(ax: Axes, rows: Rows, quantity: str, **style: object) -> None:
    band(ax, rows, "value", quantity, **style)
    ax.set(xlabel=words(rows[0]["setting"]), ylabel=_MEAN_Z if quantity == "mean_z" else "−⟨ln p⟩")


def threshold(tables: Tables, parameter: Parameter) -> Figures:
    settings = [setting for setting in distinct(tables["threshold_average"], "setting") if setting != "none"]
    if not settings:
        return
    figure, axes = panels(len(settings), size=(5, 3.8), title="Averaged over masses and rates")
    for ax, setting in zip(axes, settings, strict=True):
        for method, rows in groups(where(tables["threshold_average"], setting=setting), "method"):
            best = max(rows, key=lambda row: row["mean_z"])
            _scan(ax, rows, "mean_z", color=colour_of(method), label=f"{words(method)}: best at {best['value']:g}")
        for row in where(tables["threshold_average"], setting="none"):
            ax.axhline(row["mean_z"], color=colour_of(row["method"]), linestyle="--", label=words(row["method"]))
        ax.legend(frameon=False, fontsize=9)
    yield "threshold_average", figure
    mu_s, size = max(distinct(tables["threshold"], "mu_s")), tables["threshold_fixed_size"][0]["n_events"]
    for name, rows, by, quantity, title in (
        ("threshold", where(tables["threshold"], mu_s=mu_s), "mu_b", "mean_z", f"μs = {mu_s:g}, against the same μb"),
        (
            "threshold_fixed_size",
            tables["threshold_fixed_size"],
            "n_signal",
            "mean_neg_log_p",
            f"Exactly {size} events",
        ),
    ):
        figure, cells = _grid([row for row in rows if row["setting"] != "none"], parameter, title)
        for ax, panel_rows in cells:
            for number, (value, line) in enumerate(groups(panel_rows, by)):
                _scan(ax, line, quantity, color=COLOURS[number % len(COLOURS)], label=f"{words(by)}: {value:g}")
        figure.legend(handles=cells[0][0].get_lines(), frameon=False, loc="outside lower center", ncols=4)
        yield name, figure


def coverage(tables: Tables, parameter: Parameter) -> Figures:
    rows = where(tables["coverage"], region="highest")
    pure = where(rows, scenario="signal_only")
    figure, axes = panels(len(distinct(pure, "method")), size=(4.2, 4))
    for ax, (kind, method_rows) in zip(axes, groups(pure, "method"), strict=True):
        coverage_axes(ax, f"{words(kind)}, signal only")
        for n, line in groups(method_rows, "n_signal"):
            band(ax, line, "level", "coverage", label=f"{n} combined" if n > 1 else "one event")
        ax.legend(frameon=False)
    yield "coverage", figure
    mixed = [row for row in rows if row["scenario"] != "signal_only"]
    cases = sorted(
        {(row["scenario"] != "with_background", row["n_signal"], row["n_background"], row["scenario"]) for row in mixed}
    )
    masses = distinct(mixed, "mass")
    figure, axes = panels(len(cases) * len(masses), len(cases), (3.2, 3.0))
    for ax, (mass, (wrong, s, b, scenario)) in zip(axes, product(masses, cases), strict=True):
        coverage_axes(ax, f"{s} + {b} events, {words(scenario) if wrong else 'all toys'}\n{named(parameter, mass)}")
        for method, line in groups(where(mixed, mass=mass, scenario=scenario, n_signal=s, n_background=b), "method"):
            band(ax, line, "level", "coverage", color=colour_of(method), label=words(method))
    axes[0].legend(frameon=False, fontsize=8)
    yield "coverage_with_background", figure
    for method, method_rows in groups(where(tables.get("coverage_map", []), interval="reported"), "method"):
        yield f"coverage_map_{method}", coverage_map_figure(method_rows, parameter)
    if near := tables.get("coverage_near_perfect"):
        figure, (ax,) = panels(1, size=(5, 3.8), title=f"Detector {near[0]['detector']}")
        for kind, line in groups(near, "method"):
            band(
                ax,
                line,
                "mass",
                "posterior_width",
                marker="o",
                color=colour_of(kind),
                label=f"{words(kind)} posterior width",
            )
        band(ax, line, "mass", "observable_width", color="k", linestyle=":", label="scatter of the observable")
        ax.set(xlabel=label_of(parameter), ylabel=f"in {parameter.axis_name}", ylim=(0, None))
        ax.legend(frameon=False)
        yield "coverage_near_perfect", figure


def scaling(tables: Tables, parameter: Parameter) -> Figures:
    figure, cells = _grid(tables["scaling"], parameter, "Combining signal events", (3.8, 2.7))
    for ax, rows in cells:
        band(ax, rows, "n_signal", "width", marker="o", color=BLUE, label="posterior width")
        band(ax, rows, "n_signal", "peak_spread", marker="s", color=RED, label="scatter of the peak")
        band(ax, rows, "n_signal", "inverse_root_n", color="k", linestyle=":", label="1/√n")
        ax.set(xlabel="signal events", ylabel=f"in {parameter.axis_name}", ylim=(0, None))
    cells[0][0].legend(frameon=False, fontsize=8)
    yield "scaling", figure


def _shapes_figure(rows: Rows) -> Figure:
    levels, sizes, shapes = (distinct(rows, key) for key in ("level", "n_events", "true_shape"))
    figure, axes = panels(len(levels) * len(sizes), len(sizes), (4.4, 4.4), "False alarms by the true background")
    for ax, (level, n) in zip(axes, product(levels, sizes), strict=True):
        for (assumed, shape_rows), colour in zip(
            groups(where(rows, level=level, n_events=n), "background_shape"), (RED, BLUE), strict=True
        ):
            rates = column(shape_rows, "rate").clip(level / 20)
            ax.errorbar(
                rates, range(len(shapes)), xerr=column(shape_rows, "rate_error"), fmt=".", color=colour, label=assumed
            )
        ax.axvline(level, color="k", linestyle=":", label="nominal")
        ax.set_yticks(range(len(shapes)), shapes, fontsize=8)
        ax.set(title=f"{n} events, p ≤ {level:g}", xlabel="false-alarm rate", xscale="log", xlim=(level / 25, 1.2))
    axes[0].legend(frameon=False, fontsize=8)
    return figure


def false_alarm(tables: Tables, parameter: Parameter) -> Figures:
    figure, axes = panels(len(distinct(tables["false_alarm"], "level")), size=(5, 3.8))
    for ax, (level, rows) in zip(axes, groups(tables["false_alarm"], "level"), strict=True):
        for method, form in dict.fromkeys((row["method"], row["form"]) for row in rows):
            style = {"color": colour_of(method), "linestyle": "--" if form == "known_rate" else "-", "marker": "."}
            band(
                ax,
                where(rows, method=method, form=form),
                "tilt",
                "rate",
                label=f"{words(method)}, {words(form)}".removesuffix(", count"),
                **style,
            )
        ax.axhline(level, color="k", linestyle=":", label="nominal")
        ax.set(
            title=f"p ≤ {level:g}",
            xlabel="true index − assumed index",
            ylabel="false-alarm rate",
            yscale="log",
            ylim=(level / 30, 1),
        )
    axes[0].legend(frameon=False, fontsize=8)
    yield "false_alarm", figure
    for method, rows in groups(tables.get("false_alarm_shapes", []), "method"):
        yield f"false_alarm_shapes_{method}", _shapes_figure(rows)


FIGURES: dict[str, Callable[[Tables, Parameter], Figures]] = {
    draw.__name__: draw for draw in (statistic, sensitivity, roc, threshold, coverage, scaling, false_alarm, closure)
}
