"""The mathematics behind the methods: distributions that are sampled, and local models of the cost.

A model knows nothing of bounds, budgets or restarts. The methods see to those.
"""

from typing import Protocol

from numpy.random import Generator

from scaleda.common.arrays import Points


class Model(Protocol):
    """A distribution of points, which a generational method fits to its selected points."""

    def sample(self, count: int, rng: Generator) -> Points:
        """Return `count` new points, one in each row."""
