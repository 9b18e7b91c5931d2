"""The fast exact sampler of accepted true events. `envelope` explains the method."""

import math

import numpy as np

from paramhunt.errors import InputError
from paramhunt.jit import helper, jit
from paramhunt.physics.alp.columns import (
    E1,
    E2,
    PHI1,
    PHI2,
    THETA1,
    THETA2,
    TRUTH_COLUMNS,
    VERTEX_X,
    VERTEX_Y,
    VERTEX_Z,
    X1,
    X2,
    Y1,
    Y2,
)
from paramhunt.physics.alp.envelope import Envelope
from paramhunt.physics.alp.production import k_star_proposal
from paramhunt.physics.alp.settings import Geometry, Production, Selection
from paramhunt.quantities import Array
from paramhunt.random_streams import direction, stream, uniforms
from paramhunt.threads import in_threads

MAX_TRIES = 20_000_000  # under a second


@helper(_nrt=False)
def _event(
    out: Array,
    state: np.uint64,
    mass: float,
    lifetime: float,
    k_star: float,
    column: int,
    row: int,
    envelope: Envelope,
    p: Production,
    g: Geometry,
    s: Selection,
) -> bool:
    mesons, cells = envelope.mesons, envelope.cells
    bound, cut, alias = envelope.bound[row], envelope.cut[column, row], envelope.alias[column, row]
    depth, z_cal = g.back_z - g.front_z, g.calorimeter_z
    half_x, half_y = g.calorimeter_width / 2, g.calorimeter_height / 2
    for _ in range(MAX_TRIES):
        state, u, v = uniforms(state)
        cell = int(u * len(cut))
        cell += (u * len(cut) - cell >= cut[cell]) * (alias[cell] - cell)
        x = cells[cell, 2] + v * cells[cell, 3]
        state, u, v = uniforms(state)
        recoil = p.k_star_mass if v < k_star else p.k_mass
        kt2 = x * (1 - x) * p.b_mass**2 - (1 - x) * mass**2 - x * recoil**2
        meson = int(cells[cell, 0] + u * cells[cell, 1])
        q, kt = x * mesons[meson, 0], math.sqrt(abs(kt2))
        state, cos, sin = direction(state)
        px, py = x * mesons[meson, 1] + kt * cos, x * mesons[meson, 2] + kt * sin
        pz = (q - (mass**2 + px**2 + py**2) / q) / 2
        # The ALP's line of flight meets the calorimeter between the two hits, so it must hit it too.
        # Most tries end here; one test in place of three saves mispredicted branches.
        if min(kt2, half_x * pz - abs(px) * z_cal, half_y * pz - abs(py) * z_cal) <= 0:
            continue

        state, u, v = uniforms(state)
        length = pz * lifetime
        inside = -math.expm1(-depth / length)
        if u * bound[cell] > lifetime * math.exp(-g.front_z / length) * inside:
            continue
        along = -length * math.log1p(-v * inside) / depth
        z = g.front_z + along * depth
        vx, vy = px / pz * z, py / pz * z
        if 2 * abs(vx) > g.front_width + along * (g.back_width - g.front_width):
            continue
        if 2 * abs(vy) > g.front_height + along * (g.back_height - g.front_height):
            continue

        state, y, _ = uniforms(state)
        state, cos, sin = direction(state)
        kt = mass * math.sqrt(y * (1 - y))
        px1, py1 = y * px + kt * cos, y * py + kt * sin
        pz1 = (y * q - (px1**2 + py1**2) / (y * q)) / 2
        px2, py2, pz2 = px - px1, py - py1, pz - pz1
        e1, e2 = y * q - pz1, (1 - y) * q - pz2
        if min(pz1, pz2) <= 0 or min(e1, e2) < s.min_energy:
            continue
        t1, t2 = (z_cal - z) / pz1, (z_cal - z) / pz2
        x1, y1, x2, y2 = vx + t1 * px1, vy + t1 * py1, vx + t2 * px2, vy + t2 * py2
        if max(abs(x1), abs(x2)) > half_x or max(abs(y1), abs(y2)) > half_y:
            continue
        if (x1 - x2) ** 2 + (y1 - y2) ** 2 < s.min_separation**2:
            continue
        out[E1], out[X1], out[Y1] = e1, x1, y1
        out[E2], out[X2], out[Y2] = e2, x2, y2
        out[THETA1], out[PHI1] = math.atan(math.sqrt(px1**2 + py1**2) / pz1), math.atan2(py1, px1)
        out[THETA2], out[PHI2] = math.atan(math.sqrt(px2**2 + py2**2) / pz2), math.atan2(py2, px2)
        out[VERTEX_X], out[VERTEX_Y], out[VERTEX_Z] = vx, vy, z
        return True
    return False


@jit()
def _tables(parameters: Array, mass_edges: Array, rate_edges: Array) -> Array:
    """The number of each event's table in the envelope."""
    tables = np.empty(len(parameters), np.uint16)
    for i in range(len(parameters)):
        mass, rate, column, row = parameters[i, 0], 1 / parameters[i, 1], -1, -1
        for k in range(len(mass_edges)):  # counting is quicker than a search, whose branches cannot be predicted
            column += mass_edges[k] < mass
        for k in range(len(rate_edges)):
            row += rate_edges[k] < rate
        tables[i] = row * len(mass_edges) + column
    return tables


@jit(_nrt=False)
def _events(
    start: int,
    stop: int,
    out: Array,
    failed: Array,
    order: Array,
    parameters: Array,
    k_star: Array,
    tables: Array,
    envelope: Envelope,
    p: Production,
    g: Geometry,
    s: Selection,
    seed: int,
) -> None:
    for k in range(start, stop):
        i = order[k]
        row, column = divmod(np.int64(tables[i]), len(envelope.mass_edges))
        if failed[0] < 0 and not _event(
            out[i], stream(seed, i), parameters[i, 0], parameters[i, 1], k_star[i], column, row, envelope, p, g, s
        ):
            failed[0] = i


def sample_truth(parameters: Array, envelope: Envelope, p: Production, g: Geometry, s: Selection, seed: int) -> Array:
    """(n, 2) masses and lifetimes -> (n, TRUTH_COLUMNS)."""
    mass, lifetime = parameters.T
    shortest = 1 / envelope.rate_edges[-2]
    possible = (lifetime >= shortest) & np.isfinite(lifetime)
    if not possible.all():
        value = lifetime[~possible][0]
        raise InputError(
            f"No acceptance at ctau_over_mass={value:g} m/GeV: no ALP reaches the decay volume. "
            f"Choose a finite value above {shortest:.2g}."
        )
    tables = _tables(parameters, envelope.mass_edges, envelope.rate_edges)
    # Events that share a table run together, which keeps it in the cache; scrambling the tables balances the threads.
    order = np.argsort(tables * np.uint16(40503), kind="stable")
    out, failed = np.empty((len(parameters), TRUTH_COLUMNS)), np.array([-1])
    given = parameters, k_star_proposal(mass, p), tables, envelope, p, g, s, seed
    in_threads(_events, len(out), out, failed, order, *given, fewest=128)
    if failed[0] >= 0:
        raise InputError(
            f"No acceptance at mass={mass[failed[0]]:g} GeV, ctau_over_mass={lifetime[failed[0]]:g} m/GeV: "
            f"none of {MAX_TRIES:,} decays passed the selection. Choose other parameters or looser cuts."
        )
    return out
