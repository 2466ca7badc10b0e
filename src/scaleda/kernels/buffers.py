"""Memory for large populations, which is used again from one generation to the next.

Fresh memory from the system costs more in page faults than filling it does. The C allocator can be made to reuse blocks
up to a certain size, but it returns larger ones to the system. This module keeps a few of those itself.
"""

import math
import weakref
from collections import deque
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

from scaleda.common.arrays import Array

# Blocks of at least this many bytes are kept here. Smaller ones are left to the C allocator.
_LARGE_BYTES = 31 * 2**20
# No array has entries of more bytes than this, so most arrays are known to be small from their length alone.
_WIDEST_ENTRY = 8
# A spare block serves a request if it is at most this many times as large. More reuses more often, and wastes memory.
_MOST_OVERSIZE = 1.3
# This many spare blocks are kept. More serve more sizes of array, but hold more memory idle.
_MOST_SPARE_BLOCKS = 4

_spare: deque[Array] = deque(maxlen=_MOST_SPARE_BLOCKS)


def empty(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Array:
    """Return an array as `np.empty` does. The memory of a large one is used again once no array refers to it."""
    count = math.prod(shape)
    if count < _LARGE_BYTES // _WIDEST_ENTRY:
        return np.empty(shape, dtype)
    size = count * np.dtype(dtype).itemsize
    if size < _LARGE_BYTES:
        return np.empty(shape, dtype)
    block = _block(size)
    array = np.frombuffer(block.data, dtype, count)
    weakref.finalize(array, _spare.append, block)
    return array.reshape(shape)


def _block(size: int) -> Array:
    """Return a block of at least `size` bytes: a spare one if it fits, and otherwise a new one."""
    with suppress(IndexError):  # Another thread may take the last spare block.
        for _ in range(len(_spare)):
            block = _spare.popleft()
            if size <= len(block) <= _MOST_OVERSIZE * size:
                return block
            _spare.append(block)
    return np.empty(size, np.uint8)


def keep_while(owner: object) -> None:
    """Reuse memory for as long as `owner` lives, and release the spare blocks when it dies."""
    np.empty(_LARGE_BYTES, np.uint8)  # Once it has freed a block of this size, the C allocator reuses smaller ones.
    weakref.finalize(owner, _spare.clear)
