"""What a run returns."""

from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from scaleda.common.arrays import Mask, Vector
from scaleda.common.messages import counted, some
from scaleda.engine.core import Engine
from scaleda.engine.estimates import estimates_at
from scaleda.engine.ledger import Ledger
from scaleda.methods.base import describe
from scaleda.problem.naming import label_of
from scaleda.stopping import REASONS, Status

_SHOWN = 8  # variables in a summary
_GOOD_ENDINGS = (Status.CONVERGED, Status.TARGET, Status.MAX_EVALS, Status.MAX_TIME, Status.CALLBACK)
_ON_BOUND = 1e-9  # of the range

OPTIONAL_ARRAYS = ("terms", "stderr", "correlation", "slopes", "curvatures")
# What stands in for the fields that a result of format 1, or a pickle as old, does not have.
LATER_FIELDS: dict[str, Any] = {"choices": [], "failures": {}, "constr": [], "binding": []} | dict.fromkeys(
    OPTIONAL_ARRAYS
)


class Optimum(NamedTuple):
    x: Vector
    fun: float


class Result(OptimizeResult):  # type: ignore[misc]
    """The answer of a run, and what it learned. The manual's page on the interface lists the fields."""

    def __missing__(self, key: str) -> Any:
        if key == "params":
            return dict(zip(self.names, self.x.tolist(), strict=True))
        return copy(LATER_FIELDS[key])

    def _values(self, count: int | None = None) -> list[str]:
        """The first so many variables as text, with each choice as its option."""
        flat = (
            item
            for value in self.params.values()
            for item in (value.flat if isinstance(value, np.ndarray) else [value])
        )
        same_length = sum(
            np.size(value) if isinstance(value, np.ndarray) else 1 for value in self.params.values()
        ) == len(self.x)
        return [
            f"{item:.{6 if count else 10}g}" if isinstance(item, float) else str(label_of(item))
            for item, _ in zip(flat if same_length else self.x, range(count or len(self.x)), strict=False)
        ]

    def _on_bounds(self) -> tuple[Mask, Mask]:
        """Which variables ended on their lower bound, and which on their upper. A choice has neither."""
        lower, upper = self.bounds.T / 2  # halved, so that no range overflows
        with np.errstate(invalid="ignore"):
            near = _ON_BOUND * np.minimum(np.nan_to_num(upper - lower, posinf=0), np.maximum(np.abs(self.x), 1))
        open_ = (lower < upper) & ~np.isin(np.arange(len(lower)), self.choices)
        return open_ & (self.x / 2 <= lower + near), open_ & (self.x / 2 >= upper - near)

    def _rows(self) -> list[tuple[str, str]]:
        """The gist, for people."""
        values = [f"{name} = {value}" for name, value in zip(self.names, self._values(_SHOWN), strict=False)]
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
    x = np.full(engine.space.size, np.nan) if ledger.x is None else ledger.x.copy()
    return OptimizeResult(
        {"params": engine.problem.params(x)} if engine.problem.naming.as_dict else {},
        x=x,
        fun=engine.problem.sign * ledger.cost,
        nfev=ledger.nfev,
        nit=engine.nit,
        nfail=ledger.nfail,
        constr_violation=ledger.violation if engine.problem.limits else 0.0,
    )


def result_of(engine: Engine) -> Result:
    ledger, space, status = engine.standing(), engine.space, engine.status
    if status in (Status.MAX_EVALS, Status.MAX_TIME) and engine.reached_target(ledger):
        status = Status.TARGET
    learned = engine.search.learned() if engine.search else {}
    mean = engine.search.mean if engine.search else None
    structure, optima = learned.get("structure"), learned.get("optima")
    flaw = _flaw(engine, ledger, status)
    detail = {Status.CONVERGED: engine.ending, Status.ERROR: engine.error}.get(status, "")
    result = Result(
        glimpse(engine),
        success=status in _GOOD_ENDINGS and not flaw,
        status=status,
        message=f"{REASONS[status]}{detail and ': '}{detail}.{flaw and ' '}{flaw}",
        history=_history(ledger, engine.problem.sign),
        structure=structure and structure._renumbered(space.free, space.size),
        optima=optima and list(map(Optimum, space.decode(optima[0]), (engine.problem.sign * optima[1]).tolist())),
        effort=learned.get("effort", {}),
        arms=learned.get("arms", {}),
        traces=_traces(learned.get("traces", {}), engine.problem.sign),
        method=describe(engine.method),
        seed=engine.seed,
        maximize=engine.problem.maximize,
        names=space.labels,
        bounds=np.column_stack([space.lower, space.upper]),
    )
    result["mean"] = result.x.copy() if mean is None else space.decode(mean[None])[0]
    result["params"] = engine.problem.params(result.x)
    result["choices"] = engine.problem.naming.choices
    result["failures"] = dict(ledger.failures)
    result["terms"] = None if ledger.terms is None else engine.problem.sign * ledger.terms
    result["constr"], result["binding"] = _constraints(engine, ledger)
    result.update(estimates_at(engine.problem, ledger, learned.get("slopes")))
    result["summary"] = _summary(result, learned)
    return result


def _constraints(engine: Engine, ledger: Ledger) -> tuple[list[Vector], list[Any]]:
    """For each constraint, its values at the best point, and which of them bind."""
    limits, values = engine.problem.limits, ledger.constraints
    if limits is None or values is None or ledger.extents is None:
        return [], []
    return limits.split(values.copy()), limits.split(limits.binding(values, ledger.extents))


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


def _summary(result: Result, learned: dict[str, Any]) -> str:
    parts = [str(result.structure)] if result.structure else []
    if result.optima:
        parts.append(f"{len(result.optima)} distinct {'optimum' if len(result.optima) == 1 else 'optima'}")
    if "dimension" in learned:
        parts.append(f"an embedding of {counted(learned['dimension'], 'dimension')}")
    spent = sorted(result.effort.items(), key=lambda item: -item[1])
    total = sum(result.effort.values())
    shares = [(f"{count / total:.0%}", use) for use, count in spent if count > 0.005 * total]
    if shares:
        (share, use), *rest = shares
        parts.append(", ".join([f"{share} of evaluations on {use}", *(" on ".join(pair) for pair in rest)]))
    return "; ".join([*parts, *cautions_about(result)])


def cautions_about(result: Result) -> list[str]:
    cautions = []
    if result.binding:
        binding = [
            f"{number}[{at}]" if len(flags) > 1 else str(number)
            for number, flags in enumerate(result.binding)
            for at in np.flatnonzero(flags)
        ]
        cautions.append(f"constraints that bind: {some(binding)}" if binding else "no constraint binds")
    if result.stderr is not None:
        if len(result.terms) <= np.count_nonzero(result.stderr != 0):
            cautions.append("there are too few residuals to give standard errors")
        elif unfixed := [result.names[at] for at in np.flatnonzero(np.isinf(result.stderr))]:
            cautions.append(f"warning: the data cannot fix {some(unfixed)}")
        if bound := [result.names[at] for at in np.flatnonzero(np.logical_or(*result._on_bounds()))]:
            cautions.append(f"warning: {some(bound)} ended on a bound, where a standard error means little")
    return cautions
