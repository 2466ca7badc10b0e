"""The plots of a run's report, for use in your own figures.

Each function takes a result and Matplotlib axes, draws on those, and returns them. Without axes it makes a new figure.
"""

from scaleda.plots.basins import optima, optima_variables
from scaleda.plots.estimates import correlation, positions, residuals, sensitivity
from scaleda.plots.evaluations import cost_against, importance
from scaleda.plots.search import convergence, degrees_of_freedom, dimension, effort, islands
from scaleda.plots.structure import groups, neighbours, q_matrix, strong_count

__all__ = [
    "convergence",
    "correlation",
    "cost_against",
    "degrees_of_freedom",
    "dimension",
    "effort",
    "groups",
    "importance",
    "islands",
    "neighbours",
    "optima",
    "optima_variables",
    "positions",
    "q_matrix",
    "residuals",
    "sensitivity",
    "strong_count",
]
