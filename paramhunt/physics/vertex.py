"""A kinematic fit of the decay vertex, and the rotation-invariant features that `sharp` learns from.

The ALP flies from the origin towards the momentum-weighted mean of the hits h1 and h2. With d = h1 − h2,
the first photon's momentum share f and v = z / (z_cal − z), the photons' slopes are

    (h2 + α d) / z_cal with α = 1 + v (1 − f),        (h2 + β d) / z_cal with β = −v f.

Each photon's angles measure one of α and β, the energies measure f, and Gauss–Newton steps combine them.
"""

import math

from numba import prange

from paramhunt.jit import jit
from paramhunt.physics.settings import Geometry, Resolution
from paramhunt.spec import Array

N_FEATURES = 36
_STEPS = 4


@jit()
def _position(
    e: Array, k: int, cos: float, sin: float, tan: float, slope: float, at: float, r: Resolution, z_cal: float
) -> tuple[float, float, float]:
    """α or β from photon k: its estimate, its inverse variance, and the χ² of the direction left over."""
    hits = r.position**2 * (at**2 + (1 - at) ** 2) / z_cal**2 + 1e-14
    angle = r.angle**2 + r.angle_stochastic**2 / e[k]
    along, across = 1 / (angle + hits), 1 / (angle * (1.0 if r.isotropic else slope**2) + hits)
    dx, dy = (e[2] - e[4]) / z_cal, (e[3] - e[5]) / z_cal
    d_along, d_across = dx * cos + dy * sin, dy * cos - dx * sin
    y_along, y_across = tan - (e[4] * cos + e[5] * sin) / z_cal, (e[4] * sin - e[5] * cos) / z_cal
    weight = along * d_along**2 + across * d_across**2 + 1e-6
    best = (along * d_along * y_along + across * d_across * y_across) / weight
    return best, weight, along * (y_along - best * d_along) ** 2 + across * (y_across - best * d_across) ** 2


@jit()
def _squash(x: float) -> float:
    return math.copysign(math.log(1 + abs(x)), x)


