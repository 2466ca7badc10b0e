"""How the records of checkpoint version 2 become those of version 3.

In version 2 each local search kept its own best point, and the half of a step that it had made. It keeps where it
stands and what it has learned, and begins that step again. The batch that was out still counts, and may give the best
point.
"""

from typing import Any

import numpy as np

from scaleda.storage.migrations.records import Record, by_tag

# These are the fields that each local search has in both versions.
_OF_DESCENTS = "box gains iterations attempt slopes"
_KEPT_FIELDS = {
    "descent": f"{_OF_DESCENTS} roughness spacing curvature scales unit gradient moved stride refresh",
    "gauss-newton": f"{_OF_DESCENTS} settings jacobian radius",
    "sqp": f"{_OF_DESCENTS} settings scales hessian multipliers penalties margins crawls",
    "multistart": "box settings blanks",
    "switches": "box settings untried running",
    "moves": "box untried gained fruitless",
    "coordinates": "box independent stale passes fruitless start kept places changes level",
}


def _iterate(point: Any, cost: float, values: Record | None = None) -> Record:
    return Record("local/iterate", point=point, cost=cost, values=values)


def _driven(old: Record, **changed: Any) -> Record:
    """Return the search inside a driver, which now keeps its best point."""
    best = None if old["best"] is None else _iterate(old["best"], old["cost"], old["values"])
    search = old.only(_KEPT_FIELDS[old.tag]).changed(**changed)
    return Record("local/driver", search=search, best=best, has_news=old["behind"])


def _descent(old: Record) -> Record:
    return _driven(old, here=_iterate(old["x"], np.inf if old["failed"] else old["level"]), outlook=old["cost"])


def _gauss_newton(old: Record) -> Record:
    cost = np.array([old["residuals"] @ old["residuals"]])
    values = Record("values", costs=cost, objective=cost, terms=old["residuals"][None])
    weights = np.empty(0) if old["weights"] is None else old["weights"]
    return _driven(old, here=_iterate(old["x"], float(cost[0]), values), outlook=old["cost"], weights=weights)


def _sqp(old: Record) -> Record:
    values = old["here"]
    here = _iterate(old["x"], values["costs"][0] if values else np.nan, values)
    return _driven(old, here=here, outlook=old["cost"], record=old["cost"])


def _inner_descent(driver: Record | None) -> Record | None:
    """Return the descent of a search that starts many. One that had made no step has nothing to keep."""
    return None if driver is None or driver["has_news"] else driver["search"]


def _multistart(old: Record) -> Record:
    return _driven(old, run=_inner_descent(old["run"])).changed(evaluations=old["spent"])


def _switches(old: Record) -> Record:
    return _driven(old, run=_inner_descent(old["run"]), changed=old["improved"])


def _coordinates(old: Record) -> Record:
    """A pass that was in the middle of a set of lines begins anew."""
    if old["origin"] is None:
        return _driven(old)
    return _driven(old, start=0, places=np.empty((0, 0)), changes=np.empty((0, 0)))


def _probing(old: Record) -> Record:
    """A probe keeps the answers that it has had, and is played again from them."""
    search = old.only("box probe ended")
    best = None if old["point"] is None else _iterate(old["point"], old["values"]["costs"][0], old["values"])
    playback = None
    if best is not None and not old["ended"]:
        scene = Record("local/scene", best=best, is_news=True, seed=old["seed"])
        answers = [[len(answer), answer] for answer in old["answers"]]
        playback = Record("local/playback", before=search, scene=scene, answers=answers, parts=old["parts"])
    return Record("local/driver", search=search, best=best, playback=playback, workers=old["workers"])


def _entry(old: Record) -> Record:
    """There was a row of projection ensembles. Their run goes on as one over the whole range."""
    row = "wide" if old["row"] == "projections" else old["row"]
    account = Record("auto/account", **old.only("record gained version").fields)
    return old.without("record", "gained", "version").changed(
        row=row, account=account, is_watched=row in ("wide", "near")
    )


def _portfolio(old: Record) -> Record:
    """Differential evolution ran from the start.

    Now it waits until a Gaussian has stagnated, so that is taken as done.
    """
    if any(entry["row"] == "differences" and entry["search"] for entry in old["roster"]["entries"]):
        old = old.changed(findings=old["findings"].changed(stagnated=True))
    return _with_standard_errors(old)


def _with_standard_errors(old: Record) -> Record:
    """The descent of a fit is put inside the search that measures a Jacobian for the standard errors."""
    traits = old["findings"]["traits"]
    if traits["terms"] != "squares" or old["findings"]["nested"]:
        return old

    def with_errors(entry: Record) -> Record:
        driver = entry["search"]
        if entry["row"] not in ("gauss-newton", "sqp") or driver is None:
            return entry
        local = driver["search"]
        settings = Record(
            "method/with-errors",
            local=local["settings"],
            pattern=local["settings"].get("pattern"),
            repaired=traits["repaired"],
        )
        estimating = Record("estimating", box=local["box"], settings=settings, local=local)
        return entry.changed(search=driver.changed(search=estimating))

    return old.changed(roster=old["roster"].changed(entries=list(map(with_errors, old["roster"]["entries"]))))


upgrade = by_tag(
    {
        "descent": _descent,
        "gauss-newton": _gauss_newton,
        "sqp": _sqp,
        "multistart": _multistart,
        "switches": _switches,
        "moves": lambda old: _driven(old, changed=old["improved"]),
        "coordinates": _coordinates,
        "auto/probing": _probing,
        "auto/findings": lambda old: old.renamed(pattern_belied="pattern_refuted"),
        "auto/pieces": lambda old: old.renamed(belied="refuted"),
        "auto/entry": _entry,
        "auto/roster": lambda old: old.changed(auto=Record("method/auto-nested")),
        "auto/portfolio": _portfolio,
    }
)
