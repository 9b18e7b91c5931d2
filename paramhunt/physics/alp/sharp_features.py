"""The features that `sharp` learns from. `vertex_fit` has the notation."""

import math
from typing import NamedTuple

from paramhunt.jit import helper, jit
from paramhunt.physics.alp.columns import E1, E2, THETA1, THETA2, X1, X2, Y1, Y2
from paramhunt.physics.alp.sections import Geometry, Resolution
from paramhunt.physics.alp.vertex_fit import VertexFit, depth_range, fit_vertex
from paramhunt.quantities import Array
from paramhunt.threads import in_threads


class SharpFeatures(NamedTuple):
    """Trained models rely on this order. Pulls and other signed values with long tails are squashed."""

    log10_mass: float
    ln_mass_error: float
    ln_depth: float  # ln(1 + v)
    ln_depth_error: float
    ln_energetic_variance: float
    pull_from_front: float
    pull_from_back: float
    pull_alpha: float
    pull_beta: float
    pull_share: float
    ln_chi2_1: float
    ln_chi2_2: float
    ln_weight_1: float
    ln_weight_2: float
    depth_from_photon_1: float
    depth_from_photon_2: float
    ln_energy_1: float
    ln_energy_2: float
    ln_total_energy: float
    ln_hit_distance: float
    centre_radius: float  # the centre is where the ALP's line of flight meets the calorimeter
    energy_share: float
    hits_radial: float  # the cosine and sine between the centre and the line through the hits
    hits_tangential: float
    ln_theta_1: float
    ln_theta_2: float
    ln_fitted_slope_1: float
    ln_fitted_slope_2: float
    slope_change_1: float
    slope_change_2: float
    # The walls of the decay volume and the calorimeter are not round, so the next five depend on the azimuth.
    vertex_to_side_wall: float  # 0 on the beam and 1 at the wall
    vertex_to_top_wall: float
    centre_x: float
    centre_y: float
    hits_horizontal: float
    log10_unfitted_mass: float


N_FEATURES = len(SharpFeatures._fields)


@helper()
def _squash(x: float) -> float:
    return math.copysign(math.log(1 + abs(x)), x)


@helper()
def _squared_opening_angle(fit: VertexFit) -> float:
    """As the chord between the two unit vectors."""
    first, second = fit.slopes
    norm1, norm2 = math.sqrt(1 + first.size**2), math.sqrt(1 + second.size**2)
    across_x, across_y = first.x / norm1 - second.x / norm2, first.y / norm1 - second.y / norm2
    return across_x**2 + across_y**2 + (1 / norm1 - 1 / norm2) ** 2


@helper()
def _log10_unfitted_mass(event: Array, fit: VertexFit) -> float:
    (tan1, cos1, sin1), (tan2, cos2, sin2) = fit.angles
    squared_angle = (tan1 * cos1 - tan2 * cos2) ** 2 + (tan1 * sin1 - tan2 * sin2) ** 2
    return 0.5 * math.log10(event[E1] * event[E2] * squared_angle + 1e-6)


