"""A method on a box in which some variables are discrete."""

from numpy.random import Generator

from scaleda.common.box import Box
from scaleda.methods.base import Method, Search
from scaleda.methods.wrappers.choices import start_with_choices
from scaleda.methods.wrappers.integers import Neighbours
from scaleda.problem.description import Traits


def start_search(method: Method, box: Box, rng: Generator) -> Search:
    if search := method._start_unwrapped(box, Traits(), rng):
        return search
    search = start_with_choices(method, box, rng)
    return Neighbours(search, box) if box.step.any() else search
