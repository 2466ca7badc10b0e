"""Draws report.png, the README's picture, with the report's own plots."""

from pathlib import Path

from matplotlib.figure import Figure

import scaleda

if __name__ == "__main__":
    problem = scaleda.benchmarks.get("cec2010/f9")
    result = scaleda.minimize(problem, problem.bounds, vectorized=True, max_evals=300_000, target=1e-8, seed=0)
    figure = Figure((9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    scaleda.plots.convergence(result, left)
    scaleda.plots.groups(result, right)
    figure.suptitle(f"{problem.name}: {result.structure}")
    figure.savefig(Path(__file__).with_name("report.png"), dpi=100)
