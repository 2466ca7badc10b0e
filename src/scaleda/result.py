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
from scaleda.optima import distinguishing_variables
from scaleda.readout import gist, summary
from scaleda.stopping import REASONS, Status

# After so many evaluations, the range of a constraint's values says something of its scale.
_SAMPLED = 50
_GOOD_ENDINGS = (Status.CONVERGED, Status.TARGET, Status.MAX_EVALS, Status.MAX_TIME, Status.CALLBACK, Status.STALLED)

OPTIONAL_ARRAYS = ("terms", "stderr", "correlation", "slopes", "curvatures")
# What stands in for the fields that a result of format 1, or a pickle as old, does not have.
LATER_FIELDS: dict[str, Any] = {
    **{name: [] for name in ("choices", "logarithmic", "constr", "binding", "slack", "constr_names", "loose")},
    "optima_differ_in": [],
    **dict.fromkeys((*OPTIONAL_ARRAYS, "dof", "mean_cost", "mean_cost_error", "mean_params", "evaluations")),
    "failures": {},
    "stderr_note": "",
}


class Optimum(NamedTuple):
    """A pair `(x, fun)`: the best point of one basin, and its cost."""

    x: Vector
    fun: float


class Result(OptimizeResult):  # type: ignore[misc]
    """The answer of a run, and what it has learned. It is a `scipy.optimize.OptimizeResult`, and prints as a summary.

    Arrays that have an entry for each variable are in the order of `names`. Costs have the objective's own sign.

    Attributes:
        x (NDArray): The best point, of shape (n,). A feasible point beats any other. It is NaN if no cost was finite.
        fun (float): Exactly what the objective returned for `x`, or the total of its terms.
        params (dict): `x` by name, with each choice as its option.
        success (bool): Whether the answer is finite and feasible, any target was reached, and neither an error nor
            Ctrl-C ended the run. A spent budget is a success.
        status (Status): Why the run stopped.
        message (str): The same in words, with the details.
        summary (str): What was learned about the problem, and any cautions, in words.
        nfev (int): How many evaluations the run has made. Those from `evaluated` do not count.
        nfail (int): How many of them ended in an error.
        failures (dict[str, int]): How many errors each cause has had.
        nit (int): How many batches there were.
        evaluations (Evaluations | None): Every evaluation, up to 64 MB. A result from a JSON file has None.
        history (OptimizeResult): The arrays `nfev` and `fun`, which give the best cost at the ends of batches that are
            about 1% apart.
        optima (list | None): For `auto` and `maps`, a pair `(x, fun)` for each distinct basin that the run has met,
            best first. Other methods have None, and so has a run without a feasible point.
        optima_differ_in (list[str]): The names of the variables that tell the optima apart. The one that differs over
            the largest share of its range comes first.
        mean (NDArray): The centre of the method's model. Under noise it is the point that `auto` recommends.
        mean_params (dict | None): Under noise, `mean` by name.
        mean_cost (float | None): Under noise, the mean of fresh evaluations at `mean`.
        mean_cost_error (float | None): The standard error of `mean_cost`.
        constr_violation (float): The largest violation of a constraint at `x`, or 0.
        constr (list[NDArray]): For each constraint, its values at `x`.
        constr_names (list[list[str]]): For each constraint, the names of its values.
        slack (list[NDArray]): For each constraint, how far its values are inside their limits. Outside is negative.
        binding (list[NDArray]): For each constraint, which of its values hold the answer back.
        loose (list[str]): The names of the equalities whose values are so small that `constraint_tol` hardly enforces
            them. Lower it, or rescale them.
        terms (NDArray | None): With `terms`, the residuals or the parts of the sum at `x`.
        stderr (NDArray | None): For a fit, the standard error of each variable. It is infinite where the data cannot
            fix the variable, and NaN where it is not known.
        stderr_note (str): Why a standard error is NaN, or "".
        correlation (NDArray | None): For a fit, the correlations of the estimates, of shape (n, n).
        dof (int | None): For a fit, the degrees of freedom.
        slopes (NDArray | None): The first derivative along each variable at `x`, or NaN where `auto` has measured none.
        curvatures (NDArray | None): The second derivatives, likewise.
        structure (Structure | None): Which variables interact, as far as the method has found out.
        effort (dict[str, int]): The evaluations of `auto`, by the part of the problem on which they were spent.
        arms (dict[str, int]): The evaluations of `auto`, by the search that asked for them.
        traces (dict): The arrays `nfev` and `value` of what a method has adapted, under "islands", "dimension" or "df".
        method (str): The method's name, with any options that differ from its defaults.
        seed (int): The seed that repeats the run.
        maximize (bool): Whether the highest value was sought.
        names (list[str]): The names of the variables.
        bounds (NDArray): The bounds, of shape (n, 2).
        choices (list[int]): The places of the variables that are choices. In `x`, each is the index of its option.
        logarithmic (list[int]): The places of the variables that have a logarithmic scale.

    Example:
        >>> result = scaleda.minimize(lambda p: (p["heat"] - 47) ** 2, {"heat": (20, 90)}, max_evals=100, seed=0)
        >>> round(result.params["heat"], 3)
        47.0
    """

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
    """Return the fields that cost nothing to make, for a callback."""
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
    """Return the result of a run as it stands."""
    ledger, space, status = engine.standing(), engine.space, engine.status
    if status in (Status.MAX_EVALS, Status.MAX_TIME) and engine.reached_target(ledger):
        status = Status.TARGET
    learned = engine.search.learned() if engine.search else {}
    mean = _allowed_mean(engine, was_evaluated=learned.get("estimate") is not None)
    structure, optima = learned.get("structure"), learned.get("optima")
    if structure and ledger.nfev and ledger.x is None:  # A method cannot know, since it gets only whole batches.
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
    result["optima_differ_in"] = [result.names[at] for at in distinguishing_variables(result, result.optima or [])]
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
    """Return the constraints' fields at the best point, each with an entry for each constraint."""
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
    """Return why the run has no answer to trust, or "" if it has one."""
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
