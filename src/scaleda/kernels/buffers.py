"""Memory for populations. Fresh memory from the system costs more in page faults than filling it does."""

import math
import weakref
from collections import deque
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

from scaleda.common.arrays import Array

_LARGE = 31 * 2**20  # bytes; the C allocator can be taught to reuse smaller blocks
_spare: deque[Array] = deque(maxlen=4)


def empty(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """`np.empty`, but a large block is used again once no array refers to it."""
    if (count := math.prod(shape)) < _LARGE // 8 or (size := count * np.dtype(dtype).itemsize) < _LARGE:
        return np.empty(shape, dtype)
    array = np.frombuffer((block := _block(size)).data, dtype, count)
    weakref.finalize(array, _spare.append, block)
    return array.reshape(shape)


def _block(size: int) -> Array:
    with suppress(IndexError):  # another thread took the last one
        for _ in range(len(_spare)):
            if size <= len(block := _spare.popleft()) <= 1.3 * size:
                return block
            _spare.append(block)
    return np.empty(size, np.uint8)


def keep_while(owner: object) -> None:
    """Reuse memory for as long as `owner` lives."""
    np.empty(_LARGE, np.uint8)  # freeing one block of this size is what teaches the allocator
    weakref.finalize(owner, _spare.clear)
