"""The decay to two leptons and something unseen, against closed forms and a plain NumPy simulator."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import paramhunt as ph
from paramhunt.analysis.backgrounds.veto import veto_of
from paramhunt.config import build_detector
from paramhunt.physics.dilepton.columns import HIT_X, HIT_Y, MOMENTUM, SLOPE_X, SLOPE_Y, UNSEEN, VERTEX
from paramhunt.physics.dilepton.reconstruction import Reconstructed

OPEN = [f"geometry.{part}_{size}=1e6" for part in ("front", "back", "tracker") for size in ("width", "height")]
PERFECT = [f"resolution.{key}=0" for key in ("momentum", "momentum_curvature", "slope", "slope_scattering", "position")]


@pytest.fixture(scope="module")
def detector():
    return ph.load_simulator("ship_dilepton")


@pytest.fixture(scope="module")
def prior(detector):
    """Parameters and their true events."""
    parameters = detector.draw(40_000, 0)
    return parameters, detector.simulator.truth(parameters, 0)


def four_momentum(momentum, mass):
    return np.column_stack([np.sqrt((momentum**2).sum(axis=1) + mass**2), momentum])


def products(true, unseen_mass):
    """The four-momenta of both leptons and of the unseen particle."""
    directions = np.stack([true[:, SLOPE_X], true[:, SLOPE_Y], np.ones((len(true), 2))], axis=-1)
    momenta = directions * (true[:, MOMENTUM] / np.linalg.norm(directions, axis=-1))[..., None]
    return four_momentum(momenta[:, 0], 0), four_momentum(momenta[:, 1], 0), four_momentum(true[:, UNSEEN], unseen_mass)


def square(vector):
    return vector[:, 0] ** 2 - (vector[:, 1:] ** 2).sum(axis=1)


def inputs(detector, events):
    return Reconstructed(*detector.precise_inputs(events).T)


def isotropic(rng, n):
    vectors = rng.normal(size=(n, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def boosted(rest, parent, mass):
    """Four-momenta in the parent's frame -> their laboratory momenta."""
    along = (rest[:, 1:] * parent[:, 1:]).sum(axis=1) / (parent[:, 0] + mass)
    return rest[:, 1:] + parent[:, 1:] * ((rest[:, 0] + along) / mass)[:, None]


def plain_b_decays(rng, simulator, mass, n):
    p = simulator.source.production
    mesons = four_momentum(rng.choice(simulator.source.mesons, n), p.b_mass)
    energy = (p.b_mass**2 + mass**2 - p.k_mass**2) / (2 * p.b_mass)
    return boosted(four_momentum(isotropic(rng, n) * np.sqrt(energy**2 - mass**2), mass), mesons, p.b_mass)


def plain_leptons(rng, mass, share, n):
    """At rest. Flat phase space is uniform in the leptons' two energies, which fix the angle between them."""
    energies = rng.uniform(0, mass * (1 - share**2) / 2, (2, n))
    pair_square = (share * mass) ** 2 - mass**2 + 2 * mass * energies.sum(axis=0)
    cos = 1 - pair_square / (2 * energies.prod(axis=0))
    energies, cos = energies[:, abs(cos) < 1], cos[abs(cos) < 1, None]
    first = isotropic(rng, len(cos))
    across = np.cross(first, isotropic(rng, len(cos)))
    second = cos * first + np.sqrt(1 - cos**2) * across / np.linalg.norm(across, axis=1, keepdims=True)
    return [four_momentum(e[:, None] * direction, 0) for e, direction in zip(energies, (first, second), strict=True)]


def plain_truth(rng, simulator, momenta, mass, share, lifetime):
    """Plain rejection, with ordinary boosts. Its only bound is the largest decay probability among those that pass."""
    g, momenta = simulator.geometry, momenta[momenta[:, 2] > 0]
    length = momenta[:, 2] * lifetime
    front, back = np.exp(-g.front_z / length), np.exp(-g.back_z / length)
    with np.errstate(divide="ignore", invalid="ignore"):  # of particles that never arrive
        z = -length * np.log(front - rng.random(len(length)) * (front - back))
        vertex = momenta / momenta[:, 2:] * z[:, None]
    ends = [g.front_z, g.back_z]
    inside = 2 * abs(vertex[:, 0]) < np.interp(z, ends, [g.front_width, g.back_width])
    inside &= 2 * abs(vertex[:, 1]) < np.interp(z, ends, [g.front_height, g.back_height])
    kept = np.flatnonzero(inside)
    leptons = plain_leptons(rng, mass, share, len(kept))
    kept = kept[: len(leptons[0])]
    vertex, unseen, columns, passes = vertex[kept], momenta[kept], [], True
    for lepton in leptons:
        momentum = boosted(lepton, four_momentum(momenta[kept], mass), mass)
        size, slopes = np.linalg.norm(momentum, axis=1), momentum[:, :2] / momentum[:, 2:]
        hits = vertex[:, :2] + slopes * (g.tracker_z - vertex[:, 2:])
        passes &= (momentum[:, 2] > 0) & (size > simulator.selection.min_momentum)
        passes &= (2 * abs(hits) < [g.tracker_width, g.tracker_height]).all(axis=1)
        columns, unseen = [*columns, size, slopes, hits], unseen - momentum
    chance = passes * (front - back)[kept]
    return np.column_stack([*columns, vertex, unseen])[rng.random(len(kept)) * chance.max() < chance]


