"""The plots of the run report. Each takes a result and Matplotlib axes (or makes some), and returns the axes."""

from scaleda.plots.estimates import correlation, residuals, sensitivity
from scaleda.plots.run import (
    convergence,
    degrees_of_freedom,
    dimension,
    effort,
    groups,
    islands,
    neighbours,
    optima,
    positions,
    q_matrix,
    strong_count,
)

__all__ = [
    "convergence",
    "correlation",
    "degrees_of_freedom",
    "dimension",
    "effort",
    "groups",
    "islands",
    "neighbours",
    "optima",
    "positions",
    "q_matrix",
    "residuals",
    "sensitivity",
    "strong_count",
]
