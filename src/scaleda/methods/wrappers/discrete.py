"""The start of a method on a box in which some variables may be discrete."""

from numpy.random import Generator

from scaleda.common.box import Box
from scaleda.methods.base import Method, Search
from scaleda.methods.wrappers.choices import start_with_choices
from scaleda.methods.wrappers.integers import Neighbours
from scaleda.problem.description import Traits


def start_search(method: Method, box: Box, rng: Generator) -> Search:
    """Return the method's search without constraints, in the wrappers that its choices and integers call for."""
    search = method._start_unwrapped(box, Traits(), rng)
    if search:
        return search
    search = start_with_choices(method, box, rng)
    return Neighbours(search, box) if box.step.any() else search
