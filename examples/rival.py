"""An outside optimiser for a study to compare with. `rival_plan.toml` names it."""

from scipy.optimize import differential_evolution


def scipy_de(fun, bounds, max_evals, seed, popsize=15):
    """Run SciPy's differential evolution. The study counts the calls of `fun`, and stops the run at the budget."""
    differential_evolution(fun, bounds, popsize=popsize, seed=seed, maxiter=max_evals, tol=0, polish=False)
