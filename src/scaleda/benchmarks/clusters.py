"""Clusters of particles, each of which has three coordinates. The cost is their energy, which has many local minima.

The best known energies are those of the Cambridge Cluster Database.
"""

import numpy as np

from scaleda.benchmarks.instance import Instance
from scaleda.benchmarks.problem import Landscape, Recipe
from scaleda.common.arrays import Points, Vector
from scaleda.kernels.landscapes import pair_energy

# These give the best known energy for some numbers of particles.
_LENNARD_JONES = {2: -1.0, 13: -44.326801, 38: -173.928427, 55: -279.248470, 100: -557.039820}
_THOMSON = {2: 0.5, 32: 412.261274651, 50: 1055.182314726, 100: 4448.350634331}

# The box's radius is this times the cube root of the number of atoms. It holds a compact cluster with a quarter to
# spare.
_RADIUS_FACTOR = 0.75
_LEAST_LENGTH = 1e-150  # A charge that is nearer to the centre than this has no direction, and costs infinity.


def _lennard_jones(instance: Instance) -> Landscape:
    atoms = instance.size // 3
    radius = _RADIUS_FACTOR * atoms ** (1 / 3)
    lowest = _LENNARD_JONES.get(atoms, np.nan)
    return Landscape(lambda x: pair_energy(x, True), instance.size, (-radius, radius), None, lowest)


def _coulomb_on_sphere(x: Points) -> Vector:
    """Return the energy of equal charges, after each has been projected on the unit sphere."""
    charges = x.reshape(len(x), -1, 3)
    lengths = np.sqrt((charges * charges).sum(axis=2, keepdims=True))
    projected = charges / np.maximum(lengths, _LEAST_LENGTH)
    energies = pair_energy(projected.reshape(x.shape), False)
    return np.where(lengths.min(axis=(1, 2)) > _LEAST_LENGTH, energies, np.inf)


def _thomson(instance: Instance) -> Landscape:
    lowest = _THOMSON.get(instance.size // 3, np.nan)
    return Landscape(_coulomb_on_sphere, instance.size, (-1, 1), None, lowest)


RECIPES = {
    "lennard-jones": Recipe("Lennard-Jones atoms", _lennard_jones, 3 * 38, least=6, most=30_000, multiple=3),
    "thomson": Recipe("charges, projected on a sphere", _thomson, 3 * 100, least=6, most=30_000, multiple=3),
}
