"""How a checkpoint of version 2 becomes today's objects. A field that has been added since has a default.

Each local search kept its own best point, and the half of a step that it had made. It keeps where it stands and what it
has learned, and begins that step again. The batch that was out still counts, and may give the best point.
"""

from collections import ChainMap
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from scaleda.common.stored import CLASSES
from scaleda.common.values import Values
from scaleda.methods.auto.context import Account
from scaleda.methods.auto.entry import Entry
from scaleda.methods.auto.portfolio import Nested, Portfolio
from scaleda.methods.auto.probes import Probing
from scaleda.methods.auto.roster import Roster
from scaleda.methods.local.base import Iterate, LocalSearch, Scene
from scaleda.methods.local.driver import Driver, Playback
from scaleda.methods.local.estimating import Estimating, WithErrors


def _renamed(tag: str, old_name: str, new_name: str, **old: Any) -> Any:
    return CLASSES[tag](**{new_name if name == old_name else name: value for name, value in old.items()})


def _driven(tag: str, old: dict[str, Any], **changed: Any) -> Driver:
    """The search, with those of its fields that it still has."""
    kind: Any = CLASSES[tag]
    search = kind(**{field.name: old[field.name] for field in fields(kind) if field.name in old} | changed)
    best = None if old["best"] is None else Iterate(old["best"], old["cost"], old["values"])
    return Driver(search, best, has_news=old["behind"])


def _descent(**old: Any) -> Driver:
    here = Iterate(old["x"], np.inf if old["failed"] else old["level"])
    return _driven("descent", old, here=here, outlook=old["cost"])


def _gauss_newton(**old: Any) -> Driver:
    cost = np.array([old["residuals"] @ old["residuals"]])
    here = Iterate(old["x"], float(cost[0]), Values(cost, cost, old["residuals"][None]))
    weights = np.empty(0) if old["weights"] is None else old["weights"]
    return _driven("gauss-newton", old, here=here, outlook=old["cost"], weights=weights)


def _sqp(**old: Any) -> Driver:
    here = Iterate(old["x"], old["here"].costs[0] if old["here"] else np.nan, old["here"])
    return _driven("sqp", old, here=here, outlook=old["cost"], record=old["cost"], moved=None)


def _run(old: Driver | None) -> LocalSearch | None:
    """The descent of a search that starts many. It is at its start before its first step."""
    if old is None:
        return None
    if old.has_news:
        vars(old)["search"].move_to(old.best)
    return old.search


def _multistart(**old: Any) -> Driver:
    return replace(_driven("multistart", old, run=_run(old["run"])), evaluations=old["spent"])


def _switches(**old: Any) -> Driver:
    return _driven("switches", old, run=_run(old["run"]), changed=old["improved"])


def _moves(**old: Any) -> Driver:
    return _driven("moves", old, changed=old["improved"])


def _coordinates(**old: Any) -> Driver:
    """A pass that was in the middle of a set of lines begins anew."""
    driver = _driven("coordinates", old)
    if old["origin"] is not None:
        search: Any = driver.search
        search.start, search.places, search.changes = 0, np.empty((0, 0)), np.empty((0, 0))
    return driver


def _probing(box: Any, probe: Any, ended: bool, **old: Any) -> Driver:
    best = None if old["point"] is None else Iterate(old["point"], old["values"].costs[0], old["values"])
    driver = Driver(Probing(box=box, probe=probe, ended=ended), best, workers=old["workers"])
    if best is not None and not ended:
        answers = [[len(answer), answer] for answer in old["answers"]]
        driver.playback = Playback(driver.search, Scene(best, True, old["seed"]), answers, old["parts"])
    return driver


def _entry(record: float, gained: float, version: int, **kept: Any) -> Entry:
    """There was a row of projection ensembles. Their run goes on as one over the whole range."""
    kept["row"] = "wide" if kept["row"] == "projections" else kept["row"]
    return Entry(account=Account(record, gained, version), is_watched=kept["row"] in ("wide", "near"), **kept)


def _portfolio(**old: Any) -> Portfolio:
    """A fit's local search measured no Jacobian for the standard errors."""
    portfolio = Portfolio(**old)
    findings = portfolio.findings
    for entry in portfolio.roster.entries if findings.traits.terms == "squares" and not findings.nested else ():
        if entry.row in ("gauss-newton", "sqp") and isinstance(entry.search, Driver):
            local: Any = entry.search.search
            pattern = vars(local.settings).get("pattern")
            settings = WithErrors(local=local.settings, pattern=pattern, repaired=findings.traits.repaired)
            entry.search.search = Estimating(
                box=local.box, settings=settings, local=local, is_done=bool(local.converged)
            )
    return portfolio


_CHANGED: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("jacobian", "hessian", "line"), SimpleNamespace),
    "descent": _descent,
    "gauss-newton": _gauss_newton,
    "sqp": _sqp,
    "multistart": _multistart,
    "switches": _switches,
    "moves": _moves,
    "coordinates": _coordinates,
    "auto/probing": _probing,
    "auto/findings": partial(_renamed, "auto/findings", "pattern_belied", "pattern_refuted"),
    "auto/pieces": partial(_renamed, "auto/pieces", "belied", "refuted"),
    "auto/entry": _entry,
    "auto/roster": partial(Roster, auto=Nested()),
    "auto/portfolio": _portfolio,
}
CHECKPOINT_2 = ChainMap(_CHANGED, CLASSES)
