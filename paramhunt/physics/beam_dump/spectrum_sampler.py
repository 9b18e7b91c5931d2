"""Accepted true events from tabulated spectra.

A density that is linear between the points of a grid is a sum of tents, one on each point. So a particle is drawn
exactly in three steps: a *sheet*, which is one tabulated mass of one spectrum; a tent in energy; and a tent in angle.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from paramhunt.jit import helper, jit
from paramhunt.physics.beam_dump import flight
from paramhunt.physics.beam_dump.flight import MAX_TRIES
from paramhunt.physics.beam_dump.settings import Volume
from paramhunt.physics.beam_dump.signature import Momentum, Signature
from paramhunt.physics.beam_dump.spectrum import Spectrum
from paramhunt.quantities import Array
from paramhunt.random_streams import direction, stream, uniforms


class Sheets(NamedTuple):
    """The first axis counts the sheets. Running sums start at 0, and leave out the tents that cannot pass the cuts."""

    energies: Array
    thetas: Array
    theta_sums: Array  # (sheets, energies, thetas + 1): of the shares
    bound: Array  # (sheets, rows of lifetimes, energies)
    energy_sums: Array  # (sheets, rows of lifetimes, energies + 1): of the shares times the bound
    rate_edges: Array


def running(weights: Array) -> Array:
    return np.insert(weights.cumsum(axis=-1), 0, 0, axis=-1)


def build_sheets(spectra: Sequence[Spectrum], g: Volume, s: Signature) -> Sheets:
    rate_edges = flight.rate_edges_for(max(spectrum.energies[-1] for spectrum in spectra), g)
    largest = np.max([spectrum.density.shape[1:] for spectrum in spectra], axis=0)
    sheets = []
    for spectrum in spectra:
        # A smaller grid repeats its last points, which adds tents of no weight.
        more_thetas, more_energies = largest - spectrum.density.shape[1:]
        thetas = np.pad(spectrum.thetas, (1, 1 + more_thetas), "edge")  # with the outer ends of the first and last tent
        energies = np.pad(spectrum.energies, (1, 1 + more_energies), "edge")
        can_pass = np.outer(energies[2:] > s.least_energy, thetas[:-2] < math.atan(s.steepest_slope(g)))
        heaviest = np.append(spectrum.masses[1:], spectrum.masses[-1])  # a sheet serves masses up to the next one's
        for shares, mass in zip(spectrum.shares(), heaviest, strict=True):
            bound = flight.decay_bound(rate_edges, s.least_momentum(energies[:-2], mass, g), energies[2:], g)
            theta_sums = running(np.pad(shares.T, ((0, more_energies), (0, more_thetas))) * can_pass)
            sheets.append((energies[1:-1], thetas[1:-1], theta_sums, bound, running(theta_sums[:, -1] * bound)))
    energies, thetas, theta_sums, bound, energy_sums = map(np.stack, zip(*sheets, strict=True))
    return Sheets(energies, thetas, theta_sums, bound, energy_sums, rate_edges)


@helper(_nrt=False)
def _choose(sums: Array, u: float) -> tuple[int, float]:
    """An index, in proportion to the weight that the running sum adds there, and a new uniform number."""
    place = u * sums[-1]
    k = np.searchsorted(sums, place, "right") - 1
    return k, (place - sums[k]) / (sums[k + 1] - sums[k])


@helper(_nrt=False)
def from_tents(sums: Array, points: Array, u: float) -> tuple[int, float]:
    """A tent, and a value drawn from it."""
    k, u = _choose(sums, u)
    low, top, high = points[max(k - 1, 0)], points[k], points[min(k + 1, len(points) - 1)]
    if u * (high - low) < top - low:
        return k, low + math.sqrt(u * (high - low) * (top - low))
    return k, high - math.sqrt((1 - u) * (high - low) * (high - top))


@helper(_nrt=False)
def light_cone(mass: float, energy: float, theta: float, cos: float, sin: float) -> Momentum:
    size = math.sqrt(energy**2 - mass**2)
    transverse = size * math.sin(theta)
    return energy + size * math.cos(theta), transverse * cos, transverse * sin


@helper(_nrt=False)
def _event(
    out: Array,
    state: np.uint64,
    point: Array,
    row: int,
    sheet_indices: Array,
    odds: Array,
    sheets: Sheets,
    g: Volume,
    s: Signature,
) -> bool:
    mass = point[0]
    for _ in range(MAX_TRIES if odds[-1] > 0 else 0):
        state, u, _ = uniforms(state)
        sheet = sheet_indices[_choose(odds, u)[0]]
        state, u, v = uniforms(state)
        tent, energy = from_tents(sheets.energy_sums[sheet, row], sheets.energies[sheet], u)
        if energy > mass:
            _, theta = from_tents(sheets.theta_sums[sheet, tent], sheets.thetas[sheet], v)
            state, cos, sin = direction(state)
            parent = light_cone(mass, energy, theta, cos, sin)
            state, accepted = s.decay(out, state, parent, point, sheets.bound[sheet, row, tent], g)
            if accepted:
                return True
    return False


@jit(_nrt=False)
def _events(
    start: int,
    stop: int,
    out: Array,
    failed: Array,
    parameters: Array,
    rows: Array,
    sheet_indices: Array,
    odds: Array,
    sheets: Sheets,
    g: Volume,
    s: Signature,
    seed: int,
) -> None:
    for i in range(start, stop):
        if failed[0] < 0 and not _event(
            out[i], stream(seed, i), parameters[i], rows[i], sheet_indices[i], odds[i], sheets, g, s
        ):
            failed[0] = i


def sample_events(
    parameters: Array, sheet_indices: Array, shares: Array, sheets: Sheets, g: Volume, s: Signature, seed: int
) -> Array:
    """Each event has a row of `sheet_indices`, and of their `shares` of the particles of its mass."""
    flight.check_lifetimes(parameters[:, -1], sheets.rate_edges)
    rows = np.searchsorted(sheets.rate_edges, 1 / parameters[:, -1]) - 1
    odds = running(shares * sheets.energy_sums[sheet_indices, rows[:, None], -1])
    return flight.accepted_events(_events, s.truth_columns, parameters, rows, sheet_indices, odds, sheets, g, s, seed)
