"""Where a problem's shifts and matrices come from: a seed, or the official files."""

import os
import zlib
from pathlib import Path

import numpy as np

from scaleda.common.arrays import Matrix, Vector

MATRIX_LIMIT = 5000  # variables, in a problem that holds an n × n matrix


class Instance:
    def __init__(self, name: str, size: int, number: int, data: str | os.PathLike[str] | None) -> None:
        if not isinstance(number, int | np.integer) or number < 0:
            raise ValueError(f"instance is {number!r}; it must be a whole number of at least 0")
        if data is not None and not Path(data).is_dir():
            raise FileNotFoundError(f"data is {os.fspath(data)!r}, which is not a folder")
        self.name, self.size = name, size
        self.rng = np.random.default_rng([zlib.crc32(name.encode()), number])
        self._data = None if data is None else Path(data)
        self.lenient = False  # whether a seeded table may stand in where the official one is too small

    def official(self, file: str, columns: int) -> Matrix | None:
        """The table in `suite/name.txt`, cut to `columns`; or None if a seeded one is to be used."""
        if self._data is None or not file:
            return None
        paths = [path for path in (self._data / file, self._data / Path(file).name) if path.is_file()]
        table = np.loadtxt(paths[0].read_text().replace(",", " ").splitlines(), ndmin=2) if paths else np.empty((0, 0))
        if table.shape[1] >= columns:
            return table[:, :columns]
        if self.lenient and (paths or "_M_D" in file):
            return None
        if not paths:
            raise FileNotFoundError(
                f"{self.name} with {self.size} variables needs {file}, which is not in {self._data}"
            )
        raise ValueError(f"{file} covers {table.shape[1]} variables, not {self.size}; omit data for a seeded instance")

    def shift(self, file: str, box: tuple[float, float]) -> Vector:
        """An optimum. A seeded one lies in the middle 80% of the box."""
        margin = (box[1] - box[0]) / 10
        seeded = self.rng.uniform(box[0] + margin, box[1] - margin, self.size)
        table = self.official(file, self.size)
        return seeded if table is None else table[0].copy()

    def matrix(self, file: str, size: int, condition: float = 1) -> Matrix:
        """A rotation, or a linear map with the given condition number."""
        if (table := self.official(file, size)) is not None:
            return np.ascontiguousarray(table)
        rotation = self.frame(size, size)
        if condition == 1:
            return rotation
        return np.asarray(rotation * condition ** np.linspace(0, 1, size) @ self.frame(size, size))

    def frame(self, count: int, size: int) -> Matrix:
        """`count` uniformly random orthonormal rows."""
        q, r = np.linalg.qr(self.rng.standard_normal((size, count)))
        return np.ascontiguousarray((q * np.sign(r.diagonal())).T)
