"""Words for the names in tables and files, for a reader who knows the physics but not the code."""

_WORDS = {
    # Methods and models
    "bump": "bump hunt",
    "eco": "ECO",
    "eco_twin": "twin ECO",
    "epo": "EPO",
    "epo_sharp": "EPO on sharp",
    "likelihood": "likelihood hunt",
    "likelihood_nre": "likelihood hunt on NRE",
    "nre": "NRE",
    "overlap": "overlap of the posteriors",
    # Columns
    "auc": "area under the ROC curve",
    "efficiency_at_threshold": "signal pairs above the threshold",
    "form": "test",
    "inverse_root_n": "1/√n",
    "log_posterior": "mean ln posterior at the truth",
    "mean_neg_log_p": "−⟨ln p⟩",
    "mean_z": "mean significance ⟨Z⟩",
    "mu_b": "background μb",
    "mu_b_null": "μb of the null",
    "mu_s": "signal μs",
    "n_bins": "number of bin edges",
    "n_events": "events",
    "n_signal": "signal events",
    "observable_width": "scatter of the observable",
    "peak_spread": "scatter of the peak",
    "rejection_80": "rejection at 80% efficiency",
    "rejection_90": "rejection at 90% efficiency",
    "tilt": "true index − assumed index",
    "wasserstein": "Wasserstein distance",
    # Values
    "fraction": "rate unknown",
    "known_rate": "rate known",
    # Tables
    "coverage_log_posterior": "how sharp the posteriors are",
    "coverage_near_perfect": "the near-perfect detector",
    "examples": "how often each case occurs",
    "false_alarm": "false-alarm rates",
    "roc": "areas and rejections",
    "roc_trainings": "areas and rejections of each training",
    "scaling": "widths by the number of events",
    "statistic": "separation of the two hypotheses",
    "threshold_average": "averages by threshold and number of bins",
}


def words(name: str) -> str:
    """
    >>> words("eco"), words("lost_signal")
    ('ECO', 'lost signal')
    """
    return _WORDS.get(name, name.replace("_", " "))


def capital(text: str) -> str:
    """As the start of a heading. A Greek symbol keeps its case."""
    return text[0].upper() + text[1:] if text[:1].isascii() and text else text
