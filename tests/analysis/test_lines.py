"""Limits beside several lines."""

import numpy as np
import pytest
from conftest import FEWEST

import paramhunt as ph
from paramhunt.stats.maximum_gap import counting_limit


@pytest.fixture(scope="module")
def peak():
    return ph.load_simulator("peak", ["range=[2,20]", "resolution=0.01"])


def at(limit, mass, kind="observed"):
    return np.interp(mass, limit["mass"], limit[kind])


@pytest.mark.slow
@pytest.mark.parametrize(("sizes", "shape"), [((20, 12), "fixed"), ((40, 25), "smooth"), ((1500, 200), "fixed")])
def test_the_curve_steps_over_no_line(peak, sizes, shape):
    masses = (3.111, 9.437)
    lines = [peak.sample(size, mass=mass, seed=size) for size, mass in zip(sizes, masses, strict=True)]
    limit = ph.analyse(np.vstack([*lines, peak.sample(10)]), peak, background_shape=shape, **FEWEST).upper_limit
    for size, mass in zip(sizes, masses, strict=True):
        assert at(limit, mass) == pytest.approx(counting_limit(size, 0.95), rel=0.06)
        assert size + np.sqrt(size) < at(limit, mass, "any_background") < 1.1 * counting_limit(size, 0.95)
    assert at(limit, 6) < 5


def test_a_declared_peak_may_all_be_signal(peak):
    events = np.vstack([peak.sample(400, mass=5.0), peak.sample(100, seed=1)])
    assert 420 < at(ph.analyse(events, peak, background_peaks=[5.0], **FEWEST).upper_limit, 5.0) < 480


@pytest.mark.slow
def test_the_upsilon_is_not_excluded(shared):
    table = np.genfromtxt(shared / "cms/MuRun2010B_0.csv", delimiter=",", skip_header=1)
    masses = table[table[:, 10] != table[:, 19], 20][:1000]
    detector = ph.load_simulator("peak", ["range=[2,110]", "resolution=0.015"])
    beside, under = (np.sum(np.abs(masses - mass) < 0.25) for mass in (8.7, 9.46))
    assert at(ph.analyse(masses, detector, background_shape="smooth").upper_limit, 9.46) > under - beside > 10


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_yield_of_a_strong_line_beside_others(seed):
    detector, sizes = ph.load_simulator("peak", ["range=[2,6]", "resolution=0.015"]), {2.52: 700, 5.0: 100, None: 30}
    events = np.vstack([detector.sample(size, mass=mass, seed=size + seed) for mass, size in sizes.items()])
    found = ph.analyse(events, detector, background_shape="smooth").signal_yield
    assert found["median"] == pytest.approx(700, abs=30)
