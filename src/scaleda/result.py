"""What a run returns."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from scaleda.common.arrays import Vector
from scaleda.common.messages import counted
from scaleda.engine.core import Engine
from scaleda.engine.ledger import Ledger
from scaleda.methods.base import describe
from scaleda.stopping import REASONS, Status

_SHOWN = 8  # variables in a summary
_GOOD_ENDINGS = (Status.CONVERGED, Status.TARGET, Status.MAX_EVALS, Status.MAX_TIME, Status.CALLBACK)


class Optimum(NamedTuple):
    x: Vector
    fun: float


class Result(OptimizeResult):  # type: ignore[misc]
    """The answer of a run, and what it learned. The manual's page on the interface lists the fields."""

    def _rows(self) -> list[tuple[str, str]]:
        """The gist, for people."""
        values = [f"{name} = {value:.6g}" for name, value in zip(self.names[:_SHOWN], self.x, strict=False)]
        more = [f"and {len(self.x) - _SHOWN:,} more"] if len(self.x) > _SHOWN else []
        rows = [
            ("best value" if self.maximize else "best cost", f"{self.fun:.10g}"),
            ("at", ", ".join(values + more)),
            ("violation", f"{self.constr_violation:.3g}" if self.constr_violation > 0 else ""),
            ("evaluations", f"{self.nfev:,}" + (f" ({self.nfail:,} failed)" if self.nfail else "")),
            ("stopped", self.message),
            ("learned", self.summary),
            ("method", self.method),
            ("seed", str(self.seed)),
        ]
        return [(label, text) for label, text in rows if text]

    def __repr__(self) -> str:
        return "\n".join(f"{label:>12}: {text}" for label, text in self._rows())

    def _repr_html_(self) -> str:
        from html import escape

        cell = '<td style="text-align: left">'
        rows = (f"<tr><th>{label}</th>{cell}{escape(text)}</td></tr>" for label, text in self._rows())
        return f"<table>{''.join(rows)}</table>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


def glimpse(engine: Engine) -> OptimizeResult:
    """The fields that cost nothing to make, for a callback."""
    ledger = engine.standing()
    return OptimizeResult(
        x=np.full(engine.space.size, np.nan) if ledger.x is None else ledger.x.copy(),
        fun=engine.sign * ledger.cost,
        nfev=ledger.nfev,
        nit=engine.nit,
        nfail=ledger.nfail,
        constr_violation=ledger.violation if engine.limits else 0.0,
    )


def result_of(engine: Engine) -> Result:
    ledger, space, status = engine.standing(), engine.space, engine.status
    if status in (Status.MAX_EVALS, Status.MAX_TIME) and engine.reached_target(ledger):
        status = Status.TARGET
    findings = engine.search.findings() if engine.search else {}
    mean = engine.search.mean if engine.search else None
    structure, optima = findings.get("structure"), findings.get("optima")
    flaw = _flaw(engine, ledger, status)
    detail = {Status.CONVERGED: engine.ending, Status.ERROR: engine.error}.get(status, "")
    result = Result(
        glimpse(engine),
        success=status in _GOOD_ENDINGS and not flaw,
        status=status,
        message=f"{REASONS[status]}{detail and ': '}{detail}.{flaw and ' '}{flaw}",
        history=_history(ledger, engine.sign),
        structure=structure and structure._renumbered(space.free, space.size),
        optima=optima and list(map(Optimum, space.decode(optima[0]), (engine.sign * optima[1]).tolist())),
        effort=findings.get("effort", {}),
        arms=findings.get("arms", {}),
        traces=_traces(findings.get("traces", {}), engine.sign),
        method=describe(engine.method),
        seed=engine.seed,
        maximize=engine.maximize,
        names=space.labels,
        bounds=np.column_stack([space.lower, space.upper]),
    )
    result["mean"] = result.x.copy() if mean is None else space.decode(mean[None])[0]
    result["summary"] = _summary(result, findings)
    return result


def _flaw(engine: Engine, ledger: Ledger, status: Status) -> str:
    """Why the run has no answer to trust, if so."""
    if ledger.x is None and ledger.first_error:
        return f"No evaluation gave a finite cost. The first error: {ledger.first_error}"
    if ledger.x is None:
        return "No evaluation gave a finite cost: all were NaN or infinite." if ledger.nfev else "No cost is known."
    if ledger.violation > 0:
        return f"No feasible point was found; the least violation is {ledger.violation:.3g}."
    if engine.budget.target is not None and status in _GOOD_ENDINGS and not engine.reached_target(ledger):
        return "The target was not reached."
    return ""


def _history(ledger: Ledger, sign: float) -> OptimizeResult:
    counts, costs = ledger.history_nfev, ledger.history_cost
    if counts and counts[-1] < ledger.nfev:
        counts, costs = [*counts, ledger.nfev], [*costs, costs[-1]]
    return OptimizeResult(nfev=np.array(counts, dtype=np.int64), fun=sign * np.array(costs))


def _traces(traces: dict[str, Any], sign: float) -> dict[str, Any]:
    return {
        name: {
            "nfev": np.array(trace["nfev"]),
            "value": np.array(trace["value"]) * (sign if name == "islands" else 1.0),
        }
        for name, trace in traces.items()
    }


def _summary(result: Result, findings: dict[str, Any]) -> str:
    parts = [str(result.structure)] if result.structure else []
    if result.optima:
        parts.append(f"{len(result.optima)} distinct {'optimum' if len(result.optima) == 1 else 'optima'}")
    if "dimension" in findings:
        parts.append(f"an embedding of {counted(findings['dimension'], 'dimension')}")
    spent = sorted(result.effort.items(), key=lambda item: -item[1])
    total = sum(result.effort.values())
    shares = [(f"{count / total:.0%}", use) for use, count in spent if count > 0.005 * total]
    if shares:
        (share, use), *rest = shares
        parts.append(", ".join([f"{share} of evaluations on {use}", *(" on ".join(pair) for pair in rest)]))
    return "; ".join(parts)
