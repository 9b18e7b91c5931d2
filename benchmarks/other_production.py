"""What a hunt loses on a production that it was not trained on: `python -m benchmarks.other_production [PART]`."""

from itertools import product

import numpy as np

import paramhunt as ph
from benchmarks.parts import run
from paramhunt.analysis.backgrounds.veto import veto_of
from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.setup import Setup
from paramhunt.api import make_plan
from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.calibration import one_sided_z

_MASSES, _LIFETIMES = (0.12, 0.35, 1.0, 2.0, 4.0), (0.1, 1.0, 100.0)
PAIRS = list(product(map(ph.load_simulator, ("ship", "ship_photon")), repeat=2))  # the models' detector, the true one


def samples(true: Detector, count: int, n: int, **point: float) -> Array:
    seed = derive("other production", n, *point.values())
    return true.sample(count * n, seed=seed, **point).reshape(count, n, -1)


def masses() -> None:
    for assumed, true in PAIRS:
        print(f"{assumed.name} on {true.name}; ten events: vetoed, 95% interval covers, mass over the true one")
        hunt = make_plan(assumed).requested_setup
        for mass in _MASSES:
            cells = []
            for lifetime in _LIFETIMES:
                toys = samples(true, 200, 10, mass=mass, ctau_over_mass=lifetime)
                found = [interval for toy in toys if (interval := Hunt.of(hunt, toy).mass)]
                covered = np.mean(
                    [mass_found["interval_95"][0] <= mass <= mass_found["interval_95"][1] for mass_found in found]
                )
                vetoed = veto_of(assumed).rejects(np.concatenate(toys)).mean()
                cells.append(
                    f"{vetoed:.4f} {covered:.3f} {np.median([mass_found['median'] for mass_found in found]) / mass:.3f}"
                )
            print(f"  {mass:4} GeV: {' | '.join(cells)}", flush=True)


def significances() -> None:
    for assumed, true in PAIRS:
        hunt = make_plan(assumed, background_shape="smooth").requested_setup

        def p_values(toys: Array, hunt: Setup = hunt) -> Array:
            return np.array([Hunt.of(hunt, toy).test.p.value for toy in toys])

        background = samples(assumed, 400, 2)
        signals = (np.hstack([samples(true, 400, 4, mass=m, ctau_over_mass=1.0), background]) for m in (0.2, 1.0, 4.0))
        z = " / ".join(f"{one_sided_z(float(np.median(p_values(toys)))):.2f}" for toys in signals)
        nulls = (p_values(samples(true, 2000, n)) for n in (6, 20))
        alarms = " and ".join(f"{np.mean(p < 0.05):.1%} / {np.mean(p < 0.00135):.2%}" for p in nulls)
        print(f"{assumed.name} on {true.name}: median Z {z}; p < 0.05 / 3 sigma in {alarms} of 6 and 20", flush=True)


if __name__ == "__main__":
    run(masses, significances)
