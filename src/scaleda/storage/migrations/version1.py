"""How a checkpoint of version 1 becomes today's objects. It named each object by its class.

Most classes have kept their fields, and need only their tag. The engine's fields have been regrouped.
`auto` was another machine: its findings, counts and models are handed to today's searches.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from scaleda.common.stored import CLASSES
from scaleda.common.values import Values
from scaleda.engine.batch import Batch
from scaleda.engine.core import Engine
from scaleda.engine.ledger import Ledger
from scaleda.methods.auto.entry import Entry
from scaleda.methods.auto.findings import PROBING, Findings
from scaleda.methods.auto.portfolio import Portfolio
from scaleda.methods.local.base import Iterate
from scaleda.methods.local.descent import QuasiNewton
from scaleda.methods.local.driver import Driver
from scaleda.methods.noise import Growing
from scaleda.models.curvature import Curvature
from scaleda.problem.description import Problem
from scaleda.structure.interactions import Grouping
from scaleda.structure.summary import Structure
from scaleda.structure.texture import Texture

_TAGS = {
    "Box": "box",
    "Trace": "trace",
    "Budget": "budget",
    "Structure": "structure",
    "DependenceRecord": "dependence-record",
    "DiagonalShape": "shape/diagonal",
    "FullShape": "shape/full",
    "LimitedShape": "shape/limited",
    "AdaptiveGaussian": "gaussian",
    "Adaptive": "method/adaptive",
    "Evolution": "adaptive/run",
    "Restarts": "adaptive/restarts",
    "UMDA": "method/umda",
    "EMNA": "method/emna",
    "EEDA": "method/eeda",
    "MIMIC": "method/mimic",
    "UniformSphere": "method/sphere",
    "Generations": "generations",
    "Neighbours": "neighbours",
    "Islands": "method/islands",
    "Island": "islands/island",
    "Archipelago": "islands/all",
    "Penalty": "lagrangian/penalty",
    "Stages": "lagrangian/stages",
    "MAPS": "method/maps",
    "SubModel": "maps/model",
    "SubModels": "maps/all",
    "EDAMCC": "method/eda-mcc",
    "RecordedGenerations": "eda-mcc/generations",
    "REMEDA": "method/remeda",
    "Embedded": "remeda/embedding",
    "Embeddings": "remeda/all",
    "RPEDA": "method/rp",
    "Trials": "rp/generations",
    "Watch": "stagnation",
    "Auto": "method/auto",
    "Limits": "limits",
    "Space": "space",
}

# Version 1's arms: the title under which each was counted, and the row that takes over its model.
_ARMS = {
    "Probing": (PROBING, ""),
    "Polish": ("gradient descent", "descent"),
    "Focus": ("descent in the steepest variables", ""),
    "Hops": ("descents from new starts", ""),
    "Sweep": ("searches along single variables", ""),
    "Wide": ("adaptive Gaussians over the whole range", "wide"),
    "Near": ("adaptive Gaussians near the best point", "near"),
    "Funnel": ("random-projection ensembles", ""),
    "Subspace": ("random embeddings", ""),
    "Patient": ("adaptive Gaussians that outgrow the noise", "growing"),
}
_LATE_FIELDS = {"rough": False, "faint": False, "reach": 0.0}  # which early files of version 1 lack
_OTHERS = ("Batch", "Part", "Outfitter", "Scheduler", "Probe", "Post", "Descent", "Line", "Through")


def _engine(
    space: Any, limits: Any, maximize: bool, batch: Any, hints: list[Any], ledger: Ledger, **kept: Any
) -> Engine:
    if batch is not None:  # its failures were entered only when it was whole
        ledger.nfail += int(batch.failed.sum())
        # Today's `auto` did not ask for it, and hears of its points as it does of x0.
        batch.asked = batch.asked and not _holds_auto(kept["search"])
    problem = Problem(space, limits, maximize)
    return Engine(problem=problem, batch=batch and _batch(batch), hints=list(map(_batch, hints)), ledger=ledger, **kept)


def _holds_auto(search: Any) -> bool:
    return isinstance(search, Portfolio) or (hasattr(search, "inner") and _holds_auto(search.inner))


def _batch(old: Any) -> Batch:
    return Batch(old.points, Values(old.costs, old.costs, residuals=old.residuals), old.asked, old.handed, old.told)


def _portfolio(**fields: Any) -> Portfolio:
    old = SimpleNamespace(**fields)
    box = old.outfitter.box
    new = Portfolio.of(box, _findings(old.posts[0].arm.probe, old.cost < np.inf))
    new.batch = old.outfitter.batch
    if old.cost < np.inf:
        new.context.improve(old.best, Values.of(np.array([old.cost])))
    new.evaluations, new.last_discovery = old.evaluations, old.last_discovery
    new.roster.scheduler.spent = old.evaluations
    for number, post in enumerate(old.posts):
        part, (title, row) = old.parts[post.part], _ARMS[post.arm.name]
        for counts, key in ((new.effort, part.kind if number else PROBING), (new.arms, title)):
            counts.update({key: counts.get(key, 0) + post.spent} if post.spent else {})
        row += f" {post.arm.run.shape}" if row == "growing" else ""
        for entry in _entries(new, row, part.variables):
            _hand_over(post, entry, new)
    return new


def _findings(probe: Any, started: bool) -> Findings:
    texture = grouping = None
    if probe.verdict or probe.stage not in ("survey", "texture"):
        error = min(0.1, max(5 * probe.roughness / (probe.scale or 1), 1e-6)) if probe.rough else 0.0
        texture = Texture(error, probe.noisy, probe.noisy and not probe.faint)
    if structure := probe.verdict or _so_far(probe):
        # Whatever is unknown gets another look at once.
        grouping = Grouping(
            structure, probe.box.width / 3, np.zeros(probe.box.size), revisit=np.inf if structure.unknown else 0
        )
    return Findings(started=started, level=0.0, texture=texture, grouping=grouping)


def _so_far(probe: Any) -> Structure | None:
    """What an unfinished probe had settled."""
    if probe.stage != "search":
        return None
    unknown = np.isin(probe.labels, probe.sets) | (np.bincount(probe.labels)[probe.labels] > 1)
    unknown[probe.inert] = True
    independent, rest = np.flatnonzero(~unknown).tolist(), np.flatnonzero(unknown).tolist()
    return Structure([], independent, rest, "the run ended before the probe did", probe.evaluations)


def _entries(portfolio: Portfolio, row: str, variables: Any) -> Iterator[Entry]:
    for entry in portfolio.roster.entries:
        if entry.row == row and np.array_equal(portfolio.roster.parts[entry.part].variables, variables):
            yield entry


def _hand_over(post: Any, entry: Entry, portfolio: Portfolio) -> None:
    arm, box = post.arm, portfolio.roster.situation(portfolio.findings, entry.part).box
    entry.spent, entry.favoured = post.spent, post.favoured
    if entry.row == "descent" and arm.descent:
        scales, old = box.width[box.continuous], arm.descent  # its steps were not in units of the range
        curvature = Curvature(old.steps / scales, old.changes * scales, old.pairs)
        latest = curvature.changes[(old.pairs - 1) % len(old.changes)] if old.pairs else np.ones(1)
        curvature.scale = 1 / float(latest @ latest)
        search = QuasiNewton(roughness=portfolio.findings.roughness)._search(box)
        known = {"curvature": curvature, "scales": scales, "unit": old.unit, "iterations": old.iterations}
        entry.search = Driver(replace(search, here=Iterate(old.x), **known))
        entry.behind = True
    elif arm.name == "Patient":
        entry.search = Growing(arm.run, arm.medians, arm.level, arm.average, arm.averaged, arm.reach)
    elif entry.row != "descent":
        entry.search, entry.restarts, entry.is_watched = arm.run, arm.ended, True


class _Builders(dict[str, Callable[..., Any]]):
    def __missing__(self, name: str) -> Callable[..., Any]:
        return CLASSES[_TAGS.get(name, name)]  # a user's own class has no other tag


CHECKPOINT_1 = _Builders(
    {name: partial(SimpleNamespace, name=name, **_LATE_FIELDS) for name in (*_ARMS, *_OTHERS)},
    Engine=_engine,
    Ledger=Ledger,
    Portfolio=_portfolio,
)
