import json

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import paramhunt as ph
from paramhunt.physics.alp import diphoton_mass
from paramhunt.physics.alp.columns import to_momenta
from paramhunt.physics.alp.rejection import plain_truth
from paramhunt.physics.beam_dump.production import k_star_ratio, shipped_mesons
from paramhunt.random_streams import direction, stream

masses = st.floats(0.1, 4.5)
lifetimes = st.floats(-1.3, 2.7).map(lambda log: 10**log)


def truth(detector, n, seed=0, **fixed):
    return detector.simulator.truth(detector.draw(n, seed, **fixed), seed)


def shapes(events):
    """Quantities that do not depend on the photons' order, correlations included."""
    e1, e2, x1, y1, x2, y2, theta1, theta2, phi1, phi2 = events[:, :10].T
    return [
        e1 + e2, np.minimum(e1, e2), np.hypot(x1 - x2, y1 - y2), np.maximum(abs(x1), abs(x2)), y1 + y2,
        theta1 + theta2, np.cos(phi1 - phi2), np.cos(phi1) ** 2 + np.cos(phi2) ** 2, *events[:, 10:].T,
    ]  # fmt: skip


def assert_alike(first, second):
    p_values = [stats.ks_2samp(a, b).pvalue for a, b in zip(shapes(first), shapes(second), strict=False)]
    assert min(p_values) > 0.002 / len(p_values), p_values


@given(masses, lifetimes, st.integers(0, 2**31))
def test_events_obey_kinematics_and_the_selection(poor, mass, lifetime, seed):
    events = truth(poor, 50, seed, mass=mass, ctau_over_mass=lifetime)
    photons, vertex = to_momenta(events), events[:, 10:]
    np.testing.assert_allclose(diphoton_mass(events), mass, rtol=1e-5)
    total = photons[:, :, 1:4].sum(axis=1)
    np.testing.assert_allclose(total / total[:, 2:], vertex / vertex[:, 2:], atol=1e-9)
    flight = (93 - vertex[:, None, 2:]) * photons[:, :, 1:3] / photons[:, :, 3:4]
    np.testing.assert_allclose(vertex[:, None, :2] + flight, photons[:, :, 4:], atol=1e-8)
    along = (vertex[:, 2] - 32) / 50
    assert ((along >= 0) & (along <= 1)).all()
    assert (2 * abs(vertex[:, :2]) <= np.array([1.2, 3.5]) + along[:, None] * [2.7, 2.5]).all()
    assert (abs(photons[:, :, 4:]) <= [2, 3]).all() and (events[:, :2] >= 1).all()
    assert (np.linalg.norm(photons[:, 0, 4:] - photons[:, 1, 4:], axis=1) >= 0.1).all()


@pytest.mark.parametrize(
    ("overrides", "fixed"),
    [
        ([], {}),
        ([], {"mass": 0.1, "ctau_over_mass": 0.05}),
        ([], {"mass": 4.5, "ctau_over_mass": 0.05}),
        ([], {"mass": 1.0, "ctau_over_mass": 0.03}),
        ([], {"mass": 4.2, "ctau_over_mass": 500.0}),
        ([], {"mass": 0.3, "ctau_over_mass": 1e5}),
        (["geometry.calorimeter_width=40", "geometry.back_width=30", "geometry.front_z=5"], {}),
    ],
)
def test_the_fast_sampler_agrees_with_plain_rejection(overrides, fixed):
    detector = ph.load_simulator("poor", overrides)
    plain = plain_truth(detector.simulator, detector.draw(8000 if fixed else 40_000, 1, **fixed), 1)
    assert_alike(truth(detector, 100_000, **fixed), plain)


