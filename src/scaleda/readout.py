"""A result in words, for the terminal, a notebook and the report.

`gist` gives the labelled lines that a printed result consists of. `summary` gives the one line on what the run has
learned, which ends with the warnings of `cautions_about`. The other functions word the parts, such as a value with its
standard error, or the state of a constraint.
"""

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

# A printed result shows so many variables or constraints. More would tell more, and be harder to take in at a glance.
_SHOWN = 8
_SHOWN_ESTIMATES = 40  # A fit's estimates have a line each, so more of those are shown.
_SHOWN_OPTIMA = 5  # So many optima get a line.
_SHOWN_DIFFERENCES = 4  # The line of an optimum has so many of the variables that tell the optima apart.
# A constraint's name is cut to the first length, which leaves room for its state within the second.
_NAME_LETTERS = 60
_CONSTRAINT_LETTERS = 100
# A summary names a use of evaluations if it has more than this share. A smaller share would be printed as 0%.
_LEAST_EFFORT = 0.005

# A value has so many significant digits in an excerpt of the variables, which must be short, and in the full list.
_EXCERPT_DIGITS = 6
_FULL_DIGITS = 10
# An error is shown as at least this share of its value. Less would print digits that double precision does not have.
_LEAST_RELATIVE_ERROR = 1e-15
# A value with its error is written without an exponent down to this power of ten. Less would need more leading zeros.
_LEAST_PLAIN_EXPONENT = -4


class Limit(NamedTuple):
    """One value of a constraint, at the best point.

    Attributes:
        name: The name under which it is shown.
        value: The value itself.
        slack: How far the value is within its limits. It is negative if they are broken, and NaN if it is unknown.
        binds: Whether the value lies at a limit or beyond it.
    """

    name: str
    value: float
    slack: float
    binds: bool

    @property
    def state(self) -> str:
        """A few words on whether the constraint is broken, binds or has slack."""
        if self.slack < 0:
            return f"broken by {-self.slack:.3g}"
        if self.binds:
            return "binds"
        return f"slack {self.slack:.3g}" if np.isfinite(self.slack) else "does not bind"


def with_error(value: float, error: float) -> str:
    """Return "value ± error", both rounded to the error's second digit. The text is empty if the error is 0 or NaN."""
    if not 0 < error < np.inf:
        return f"{value:.6g} ± inf" if error > 0 else ""
    error = max(error, abs(value) * _LEAST_RELATIVE_ERROR)
    # These are the powers of ten of the last and the first digit that are shown.
    last = _exponent_of(f"{error:.1e}") - 1
    first = last + 1
    if value:
        first = max(first, _exponent_of(f"{value:e}"))
    if first >= _LEAST_PLAIN_EXPONENT and last <= 0:
        return f"{value:z.{-last}f} ± {error:.{-last}f}"
    unit = 10.0**first
    decimals = first - last
    return f"({value / unit:z.{decimals}f} ± {error / unit:.{decimals}f})e{first}"


def _exponent_of(scientific: str) -> int:
    """Return the exponent of a number in scientific notation. Unlike a logarithm, it allows for the rounding."""
    return int(scientific.partition("e")[2])


def values_as_text(result: OptimizeResult, count: int | None = None) -> list[str]:
    """Return the first `count` variables as text, or all of them with more digits. A choice is shown as its option."""
    arrays = (value.flat if isinstance(value, np.ndarray) else [value] for value in result.params.values())
    values = list(chain.from_iterable(arrays))
    shown = values[:count] if len(values) == len(result.x) else result.x[:count]
    digits = _EXCERPT_DIGITS if count else _FULL_DIGITS
    return [f"{item:.{digits}g}" if isinstance(item, float) else str(label_of(item)) for item in shown]


def on_bounds(result: OptimizeResult) -> tuple[Mask, Mask]:
    """Return which variables ended on their lower bound, and which on their upper. A choice has neither."""
    at_lower, at_upper = space.on_bounds(result.x, *result.bounds.T)
    is_ordered = ~np.isin(np.arange(len(result.x)), result.choices)
    return at_lower & is_ordered, at_upper & is_ordered


def limits_of(result: OptimizeResult) -> list[Limit]:
    """Return the values of all constraints, with those that bind first."""
    if not result.constr:
        return []
    values = np.concatenate(result.constr)
    binding = np.concatenate(result.binding)
    names = list(chain.from_iterable(result.constr_names))
    if not names:
        names = [f"constraint {number}" for number in range(len(values))]
    slack = np.concatenate(result.slack) if result.slack else np.full(len(values), np.nan)
    limits = map(Limit, names, values.tolist(), slack.tolist(), binding.tolist())
    return sorted(limits, key=lambda limit: not limit.binds)


def _point(result: OptimizeResult) -> str:
    """Return the first variables by name. Those of a fit have a line each, with their standard errors."""
    is_fit = result.stderr is not None and bool((result.stderr > 0).any())
    count = _SHOWN_ESTIMATES if is_fit else _SHOWN
    texts = values_as_text(result, count)
    if is_fit:
        texts = [with_error(x, error) or text for text, x, error in zip(texts, result.x, result.stderr, strict=False)]
    parts = [f"{name} = {text}" for name, text in zip(result.names, texts, strict=False)]
    if len(result.x) > count:
        parts.append(f"and {len(result.x) - count:,} more")
    separator = "\n" if is_fit else ", "
    return separator.join(parts)


def recommended(result: OptimizeResult) -> OptimizeResult:
    """Return the point to use, with its names. It is the mean if that has a cost, as under noise, or else the best."""
    if result.mean_cost is None:
        return result
    return OptimizeResult(x=result["mean"], params=result.mean_params, names=result.names, stderr=None)


