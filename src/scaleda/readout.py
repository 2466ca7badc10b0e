"""A result in words, for the terminal, a notebook and the report."""

from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from scaleda.common.arrays import Mask, Vector
from scaleda.common.messages import counted, some
from scaleda.optima import distinguishing_variables, equal_fits
from scaleda.problem import space
from scaleda.problem.naming import label_of

# A summary shows so many variables or constraints. A fit's estimates have a line each, so it shows more of those.
_SHOWN, _SHOWN_ESTIMATES = 8, 40
# It shows so many optima, each with so many of the variables that tell them apart.
_SHOWN_OPTIMA, _SHOWN_DIFFERENCES = 5, 4


class Limit(NamedTuple):
    """One value of a constraint, at the best point."""

    name: str
    value: float
    slack: float
    binds: bool

    @property
    def state(self) -> str:
        if self.slack < 0:
            return f"broken by {-self.slack:.3g}"
        return "binds" if self.binds else f"slack {self.slack:.3g}" if np.isfinite(self.slack) else "does not bind"


def with_error(value: float, error: float) -> str:
    """To the digits that the error supports: two of its own. Empty if there is none."""
    if not 0 < error < np.inf:
        return f"{value:.6g} ± inf" if error > 0 else ""
    error = max(error, abs(value) * 1e-15)
    last = int(f"{error:.1e}".partition("e")[2]) - 1
    first = max(last + 1, int(f"{value:e}".partition("e")[2]) if value else last)
    if first >= -4 and last <= 0:
        return f"{value:z.{-last}f} ± {error:.{-last}f}"
    return f"({value / 10.0**first:z.{first - last}f} ± {error / 10.0**first:.{first - last}f})e{first}"


def values_as_text(result: OptimizeResult, count: int | None = None) -> list[str]:
    """The first so many variables as text, with each choice as its option."""
    arrays = (value.flat if isinstance(value, np.ndarray) else [value] for value in result.params.values())
    values, digits = list(chain.from_iterable(arrays)), 6 if count else 10
    shown = (values if len(values) == len(result.x) else result.x)[:count]
    return [f"{item:.{digits}g}" if isinstance(item, float) else str(label_of(item)) for item in shown]


def on_bounds(result: OptimizeResult) -> tuple[Mask, Mask]:
    """Which variables ended on their lower bound, and which on their upper. A choice has neither."""
    at_lower, at_upper = space.on_bounds(result.x, *result.bounds.T)
    ordered = ~np.isin(np.arange(len(result.x)), result.choices)
    return at_lower & ordered, at_upper & ordered


def limits_of(result: OptimizeResult) -> list[Limit]:
    """The values of all constraints, those that bind first."""
    if not result.constr:
        return []
    values, flags = np.concatenate(result.constr), np.concatenate(result.binding)
    names = [name for each in result.constr_names for name in each] or [f"constraint {n}" for n in range(len(values))]
    slack = np.concatenate(result.slack) if result.slack else np.full(len(values), np.nan)
    return sorted(map(Limit, names, values.tolist(), slack.tolist(), flags.tolist()), key=lambda limit: not limit.binds)


def _point(result: OptimizeResult) -> str:
    is_fit = result.stderr is not None and bool((result.stderr > 0).any())
    values = values_as_text(result, count := _SHOWN_ESTIMATES if is_fit else _SHOWN)
    if is_fit:
        values = [with_error(x, error) or text for text, x, error in zip(values, result.x, result.stderr, strict=False)]
    named = [f"{name} = {value}" for name, value in zip(result.names, values, strict=False)]
    more = [f"and {len(result.x) - count:,} more"] if len(result.x) > count else []
    return ("\n" if is_fit else ", ").join(named + more)


def recommended(result: OptimizeResult) -> OptimizeResult:
    """The point to use, with its names: under noise, the mean."""
    if result.mean_cost is None:
        return result
    return OptimizeResult(x=result["mean"], params=result.mean_params, names=result.names, stderr=None)


def mean_cost(result: OptimizeResult) -> str:
    return with_error(result.mean_cost, result.mean_cost_error) or f"{result.mean_cost:.10g}"


