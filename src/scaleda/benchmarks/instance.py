"""The source of a problem's shifts and matrices, which is a seed or the suite's official files.

A seeded problem is defined by the order in which its recipe draws from the generator, so that order must not change.
"""

import os
import zlib
from pathlib import Path

import numpy as np

from scaleda.common.arrays import Indices, Matrix, Vector

MATRIX_LIMIT = 5000  # A problem that holds an n × n matrix has at most so many variables. The matrix then takes 200 MB.
CENTRAL_SHARE = 0.8  # A seeded optimum lies within this share of the box, around its centre.
MATRIX_MARK = "_M_D"  # In CEC 2005, this stands between a problem's name and its size in the name of a matrix's file.


class Instance:
    """One instance of a problem, from which its recipe takes all that is random.

    Attributes:
        name: The name of the problem.
        size: The number of variables.
        rng: A generator that is seeded by the name and by the number of the instance.
        lenient: Whether a seeded table may stand in where the official data do not cover this size.
    """

    def __init__(self, name: str, size: int, number: int, data: str | os.PathLike[str] | None) -> None:
        if not isinstance(number, int | np.integer) or number < 0:
            raise ValueError(f"instance is {number!r}; it must be a whole number of at least 0")
        if data is not None and not Path(data).is_dir():
            raise FileNotFoundError(f"data is {os.fspath(data)!r}, which is not a folder")
        self.name = name
        self.size = size
        self.rng = np.random.default_rng([zlib.crc32(name.encode()), number])
        self.lenient = False
        self._data = None if data is None else Path(data)

    def official(self, file: str, columns: int) -> Matrix | None:
        """Return the first columns of the table in `suite/name.txt`, or None if a seeded table is to be used."""
        if self._data is None or not file:
            return None
        candidates = self._data / file, self._data / Path(file).name
        path = next((path for path in candidates if path.is_file()), None)
        if path is None:
            if self.lenient and MATRIX_MARK in file:  # Each size has a matrix of its own, and only some sizes have one.
                return None
            raise FileNotFoundError(
                f"{self.name} with {self.size} variables needs {file}, which is not in {self._data}"
            )
        table = np.loadtxt(path.read_text().replace(",", " ").splitlines(), ndmin=2)
        if table.shape[1] >= columns:
            return table[:, :columns]
        if self.lenient:
            return None
        raise ValueError(f"{file} covers {table.shape[1]} variables, not {self.size}; omit data for a seeded instance")

    def shift(self, file: str, box: tuple[float, float]) -> Vector:
        """Return the optimum in an official file, or else a seeded one in the middle 80% of the box."""
        low, high = box
        margin = (high - low) / 10
        # This is drawn in either case, so that later draws do not depend on whether there are official data.
        seeded = self.rng.uniform(low + margin, high - margin, self.size)
        table = self.official(file, self.size)
        return seeded if table is None else table[0].copy()

    def permutation(self, file: str) -> Indices:
        """Return the order of the variables in an official file, which counts from 1, or else a seeded order."""
        table = self.official(file, self.size)
        return self.rng.permutation(self.size) if table is None else table[0].astype(np.int64) - 1

    def matrix(self, file: str, size: int, condition: float = 1) -> Matrix:
        """Return the matrix in an official file, or else a seeded one with this condition number (1 is a rotation)."""
        table = self.official(file, size)
        if table is not None:
            return np.ascontiguousarray(table)
        rotation = self.frame(size, size)
        if condition == 1:
            return rotation
        singular_values = condition ** np.linspace(0, 1, size)
        return np.asarray((rotation * singular_values) @ self.frame(size, size))

    def frame(self, count: int, size: int) -> Matrix:
        """Return `count` orthonormal rows of length `size`, drawn uniformly."""
        q, r = np.linalg.qr(self.rng.standard_normal((size, count)))
        return np.ascontiguousarray((q * np.sign(r.diagonal())).T)  # Without these signs, QR favours some frames.