@jit()
def _features(e: Array, out: Array, r: Resolution, g: Geometry) -> None:
    z_cal = g.calorimeter_z
    v_low, v_high = g.front_z / (z_cal - g.front_z), g.back_z / (z_cal - g.back_z)
    v_mid, v_weight = math.sqrt(v_low * v_high), 9 / (v_high - v_low) ** 2  # a weak prior keeps the fit regular
    dx, dy = e[2] - e[4], e[3] - e[5]
    distance = math.sqrt(dx**2 + dy**2) + 1e-6
    var1 = r.energy**2 + r.energy_stochastic**2 / e[0] + 1e-10
    var2 = r.energy**2 + r.energy_stochastic**2 / e[1] + 1e-10
    cos1, sin1, cos2, sin2 = math.cos(e[8]), math.sin(e[8]), math.cos(e[9]), math.sin(e[9])
    tan1, tan2 = math.tan(e[6]), math.tan(e[7])
    slope1, slope2, v, f = tan1, tan2, v_mid, e[0] / (e[0] + e[1])
    for _ in range(_STEPS):
        alpha, w1, chi1 = _position(e, 0, cos1, sin1, tan1, slope1, 1 + v * (1 - f), r, z_cal)
        beta, w2, chi2 = _position(e, 1, cos2, sin2, tan2, slope2, -v * f, r, z_cal)
        share = 1 / (1 + e[1] / e[0] * math.sqrt((1 + slope1**2) / (1 + slope2**2)))
        w3 = 1 / ((share * (1 - share)) ** 2 * (var1 + var2))
        r1, r2 = alpha - 1 - v * (1 - f), beta + v * f
        h_vv = w1 * (1 - f) ** 2 + w2 * f**2 + v_weight
        h_vf, h_ff = v * (w2 * f - w1 * (1 - f)), (w1 + w2) * v**2 + w3
        g_v = w1 * r1 * (1 - f) - w2 * r2 * f + v_weight * (v_mid - v)
        g_f = -v * (w1 * r1 + w2 * r2) + w3 * (share - f)
        det = h_vv * h_ff - h_vf**2
        free = v + (h_ff * g_v - h_vf * g_f) / det
        step = min(max(free, v_low), v_high) - v
        v, f = v + step, min(max(f + (g_f - h_vf * step) / h_ff, share / 2), (1 + share) / 2)
        n1x, n1y = (e[2] + v * (1 - f) * dx) / z_cal, (e[3] + v * (1 - f) * dy) / z_cal
        n2x, n2y = (e[4] - v * f * dx) / z_cal, (e[5] - v * f * dy) / z_cal
        slope1, slope2 = math.sqrt(n1x**2 + n1y**2), math.sqrt(n2x**2 + n2y**2)

    pull = math.log(f / (1 - f) * (1 - share) / share)
    lever = (var1 - var2) / (2 * (var1 + var2))
    norm1, norm2 = math.sqrt(1 + slope1**2), math.sqrt(1 + slope2**2)
    chord = (n1x / norm1 - n2x / norm2) ** 2 + (n1y / norm1 - n2y / norm2) ** 2 + (1 / norm1 - 1 / norm2) ** 2
    ln_mass = 0.5 * math.log(e[0] * e[1] * chord + 1e-12) + lever * pull
    by_v, by_f = 1 / (1 + v), lever / (f * (1 - f))
    geometric = (by_v**2 * h_ff - 2 * by_v * by_f * h_vf + by_f**2 * h_vv) / det
    energetic = var1 * var2 / (var1 + var2) + 2 * (r.position / distance) ** 2
    sigma_v = math.sqrt(h_ff / det)
    cx, cy = e[4] + f * dx, e[5] + f * dy
    radius, z = math.sqrt(cx**2 + cy**2) + 1e-6, z_cal * v / (1 + v)
    along = (z - g.front_z) / (g.back_z - g.front_z)
    pull1, pull2 = (alpha - 1 - v * (1 - f)) * math.sqrt(w1), (beta + v * f) * math.sqrt(w2)

    out[0] = ln_mass / math.log(10)
    out[1] = math.log(min(math.sqrt(geometric + energetic), 0.5) / math.log(10))
    out[2], out[3], out[4] = math.log(1 + v), math.log(sigma_v * by_v), math.log(energetic)
    out[5], out[6] = _squash((free - v_low) / sigma_v), _squash((v_high - free) / sigma_v)
    out[7], out[8], out[9] = _squash(pull1), _squash(pull2), _squash(pull / math.sqrt(var1 + var2))
    out[10], out[11] = math.log(1 + chi1), math.log(1 + chi2)
    out[12], out[13] = math.log(w1), math.log(w2)
    out[14], out[15] = _squash((alpha - 1) / (1 - share)), _squash(-beta / share)
    out[16], out[17], out[18] = math.log(e[0]), math.log(e[1]), math.log(e[0] + e[1])
    out[19], out[20], out[21] = math.log(distance), radius, share
    out[22], out[23] = (cx * dx + cy * dy) / (radius * distance), abs(cx * dy - cy * dx) / (radius * distance)
    out[24], out[25] = math.log(e[6]), math.log(e[7])
    out[26], out[27] = math.log(slope1 + 1e-4), math.log(slope2 + 1e-4)
    out[28], out[29] = _squash((tan1 - slope1) * 100), _squash((tan2 - slope2) * 100)
    # The walls of the decay volume and the calorimeter are not round, so these few depend on the azimuth.
    out[30] = 2 * abs(cx) * z / z_cal / (g.front_width + along * (g.back_width - g.front_width))
    out[31] = 2 * abs(cy) * z / z_cal / (g.front_height + along * (g.back_height - g.front_height))
    out[32], out[33], out[34] = abs(cx), abs(cy), abs(dx) / distance
    out[35] = 0.5 * math.log10(
        e[0] * e[1] * ((tan1 * cos1 - tan2 * cos2) ** 2 + (tan1 * sin1 - tan2 * sin2) ** 2) + 1e-6
    )


@jit(parallel=True)
def vertex_features(events: Array, out: Array, resolution: Resolution, geometry: Geometry) -> None:
    """Fill `out`, (n, N_FEATURES). Columns 0 and 1 are the fitted log10 m and the ln of its error."""
    for i in prange(len(events)):
        _features(events[i], out[i], resolution, geometry)
