"""The opening: the first phase of a small run, in which a Gaussian process knows more than other searches would learn.

It has two stages. While the run is *exploring*, the Gaussian process has every turn, unless the user gave a start.
While it is *modelling*, the process takes turns with the descents, and is shown every point that they evaluate. After
that the opening is over, and the probes and populations begin.

A run has no opening if its objective returns terms, or if it has many variables: from 32, or from 16 with a start.
"""

from numpy.random import Generator

from scaleda.common.arrays import Points
from scaleda.common.box import SIZEABLE
from scaleda.common.values import Values
from scaleda.methods.auto.entry import Entry
from scaleda.methods.auto.findings import EXPLORING, MODELLING, OVER, Findings
from scaleda.methods.auto.roster import Roster
from scaleda.methods.auto.rows import Role
from scaleda.methods.auto.situation import CHEAP_GRADIENT

# Each stage ends after a fixed number of evaluations, and some more for each variable. A longer opening finds better
# basins on rugged costs, but delays the descents that finish smooth ones, and each of its points takes milliseconds.
_EXPLORING_EVALUATIONS, _EXPLORING_PER_VARIABLE = 20, 4
_MODELLING_EVALUATIONS, _MODELLING_PER_VARIABLE = 100, 5
_LONGEST_OPENING = 200

# The process knows constraints too roughly to stay ahead of a descent. So under constraints it explores for only so
# many evaluations, and the whole opening is half as long.
_EXPLORING_UNDER_CONSTRAINTS = 12


def exploring_length(size: int, findings: Findings) -> int:
    """Return the evaluations for which a run with `size` variables explores."""
    if findings.traits.constrained:
        return _EXPLORING_UNDER_CONSTRAINTS
    return _EXPLORING_EVALUATIONS + _EXPLORING_PER_VARIABLE * size


def stage_after(evaluations: int, size: int, findings: Findings) -> str:
    """Return the stage that a run with `size` variables has reached after so many evaluations."""
    too_many_variables = CHEAP_GRADIENT if findings.start_given else SIZEABLE
    if findings.traits.terms or size >= too_many_variables:
        return OVER
    modelled = min(_LONGEST_OPENING, _MODELLING_EVALUATIONS + _MODELLING_PER_VARIABLE * size)
    if findings.traits.constrained:
        modelled //= 2
    if evaluations < exploring_length(size, findings):
        return EXPLORING
    return MODELLING if evaluations < modelled else OVER


def current_stage(roster: Roster, findings: Findings, evaluations: int) -> str:
    """Return the stage that the run is in now. An opening never begins again, and there is none without a model."""
    if findings.stage == OVER or not roster.with_role(Role.MODEL):
        return OVER
    return stage_after(evaluations, roster.box.size, findings)


def start_models(roster: Roster, findings: Findings, rng: Generator) -> None:
    """Start the models before their first turn, so that they see even the user's start."""
    for number in roster.with_role(Role.MODEL):
        entry = roster.entries[number]
        entry.search = roster.row(entry).method(roster.situation(findings, 0))._start(roster.box, rng)


def show_to_models(roster: Roster, findings: Findings, points: Points, values: Values, asker: Entry | None) -> None:
    """During the opening, let each model learn from the points that another search, or the user, has evaluated."""
    if findings.stage == OVER:
        return
    for number in roster.with_role(Role.MODEL):
        entry = roster.entries[number]
        if entry is not asker and entry.search is not None:
            entry.search.absorb_values(points, values)
