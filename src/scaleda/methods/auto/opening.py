"""The stages of a young run, in which a surrogate knows more than probes and populations would learn."""

from scaleda.common.box import SIZEABLE
from scaleda.problem.description import Traits

EXPLORING = "exploring"  # without a start, the surrogate has every turn
MODELLING = "modelling"  # it takes turns with the descents
OVER = ""

CHEAP_GRADIENT = 16  # variables, below which a descent from a start costs too little to wait for anything
# Evaluations by the end of each stage, as so many and more for each variable.
_EXPLORED, _MODELLED, _MOST_MODELLED = (20, 4), (100, 5), 200
_DESIGNED = 12  # under constraints, which it knows too roughly to stay ahead of a descent


def stage(evaluations: int, size: int, traits: Traits, *, start_given: bool) -> str:
    if traits.terms or size >= (CHEAP_GRADIENT if start_given else SIZEABLE):
        return OVER
    explored, modelled = _EXPLORED[0] + _EXPLORED[1] * size, min(_MOST_MODELLED, _MODELLED[0] + _MODELLED[1] * size)
    if traits.constrained:
        explored, modelled = _DESIGNED, modelled // 2
    if evaluations < explored:
        return EXPLORING
    return MODELLING if evaluations < modelled else OVER