def test_the_share_of_k_star_and_the_decay_law_in_a_detector_that_takes_everything(tmp_path):
    """One meson, so the ALP's energy in its frame tells the channel, and the flight has a closed form."""
    (tmp_path / "b.csv").write_text("id,px,py,pz\n521,0,0,1000\n")
    wide = [f"geometry.{part}_{side}=1e4" for part in ("front", "back", "calorimeter") for side in ("width", "height")]
    opened = ["production.mesons=b.csv", "selection.min_energy=1e-4", "selection.min_separation=0", *wide]
    events = truth(ph.load_simulator("poor", opened), 40_000, mass=3.0, ctau_over_mass=0.05)
    energy, pz = to_momenta(events)[:, :, [0, 3]].sum(axis=1).T
    front, back, at = (np.exp(-z / (pz * 0.05)) for z in (32, 82, events[:, 12]))
    assert stats.kstest((front - at) / (front - back), "uniform").pvalue > 0.001
    rest = (np.hypot(1000, 5.279) * energy - 1000 * pz) / 5.279
    recoil = np.sqrt(5.279**2 + 9 - 2 * 5.279 * rest)
    assert (np.isclose(recoil, 0.494, atol=0.01) | np.isclose(recoil, 0.892, atol=0.01)).all()
    ratio = k_star_ratio(np.array([3.0]), ph.load_simulator("poor").simulator.production)[0]
    assert np.average(recoil > 0.7, weights=1 / (front - back)) == pytest.approx(ratio / (1 + ratio), abs=0.01)


def test_the_k_star_ratio(poor):
    massless, closed = k_star_ratio(np.array([0.0, 4.39]), poor.simulator.production)
    assert massless == pytest.approx((0.374 / 0.330) ** 2 * ((5.279**2 - 0.892**2) / (5.279**2 - 0.494**2)) ** 3)
    assert closed == 0


def test_the_meson_table_has_pythias_moments():
    px, py, pz = shipped_mesons().T
    assert (pz.mean(), np.hypot(px, py).mean()) == pytest.approx((91.6, 2.10), rel=0.005)


def test_published_moments_and_mass_quantiles(shared):
    published = json.loads((shared / "reference/published.json").read_text())
    detector = ph.load_simulator("released_poor")
    inputs = detector.network_inputs(detector.sample(400_000)).astype(float)
    expected = [
        [feature["mean"], feature["std"]] for feature in published["prior_feature_moments"]["released_poor"].values()
    ]
    np.testing.assert_allclose(np.column_stack([inputs.mean(axis=0), inputs.std(axis=0)]), expected, atol=0.02)
    levels = published["diphoton_mass_quantiles"].pop("levels")
    for name, by_mass in published["diphoton_mass_quantiles"].items():
        for mass, values in by_mass.items():
            events = ph.load_simulator(name).sample(200_000, mass=float(mass), ctau_over_mass=1.0)
            np.testing.assert_allclose(np.quantile(diphoton_mass(events), levels), values, rtol=0.03)


