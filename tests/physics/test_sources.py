"""ALPs from tables and from photons. The yields of photons are those of EventCalc-SHiP."""

import json
from pathlib import Path

import numpy as np
import pytest
from conftest import QUICK, read_rows
from rates import assert_covers
from scipy import integrate, stats

import paramhunt as ph
from paramhunt.analysis.backgrounds.veto import veto_of
from paramhunt.analysis.hunt import Hunt
from paramhunt.api import make_plan
from paramhunt.physics.alp.b_momenta import hardest_first, weighted_alps
from paramhunt.physics.alp.columns import E1, E2, VERTEX_X, VERTEX_Y, VERTEX_Z
from paramhunt.physics.beam_dump.photon_table import SHIPPED, PhotonTable
from paramhunt.physics.exposure import Exposure, band

MASSES, THETAS, ENERGIES = np.array([0.1, 4.5]), np.array([0, 0.002, 0.01]), np.array([10.0, 30, 100, 300])
# Every decay along the flight passes, so that the acceptance has a closed form.
NO_CUTS = [f"geometry.{part}_{size}=1e4" for part in ("front", "back", "calorimeter") for size in ("width", "height")]
NO_CUTS += ["selection.min_energy=1e-6", "selection.min_separation=1e-9"]


def write_tables(name, density, grid=(MASSES, THETAS, ENERGIES), total=1e-3):
    masses, thetas, energies = grid
    density = density * np.ones([len(points) for points in grid])
    density /= np.trapezoid(np.trapezoid(density, energies), thetas)[:, None, None]
    columns = [*np.meshgrid(*grid, indexing="ij"), density]
    np.savetxt(f"DoubleDistr-{name}.txt", np.column_stack([column.ravel() for column in columns]), "%.9g", "\t")
    np.savetxt(f"Total-yield-{name}.txt", np.column_stack([masses, total / masses]), delimiter="\t")
    np.savetxt("ctau.txt", np.column_stack([masses, 3.97e-14 / masses**3]), delimiter="\t")


def keys(*names):
    densities, totals = (",".join(f"{kind}-{name}.txt" for name in names) for kind in ("DoubleDistr", "Total-yield"))
    return [f"production.distributions=[{densities}]", f"production.yields=[{totals}]", "production.lifetime=ctau.txt"]


def from_tables(*names, overrides=()):
    return ph.load_simulator("ship_tables", [*keys(*names), *overrides])


def test_summed_tables_give_the_acceptance_and_the_events_of_a_quadrature():
    """The grids are coarse and differ, and the mass lies between theirs."""
    falling, hard = np.array([[4.0, 3, 1, 0], [0, 1, 1, 2]]), np.array([50.0, 200])
    write_tables("a", falling[:, None, :] * np.array([0, 2, 1])[:, None])
    write_tables("b", 1.0, (np.array([0.05, 0.3, 5]), np.array([0.004, 0.006]), hard), total=5e-4)
    detector, mass, lifetime = from_tables("a", "b", overrides=NO_CUTS), 1.2, 0.2

    energy, heavy = np.linspace(10, 300, 29_001), (mass - 0.1) / 4.4
    light_and_heavy = [np.interp(energy, ENERGIES, row) / np.trapezoid(row, ENERGIES) for row in falling]
    made = [np.dot([1 - heavy, heavy], light_and_heavy) * 2 / 3, (abs(energy - 125) < 75) / 150 / 3]
    length = np.sqrt(energy**2 - mass**2) * lifetime
    accepted = np.array(made) * (np.exp(-32 / length) - np.exp(-82 / length))
    below = integrate.cumulative_trapezoid(accepted.sum(axis=0), energy, initial=0)
    assert detector.acceptance(mass=mass, ctau_over_mass=lifetime) == pytest.approx(below[-1], rel=3e-3)
    assert detector.simulator.produced_per_proton(np.array([mass])) == pytest.approx(1.5e-3 / mass)

    true = detector.simulator.truth(detector.draw(20_000, 0, mass=mass, ctau_over_mass=lifetime), 0)
    assert stats.kstest(true[:, E1] + true[:, E2], lambda e: np.interp(e, energy, below / below[-1])).pvalue > 0.01
    theta = np.linspace(0, 0.01, 10_001)
    angles = [np.interp(theta, THETAS, [0, 2, 1]) / 0.014, (abs(theta - 0.005) < 0.001) / 0.002]
    below = integrate.cumulative_trapezoid(accepted.sum(axis=1) @ np.array(angles), theta, initial=0)
    found = np.hypot(true[:, VERTEX_X], true[:, VERTEX_Y]) / true[:, VERTEX_Z]
    assert stats.kstest(found, lambda t: np.interp(t, theta, below / below[-1])).pvalue > 0.01