@helper()
def _features(event: Array, fit: VertexFit, r: Resolution, g: Geometry) -> SharpFeatures:
    v, f, share, alpha, beta = fit.v, fit.f, fit.energy_share, fit.alpha, fit.beta
    var1, var2 = fit.variances
    dx, dy = event[X1] - event[X2], event[Y1] - event[Y2]
    distance = math.sqrt(dx**2 + dy**2) + 1e-6

    # The mass, with the energies corrected to the fitted share, and its relative variance from angles and energies.
    share_shift = math.log(f / (1 - f) * (1 - share) / share)
    lever = (var1 - var2) / (2 * (var1 + var2))
    ln_mass = 0.5 * math.log(event[E1] * event[E2] * _squared_opening_angle(fit) + 1e-12) + lever * share_shift
    determinant = fit.h_vv * fit.h_ff - fit.h_vf**2
    by_v, by_f = 1 / (1 + v), lever / (f * (1 - f))
    geometric = (by_v**2 * fit.h_ff - 2 * by_v * by_f * fit.h_vf + by_f**2 * fit.h_vv) / determinant
    energetic = var1 * var2 / (var1 + var2) + 2 * (r.position / distance) ** 2

    # Where the vertex lies.
    v_low, v_high = depth_range(g)
    sigma_v = math.sqrt(fit.h_ff / determinant)
    cx, cy = event[X2] + f * dx, event[Y2] + f * dy
    radius, z = math.sqrt(cx**2 + cy**2) + 1e-6, g.calorimeter_z * v / (1 + v)
    along = (z - g.front_z) / (g.back_z - g.front_z)
    width = g.front_width + along * (g.back_width - g.front_width)
    height = g.front_height + along * (g.back_height - g.front_height)

    return SharpFeatures(
        log10_mass=ln_mass / math.log(10),
        ln_mass_error=math.log(min(math.sqrt(geometric + energetic), 0.5) / math.log(10)),
        ln_depth=math.log(1 + v),
        ln_depth_error=math.log(sigma_v * by_v),
        ln_energetic_variance=math.log(energetic),
        pull_from_front=_squash((fit.free_v - v_low) / sigma_v),
        pull_from_back=_squash((v_high - fit.free_v) / sigma_v),
        pull_alpha=_squash((alpha.estimate - 1 - v * (1 - f)) * math.sqrt(alpha.weight)),
        pull_beta=_squash((beta.estimate + v * f) * math.sqrt(beta.weight)),
        pull_share=_squash(share_shift / math.sqrt(var1 + var2)),
        ln_chi2_1=math.log(1 + alpha.chi2),
        ln_chi2_2=math.log(1 + beta.chi2),
        ln_weight_1=math.log(alpha.weight),
        ln_weight_2=math.log(beta.weight),
        depth_from_photon_1=_squash((alpha.estimate - 1) / (1 - share)),
        depth_from_photon_2=_squash(-beta.estimate / share),
        ln_energy_1=math.log(event[E1]),
        ln_energy_2=math.log(event[E2]),
        ln_total_energy=math.log(event[E1] + event[E2]),
        ln_hit_distance=math.log(distance),
        centre_radius=radius,
        energy_share=share,
        hits_radial=(cx * dx + cy * dy) / (radius * distance),
        hits_tangential=abs(cx * dy - cy * dx) / (radius * distance),
        ln_theta_1=math.log(event[THETA1]),
        ln_theta_2=math.log(event[THETA2]),
        ln_fitted_slope_1=math.log(fit.slopes[0].size + 1e-4),
        ln_fitted_slope_2=math.log(fit.slopes[1].size + 1e-4),
        slope_change_1=_squash((fit.angles[0].tan_theta - fit.slopes[0].size) * 100),
        slope_change_2=_squash((fit.angles[1].tan_theta - fit.slopes[1].size) * 100),
        vertex_to_side_wall=2 * abs(cx) * z / g.calorimeter_z / width,
        vertex_to_top_wall=2 * abs(cy) * z / g.calorimeter_z / height,
        centre_x=abs(cx),
        centre_y=abs(cy),
        hits_horizontal=abs(dx) / distance,
        log10_unfitted_mass=_log10_unfitted_mass(event, fit),
    )


@jit(_nrt=False)
def _fill(start: int, stop: int, events: Array, out: Array, r: Resolution, g: Geometry) -> None:
    for i in range(start, stop):
        for column, value in enumerate(_features(events[i], fit_vertex(events[i], r, g), r, g)):
            out[i, column] = value


def vertex_features(events: Array, out: Array, resolution: Resolution, geometry: Geometry) -> None:
    """Fill `out`, (n, N_FEATURES), with the `SharpFeatures` of canonical events."""
    in_threads(_fill, len(events), events, out, resolution, geometry, fewest=512)
