"""Tests of a rate that fail when the rate is wrong."""

import numpy as np
from scipy.stats import binom

TOO_LOW = {0.68: 0.53, 0.9: 0.8, 0.95: 0.85}  # for each confidence level, a coverage that must not pass


def assert_rare(faults, rate, wrong):
    """Faults that come at this rate pass 99 times in 100. At the wrong rate they pass at most once in 20."""
    most = binom.ppf(0.99, np.size(faults), rate)
    assert binom.cdf(most, np.size(faults), wrong) <= 0.05, f"{np.size(faults)} samples cannot tell {rate} from {wrong}"
    assert np.sum(faults) <= most, f"{np.sum(faults)} of {np.size(faults)}"


def assert_few_alarms(p_values, level=0.05, allowed=None):
    """Twice the nominal rate fails, or twice the one that is allowed to an approximate test."""
    assert_rare(np.asarray(p_values) < level, allowed or level, 2 * (allowed or level))


def assert_covers(covered, level):
    assert_rare(~np.asarray(covered, bool), 1 - level, 1 - TOO_LOW[level])
