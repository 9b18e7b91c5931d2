"""Which photons of a generator's record come from one decay."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from paramhunt.physics.alp.decays import PHOTON

FINAL = 1  # the status of a particle that leaves the event


class Particle(NamedTuple):
    pdg: int
    status: int
    momentum: tuple[float, ...]  # E, px, py, pz
    origin: int  # a vertex if negative, the one mother if positive, and 0 for none


def two_photon_decays(
    particles: Mapping[int, Particle], end_vertices: Mapping[int, int]
) -> Iterator[tuple[int, list[Particle]]]:
    """Each origin whose only daughters are two photons, with the final copies of those."""
    daughters = defaultdict(list)
    for number, particle in particles.items():
        daughters[particle.origin].append(number)

    def final_copy(number: int) -> Particle | None:
        """A generator lists a photon again, as its own only daughter, whenever it changes its status or momentum."""
        for _ in particles:  # a longer chain is a loop
            particle, copies = particles[number], daughters.get(end_vertices.get(number, number), [])
            if particle.pdg == PHOTON and particle.status == FINAL:
                return particle
            if particle.pdg != PHOTON or len(copies) != 1:
                break
            number = copies[0]
        return None

    for origin, numbers in daughters.items():
        if origin and len(numbers) == 2:
            first, second = map(final_copy, numbers)
            if first and second and first is not second:
                yield origin, [first, second]
