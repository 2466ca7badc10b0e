"""Fitting 300 parameters: the place, width and height of five peaks in each of twenty spectra.

Nobody tells scaleda that the spectra have nothing to do with each other. It finds that out from the residuals,
and then fits them all in the same evaluations.
"""

import numpy as np

import scaleda

SPECTRA, PEAKS = 20, 5
WAVELENGTHS = np.linspace(0, PEAKS, 40)
BOUNDS = np.array([[(peak, peak + 1), (0.1, 0.5), (0.2, 2)] for peak in range(PEAKS)] * SPECTRA).reshape(-1, 2)


def spectra(parameters):
    place, width, height = np.moveaxis(parameters.reshape(SPECTRA, PEAKS, 3, 1), 2, 0)
    return (height / (1 + ((WAVELENGTHS - place) / width) ** 2)).sum(axis=1)


def main(max_evals=3000, seed=0):
    rng = np.random.default_rng(0)
    measured = spectra(rng.uniform(*BOUNDS.T)) + rng.normal(0, 0.01, (SPECTRA, len(WAVELENGTHS)))

    def residuals(parameters):
        return (spectra(parameters) - measured).ravel()

    return scaleda.minimize(residuals, BOUNDS, terms="squares", max_evals=max_evals, seed=seed)


if __name__ == "__main__":
    result = main()
    print(result)
    print(f"The mean square is {np.mean(result.terms**2):.2g}; the noise alone gives 0.0001.")
    print(f"The first peak is at {result.x[0]:.4f} ± {result.stderr[0]:.4f}.")
