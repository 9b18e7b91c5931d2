"""The reach over a smooth background, and the tips of its contours."""

import numpy as np
import pytest
from conftest import QUICK, read_rows

from paramhunt.analysis.calibration.toys import BackgroundToys
from paramhunt.analysis.shape import Shape
from paramhunt.api import make_plan
from paramhunt.models.store import find_model
from paramhunt.physics.detector import Detector
from paramhunt.physics.exposure import Exposure, Yields
from paramhunt.physics.peak import PeakSimulator
from paramhunt.physics.simulator import CouplingModel
from paramhunt.plots.style import where
from paramhunt.quantities import Parameter
from paramhunt.studies import reach
from paramhunt.studies.workbench import Bench, Effort

MASSES = np.array([1.0, 2, 4, 8, 16])


class Hill(CouplingModel):
    coupling, description = Parameter("g", 1e-2, 1e2), "The yield is highest at g = 1."

    def branching(self, mass, coupling):
        return np.exp(-(np.log(coupling) ** 2)) * np.ones_like(mass)


class Falling(PeakSimulator):
    coupling_model = Hill()

    def acceptance(self, mass):
        return np.exp(-mass)


@pytest.fixture(scope="module")
def yields():
    """There are exp(6 − mass − ln² g) events."""
    return Yields(Exposure(Detector(Falling([1, 16], 0.05), "falling"), np.exp(6)), MASSES)


def needing(yields, events):
    return np.outer(events, np.ones(len(yields.couplings)))


def test_a_band_closes_where_the_yield_falls_short_and_not_beyond(yields):
    needed = needing(yields, [1, 1, 1, 1, 1])
    masses = yields.closing_masses(needed)
    widths = np.log([yields.band(mass, needed)[1] for mass in masses])
    assert 5.98 < masses[-1] <= 6 and widths[-1] < 0.02 and yields.band(6.001, needed) == (None, None)
    assert (widths <= np.sqrt(6 - np.array(masses))).all() and (np.diff(widths) < 0).all()


def test_a_band_closes_on_both_sides_of_an_excess_and_stays_open_at_the_end_of_the_scan(yields):
    masses = np.array(yields.closing_masses(needing(yields, [1, 100, 1, 1e-9, 1e-9])))
    assert np.histogram(masses, MASSES)[0].tolist() == [4, 4, 0, 0]
    assert yields.closing_masses(needing(yields, [1, 1, np.inf, np.inf, np.inf])) == []


@pytest.mark.parametrize(("shape", "stated"), [("smooth", {}), ("fixed", {"background_index": 0.0})])
def test_the_reach_takes_the_hunt_that_gives_the_verdict(poor, shape, stated):
    effort = Effort(10_000, 250_000, 5, 1.0)
    bench = Bench(poor, ["likelihood"], lambda kinds, d, _: find_model(kinds, d), effort, Shape(), 0.68, shape=shape)
    ours = reach._setup(bench, bench.method("likelihood", 1.0), 2.0)
    of_hunt = BackgroundToys.of(make_plan(poor, mu_b=2.0, **stated).quoted_setup, 7)
    assert BackgroundToys.of(ours, 0).null_toys()[0].key == of_hunt.null_toys()[0].key


@pytest.mark.slow
def test_the_photon_couplings_smooth_reach_is_labelled_and_closed(cli):
    arguments = ("study=reach", "detector=ship_photon", "methods=[bump,likelihood]", "study.masses=2")
    done = cli("evaluate", *arguments, "background.shape=smooth", *QUICK)
    rows = read_rows(done.folder / "reach.csv")
    assert {(row["method"], row["background_shape"]) for row in rows} == {("likelihood", "smooth")}
    assert rows[0]["background"].startswith("any smooth shape") and rows[0]["background"] in done.out
    assert "learn the shape: bump" in done.out and "contours are open" not in done.out
    tips = [where(rows, contour=contour, closing="True")[-1] for contour in reach.CONTOURS]
    assert all(float(tip["coupling_high"]) < 1.05 * float(tip["coupling_low"]) for tip in tips)
    assert 2.51 > float(tips[0]["mass"]) > float(tips[1]["mass"]) > float(tips[2]["mass"]) > 1.8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("study=reach", "methods=[bump]", "background.shape=smooth"), "cannot learn the background's shape"),
        (("study=reach", "background.shape=smoth"), "smooth"),
        (("study=roc", "background.shape=smooth"), "for study=reach only"),
    ],
)
def test_a_shape_that_does_not_apply_is_refused(cli, arguments, message):
    assert message in cli("evaluate", *arguments, *QUICK, ok=False).error
