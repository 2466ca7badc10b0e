"""Adapters that let other libraries use scaleda: a method for SciPy, and a sampler for Optuna."""
