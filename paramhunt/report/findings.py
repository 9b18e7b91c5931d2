"""What each study found, in a sentence that is made from its tables. Means are over masses and detectors."""

from collections.abc import Callable, Mapping

from paramhunt.plots.style import Rows, column, groups, where
from paramhunt.plots.words import words
from paramhunt.report.verdict import listed

Tables = Mapping[str, Rows]


def _by_method(rows: Rows, describe: Callable[[Rows], str]) -> str:
    def name(method: str) -> str:
        return f"the {words(method)}" if "hunt" in words(method) else words(method)

    return listed(f"{describe(method_rows)} for {name(method)}" for method, method_rows in groups(rows, "method"))


def _means(rows: Rows, key: str, style: str) -> str:
    return _by_method(rows, lambda method_rows: format(column(method_rows, key).mean(), style))


def _published(tables: Tables) -> str:
    parts = []
    for quantity, name, style in (("mean_z", "significances", "+.2f"), ("auc", "areas under ROC curves", "+.3f")):
        if len(gaps := column(where(tables["published"], quantity=quantity), "difference")):
            parts.append(f"by {gaps.min():{style}} to {gaps.max():{style}} in {len(gaps)} {name}")
    rejections = [row for row in tables["published"] if row["quantity"].startswith("rejection")]
    if len(ratios := column(rejections, "ours") / column(rejections, "published")):
        parts.append(f"by factors of {ratios.min():.2f} to {ratios.max():.2f} in {len(ratios)} rejections")
    return f"Our figures differ from the published ones {listed(parts)}." if parts else ""


def _statistic(tables: Tables) -> str:
    rates = {key: tables["statistic"][0][key] for key in ("mu_s", "mu_b", "mu_b_null")}
    case = "{mu_s:g} signal and {mu_b:g} background events are expected, and tested against {mu_b_null:g} of background"
    means = _means(where(tables["statistic"], **rates), "mean_z", ".2f")
    return f"Where {case.format(**rates)}, the mean significance is {means}."


def _sensitivity(tables: Tables) -> str:
    rows = tables["sensitivity"]
    if gains := [row for row in rows if "gain_over_bump" in row and row["method"] != "bump"]:
        means = _means(gains, "gain_over_bump", "+.2f")
        return f"Over all rates, the mean gain in significance on the bump hunt is {means}."
    return f"Over all rates, the mean significance is {_means(rows, 'mean_z', '.2f')}."


def _roc(tables: Tables) -> str:
    return f"The mean area under the ROC curve is {_means(tables['roc'], 'auc', '.3f')}."


def _threshold(tables: Tables) -> str:
    def best(rows: Rows) -> str:
        value, _ = max(groups(rows, "value"), key=lambda group: column(group[1], "mean_z").mean())
        return f"{value:g}"

    rows = where(tables["threshold_average"], setting="threshold")
    return f"The best threshold of the cleaning is {_by_method(rows, best)}." if rows else ""


def _coverage(tables: Tables) -> str:
    rows = where(tables["coverage"], scenario="signal_only", region="highest", level=0.68)
    most = max(row["n_signal"] for row in rows)
    shares = _means(where(rows, n_signal=most), "coverage", ".1%")
    return f"With {most} signal events, the fraction of 68% regions that hold the truth is {shares}."


def _scaling(tables: Tables) -> str:
    most = max(row["n_signal"] for row in tables["scaling"])
    rows = where(tables["scaling"], n_signal=most)
    ratios = _by_method(
        rows, lambda method_rows: f"{(column(method_rows, 'width') / column(method_rows, 'inverse_root_n')).mean():.2f}"
    )
    return f"With {most} events, the posterior's width over what 1/√n predicts is {ratios}."


def _examples(tables: Tables) -> str:
    shares = _means(where(tables["examples"], case="success"), "frequency", ".0%")
    return f"The fraction of small samples in which exactly the signal events are selected is {shares}."


def _false_alarm(tables: Tables) -> str:
    level = min(row["level"] for row in tables["false_alarm"])
    rows = where(tables["false_alarm"], level=level)
    tilt = max(abs(row["tilt"]) for row in rows)
    worst = _by_method(rows, lambda method_rows: f"{column(method_rows, 'rate').max():.2%}")
    return (
        f"If the background's spectral index is wrong by up to {tilt:g}, false alarms that should be {level:.3%} "
        f"reach {worst}. That is why a verdict does not rest on an assumed shape."
    )


# By the table that each needs.
_FINDINGS = {
    "published": _published,
    "statistic": _statistic,
    "sensitivity": _sensitivity,
    "roc": _roc,
    "threshold": _threshold,
    "coverage": _coverage,
    "scaling": _scaling,
    "examples": _examples,
    "false_alarm": _false_alarm,
}


def finding(study: str, tables: Tables) -> str:
    """Empty where the study has nothing to say of these methods."""
    return _FINDINGS[study](tables) if study in _FINDINGS and tables.get(study) else ""