def test_a_table_of_the_b_source_gives_its_acceptance():
    b_decays = ph.load_simulator("ship", ["production.k_star=false"])
    p = b_decays.simulator.production
    mesons = hardest_first(b_decays.simulator.mesons, p.b_mass)
    masses = np.array([0.19, 0.21, 0.95, 1.05, 3.9, 4.1])
    edges = np.append(0, np.geomspace(2e-4, np.pi, 90)), np.geomspace(0.2, 400, 110)
    density = []
    for mass in masses:
        q, px, py, weight = weighted_alps(mass, mesons, p.k_mass, p.b_mass).T
        pz = (q - (mass**2 + px**2 + py**2) / q) / 2
        density.append(np.histogram2d(np.arctan2(np.hypot(px, py), pz), q - pz, edges, density=True, weights=weight)[0])
    write_tables("b", np.array(density), (masses, *((ends[1:] + ends[:-1]) / 2 for ends in edges)))
    table = from_tables("b", overrides=["prior.mass=[0.2,4]"])
    points = {"mass": np.array([[0.2], [1.0], [4.0]]), "ctau_over_mass": [0.05, 1, 500]}
    np.testing.assert_allclose(table.acceptance(**points), b_decays.acceptance(**points), rtol=0.03)


@pytest.mark.parametrize(
    ("file", "damage", "cause"),
    [
        ("DoubleDistr-a.txt", lambda rows: rows * [1, 1, 1, -1], "row 1: the density is negative"),
        ("DoubleDistr-a.txt", lambda rows: rows * [1, 1, np.nan, 1], "row 1: the energy is not finite"),
        ("DoubleDistr-a.txt", lambda rows: rows * [0.5, 1, 1, 1], "spans 0.05 to 2.25 GeV, and lacks the mass 4.5"),
        ("DoubleDistr-a.txt", lambda rows: rows[:-1], "no full grid"),
        ("DoubleDistr-a.txt", lambda rows: rows * [1, 1000, 1, 1], "in radians"),
        ("DoubleDistr-a.txt", lambda rows: rows[:, :2], "24 rows of 2 columns"),
        ("Total-yield-a.txt", lambda rows: rows * [2, 1], "lacks the mass 0.1"),
        ("Total-yield-a.txt", lambda rows: rows * [1, np.inf], "the yield is not finite"),
        ("ctau.txt", lambda rows: rows * [1, 0], "a lifetime of zero"),
        ("ctau.txt", lambda rows: rows[:0], "has 0 rows"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(file, damage, cause):
    write_tables("a", 1.0)
    np.savetxt(file, damage(np.loadtxt(file)))
    with pytest.raises(ph.InputError, match=f"{file}.*{cause}"):
        from_tables("a")


def test_a_table_counts_by_what_shapes_its_events():
    for name, density, total in (("a", 1.0, 1e-3), ("more", 1.0, 1.0), ("harder", ENERGIES, 1e-3)):
        write_tables(name, density, total=total)
    assert from_tables("a").identity == from_tables("more").identity != from_tables("harder").identity
    assert from_tables("a", "harder").identity != from_tables("more", "harder").identity


@pytest.mark.slow
def test_every_command_takes_tables(cli):
    write_tables("a", 1 / ENERGIES)
    detector = ["detector=ship_tables", *(f"detector.{key}" for key in keys("a"))]
    cli("simulate", *detector, "n_events=8", "mass=1", "ctau_over_mass=1", "out=events.csv")
    cli("train", *detector, "experiment=sharp", *QUICK)
    quick = ("toys.count=500", "background.tilts=[]")
    done = cli("hunt", *detector, "events=events.csv", "model=latest", "protons=6e20", *quick)
    result = json.loads((done.folder / "result.json").read_text())
    assert result["mass"]["median"] == pytest.approx(1, rel=0.15) and any(result["exclusion"]["coupling_low"])
    reach = ("study=reach", "methods=[likelihood]", "models.sharp=latest", "study.masses=2", "debug=quick")
    assert read_rows(cli("evaluate", *detector, *reach, "logger=csv").folder / "reach.csv")[0]["coupling_low"]


@pytest.fixture(scope="module")
def photon():
    return ph.load_simulator("ship_photon")


def test_the_photon_coupled_alp(photon):
    made = photon.simulator.produced_per_proton(np.array([0.1, 0.2, 0.5, 1, 2]))
    np.testing.assert_allclose(made, [2.848e-3, 1.561e-3, 4.809e-4, 1.225e-4, 1.567e-5], rtol=0.15)
    assert photon.offers.coupling_model.second(np.array(2.0), 1e-6) == pytest.approx(3.97e-2 / 2**4, rel=1e-3)
    couplings, _, events = Exposure(photon, 6e20).along_couplings(np.array([0.2, 0.5, 1]))
    plain_monte_carlo = [(8.7e-8, 5.2e-5), (4.9e-8, 7.0e-6), (3.7e-8, 1.4e-6)]
    np.testing.assert_allclose([band(couplings, row, 2.3) for row in events], plain_monte_carlo, rtol=0.1)


@pytest.mark.parametrize(("mass", "lifetime"), [(0.1, 0.05), (4.3, 3.0)])
def test_its_acceptance_changes_with_a_cut_as_its_events_do(photon, mass, lifetime):
    tight = ph.load_simulator("ship_photon", ["selection.min_energy=20", "geometry.calorimeter_width=2.5"])
    point = {"mass": mass, "ctau_over_mass": lifetime}
    true = photon.simulator.truth(photon.draw(40_000, 0, **point), 0)
    passed = np.mean((true[:, :2].min(axis=1) > 20) & (abs(true[:, [2, 4]]).max(axis=1) < 1.25))
    assert tight.acceptance(**point) / photon.acceptance(**point) == pytest.approx(passed, rel=0.03)


def test_another_beam_needs_its_photons(photon):
    with pytest.raises(ph.InputError, match="--photons --beam-energy 120"):
        ph.load_simulator("ship_photon", ["production.beam_energy=120"])
    shipped = PhotonTable.read(SHIPPED)
    shipped._replace(beam_energy=120.0, energy_edges=0.3 * shipped.energy_edges).write(Path("mine.npz"))
    softer = ph.load_simulator("ship_photon", ["production.beam_energy=120", "production.photons=mine.npz"])
    true = softer.simulator.truth(softer.draw(2000, 0, mass=2.0, ctau_over_mass=1.0), 0)
    assert softer.identity != photon.identity and 90 < (true[:, E1] + true[:, E2]).max() < 120


def test_the_veto_spares_a_signal_of_soft_parents():
    """Their mean energy is 12 GeV, and their mean transverse momentum 0.15 GeV."""
    thetas, energies = np.geomspace(1e-4, 0.3, 60), np.geomspace(1, 100, 60)
    transverse = thetas[:, None] * energies
    density = energies**2 * np.exp(-energies / 6) * transverse * np.exp(-transverse / 0.075)
    write_tables("soft", density, (MASSES, thetas, energies))
    events = from_tables("soft").sample(5000, mass=0.35, ctau_over_mass=1.0)
    assert veto_of(ph.load_simulator("ship")).rejects(events).mean() < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("names", [("ship", "ship_photon"), ("ship_photon", "ship")])
def test_a_signal_of_another_origin_is_kept_and_its_mass_is_covered(names):
    """At 1 GeV. Lighter ones can be covered less often: see the results page."""
    assumed, true = map(ph.load_simulator, names)
    assert veto_of(assumed).rejects(true.sample(10_000)).mean() < 0.02
    toys, hunt = true.sample(1500, mass=1.0, ctau_over_mass=1.0), make_plan(assumed).requested_setup
    intervals = np.array([Hunt.of(hunt, toy).mass["interval_95"] for toy in np.split(toys, 150)])
    assert_covers((intervals[:, 0] < 1) & (intervals[:, 1] > 1), 0.95)