def mean_cost(result: OptimizeResult) -> str:
    """Return the cost of the mean as text, with its standard error if it has one."""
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
    """Return the label and the text of each row of a printed result. Rows with nothing to say are left out."""
    constraints = [f"{limit.name[:_NAME_LETTERS]} ({limit.state})" for limit in limits_of(result)]
    failures = f" ({result.nfail:,} failed)" if result.nfail else ""
    rows = [
        *_answer_rows(result),
        ("optima", _optima(result)),
        ("fit", _size_of_fit(result)),
        ("constraints", some(constraints, _SHOWN, _CONSTRAINT_LETTERS)),
        ("violation", f"{result.constr_violation:.3g}" if result.constr_violation > 0 else ""),
        ("evaluations", f"{result.nfev:,}{failures}"),
        ("stopped", result.message),
        ("learned", result.summary),
        ("method", result.method),
        ("seed", str(result.seed)),
    ]
    return [(label, text) for label, text in rows if text]


def _answer_rows(result: OptimizeResult) -> list[tuple[str, str]]:
    """Return the rows for the best point. Under noise the mean comes first, because the best was partly luck."""
    word = "value" if result.maximize else "cost"
    best = f"{result.fun:.10g}"
    if result.mean_cost is None:
        return [(f"best {word}", best), ("at", _point(result))]
    return [
        (f"mean {word}", mean_cost(result)),
        ("at mean", _point(recommended(result))),
        ("luckiest", best),
        ("at", _point(result)),
    ]


def _size_of_fit(result: OptimizeResult) -> str:
    """Return the numbers of residuals and of degrees of freedom. The text is empty if the latter is unknown."""
    if result.dof is None:
        return ""
    return f"{counted(len(result.terms), 'residual')}, {counted(max(0, result.dof), 'degree')} of freedom"


def summary(result: OptimizeResult, learned: dict[str, Any]) -> str:
    """Return one line on what the run has learned, what it spent its evaluations on, and what to be careful of.

    Args:
        result: The result, which need not have its `summary` yet.
        learned: What the search has reported. Only the `dimension` of an embedding is read.
    """
    parts = [str(result.structure)] if result.structure else []
    if result.optima:
        noun = "optimum" if len(result.optima) == 1 else "optima"
        parts.append(f"{len(result.optima)} distinct {noun}")
    if "dimension" in learned:
        parts.append(f"an embedding of {counted(learned['dimension'], 'dimension')}")
    effort = _effort(result)
    if effort:
        parts.append(effort)
    return "; ".join([*parts, *cautions_about(result)])


def _effort(result: OptimizeResult) -> str:
    """Return the share of the evaluations that each use has had, with the largest first."""
    total = sum(result.effort.values())
    parts: list[str] = []
    for use, count in sorted(result.effort.items(), key=lambda item: -item[1]):
        if count > _LEAST_EFFORT * total:
            link = "on" if parts else "of evaluations on"
            parts.append(f"{count / total:.0%} {link} {use}")
    return ", ".join(parts)


def loose_equalities(result: OptimizeResult) -> str:
    """Return the warning for the equalities in `result.loose`, which are met only because the tolerance is wide."""
    return (
        f"constraint_tol is wide beside the values of {some(result.loose)}, so the equality is met only roughly; "
        "pass a smaller one, or scale the constraint"
    )


def cautions_about(result: OptimizeResult) -> list[str]:
    """Return remarks on the constraints and, for a fit, on how far its estimates can be trusted."""
    cautions = []
    limits = limits_of(result)
    binding = [limit.name for limit in limits if limit.binds]
    if limits:
        cautions.append(f"constraints that bind: {some(binding)}" if binding else "no constraint binds")
    if result.loose:
        cautions.append(f"warning: {loose_equalities(result)}")
    if result.stderr is None:
        return cautions
    cautions += _cautions_about_basins(result)
    cautions += _cautions_about_errors(result)
    if binding:
        cautions.append("the standard errors allow for equalities, but not for inequalities that bind")
    return cautions


def _cautions_about_basins(result: OptimizeResult) -> list[str]:
    """Return a warning if other optima fit the data as well as the best one."""
    rivals = equal_fits(result)
    if not rivals:
        return []
    names = [result.names[at] for at in distinguishing_variables(result, [result.optima[0], *rivals])]
    subject = "another basin fits" if len(rivals) == 1 else f"{len(rivals)} other basins fit"
    return [f"warning: {subject} as well, with other values of {some(names)} (see optima)"]


def _cautions_about_errors(result: OptimizeResult) -> list[str]:
    """Return remarks on the standard errors that are infinite or missing, or belong to variables on a bound."""
    cautions = []
    dof = result.dof
    if dof is None:
        dof = len(result.terms) - np.count_nonzero(result.stderr != 0)
    unfixed = _names_where(result, np.isinf(result.stderr))
    if dof <= 0:
        cautions.append("there are too few residuals to give standard errors")
    elif unfixed:
        cautions.append(f"warning: the data cannot fix {some(unfixed)}")

    if result.stderr_note:
        unknown = _names_where(result, np.isnan(result.stderr))
        cautions.append(f"no standard error for {some(unknown)} ({result.stderr_note})")

    at_lower, at_upper = on_bounds(result)
    on_a_bound = _names_where(result, at_lower | at_upper)
    if on_a_bound:
        cautions.append(f"warning: {some(on_a_bound)} ended on a bound, where a standard error means little")
    return cautions


def _names_where(result: OptimizeResult, mask: Mask) -> list[str]:
    """Return the names of the variables that the mask selects."""
    return [result.names[at] for at in np.flatnonzero(mask)]
