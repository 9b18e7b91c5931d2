"""Accepted true events from B decays. `b_envelope` explains the method."""

import math

import numpy as np

from paramhunt.jit import helper, jit
from paramhunt.physics.beam_dump.b_envelope import Envelope
from paramhunt.physics.beam_dump.flight import MAX_TRIES, accepted_events, check_lifetimes
from paramhunt.physics.beam_dump.production import k_star_proposal
from paramhunt.physics.beam_dump.settings import Production, Volume
from paramhunt.physics.beam_dump.signature import Signature
from paramhunt.quantities import Array
from paramhunt.random_streams import direction, stream, uniforms


@helper(_nrt=False)
def _event(
    out: Array,
    state: np.uint64,
    point: Array,
    k_star: float,
    column: int,
    row: int,
    envelope: Envelope,
    p: Production,
    g: Volume,
    s: Signature,
) -> bool:
    mass, mesons, cells = point[0], envelope.mesons, envelope.cells
    bound, cut, alias = envelope.bound[row], envelope.cut[column, row], envelope.alias[column, row]
    for _ in range(MAX_TRIES):
        state, u, v = uniforms(state)
        cell = int(u * len(cut))
        cell += (u * len(cut) - cell >= cut[cell]) * (alias[cell] - cell)
        x = cells[cell, 2] + v * cells[cell, 3]
        state, u, v = uniforms(state)
        recoil = p.k_star_mass if v < k_star else p.k_mass
        kt2 = x * (1 - x) * p.b_mass**2 - (1 - x) * mass**2 - x * recoil**2
        meson = int(cells[cell, 0] + u * cells[cell, 1])
        state, cos, sin = direction(state)
        if kt2 > 0:
            kt = math.sqrt(kt2)
            parent = x * mesons[meson, 0], x * mesons[meson, 1] + kt * cos, x * mesons[meson, 2] + kt * sin
            state, accepted = s.decay(out, state, parent, point, bound[cell], g)
            if accepted:
                return True
    return False


@jit()
def _tables(parameters: Array, mass_edges: Array, rate_edges: Array) -> Array:
    """The number of each event's table in the envelope."""
    tables = np.empty(len(parameters), np.uint16)
    for i in range(len(parameters)):
        mass, rate, column, row = parameters[i, 0], 1 / parameters[i, -1], -1, -1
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
    parameters: Array,
    order: Array,
    k_star: Array,
    tables: Array,
    envelope: Envelope,
    p: Production,
    g: Volume,
    s: Signature,
    seed: int,
) -> None:
    for k in range(start, stop):
        i = order[k]
        row, column = divmod(np.int64(tables[i]), len(envelope.mass_edges))
        if failed[0] < 0 and not _event(
            out[i], stream(seed, i), parameters[i], k_star[i], column, row, envelope, p, g, s
        ):
            failed[0] = i


def sample_truth(parameters: Array, envelope: Envelope, p: Production, g: Volume, s: Signature, seed: int) -> Array:
    """One true event for each row of parameters, which has the mass first and cτ/m last."""
    mass, lifetime = parameters[:, 0], parameters[:, -1]
    check_lifetimes(lifetime, envelope.rate_edges)
    tables = _tables(parameters, envelope.mass_edges, envelope.rate_edges)
    # Events that share a table run together, which keeps it in the cache; scrambling the tables balances the threads.
    order = np.argsort(tables * np.uint16(40503), kind="stable")
    k_star = k_star_proposal(mass, p)
    return accepted_events(_events, s.truth_columns, parameters, order, k_star, tables, envelope, p, g, s, seed)
