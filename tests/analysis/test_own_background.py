"""A kind of background that the package does not have."""

import numpy as np
import pytest

import paramhunt as ph
from paramhunt.analysis.backgrounds.background import Background, Wording
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.plan import Plan
from paramhunt.analysis.setup import Setup
from paramhunt.analysis.shape import Shape
from paramhunt.api import make_plan
from paramhunt.report.presentation import PresentedResult
from paramhunt.report.verdict import assumptions, headline


class PowerLaw(Background):
    """Its index is fitted to the events, and toys of that index calibrate the test."""

    words = Wording("a fitted power law", "power law", "a power law", "The background is a power law.")

    def channel(self, method, events, cache):
        indices, logs = np.linspace(-3, 3, 60), np.log(events[:, 0])
        best = np.argmax(indices * logs.mean() + np.log(indices / (50**indices - 1)))
        return ChannelModel.of(method.posterior, Shape(float(indices[best])), self.rate)


class PowerLawPlan(Plan):
    def __post_init__(self):
        background = PowerLaw(self.detector.searched, self.shape, self.rate)
        object.__setattr__(self, "requested_setup", Setup(self.method, background, self.budget))


@pytest.mark.parametrize("method", ["likelihood", "bump"])
@pytest.mark.slow
def test_a_new_background_serves_every_step_and_the_report(method):
    peak = ph.load_simulator("peak", ["range=[1,50]", "resolution=0.03"])
    usual = make_plan(peak, method, toys=3000, blocks=2, tilts=[])
    plan = PowerLawPlan(usual.method, usual.shape, usual.rate, usual.budget, is_given=True)
    background = Shape(-0.7).sample(peak, 20, 1)
    assert PresentedResult(plan, background).p_value > 0.05

    result = PresentedResult(plan, np.vstack([background, peak.sample(22, mass=20.0)]))
    assert result.significance > 3 and result.mass["median"] == pytest.approx(20, rel=0.05)  # a window holds background
    assert headline(result).endswith("for a fitted power law.") and assumptions(result)[0] == PowerLaw.words.assumption
    assert "a power law" in result.summary() and result.to_dict()["p_value"] == result.p_value
    assert "Test, power law" in [ax.get_title() for ax in result.plot().axes]
