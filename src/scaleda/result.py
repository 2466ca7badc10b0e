"""What a run returns."""

from copy import copy
from dataclasses import replace
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from scaleda.common.arrays import Vector
from scaleda.common.messages import some
from scaleda.engine.core import Engine
from scaleda.engine.estimates import sensitivities, standard_errors, with_ties
from scaleda.engine.ledger import Ledger
from scaleda.methods.base import describe
from scaleda.readout import gist, summary
from scaleda.stopping import REASONS, Status

_SAMPLED = 50  # evaluations, after which the range of a constraint's values says something of its scale
_GOOD_ENDINGS = (Status.CONVERGED, Status.TARGET, Status.MAX_EVALS, Status.MAX_TIME, Status.CALLBACK, Status.STALLED)

OPTIONAL_ARRAYS = ("terms", "stderr", "correlation", "slopes", "curvatures")
# What stands in for the fields that a result of format 1, or a pickle as old, does not have.
LATER_FIELDS: dict[str, Any] = {
    **{name: [] for name in ("choices", "logarithmic", "constr", "binding", "slack", "constr_names", "loose")},
    **dict.fromkeys((*OPTIONAL_ARRAYS, "dof", "mean_cost", "mean_cost_error", "mean_params", "evaluations")),
    "failures": {},
    "stderr_note": "",
}


class Optimum(NamedTuple):
    x: Vector
    fun: float


class Result(OptimizeResult):  # type: ignore[misc]
    """The answer of a run, and what it learned. The manual's page on the interface lists the fields."""

    def __missing__(self, key: str) -> Any:
        if key == "params":
            return dict(zip(self.names, self.x.tolist(), strict=True))
        return copy(LATER_FIELDS[key])

    def __repr__(self) -> str:
        return "\n".join(f"{label:>12}: " + text.replace("\n", "\n" + 14 * " ") for label, text in gist(self))

    def _repr_html_(self) -> str:
        from html import escape

        cell = '<td style="text-align: left; white-space: pre-line">'
        rows = (f"<tr><th>{label}</th>{cell}{escape(text)}</td></tr>" for label, text in gist(self))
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
    mean = _allowed_mean(engine, was_evaluated=learned.get("estimate") is not None)
    structure, optima = learned.get("structure"), learned.get("optima")
    if structure and ledger.nfev and ledger.x is None:  # a method cannot know, since it gets only whole batches
        structure = replace(structure, note="no cost was finite")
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
    estimate = learned.get("estimate")
    result["mean_cost"] = estimate and engine.problem.sign * estimate.cost
    result["mean_cost_error"] = estimate and estimate.error
    result["mean_params"] = estimate and engine.problem.params(result["mean"])
    result["params"] = engine.problem.params(result.x)
    result["choices"] = engine.problem.naming.choices
    result["evaluations"] = engine.evaluations
    result["failures"] = dict(ledger.failures)
    result["terms"] = None if ledger.terms is None else engine.problem.sign * ledger.terms
    result.update(dict.fromkeys(("stderr", "correlation", "slopes", "curvatures", "dof")), stderr_note="")
    result.update(
        _constraints(engine, ledger, is_noisy=learned.get("noisy", False)), logarithmic=space.logarithmic.tolist()
    )
    slopes = learned.get("slopes")
    if ledger.x is not None and slopes:
        result.update(sensitivities(engine.problem, ledger.x, slopes))
    if ledger.terms is not None and engine.problem.terms == "squares":
        result.update(standard_errors(engine.problem, ledger, slopes))
    if result.structure and result.structure.q is None:
        result["structure"] = with_ties(result.structure, engine.problem, ledger, slopes, result.correlation)
    result["summary"] = summary(result, learned)
    return result


def _allowed_mean(engine: Engine, *, was_evaluated: bool) -> Vector | None:
    """Return the search's centre, moved inside the constraints that are kept. None if no such centre is known."""
    mean = engine.search.mean if engine.search else None
    if engine.problem.screens and not was_evaluated:
        return None
    if mean is None or engine.screen is None:
        return mean
    return engine.screen.allowed(mean, engine.problem)


def _constraints(engine: Engine, ledger: Ledger, *, is_noisy: bool) -> dict[str, list[Any]]:
    """Their fields at the best point, each with an entry for each constraint."""
    limits, values = engine.problem.limits, ledger.constraints
    if limits is None or values is None or ledger.extents is None:
        return {name: [] for name in ("constr", "binding", "slack", "constr_names", "loose")}
    labels, loose = limits.labels(), np.zeros(len(values), bool)
    if ledger.ranges is not None and ledger.nfev >= _SAMPLED:
        loose = limits.loosely_met(values, *ledger.ranges)
    binding = limits.binding(values, ledger.extents)
    if is_noisy and ledger.cheapest_breach is not None:
        # Under noise the best point never settles on a limit. A limit binds if breaking it alone gave lower costs.
        binding[limits.sources[ledger.cheapest_breach < ledger.cost]] = True
    return {
        "constr": limits.split(values.copy()),
        "binding": limits.split(binding),
        "slack": limits.split(limits.slack(values)),
        "constr_names": labels,
        "loose": list(compress(chain(*labels), loose)),
    }


def _flaw(engine: Engine, ledger: Ledger, status: Status) -> str:
    """Why the run has no answer to trust, if so."""
    if missing := list(map(str, ledger.missing_terms)):
        which = f"term {missing[0]} was" if len(missing) == 1 else f"terms {some(missing)} were"
        return f"No cost was finite, since {which} NaN or infinite at every point, counting from 0. Is a datum missing?"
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
