"""Finding the groups of variables over which the cost is a sum, from costs alone.

Every test is that of differential grouping, which `corners.py` explains. One *look* at the problem goes as follows.

1. The variables are cut in two by each bit of their numbers, so that any two of them are on opposite sides of some cut.
   If the two sides of no cut interact, then no variables do. That takes about 2 log₂ n evaluations.
2. Otherwise each variable is tested against all the rest, and those that interact are joined (`linking.py`).
3. If that puts most variables in one group, the cost may be an increasing function of a sum, such as its root. If a map
   is found that undoes the function (`straightening.py`), the first two stages are repeated on the mapped cost.
4. The result is checked at other points, because kinks and discrete variables can hide an interaction.

A variable counts as independent only if its own effect is far larger than the errors of the costs. Otherwise its
interactions could be hidden by those errors, as happens to *light* variables, with small effects, beside *heavy* ones.
Such a variable stays unknown until the cost has fallen far enough for another look.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Array, Indices, Mask, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.structure.corners import COST, ERROR, READING_SCALE, Corners, NotFinite, summation_error
from scaleda.structure.linking import Linker
from scaleda.structure.script import Script, inward, random_inward_steps, random_steps
from scaleda.structure.straightening import FEWEST_VARIABLES, Straightening, find_straightening
from scaleda.structure.summary import Structure, groups_and_rest

# Steps are at most this share of a variable's scale. Long steps show weak interactions best, but the objective is
# likelier to fail there. While it fails at some corner, the steps are multiplied by each of these factors in turn.
_STEP_SHARE = 0.5
_STEP_FACTORS = (1, 0.1, 0.01, 1e-4)

# A map that holds only near one point is tested with steps that are shorter by this factor. Longer ones would leave the
# region where it holds, and shorter ones would lose more interactions in rounding.
_LOCAL_STEP_FACTOR = 1e-3

# If no cut shows an interaction, the effects of so many random variables stand for all. More would be likelier to
# notice a light variable, and each takes an evaluation.
_SAMPLED_VARIABLES = 16

# An effect counts as seen if it exceeds the errors by this share of the digits that lie between them and the costs. A
# higher share would leave more variables unknown, and a lower one would miss more interactions.
_MARGIN_DIGITS = 1 / 3

# Another look is due once the cost has fallen by the margin to this power, and at least by this factor. An earlier look
# would see little more than the last. A later one would keep the searches waiting for the groups.
_REVISIT_POWER = 2 / 3
_LEAST_FALL = 10

# After so many looks in a row that settle nothing, the unknown variables stay unknown. More looks might yet settle
# some, but each takes evaluations for all of them.
_MOST_FRUITLESS_LOOKS = 4

# A single check overrules a whole look only if its interaction is so many times its errors. Terms that cancel have
# larger errors than their sum shows, so a low factor would raise false alarms.
_CLEAR_INTERACTION = 1000

# The groups are checked so many times at random values of the discrete variables. A missed interaction of binary
# variables shows in about half of these checks, and each takes four evaluations.
_DISCRETE_CHECKS = 8

_LEAST_EFFECT = 1e-300  # This keeps a ratio of effects from being 0 / 0.

_NOTE_NOT_FINITE = "some costs are not finite"
_NOTE_IN_PLACES = "some of them interact, though not everywhere"
_NOTE_HIDDEN = "their effect is too small to judge"


@dataclass(frozen=True, eq=False)
class Grouping(Stored, tag="grouping"):
    """The result of a look, with all that the next look needs. Costs and effects are those after `straighten`.

    Attributes:
        structure: The groups, and the variables that are independent or unknown.
        steps: The step that each variable took.
        effects: By how much each variable's step changed the cost.
        straighten: The increasing map under which the cost is a sum over the groups, or None if it needs no map.
        revisit: Another look is due once the size of the cost is below this. It is 0 if none is planned.
        floor: The effect that a variable had to exceed in order to be judged.
        fruitless: The number of looks in a row that have not reduced the unknown variables.
    """

    structure: Structure
    steps: Vector
    effects: Vector
    straighten: Straightening | None = None
    revisit: float = 0.0
    floor: float = 0.0
    fruitless: int = 0


def find_groups(
    box: Box, point: Vector, cost: float, error: float, earlier: Grouping | None, rng: Generator
) -> Script[Grouping]:
    """Take one look at which variables interact.

    Args:
        box: The box of the variables.
        point: The point from which the steps are taken.
        cost: The cost at that point.
        error: The relative error of a cost beyond that of double precision.
        earlier: The result of the last look, whose groups and independent variables are taken as known, or None.
        rng: The source of random numbers.
    """
    if earlier is None:
        all_unknown = Structure([], [], list(range(box.size)), _NOTE_NOT_FINITE)
        known = Grouping(all_unknown, random_steps(box, point, _STEP_SHARE, rng), np.zeros(box.size))
    else:
        known = _with_shorter_steps(earlier, cost)
    variables = np.delete(np.arange(box.size), known.structure.independent)

    for factor in _STEP_FACTORS:
        corners = Corners(point, inward(box, point, factor * known.steps), variables, error, known.straighten)
        try:
            found = yield from _look(corners, known, rng)
            groups = found.structure.groups
            if earlier is None and len(groups) == 1 and len(groups[0]) > box.size / 2:
                straightened = yield from _look_straightened(corners, known, box, rng)
                found = straightened or found
        except NotFinite:
            continue
        found = yield from _checked_across_kinks(found, corners, box, rng)
        found = yield from _checked_for_discrete(found, corners, box, rng)
        return found if earlier is None else _with_next_look_planned(found, earlier)
    return replace(earlier or known, revisit=0.0)


def _with_shorter_steps(earlier: Grouping, cost: float) -> Grouping:
    """Shorten the steps of heavy variables, so that the rounding errors of their effects hide nothing.

    No effect should exceed one variable's share of the cost. Near an optimum, it grows with the square of the step.
    """
    if earlier.straighten:
        cost = float(earlier.straighten(np.array(cost)))
    level = max(abs(cost) / len(earlier.steps), earlier.floor, _LEAST_EFFECT)
    steps = earlier.steps * np.sqrt(level / np.maximum(earlier.effects, level))
    return replace(earlier, steps=steps, effects=np.minimum(earlier.effects, level))


def _with_next_look_planned(found: Grouping, earlier: Grouping) -> Grouping:
    """Put off the next look until the cost has fallen further, or for good if the last few have settled nothing."""
    has_settled_some = len(found.structure.unknown) < len(earlier.structure.unknown)
    fruitless = 0 if has_settled_some else earlier.fruitless + 1
    if fruitless >= _MOST_FRUITLESS_LOOKS:
        return replace(found, fruitless=fruitless, revisit=0.0)
    return replace(found, fruitless=fruitless, revisit=min(found.revisit, earlier.revisit / _LEAST_FALL))


def _look(corners: Corners, known: Grouping, rng: Generator) -> Script[Grouping]:
    """Run the first two stages on the variables of these corners. The groups that are `known` stay together."""
    size, variables = corners.size, corners.variables
    labels = np.arange(size)
    for group in known.structure.groups:
        places = np.searchsorted(variables, group)
        labels[places] = places[0]
    was_single = np.bincount(labels, minlength=size)[labels] == 1

    none_moved, all_moved = yield from corners.read_sets(np.array([[False], [True]]))
    prefixes = np.full((size + 1, 2), np.nan)
    prefixes[0], prefixes[-1] = none_moved, all_moved
    linker = Linker(corners, labels, prefixes)

    cost_size = float(max(abs(none_moved[COST]), abs(all_moved[COST])))
    test_error = 2 * float(none_moved[ERROR] + all_moved[ERROR])  # A test adds up the errors of four readings.
    margin = (cost_size / test_error) ** _MARGIN_DIGITS if test_error else 1.0
    floor = margin * test_error

    if known.structure.groups or (yield from _any_cut_interacts(corners, none_moved, all_moved)):
        sets = np.flatnonzero(labels == np.arange(size))
        alone, rest, interacts = yield from linker.test_against_rest(sets)
        effects = np.zeros(size)
        effects[sets] = np.maximum(np.abs(alone[:, COST] - none_moved[COST]), np.abs(rest[:, COST] - all_moved[COST]))
        without_partner = yield from linker.link(sets, alone, interacts)
    else:
        effects = yield from _own_effects(linker, floor, rng)
        without_partner = np.empty(0, np.int64)

    is_hidden = (was_single & (effects <= floor)) | np.isin(linker.labels, without_partner)
    structure = _structure(variables, linker.labels, is_hidden, known.structure)
    all_effects = known.effects.copy()
    all_effects[variables[was_single]] = READING_SCALE * effects[was_single]
    revisit = 0.0
    if is_hidden.any():
        revisit = READING_SCALE * cost_size / max(_LEAST_FALL, margin**_REVISIT_POWER)
    stored_floor = READING_SCALE * margin * test_error
    return Grouping(structure, corners.steps, all_effects, corners.straighten, revisit, stored_floor)


def _any_cut_interacts(corners: Corners, none_moved: Array, all_moved: Array) -> Script[bool]:
    """Return whether, for any bit, the variables whose numbers have it set interact with the others."""
    bit_count = (corners.size - 1).bit_length()
    bits, sides = np.divmod(np.arange(2 * bit_count)[:, None], 2)
    numbers = np.arange(corners.size)

    def masks(rows: slice) -> Mask:
        return np.asarray(((numbers >> bits[rows]) & 1) == sides[rows])

    halves = yield from corners.read(2 * bit_count, masks)
    return bool(corners.interacts(all_moved, halves[::2], halves[1::2], none_moved).any())


def _own_effects(linker: Linker, floor: float, rng: Generator) -> Script[Vector]:
    """Return the effect of each variable. If those of a sample all exceed the floor, their least stands for all."""

    def effects_of(variables: Indices) -> Script[Vector]:
        alone = yield from linker.read(0, variables, True)
        return np.asarray(np.abs(alone[:, COST] - linker.prefixes[0, COST]))

    size = linker.corners.size
    sample, rest = np.split(rng.permutation(size), [_SAMPLED_VARIABLES])
    effects = np.zeros(size)
    effects[sample] = yield from effects_of(sample)
    least = effects[sample].min()
    if least > floor:
        return np.full(size, least)
    effects[rest] = yield from effects_of(rest)
    return effects


def _structure(variables: Indices, labels: Indices, is_hidden: Mask, known: Structure) -> Structure:
    """Return the structure of the whole problem. `labels` and `is_hidden` have an entry for each of `variables`."""
    groups, rest = groups_and_rest(labels)
    single = np.array(rest, np.int64)
    unknown = variables[single[is_hidden[single]]].tolist()
    newly_independent = variables[single[~is_hidden[single]]].tolist()
    return Structure(
        groups=[variables[group].tolist() for group in groups],
        independent=sorted(known.independent + newly_independent),
        unknown=unknown,
        note=_NOTE_HIDDEN if unknown else "",
    )


def _look_straightened(corners: Corners, known: Grouping, box: Box, rng: Generator) -> Script[Grouping | None]:
    """Seek a map under which the cost is a sum, and look again with it. Return None if there is no useful one."""
    if len(box.continuous) < FEWEST_VARIABLES:
        return None
    # The map is fitted at the opposite corner, because the given point may be an optimum, where there are no slopes.
    opposite, steps_back = corners.point + corners.steps, -corners.steps
    error = corners.error + summation_error(box.size)
    straighten = yield from find_straightening(opposite, steps_back, box.continuous, error, rng)
    if straighten is None:
        return None
    if straighten.exact:
        return (yield from _look(replace(corners, straighten=straighten), known, rng))

    nearby = Corners(opposite, steps_back * _LOCAL_STEP_FACTOR, corners.variables, corners.error, straighten)
    found = yield from _look(nearby, known, rng)
    # Discrete variables cannot take such short steps. Nor is the look of use if they left half the variables unknown.
    if box.step.any() or len(found.structure.unknown) >= box.size / 2:
        return None
    return replace(found, revisit=0.0)


def _holds_only_locally(found: Grouping) -> bool:
    """Return whether the groups add up only near one point, so that a check elsewhere would be bound to fail."""
    return found.straighten is not None and not found.straighten.exact


def _clearly_interacts_with_rest(corners: Corners, half: Mask) -> Script[bool]:
    """Return whether this set interacts with the other variables beyond doubt. A failed evaluation shows nothing."""
    try:
        readings = yield from corners.read_sets(np.array([np.ones_like(half), half, ~half, np.zeros_like(half)]))
    except NotFinite:
        return False
    interaction, limit = corners.interaction(*readings)
    return bool(abs(interaction) > _CLEAR_INTERACTION * limit)


def _checked_across_kinks(found: Grouping, corners: Corners, box: Box, rng: Generator) -> Script[Grouping]:
    """Check the variables that this look has found independent. If the check fails, they are all unknown.

    Steps with random signs change a total of many variables very little, so they may all stay on one side of a kink,
    as in a penalty on that total. This check moves one half of the variables up and the other half down.
    """
    structure = found.structure
    checked = np.intersect1d(structure.independent, corners.variables, assume_unique=True)
    if len(checked) < 2 or _holds_only_locally(found):
        return found

    goes_up = rng.permutation(len(checked)) % 2 == 0
    steps = np.zeros(box.size)
    steps[checked] = np.where(goes_up, 1, -1) * np.abs(found.steps[checked])
    steps = box.clip(corners.point + steps) - corners.point
    across = Corners(corners.point, steps, checked, corners.error, found.straighten)
    if not (yield from _clearly_interacts_with_rest(across, goes_up)):
        return found

    independent = np.setdiff1d(structure.independent, checked).tolist()
    unknown = np.union1d(structure.unknown, checked).astype(int).tolist()
    return replace(found, structure=Structure(structure.groups, independent, unknown, _NOTE_IN_PLACES), revisit=0.0)


def _checked_for_discrete(found: Grouping, corners: Corners, box: Box, rng: Generator) -> Script[Grouping]:
    """Check the groups at random values of the discrete variables. If that fails, they and their groups are unknown.

    The steps of binary variables are all of one length, so the interactions of one with two others can cancel exactly.
    Each check therefore starts from a new random point, and tests a random half of the groups against the other half.
    """
    structure, is_discrete = found.structure, box.step > 0
    labels = np.arange(box.size)
    for members in [*structure.groups, structure.unknown]:
        if members:
            labels[members] = members[0]
    if len(np.unique(labels[is_discrete])) < 2 or _holds_only_locally(found):
        return found

    for _ in range(_DISCRETE_CHECKS):
        point = np.where(is_discrete, box.uniform(1, rng)[0], corners.point)
        steps = random_inward_steps(box, point, _STEP_SHARE, rng) * is_discrete
        elsewhere = Corners(point, steps, np.arange(box.size), corners.error, found.straighten)
        half = (rng.random(box.size) < 0.5)[labels]
        if (yield from _clearly_interacts_with_rest(elsewhere, half)):
            is_doubted = np.isin(labels, labels[is_discrete])
            return replace(found, structure=_with_unknown(structure, is_doubted), revisit=0.0)
    return found


def _with_unknown(structure: Structure, is_doubted: Mask) -> Structure:
    """Return the structure in which the doubted variables are unknown. They must make up whole groups."""
    groups = [group for group in structure.groups if not is_doubted[group[0]]]
    independent = [variable for variable in structure.independent if not is_doubted[variable]]
    unknown = sorted({*structure.unknown, *np.flatnonzero(is_doubted).tolist()})
    return Structure(groups, independent, unknown, _NOTE_IN_PLACES)
