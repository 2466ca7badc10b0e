"""Names for the kinds of array that travel through the package.

`Vector`, `Matrix` and `Points` are one type to the checker, and tell the reader the shape. `Points` has one point in
each row. `Singles` has single precision, `Indices` has integers, `Mask` has booleans, and `Array` may have anything.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Points: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]
