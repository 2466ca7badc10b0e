"""Which variables interact, found from costs alone.

1. Cut the variables in two by each bit of their numbers. If every cut adds up, none interact.
2. Otherwise test each against all the rest, and link those that fail (`linking.py`).
3. If that joins most of them, seek a map that makes the cost a sum (`straightening.py`), and start again.

A variable is independent only if its own effect stands far above the errors, or an interaction
could hide there too. The others are unknown, until the cost has fallen enough for another look.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Array, Indices, Mask, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.structure.corners import Corners, NotFinite, rounding
from scaleda.structure.linking import Linker
from scaleda.structure.script import Script, inward, random_steps
from scaleda.structure.straightening import Straightening, find_straightening
from scaleda.structure.summary import Structure, groups_and_rest

_STEP = 0.5  # of a variable's scale, at most
_SHRINKS = (1, 0.1, 0.01, 1e-4)  # on the steps, while the objective fails at some corner
_WITNESSES = 16  # variables whose own effects stand for all, if no cut shows an interaction
_LOCAL_CHANGE = 1e-3  # of its unit, over which a local straightening is trusted
_LOOKS = 4  # in a row that settle nothing, after which the unknown stays unknown
_CLEAR = 1000  # times the errors, for one test to overrule many: terms that cancel have more than their sum shows
_EXCHANGES = 8  # A missed link between switches shows in about half of these tests, and each takes four evaluations.
_IN_PLACES = "some of them interact, though not everywhere"
_HIDDEN = "their effect is too small to judge"


@dataclass(frozen=True, eq=False)
class Grouping(Stored, tag="grouping"):
    """`effects` is how far each variable's step moved the straightened cost, and those below `floor` were hidden.

    Once that cost is smaller than `revisit`, another look may see more.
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
    """`error` is that of a cost, as a share of it. What an `earlier` look has settled is taken as known."""
    everything = np.arange(box.size)
    unknown = Structure([], [], everything.tolist(), "some costs are not finite")
    known = earlier or Grouping(unknown, random_steps(box, point, _STEP, rng), np.zeros(box.size))
    steps, effects = known.steps, known.effects
    if earlier is not None:
        # Heavy variables take short steps now, so that their rounding errors hide nothing.
        straightened = float(known.straighten(np.array(cost))) if known.straighten else cost
        level = max(abs(straightened) / box.size, known.floor, 1e-300)
        steps, effects = steps * np.sqrt(level / np.maximum(effects, level)), np.minimum(effects, level)
    variables = np.delete(everything, known.structure.independent)
    for shrink in _SHRINKS:
        corners = Corners(point, inward(box, point, shrink * steps), variables, error, known.straighten)
        try:
            found = yield from _look(corners, replace(known, effects=effects), rng)
            groups = found.structure.groups
            if earlier is None and len(groups) == 1 and len(groups[0]) > box.size / 2:
                found = (yield from _straightened(corners, known, box, rng)) or found
        except NotFinite:
            continue
        found = yield from _confirmed(found, corners, box, rng)
        found = yield from _confirmed_for_discrete(found, corners, box, rng)
        if earlier is None:
            return found
        settled = len(found.structure.unknown) < len(earlier.structure.unknown)
        fruitless = 0 if settled else earlier.fruitless + 1
        revisit = min(found.revisit, earlier.revisit / 10) if fruitless < _LOOKS else 0.0
        return replace(found, fruitless=fruitless, revisit=revisit)
    return replace(known, revisit=0.0)


def _straightened(corners: Corners, nothing: Grouping, box: Box, rng: Generator) -> Script[Grouping | None]:
    if len(box.continuous) < 3:
        return None
    far, back = corners.first + corners.steps, -corners.steps
    straighten = yield from find_straightening(far, back, box.continuous, corners.error + rounding(box.size), rng)
    if straighten is None:
        return None
    if straighten.exact:
        return (yield from _look(replace(corners, straighten=straighten), nothing, rng))
    nudged = Corners(far, back * _LOCAL_CHANGE, corners.variables, corners.error, straighten)
    found = yield from _look(nudged, nothing, rng)
    return replace(found, revisit=0.0) if not box.step.any() and len(found.structure.unknown) < box.size / 2 else None


def _confirmed(found: Grouping, corners: Corners, box: Box, rng: Generator) -> Script[Grouping]:
    """Steps with random signs may all stay on one side of a kink, as in a penalty on a total. These cross it."""
    structure, straighten = found.structure, found.straighten
    alone = np.intersect1d(structure.independent, corners.variables, assume_unique=True)
    if len(alone) < 2 or (straighten and not straighten.exact):
        return found
    up, steps = rng.permutation(len(alone)) % 2 == 0, np.zeros(box.size)
    steps[alone] = np.where(up, 1, -1) * np.abs(found.steps[alone])
    across = Corners(corners.first, box.clip(corners.first + steps) - corners.first, alone, corners.error, straighten)
    with suppress(NotFinite):
        readings = yield from across.read_sets(np.array([up | ~up, up, ~up, up & ~up]))
        interaction, limit = across.interaction(*readings)
        if abs(interaction) > _CLEAR * limit:
            independent, unknown = np.setdiff1d(structure.independent, alone), np.union1d(structure.unknown, alone)
            doubted = Structure(structure.groups, independent.tolist(), unknown.astype(int).tolist(), _IN_PLACES)
            return replace(found, structure=doubted, revisit=0.0)
    return found