def assert_alike(simulator, plain, point):
    def views(true):
        flight = np.hypot(true[:, VERTEX[0]], true[:, VERTEX[1]]) / true[:, VERTEX[2]]
        parent_pz = sum(products(true, point[0] * point[1]))[:, 3]
        return np.column_stack([true, flight, parent_pz, simulator.network_inputs(true[:, :10])[:, :5]])

    assert len(plain) > 1500
    ours = simulator.truth(np.tile(point, (4 * len(plain), 1)), 1)
    assert stats.ks_2samp(views(ours), views(plain), method="asymp").pvalue.min() > 1e-4  # of 23 columns


def test_the_names_are_the_documented_ones(detector):
    assert [p.name for p in detector.parameters] == ["mass", "unseen_share", "ctau_over_mass"]
    assert " ".join(feature.name for feature in detector.features) == "p1 tx1 ty1 x1 y1 p2 tx2 ty2 x2 y2"
    assert detector.parameters[2] == ph.load_simulator("ship").parameters[1]
    assert detector.simulator.search == ("mass", "unseen_share")


def test_four_momentum_is_conserved_and_the_tracks_start_at_the_vertex(prior):
    parameters, true = prior
    mass, share, _ = parameters.T
    parent, vertex = sum(products(true, share * mass)), true[:, VERTEX]
    np.testing.assert_allclose(np.sqrt(square(parent)), mass, rtol=1e-6)
    np.testing.assert_allclose(parent[:, 1:] / parent[:, 3:] * vertex[:, 2:], vertex, atol=1e-9)
    for axis, (hit, slope) in enumerate([(HIT_X, SLOPE_X), (HIT_Y, SLOPE_Y)]):
        assert abs(true[:, hit] - true[:, slope] * (90 - vertex[:, 2:]) - vertex[:, [axis]]).max() < 1e-9


@pytest.mark.parametrize("share", [0.0, 0.4, 0.9])
def test_without_cuts_the_phase_space_is_flat(share):
    """The pair's s has the density √λ, and at each s the Dalitz plot's other axis is uniform."""
    detector, mass = ph.load_simulator("ship_dilepton", [*OPEN, "selection.min_momentum=0.01"]), 0.5
    true = detector.simulator.truth(detector.draw(20_000, 0, mass=mass, unseen_share=share, ctau_over_mass=0.1), 0)
    first, second, unseen = (vector / mass for vector in products(true, share * mass))
    centre = 1 + share**2

    def root(s):
        return np.sqrt(np.maximum((centre - s) ** 2 - 4 * share**2, 0))

    def above(s):
        return (centre - s) * root(s) - 4 * share**2 * np.log((centre - s + root(s)) / (2 * share or 1))

    s = square(first + second)
    assert stats.kstest(s, lambda s: 1 - above(s) / above(0)).pvalue > 0.001
    assert stats.kstest((square(first + unseen) - square(second + unseen)) / root(s), "uniform", (-1, 2)).pvalue > 0.001


@pytest.mark.parametrize(
    ("point", "tries"),
    [
        ((1.5, 0.15, 1.0), 200_000),
        ((4.4, 0.85, 100.0), 700_000),
        ((0.3, 0.5, 0.1), 600_000),
        *(
            pytest.param((mass, share, lifetime), 6_000_000, marks=pytest.mark.slow)
            for mass, share, lifetime in [(0.3, 0.0, 500.0), (0.3, 0.9, 500.0), (4.5, 0.0, 500.0), (4.5, 0.9, 0.05)]
        ),
    ],
)
def test_the_events_are_those_of_plain_rejection(detector, point, tries):
    rng, simulator = np.random.default_rng(0), detector.simulator
    momenta = plain_b_decays(rng, simulator, point[0], tries)
    assert_alike(simulator, plain_truth(rng, simulator, momenta, *point), point)


