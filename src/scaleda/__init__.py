"""Black-box minimisation at scale with estimation-of-distribution algorithms.

The names below are the public interface, with `scaleda.benchmarks`, `scaleda.plots` and
`scaleda.integrations.optuna`. Everything else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scaleda import benchmarks as benchmarks
    from scaleda import plots as plots
    from scaleda.analysis import analyze as analyze
    from scaleda.engine.evaluations import Evaluations as Evaluations
    from scaleda.evaluation.programs.command import Command as Command
    from scaleda.integrations.scipy import scipy_method as scipy_method
    from scaleda.methods.adaptive import Adaptive as Adaptive
    from scaleda.methods.auto import Auto as Auto
    from scaleda.methods.auto import Backbone as Backbone
    from scaleda.methods.classic import EEDA as EEDA
    from scaleda.methods.classic import EMNA as EMNA
    from scaleda.methods.classic import MIMIC as MIMIC
    from scaleda.methods.classic import UMDA as UMDA
    from scaleda.methods.classic import UniformSphere as UniformSphere
    from scaleda.methods.differential import DifferentialEvolution as DifferentialEvolution
    from scaleda.methods.islands import Islands as Islands
    from scaleda.methods.maps import MAPS as MAPS
    from scaleda.methods.mcc import EDAMCC as EDAMCC
    from scaleda.methods.remeda import REMEDA as REMEDA
    from scaleda.methods.rp import RPEDA as RPEDA
    from scaleda.methods.surrogate import GaussianProcess as GaussianProcess
    from scaleda.minimization import minimize as minimize
    from scaleda.optimizer import Optimizer as Optimizer
    from scaleda.problem.sheets.reading import read_bounds as read_bounds
    from scaleda.problem.variables import Choice as Choice
    from scaleda.problem.variables import Integer as Integer
    from scaleda.problem.variables import Real as Real
    from scaleda.problem.variables import Variables as Variables
    from scaleda.report.run import write_report as write_report
    from scaleda.report.study import write_study_report as write_study_report
    from scaleda.result import Result as Result
    from scaleda.stopping import Status as Status
    from scaleda.storage.results import load_result as load_result
    from scaleda.storage.results import save_result as save_result
    from scaleda.structure.summary import Structure as Structure
    from scaleda.study.runner import run_study as run_study
    from scaleda.study.table import load_study as load_study

__version__ = "0.4.0"

# Each name is imported when it is first used: NumPy, SciPy and Numba take a second to load.
_HOMES = {
    "analysis": ["analyze"],
    "engine.evaluations": ["Evaluations"],
    "problem.variables": ["Choice", "Integer", "Real", "Variables"],
    "problem.sheets.reading": ["read_bounds"],
    "evaluation.programs.command": ["Command"],
    "integrations.scipy": ["scipy_method"],
    "minimization": ["minimize"],
    "methods.adaptive": ["Adaptive"],
    "methods.auto": ["Auto", "Backbone"],
    "methods.classic": ["EEDA", "EMNA", "MIMIC", "UMDA", "UniformSphere"],
    "methods.surrogate": ["GaussianProcess"],
    "methods.differential": ["DifferentialEvolution"],
    "methods.islands": ["Islands"],
    "methods.maps": ["MAPS"],
    "methods.mcc": ["EDAMCC"],
    "methods.remeda": ["REMEDA"],
    "methods.rp": ["RPEDA"],
    "optimizer": ["Optimizer"],
    "report.run": ["write_report"],
    "report.study": ["write_study_report"],
    "result": ["Result"],
    "storage.results": ["load_result", "save_result"],
    "stopping": ["Status"],
    "structure.summary": ["Structure"],
    "study.runner": ["run_study"],
    "study.table": ["load_study"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
_MODULES = ("benchmarks", "plots")

__all__ = sorted([*_HOME_OF, *_MODULES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"scaleda.{name}")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'scaleda' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"scaleda.{_HOME_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
