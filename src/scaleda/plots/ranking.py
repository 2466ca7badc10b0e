"""A ranking of the variables by how much of the cost's variation each accounts for, from any table of evaluations.

The cost is fitted by a sparse polynomial. Its candidate terms are the powers of each variable, an indicator for each
option of a choice, and the products of pairs of variables. Forward selection adds the term that lowers the squared
error most, again and again. Of the models on that path, the one is kept that best predicts the evaluations when each
in turn is left out, with a penalty for every term. The penalty grows with the number of candidates, since among many
some will fit by chance. Blatman and Sudret (2011) build sparse polynomials for the same purpose in a similar way.

A variable's share is then its total effect in the sense of Sobol': half the mean squared change of the model when that
variable alone takes its value from another evaluation. So the ranking holds for the region that the run has explored.

Costs often have a long tail, which no polynomial follows. The logarithm of the cost is therefore fitted too, and the
fit that predicts better is used.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from scaleda.common.arrays import Mask, Matrix, Points, Vector

_DEGREE = 4  # Higher powers would follow more bends, and give chance more candidates to choose from.
_MOST_PAIRED = 30  # Products of pairs are candidates up to this many variables. Their number grows with the square.
_MOST_OPTIONS = 50  # So many of a choice's most frequent options get an indicator. Rarer ones have too few evaluations.
# A model has at most one term for so many evaluations, and at most so many terms. More would take longer to select.
_ROWS_PER_TERM = 2
_MOST_TERMS = 200

FEWEST_ROWS = 10  # Fewer distinct evaluations than this give no ranking.
MOST_VARIABLES = 500  # With more variables, the candidates take too much time and memory.
# A model must predict this share of the variation. A lower limit would rank more runs, and more of them wrongly.
_LEAST_EXPLAINED = 0.5

# Selection ends once the unexplained share is below this. Going on would fit rounding errors.
_EXACT = 1e-12
# A candidate is passed over if the chosen terms explain all but this share of it. It would get a huge coefficient.
_LEAST_NEW_SHARE = 1e-6
_SHUFFLES = 8  # A total effect is the mean over so many shuffles. More are steadier, and slower.


class Ranking(NamedTuple):
    """How much each variable matters.

    Attributes:
        shares: Each variable's share of the sum of all total effects. It is 0 for a variable that is not in the model.
        explained: The share of the variation that the model predicts, at evaluations that were left out of its fit.
        is_logarithmic: Whether that is the variation of the cost's logarithm.
    """

    shares: Vector
    explained: float
    is_logarithmic: bool


class _Factor(NamedTuple):
    """A function of one variable, with its value at each evaluation. A term is one factor, or the product of two."""

    variable: int
    values: Vector


_Term = tuple[_Factor, ...]


def rank_variables(places: Points, costs: Vector, is_choice: Mask) -> Ranking | None:
    """Return the ranking, or None if no model predicts these costs well enough.

    Args:
        places: The evaluated points, with each variable scaled to lie between 0 and 1. No two should nearly coincide,
            since each would then predict the other.
        costs: Their finite costs, where lower is better.
        is_choice: Whether each variable is a choice, whose values have no order.
    """
    count, size = places.shape
    if count < FEWEST_ROWS or size > MOST_VARIABLES or costs.min() == costs.max():
        return None
    candidates = _candidates(places, is_choice)
    if not candidates:
        return None
    columns = np.column_stack([_values_of(term) for term in candidates])

    gaps = costs / 2 - costs.min() / 2  # The costs are halved, so that no difference overflows.
    gaps /= gaps.max()
    logarithms = np.log(gaps + np.median(gaps[gaps > 0]))
    best = None
    for response, is_logarithmic in ((gaps, False), (logarithms, True)):
        chosen, explained = _select(columns, response)
        if explained >= _LEAST_EXPLAINED and (best is None or explained > best.explained):
            effects = _total_effects([candidates[index] for index in chosen], response, size)
            best = Ranking(effects / effects.sum(), explained, is_logarithmic)
    return best


def _candidates(places: Points, is_choice: Mask) -> list[_Term]:
    """Return the terms that a model may have. A variable that never changed has none."""
    terms: list[_Term] = []
    linear = []
    for variable, column in enumerate(places.T):
        levels, counts = np.unique(column, return_counts=True)
        if len(levels) == 1:
            continue
        if is_choice[variable]:
            frequent = levels[np.argsort(-counts, kind="stable")[:_MOST_OPTIONS]]
            factors = [_Factor(variable, (column == level).astype(float)) for level in frequent]
        else:
            # Legendre's polynomials are far less alike than plain powers, which makes selection more reliable.
            powers = legvander(2 * column - 1, min(_DEGREE, len(levels) - 1)).T[1:]
            factors = [_Factor(variable, values) for values in powers]
            linear.append(factors[0])
        terms += [(factor,) for factor in factors]
    if len(linear) <= _MOST_PAIRED:
        terms += combinations(linear, 2)
    return terms


def _values_of(term: _Term) -> Vector:
    return np.asarray(np.prod([factor.values for factor in term], axis=0))


def _select(columns: Matrix, response: Vector) -> tuple[list[int], float]:
    """Return the columns of the best model on the path of forward selection, and the share that it predicts.

    After each step, the chosen column is projected out of the others and out of the residuals. That gives the fit, and
    each row's leverage, from which its error when left out follows without another fit.
    """
    count, candidates = columns.shape
    remainders = columns - columns.mean(axis=0)
    residuals = response - response.mean()
    leverages = np.full(count, 1 / count)
    least_squares = _LEAST_NEW_SHARE * (remainders**2).sum(axis=0)
    variation = ((residuals / (1 - leverages)) ** 2).sum()
    penalty = 2 * np.log(candidates + 1)  # The best of so many useless terms gains about this much by chance.

    path: list[int] = []
    best_length, best_score, best_unexplained = 0, 0.0, 1.0
    while len(path) < min(_MOST_TERMS, count // _ROWS_PER_TERM) and best_unexplained > _EXACT:
        squares = np.einsum("ij,ij->j", remainders, remainders)
        usable = np.flatnonzero(squares > least_squares)
        if not len(usable):
            break
        gains = (residuals @ remainders)[usable] ** 2 / squares[usable]
        chosen = int(usable[gains.argmax()])
        path.append(chosen)

        direction = remainders[:, chosen] / np.sqrt(squares[chosen])
        remainders -= np.outer(direction, direction @ remainders)
        residuals = residuals - direction * (direction @ residuals)
        leverages = leverages + direction**2

        left_out_errors = residuals / np.maximum(1 - leverages, _EXACT)
        unexplained = max(_EXACT, float((left_out_errors**2).sum() / variation))
        score = count * np.log(unexplained) + penalty * len(path)
        if score < best_score:
            best_length, best_score, best_unexplained = len(path), score, unexplained
    return path[:best_length], 1 - best_unexplained


def _total_effects(terms: list[_Term], response: Vector, size: int) -> Vector:
    """Fit the model with these terms, and return the total effect of each of `size` variables on it."""
    columns = np.column_stack([_values_of(term) for term in terms])
    coefficients = np.linalg.lstsq(columns - columns.mean(axis=0), response - response.mean())[0]
    rng = np.random.default_rng(0)
    effects = np.zeros(size)
    for _ in range(_SHUFFLES):
        shuffled = rng.permutation(len(response))
        changes = np.zeros((size, len(response)))
        for term, coefficient, values in zip(terms, coefficients, columns.T, strict=True):
            for factor in term:
                others = [other.values for other in term if other is not factor]
                moved = np.prod([factor.values[shuffled], *others], axis=0)
                changes[factor.variable] += coefficient * (moved - values)
        effects += (changes**2).mean(axis=1) / (2 * _SHUFFLES)
    return effects
