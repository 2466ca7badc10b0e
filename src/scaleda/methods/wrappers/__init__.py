"""What adapts any method: to integers, choices and constraints, to other coordinates, or to separate terms."""

from numpy.random import Generator

from scaleda.common.box import Box
from scaleda.methods.base import Method, Search
from scaleda.methods.wrappers.discrete import start_search
from scaleda.methods.wrappers.lagrangian import AugmentedLagrangian
from scaleda.problem.description import Traits


def start(method: Method, box: Box, traits: Traits, rng: Generator) -> Search:
    """The method's search, in whatever wrappers the problem calls for."""
    if search := method._start_unwrapped(box, traits, rng):
        return search
    return AugmentedLagrangian(base=method)._start(box, rng) if traits.constrained else start_search(method, box, rng)