def values_at(result: OptimizeResult, x: Vector, variables: Sequence[int]) -> str:
    """Return some variables of another point than the best, by name. A choice is shown as the number of its option."""
    texts = [f"option {x[at]:.0f}" if at in result.choices else f"{x[at]:.6g}" for at in variables]
    return ", ".join(f"{result.names[at]} = {text}" for at, text in zip(variables, texts, strict=True))


def _optima(result: OptimizeResult) -> str:
    """Return a line for each of the best optima, with the variables that tell those apart. One alone gets none."""
    if len(result.optima or ()) < 2:
        return ""
    shown = result.optima[:_SHOWN_OPTIMA]
    variables = distinguishing_variables(result, shown)
    others = f", and {len(variables) - _SHOWN_DIFFERENCES:,} more" if len(variables) > _SHOWN_DIFFERENCES else ""
    named = sorted(variables[:_SHOWN_DIFFERENCES])
    lines = [f"{fun:.10g} at {values_at(result, x, named)}{others}" for x, fun in shown]
    if len(result.optima) > len(shown):
        lines.append(f"and {len(result.optima) - len(shown):,} more")
    return "\n".join(lines)


def gist(result: OptimizeResult) -> list[tuple[str, str]]:
    """A label and a text for each line that is printed."""
    limits = limits_of(result)
    freedom = "" if result.dof is None else f"{counted(max(0, result.dof), 'degree')} of freedom"
    word = "value" if result.maximize else "cost"
    rows = [(f"best {word}", f"{result.fun:.10g}"), ("at", _point(result))]
    if result.mean_cost is not None:
        luck = [("luckiest", rows[0][1]), rows[1]]
        rows = [(f"mean {word}", mean_cost(result)), ("at mean", _point(recommended(result))), *luck]
    rows += [
        ("optima", _optima(result)),
        ("fit", freedom and f"{counted(len(result.terms), 'residual')}, {freedom}"),
        ("constraints", some([f"{limit.name[:60]} ({limit.state})" for limit in limits], _SHOWN, 100)),
        ("violation", f"{result.constr_violation:.3g}" if result.constr_violation > 0 else ""),
        ("evaluations", f"{result.nfev:,}" + (f" ({result.nfail:,} failed)" if result.nfail else "")),
        ("stopped", result.message),
        ("learned", result.summary),
        ("method", result.method),
        ("seed", str(result.seed)),
    ]
    return [(label, text) for label, text in rows if text]


def summary(result: OptimizeResult, learned: dict[str, Any]) -> str:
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


def loose_equalities(result: OptimizeResult) -> str:
    return (
        f"constraint_tol is wide beside the values of {some(result.loose)}, so the equality is met only roughly; "
        "pass a smaller one, or scale the constraint"
    )


def cautions_about(result: OptimizeResult) -> list[str]:
    cautions = []
    if limits := limits_of(result):
        binding = [limit.name for limit in limits if limit.binds]
        cautions.append(f"constraints that bind: {some(binding)}" if binding else "no constraint binds")
    if result.loose:
        cautions.append(f"warning: {loose_equalities(result)}")
    if result.stderr is None:
        return cautions
    if rivals := equal_fits(result):
        names = [result.names[at] for at in distinguishing_variables(result, [result.optima[0], *rivals])]
        subject = "another basin fits" if len(rivals) == 1 else f"{len(rivals)} other basins fit"
        cautions.append(f"warning: {subject} as well, with other values of {some(names)} (see optima)")
    if (len(result.terms) - np.count_nonzero(result.stderr != 0) if result.dof is None else result.dof) <= 0:
        cautions.append("there are too few residuals to give standard errors")
    elif unfixed := [result.names[at] for at in np.flatnonzero(np.isinf(result.stderr))]:
        cautions.append(f"warning: the data cannot fix {some(unfixed)}")
    if result.stderr_note:
        unknown = [result.names[at] for at in np.flatnonzero(np.isnan(result.stderr))]
        cautions.append(f"no standard error for {some(unknown)} ({result.stderr_note})")
    if bound := [result.names[at] for at in np.flatnonzero(np.logical_or(*on_bounds(result)))]:
        cautions.append(f"warning: {some(bound)} ended on a bound, where a standard error means little")
    if any(limit.binds for limit in limits):
        cautions.append("the standard errors allow for equalities, but not for inequalities that bind")
    return cautions