def test_the_bounds_hold_for_slow_and_steep_parents_that_the_photons_would_exclude(detector):
    """The tracker is very wide, so that such parents are common."""
    simulator = ph.load_simulator(
        "ship_dilepton", ["geometry.tracker_width=60", "geometry.tracker_height=60"]
    ).simulator
    rng, mass, g = np.random.default_rng(0), 4.5, simulator.geometry
    momenta = np.column_stack([rng.uniform(-0.06, 0.06, (300_000, 2)), np.ones(300_000)])
    momenta *= rng.uniform(1, 8, (len(momenta), 1))
    parents = sum(products(plain_truth(rng, simulator, momenta, mass, 0.0, 10.0), 0))
    slopes, photons = np.hypot(parents[:, 1], parents[:, 2]) / parents[:, 3], ph.load_simulator("ship").simulator
    assert photons.selection.steepest_slope(photons.geometry) < slopes.max() < simulator.selection.steepest_slope(g)
    assert parents[:, 3].min() < photons.selection.least_momentum(0.0, mass, photons.geometry)
    assert (parents[:, 3] >= simulator.selection.least_momentum(parents[:, 0], mass, g)).all()


def test_a_tabulated_source_serves_too(detector):
    """Its density is flat in angle and energy."""
    grid = np.meshgrid([0.3, 4.5], np.linspace(0, 0.07, 15), np.linspace(5, 50, 10), indexing="ij")
    np.savetxt("density.txt", np.column_stack([*map(np.ravel, grid), np.full(grid[0].size, 1 / (0.07 * 45))]))
    np.savetxt("yield.txt", [[0.3, 1], [4.5, 1]])
    production = {"kind": "tables", "distributions": "density.txt", "yields": "yield.txt"}
    simulator = build_detector(detector.config | {"name": "tables", "production": production}).simulator
    rng, point = np.random.default_rng(0), (1.0, 0.6, 2.0)
    theta, phi, energy = rng.uniform([0, 0, 5], [0.07, 2 * np.pi, 50], (300_000, 3)).T
    directions = np.column_stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    momenta = directions * np.sqrt(energy**2 - point[0] ** 2)[:, None]
    assert_alike(simulator, plain_truth(rng, simulator, momenta, *point), point)


@pytest.mark.parametrize(
    ("variation", "width"), [({}, 1), ({"resolution": 0.5}, 1.5), ({"tails": 0.25}, 3**0.5), ({"alignment": 0.001}, 1)]
)
def test_the_resolutions_are_the_documented_ones(detector, prior, variation, width):
    parameters, true = prior
    measured, true = detector.simulator.simulate(parameters, 0, **variation), detector.canonical(true[:, :10])
    clear = true[:, MOMENTUM[0]] > 1.5 * true[:, MOMENTUM[1]]  # so that smearing keeps their order
    errors, p = (measured - true)[clear], true[clear][:, MOMENTUM]
    errors[:, SLOPE_X + SLOPE_Y] -= variation.get("alignment", 0) / 2**0.5
    slope, hit = np.hypot(1e-4, 2e-3 / p), np.full_like(p, 2e-4)
    expected = np.stack([p * np.hypot(0.005, 0.0003 * p), slope, slope, hit, hit], axis=-1).reshape(-1, 10)
    pulls = errors / expected / width
    np.testing.assert_allclose(pulls.mean(axis=0), 0, atol=0.03)
    np.testing.assert_allclose(np.cov(pulls.T), np.eye(10), atol=0.06)


def test_a_scale_moves_the_corrected_mass_and_smearing_ignores_the_order(detector, prior):
    parameters, true = (part[:1000] for part in prior)
    usual, scaled = (detector.simulator.simulate(parameters, 0, scale=scale) for scale in (0, 0.02))
    assert np.median(10 ** (detector.observable(scaled) - detector.observable(usual))) == pytest.approx(1.02, abs=1e-4)
    true = true[:, :10]
    np.testing.assert_array_equal(detector.smear(true, 0), detector.smear(np.roll(true, 5, axis=1), 0))