def _confirmed_for_discrete(found: Grouping, corners: Corners, box: Box, rng: Generator) -> Script[Grouping]:
    """Test the split at random values of the discrete variables. If it fails there, those variables are unknown.

    Whole steps are all of one length, so the interactions of a switch with two others can cancel exactly. Each test
    takes two random points, and exchanges a random half of the separate sets between them. If the sets add up, the
    sum of the two costs stays as it was.
    """
    structure, discrete = found.structure, np.flatnonzero(box.step)
    labels = np.arange(box.size)
    for members in filter(None, [*structure.groups, structure.unknown]):
        labels[members] = members[0]
    if len(np.unique(labels[discrete])) < 2 or (found.straighten and not found.straighten.exact):
        return found
    for _ in range(_EXCHANGES):
        first = np.where(box.step > 0, box.uniform(1, rng)[0], corners.first)
        steps = inward(box, first, random_steps(box, first, _STEP, rng)) * (box.step > 0)
        exchange = Corners(first, steps, np.arange(box.size), corners.error, found.straighten)
        half = (rng.random(box.size) < 0.5)[labels]
        with suppress(NotFinite):
            readings = yield from exchange.read_sets(np.array([half | ~half, half, ~half, half & ~half]))
            interaction, limit = exchange.interaction(*readings)
            if abs(interaction) > _CLEAR * limit:
                break
    else:
        return found
    is_doubted = np.isin(labels, labels[discrete])
    groups = [group for group in structure.groups if not is_doubted[group[0]]]
    independent = [variable for variable in structure.independent if not is_doubted[variable]]
    unknown = sorted({*structure.unknown, *np.flatnonzero(is_doubted).tolist()})
    return replace(found, structure=Structure(groups, independent, unknown, _IN_PLACES), revisit=0.0)


def _look(corners: Corners, known: Grouping, rng: Generator) -> Script[Grouping]:
    size, variables = corners.size, corners.variables
    labels = np.arange(size)
    for group in known.structure.groups:
        places = np.searchsorted(variables, group)
        labels[places] = places[0]
    linker = Linker(corners, labels, np.full((size + 1, 2), np.nan))
    linker.prefixes[[0, -1]] = ends = yield from corners.read_sets(np.array([[False], [True]]))
    scale, limit = float(np.abs(ends[:, 0]).max()), 2 * float(ends[:, 1].sum())
    # A third of the digits lie between the errors and the least effect that counts as seen.
    margin = (scale / limit) ** (1 / 3) if limit else 1.0
    sets, effects, loose = np.flatnonzero(labels == np.arange(size)), np.zeros(size), labels[:0]
    if known.structure.groups or (yield from _any_cut_interacts(corners, ends)):
        alone, rest, unclosed = yield from linker.closure(sets)
        effects[sets] = np.maximum(np.abs(alone[:, 0] - ends[0, 0]), np.abs(rest[:, 0] - ends[1, 0]))
        loose = yield from linker.link(sets, alone, unclosed)
    else:
        effects = yield from _own_effects(linker, margin * limit, rng)
    single = np.bincount(labels, minlength=size)[labels] == 1
    hidden = (single & (effects <= margin * limit)) | np.isin(linker.labels, loose)
    every_effect = known.effects.copy()
    every_effect[variables[single]] = 8 * effects[single]
    structure = _structure(variables, linker.labels, hidden, known.structure)
    revisit = 8 * scale / max(10, margin ** (2 / 3)) if hidden.any() else 0.0
    return Grouping(structure, corners.steps, every_effect, corners.straighten, revisit, 8 * margin * limit)


def _any_cut_interacts(corners: Corners, ends: Array) -> Script[bool]:
    bits, numbers = np.arange(2 * (corners.size - 1).bit_length())[:, None], np.arange(corners.size)
    halves = yield from corners.read(len(bits), lambda rows: (numbers >> bits[rows] // 2) & 1 == bits[rows] % 2)
    return bool(corners.interacts(ends[1], halves[::2], halves[1::2], ends[0]).any())


def _own_effects(linker: Linker, visible: float, rng: Generator) -> Script[Vector]:
    """Of a few variables, taken for all if each is `visible`; and otherwise of all."""
    order, effects = rng.permutation(linker.corners.size), np.zeros(linker.corners.size)
    for some in (order[:_WITNESSES], order[_WITNESSES:]):
        effects[some] = np.abs((yield from linker.read(0, some, True))[:, 0] - linker.prefixes[0, 0])
        if effects[order[:_WITNESSES]].min() > visible:
            return np.full(len(order), effects[some].min())
    return effects


def _structure(variables: Indices, labels: Indices, hidden: Mask, known: Structure) -> Structure:
    groups, rest = groups_and_rest(labels)
    alone = np.array(rest, np.int64)
    unknown = variables[alone[hidden[alone]]].tolist()
    independent = sorted(known.independent + variables[alone[~hidden[alone]]].tolist())
    return Structure([variables[group].tolist() for group in groups], independent, unknown, _HIDDEN if unknown else "")