@pytest.mark.parametrize(("name", "fixed"), [("1GeV", {"mass": 1.0, "ctau_over_mass": 1.0}), ("prior", {})])
def test_true_events_match_the_authors_generator(shared, name, fixed):
    path = shared / f"events/truth_{name}.csv"
    theirs, table = ph.read_events(path), np.genfromtxt(path, delimiter=",", names=True)
    vertices = np.stack([[table[f"V{axis}_{k}"] for axis in "xyz"] for k in range(len(theirs) // len(table))])
    assert theirs.level == "truth"
    theirs = np.column_stack([theirs, vertices.transpose(2, 0, 1).reshape(-1, 3)])
    assert_alike(truth(ph.load_simulator("released_good"), 50_000, **fixed), theirs)


def test_a_seed_gives_the_same_events_on_any_number_of_threads(poor):
    one = poor.sample(3000, seed=5)
    numba.set_num_threads(2)
    try:
        np.testing.assert_array_equal(poor.sample(3000, seed=5), one)
    finally:
        numba.set_num_threads(1)
    assert not np.isin(poor.sample(3000, seed=0)[:, 0], one[:, 0]).any()


def test_the_prior_holds_after_selection(poor):
    events, parameters = next(poor.chunks(20_000))
    assert stats.kstest(np.log(parameters[:, 0] / 0.1) / np.log(45), "uniform").pvalue > 0.001
    assert stats.kstest(np.log(parameters[:, 1] / 0.05) / np.log(1e4), "uniform").pvalue > 0.001
    assert np.median(abs(poor.sharp_inputs(events)[:, 0] - np.log10(parameters[:, 0]))) < 0.04


def test_directions_are_unit_vectors_at_a_uniform_angle():
    cos, sin = np.array([direction(np.uint64(stream(1, i)))[1:] for i in range(5000)]).T
    np.testing.assert_allclose(np.hypot(cos, sin), 1, atol=1e-7)
    assert stats.kstest(np.arctan2(sin, cos), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.001


EVENT = np.array([100.0, 4.0, 1.0, 0.5, -1.0, 0.2, 0.2, 0.3, 1.0, -2.0])


@pytest.mark.parametrize(
    ("name", "overrides", "expected"),
    [
        ("good", [], [5, 0.2, *[1e-3] * 4, *[5e-3] * 4]),
        ("isotropic", [], [10, 0.4, *[1e-3] * 4, 0.01, 0.01, 0.01 / 0.2, 0.01 / 0.3]),
        (
            "good",
            ["resolution.energy_stochastic=0.2", "resolution.angle_stochastic=0.02"],
            [100 * np.hypot(0.05, 0.02), 4 * np.hypot(0.05, 0.1), *[1e-3] * 4, *np.hypot(0.005, [0.002, 0.01] * 2)],
        ),
    ],
)
def test_resolutions(name, overrides, expected):
    errors = ph.load_simulator(name, overrides).smear(np.tile(EVENT, (40_000, 1)), 0) - EVENT
    np.testing.assert_allclose(errors.std(axis=0), expected, rtol=0.02)
    assert abs(np.corrcoef(errors.T) - np.eye(10)).max() < 0.03


def test_floors_clipping_and_order(poor):
    raw = np.array([[0.4, 30.0, 2.5, 0.0, 0.0, -3.2, 0.001, 0.05, 4.0, -np.pi]])
    np.testing.assert_allclose(poor.canonical(raw), [[30, 1, 0, -3, 2, 0, 0.05, 0.01, np.pi, 4 - 2 * np.pi]])


def test_the_vertex_fit_recovers_the_mass_of_unsmeared_events():
    detector = ph.load_simulator("near_perfect")
    guess = detector.sharp_inputs(truth(detector, 2000, mass=0.7)[:, :10])[:, 0]
    np.testing.assert_allclose(10**guess, 0.7, rtol=2e-3)


@pytest.mark.parametrize(
    ("overrides", "fixed", "message"),
    [
        ([], {"mass": 4.9}, "B decays cannot make"),
        ([], {"mass": -1}, "B decays cannot make"),
        ([], {"mass": np.nan}, "B decays cannot make"),
        ([], {"ctau_over_mass": 1e-4}, "No acceptance"),
        ([], {"mass": 1e-5}, "No acceptance"),
        ([], {"width": 1.0}, "Unknown parameter"),
        (["selection.min_separation=20"], {}, "No acceptance"),
        (["resolution.energy=-1"], {}, "detector.resolution.energy=-1"),
        (["geometry.back_z=100"], {}, "front_z < back_z < calorimeter_z"),
        (["prior.mass=[1,6]"], {}, "B decays cannot make"),
    ],
)
def test_impossible_requests_are_refused(overrides, fixed, message):
    with pytest.raises(ph.InputError, match=message):
        ph.load_simulator("poor", overrides).sample(100_000, **fixed)


def test_a_meson_table_counts_by_its_content_and_holds_b_mesons_only(tmp_path, poor):
    for name, text in {"a": "511,1,0,90", "b": "511,1.0,0,90.0", "c": "511,1,0,91", "d": "531,1,0,90"}.items():
        (tmp_path / f"{name}.csv").write_text(f"ID,px,py,pz\n{text}\n")
    a, b, c, d = (ph.load_simulator("poor", [f"production.mesons={name}.csv"]) for name in "abcd")
    assert poor.identity != a.identity == b.identity != c.identity
    with pytest.raises(ph.InputError, match="row 1, column id"):
        d.sample(1)
