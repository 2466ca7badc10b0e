"""How a checkpoint of version 2 becomes today's objects. A field that has been added since has a default."""

from collections import ChainMap
from collections.abc import Callable
from typing import Any

from scaleda.common.stored import CLASSES
from scaleda.methods.auto.portfolio import Portfolio
from scaleda.methods.local.base import Stepping
from scaleda.methods.local.estimating import Estimating, WithErrors
from scaleda.methods.local.jacobian import Jacobian


def _jacobian(changes: list[Any], **fields: Any) -> Jacobian:
    """It kept every change until the last had come."""
    if fields["pattern"] is not None or fields["moves"]:
        return Jacobian(changes=changes, told=sum(map(len, changes)), **fields)
    jacobian = Jacobian(**fields)
    for block in changes:
        jacobian.tell(block + jacobian.origin)
    return jacobian


def _portfolio(**fields: Any) -> Portfolio:
    """A fit's local search measured no Jacobian for the standard errors."""
    portfolio = Portfolio(**fields)
    findings = portfolio.findings
    for entry in portfolio.roster.entries if findings.traits.terms == "squares" and not findings.nested else ():
        if entry.row in ("gauss-newton", "sqp") and isinstance(entry.search, Stepping):
            local = vars(entry.search)["settings"]
            settings = WithErrors(local=local, pattern=vars(local).get("pattern"), repaired=findings.traits.repaired)
            entry.search = Estimating(settings, entry.search)
    return portfolio


_CHANGED: dict[str, Callable[..., Any]] = {"jacobian": _jacobian, "auto/portfolio": _portfolio}
CHECKPOINT_2 = ChainMap(_CHANGED, CLASSES)
