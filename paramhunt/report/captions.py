"""The headings of the paper's report, and its figures' titles and captions."""

import re

from paramhunt.plots.words import capital, words

HEADINGS = {
    "published": "Comparison with the paper",
    "statistic": "Signal against background",
    "sensitivity": "Sensitivity over the rates",
    "roc": "Telling pairs apart",
    "threshold": "Threshold and bins",
    "coverage": "Coverage of the intervals",
    "scaling": "Combining events",
    "examples": "Worked examples",
    "false_alarm": "A wrong background",
}
_SAME_BACKGROUND = "The null hypothesis has the same background rate, so the count is evidence too."
_SAME_TOTAL = "The null hypothesis has the same total rate, so only the events' agreement is evidence."
_DIAGONAL = "A curve on the diagonal covers as it claims, and one below it is overconfident."
# By the start of a file's name.
_CAPTIONS = {
    "published": ("Ours against the published figures", "A point on the dotted line agrees."),
    "statistic": (
        "The statistic with and without a signal",
        "The less the two overlap, the better. W is their Wasserstein distance.",
    ),
    "sensitivity_same_background": ("Mean significance, background rate known", _SAME_BACKGROUND),
    "sensitivity_same_total": ("Mean significance, background rate unknown", _SAME_TOTAL),
    "sensitivity_gain_same_background": ("Gain on the bump hunt, background rate known", "Blue beats the bump hunt."),
    "sensitivity_gain_same_total": ("Gain on the bump hunt, background rate unknown", "Blue beats the bump hunt."),
    "roc": ("ROC curves", "Higher is better. The bump hunt has a point for each number of bins."),
    "threshold_average": ("The best setting", "A dashed line is a method that has no such setting."),
    "threshold": ("The setting at each mass and background rate", "A flat curve forgives a poor choice."),
    "threshold_fixed_size": (
        "The setting for a fixed number of events",
        "This is the measure of the paper's appendix.",
    ),
    "coverage": ("Coverage without background", _DIAGONAL),
    "coverage_with_background": (
        "Coverage with background",
        f"The last two columns take only the toys in which the selection went wrong. {_DIAGONAL}",
    ),
    "coverage_near_perfect": (
        "A near-perfect detector",
        "There the observable is the best estimate, and a good posterior is as narrow as its scatter.",
    ),
    "coverage_map": ("Coverage at fixed true values", "Red covers less than it claims."),
    "scaling": (
        "Width against the number of events",
        "The two curves should meet. With few events, rare outliers raise the scatter.",
    ),
    "false_alarm": ("False alarms", "The dotted line is the rate that the p-value promises."),
    "false_alarm_shapes": ("False alarms by the true shape", "The dotted line is the rate that the p-value promises."),
}
_EXAMPLE = re.compile(r"examples_(\w+?)_([-+.e\d]+)_([a-z_]+)")


def caption(name: str) -> tuple[str, str]:
    """The title and the caption of a figure, from its file's name without the detector.

    >>> caption("examples_epo_sharp_0.2_lost_signal")[0]
    'EPO on sharp, benchmark 0.2: lost signal'
    """
    if example := _EXAMPLE.fullmatch(name):
        method, benchmark, case = example.groups()
        return f"{capital(words(method))}, benchmark {benchmark}: {words(case)}", ""
    start = max((start for start in _CAPTIONS if name.startswith(start)), key=len, default=None)
    return (capital(words(name)), "") if start is None else _CAPTIONS[start]
