"""Clusters of particles, three coordinates each. Best known energies: the Cambridge Cluster Database."""

import numpy as np

from scaleda.benchmarks.instance import Instance
from scaleda.benchmarks.problem import Landscape, Recipe
from scaleda.common.arrays import Points, Vector
from scaleda.kernels.landscapes import pair_energy

_LENNARD_JONES = {2: -1.0, 13: -44.326801, 38: -173.928427, 55: -279.248470, 100: -557.039820}
_THOMSON = {2: 0.5, 32: 412.261274651, 50: 1055.182314726, 100: 4448.350634331}


def _lennard_jones(instance: Instance) -> Landscape:
    atoms = instance.size // 3
    radius = 0.75 * atoms ** (1 / 3)  # room for a compact cluster, and a quarter to spare
    lowest = _LENNARD_JONES.get(atoms, np.nan)
    return Landscape(lambda x: pair_energy(x, True), instance.size, (-radius, radius), None, lowest)


def _coulomb_on_sphere(x: Points) -> Vector:
    charges = x.reshape(len(x), -1, 3)
    lengths = np.sqrt((charges * charges).sum(axis=2, keepdims=True))
    energies = pair_energy((charges / np.maximum(lengths, 1e-150)).reshape(x.shape), False)
    return np.where(lengths.min(axis=(1, 2)) > 1e-150, energies, np.inf)


def _thomson(instance: Instance) -> Landscape:
    return Landscape(_coulomb_on_sphere, instance.size, (-1, 1), None, _THOMSON.get(instance.size // 3, np.nan))


RECIPES = {
    "lennard-jones": Recipe("Lennard-Jones atoms", _lennard_jones, 3 * 38, least=6, most=30_000, multiple=3),
    "thomson": Recipe("charges, projected on a sphere", _thomson, 3 * 100, least=6, most=30_000, multiple=3),
}
