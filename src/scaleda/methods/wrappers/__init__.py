"""Wrappers, which adapt any method to a problem that it could not search by itself.

A wrapper is a search that holds another, the *inner* search, and changes the points or the costs that pass between it
and the engine. There are wrappers for integers, choices and constraints, for other coordinates, for separate sets of
terms, and for asynchronous workers.
"""

from numpy.random import Generator

from scaleda.common.box import Box
from scaleda.methods.base import Method, Search
from scaleda.methods.wrappers.discrete import start_search
from scaleda.methods.wrappers.lagrangian import AugmentedLagrangian
from scaleda.problem.description import Traits


def start(method: Method, box: Box, traits: Traits, rng: Generator) -> Search:
    """Return the method's search, in the wrappers that the problem's constraints and discrete variables call for."""
    search = method._start_unwrapped(box, traits, rng)
    if search:
        return search
    if traits.constrained:
        return AugmentedLagrangian(base=method)._start(box, rng)
    return start_search(method, box, rng)
