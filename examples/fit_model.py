"""Fitting 300 parameters: the place, width and height of five peaks in each of twenty spectra.

Nobody tells scaleda that the spectra have nothing to do with each other. It finds that out.
"""

import numpy as np

import scaleda

SPECTRA, PEAKS = 20, 5
WAVELENGTHS = np.linspace(0, PEAKS, 40)
BOUNDS = np.array([[(peak, peak + 1), (0.1, 0.5), (0.2, 2)] for peak in range(PEAKS)] * SPECTRA).reshape(-1, 2)


def spectra(parameters):
    place, width, height = np.moveaxis(parameters.reshape(-1, SPECTRA, PEAKS, 3, 1), 3, 0)
    return (height / (1 + ((WAVELENGTHS - place) / width) ** 2)).sum(axis=2)


def main(max_evals=100_000):
    rng = np.random.default_rng(0)
    measured = spectra(rng.uniform(*BOUNDS.T)) + rng.normal(0, 0.01, (SPECTRA, len(WAVELENGTHS)))

    def mean_squared_error(parameters):  # the noise alone gives 1e-4
        return ((spectra(parameters) - measured) ** 2).mean(axis=(1, 2))

    return scaleda.minimize(mean_squared_error, BOUNDS, vectorized=True, max_evals=max_evals, seed=0)


if __name__ == "__main__":
    print(main())