def test_the_true_corrected_mass_has_its_definition_and_never_exceeds_the_mass(prior):
    parameters, true = prior
    mass = parameters[:, 0]
    pair, vertex = sum(products(true, 0)[:2]), true[:, VERTEX]
    p_perp = np.linalg.norm(np.cross(pair[:, 1:], vertex), axis=1) / np.linalg.norm(vertex, axis=1)
    expected = np.sqrt(square(pair) + p_perp**2) + p_perp
    assert 0.999 < (expected / mass).max() < 1 + 1e-6
    found = 10 ** ph.load_simulator("ship_dilepton", PERFECT).observable(true[:, :10])
    np.testing.assert_allclose(found, expected, atol=3e-4)  # the floors of the logarithms


def test_the_vertex_fit_has_the_errors_that_it_states(detector, prior):
    parameters, true = prior
    found = inputs(detector, detector.simulator.simulate(parameters, 0))
    z, error = true[:, VERTEX[2]], np.exp(found.ln_z_error)
    free = (abs(z - 57) < 20) & (error < 1)  # far from the volume's ends
    assert ((found.vertex_z - z) / error)[free].std() == pytest.approx(1, abs=0.03)
    assert stats.kstest(np.expm1(found.ln_chi2[free]), "chi2", (1,)).pvalue > 0.001


def test_the_veto_takes_tracks_that_do_not_meet_in_the_volume(detector):
    veto, events = veto_of(detector), detector.sample(4000, mass=3.0, unseen_share=0.2)
    assert veto.efficiency > 0.99 and veto.rejects(events).mean() < 0.01
    mixed, upstream, beside = np.hstack([events[:, :5], events[::-1, 5:]]), events.copy(), events.copy()
    upstream[:, HIT_X + HIT_Y] += 60 * events[:, SLOPE_X + SLOPE_Y]
    beside[:, HIT_X] += 4
    assert min(veto.rejects(junk).mean() for junk in (mixed, upstream, beside)) > 0.95
    assert not detector.outside(events).any() and detector.outside(beside).mean() > 0.99


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("prior.unseen_share=[0,1]", "unseen_share=1 is not valid"),
        ("prior.unseen_share=[-0.1,0.5]", "from 0 to below 1"),
        ("prior.unseen_share=0.5", "a list of 2"),
        ("prior.unseen_share=[0,most]", "a finite number"),
        ("prior.unseen_share=[0.5,0.2]", "above 0.5"),
        ("prior.mass=[0.3,5]", "B decays cannot make"),
        ("geometry.tracker_z=80", "overlap"),
        ("resolution.slope=-1", "resolution.slope=-1"),
    ],
)
def test_a_bad_config_is_refused_with_its_cause(override, cause):
    with pytest.raises(ph.InputError, match=cause):
        ph.load_simulator("ship_dilepton", [override])


@pytest.mark.parametrize(
    ("fixed", "cause"),
    [
        ({"unseen_share": 1.0}, "from 0 to below 1"),
        ({"unseen_share": np.nan}, "unseen_share=nan"),
        ({"mass": 5.0}, "B decays cannot make"),
        ({"ctau_over_mass": 1e-4}, "reaches the decay volume"),
    ],
)
def test_bad_parameters_are_refused_with_their_cause(detector, fixed, cause):
    with pytest.raises(ph.InputError, match=cause):
        detector.sample(1, **fixed)


def test_the_alps_two_parameters_are_refused(detector):
    with pytest.raises(ph.InputError, match="Give rows of mass, unseen_share, ctau_over_mass"):
        detector.simulate(np.array([[1.0, 0.5]]), 0)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.floats(0.3, 4.5), st.floats(0, 0.9), st.floats(0.05, 500), st.integers(0, 2**62))
def test_any_point_of_the_prior_gives_possible_events_that_its_seed_repeats(detector, mass, share, lifetime, seed):
    parameters = np.tile([mass, share, lifetime], (20, 1))
    events = detector.simulate(parameters, seed)
    assert all(
        f.low <= column.min() and column.max() <= f.high for f, column in zip(detector.features, events.T, strict=True)
    )
    assert (events[:, MOMENTUM[0]] >= events[:, MOMENTUM[1]]).all()
    np.testing.assert_array_equal(events[:5], detector.simulate(parameters[:5], seed))


TRACKS = st.tuples(st.floats(-1, 2000), st.floats(-1, 1), st.floats(-1, 1), st.floats(-6, 6), st.floats(-9, 9))


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(TRACKS, TRACKS)
def test_any_two_tracks_give_finite_inputs_in_either_order(detector, first, second):
    events = np.array([first + second, second + first, first + first])
    seen = np.column_stack([detector.all_inputs(events), detector.simulator.misfit(events)])
    assert np.isfinite(seen.astype(np.float32)).all()
    np.testing.assert_array_equal(seen[0], seen[1])
