"""Acceptances and yields against known answers. The tables are those of ALPINIST 1.3.0."""

import numpy as np
import pytest

import paramhunt as ph
from paramhunt.physics.alp.b_source import BDecays
from paramhunt.physics.alp.w_coupling import HBAR_C
from paramhunt.physics.beam_dump.production import k_star_ratio
from paramhunt.physics.exposure import Exposure, band

ALPINIST = [  # mass, width, and the events from B → K a and from B → K* a, for 3.48e13 mesons and BR = 1e-10
    (0.194471, 1e-19, 0.04781, 0.04892),
    (0.194471, 1.12202e-15, 171.2, 172.0),
    (0.51311, 1e-16, 106.0, 107.7),
    (1.01774, 8.91251e-18, 23.87, 24.33),
    (1.01774, 1.12202e-15, 39.33, 37.44),
    (2.01868, 1e-16, 190.1, 190.2),
]


EDGES = {0.2: (3.38e-7, 2.57e-4), 0.5: (1.34e-7, 3.62e-5), 1.0: (6.95e-8, 8.00e-6), 2.0: (3.59e-8, 1.71e-6)}


def test_the_yields_are_alpinists(poor):
    alp, (mass, width, *expected) = poor.simulator, np.array(ALPINIST).T
    theirs = alp.geometry._make([45.0, 1e3, 1e3, 105.65, 1e3, 1e3, 105.66, 10.0, 5.0])
    p = alp.production
    source = BDecays(p._asdict(), None, theirs, alp.selection)
    for recoil, events in zip((p.k_mass, p.k_star_mass), expected, strict=True):
        share = source.channel_acceptance(mass, HBAR_C / width / mass, recoil)
        np.testing.assert_allclose(3.48e3 * share, events, rtol=0.1)


def test_the_acceptance_of_a_plain_monte_carlo():
    found = ph.load_simulator("poor", ["production.k_star=false"]).acceptance(mass=1, ctau_over_mass=[0.1, 1, 10, 100])
    np.testing.assert_allclose(found, [5.2e-3, 3.6e-2, 7.1e-3, 7.6e-4], rtol=0.02)


@pytest.mark.parametrize(("mass", "lifetime"), [(0.1, 0.05), (1.0, 0.02), (4.3, 3.0)])
def test_the_acceptance_changes_with_a_cut_as_the_simulated_events_do(poor, mass, lifetime):
    tight = ph.load_simulator("poor", ["selection.min_energy=20", "geometry.calorimeter_width=2.5"])
    true = poor.simulator.truth(poor.draw(60_000, 0, mass=mass, ctau_over_mass=lifetime), 0)
    passed = np.mean((true[:, :2].min(axis=1) > 20) & (abs(true[:, [2, 4]]).max(axis=1) < 1.25))
    point = {"mass": mass, "ctau_over_mass": lifetime}
    assert tight.acceptance(**point) / poor.acceptance(**point) == pytest.approx(passed, rel=0.025)


def test_the_w_coupled_alp(poor):
    model, masses = poor.offers.coupling_model, np.array([0.2, 1, 3, 4])
    assert model.flavour_change == pytest.approx(9.80e-5, rel=2e-3)
    np.testing.assert_allclose(model.branching(masses, 1.0), [1858, 1888, 2141, 2240], rtol=3e-3)
    k_star = model.branching(masses, 1.0) * k_star_ratio(masses, poor.simulator.production)
    np.testing.assert_allclose(k_star, [2245, 2245, 2061, 1034], rtol=5e-3)
    couplings, _, events = Exposure(poor, 6e20).along_couplings(np.array(list(EDGES)))
    np.testing.assert_allclose([band(couplings, row, 2.3) for row in events], list(EDGES.values()), rtol=0.02)


def test_the_rates_are_no_part_of_a_models_identity(poor):
    halved = ph.load_simulator("poor", ["analysis.rates.cascade=0.85"])
    assert halved.identity == poor.identity and ph.load_model("sharp", halved).kind == "sharp"
    ratio = Exposure(halved, 1).events(np.ones(1), np.ones(1)) / Exposure(poor, 1).events(np.ones(1), np.ones(1))
    assert ratio == pytest.approx(0.5)
