"""A kind of background that the package does not have."""

import numpy as np
import pytest
from scipy import stats

import paramhunt as ph
from paramhunt.analysis.backgrounds.protocol import Background, Calibrated, Fit, Wording
from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.plan import Plan
from paramhunt.analysis.shape import Shape
from paramhunt.api import make_plan
from paramhunt.report.presentation import PresentedResult
from paramhunt.report.verdict import assumptions, headline
from paramhunt.stats.calibration import Null
from paramhunt.stats.toys import Rate, Toys, draw_toys


class PowerLaw(Background):
    """Its index is fitted to the events, and toys of that index calibrate the test."""

    rate = Rate()
    words = Wording("a fitted power law", "power law", "a power law", "The background is a power law.")

    def fit(self, method, events):
        index = stats.truncpareto.fit(events[:, 0], fc=50, floc=0, fscale=1)[0]
        return Fit(method, Shape(-index), self.rate)

    def test(self, method, events):
        shape, n = self.fit(method, events).shape, len(events)
        seen = method.statistic(method.prepare(events, shape), Toys.of_all(n), self.rate)[0]
        pool = method.prepare(shape.sample(method.posterior.detector, 5000, 0), shape)
        toys = method.statistic(pool, draw_toys([(np.full(2000, n), range(5000))], 0), self.rate)
        null = Null(method.scale, method.scale.tally(toys)[None], weighted=False)
        return Calibrated(float(seen), null.p_value(seen), null)


class PowerLawPlan(Plan):
    def __post_init__(self):
        object.__setattr__(self, "own_hunt", Hunt(self.method, PowerLaw()))


@pytest.mark.parametrize("method", ["likelihood", "bump"])
def test_a_new_background_serves_every_step_and_the_report(method):
    peak = ph.load_simulator("peak", ["range=[1,50]", "resolution=0.03"])
    usual = make_plan(peak, method, toys=500, blocks=2)
    plan = PowerLawPlan(usual.method, usual.shape, usual.rate, usual.budget, is_stated=True)
    background = Shape(-0.7).sample(peak, 20, 1)
    assert PresentedResult(plan, background).p_value > 0.05

    result = PresentedResult(plan, np.vstack([background, peak.sample(16, mass=20.0)]))
    assert result.significance > 3 and result.mass["median"] == pytest.approx(20, rel=0.05)  # a window holds background
    assert headline(result).endswith("for a fitted power law.") and assumptions(result)[0] == PowerLaw.words.assumption
    assert "a power law" in result.summary() and result.to_dict()["p_value"] == result.p_value
    assert "Test, power law" in [ax.get_title() for ax in result.plot().axes]
