import ast
import inspect
import subprocess
import sys
from dataclasses import is_dataclass
from graphlib import TopologicalSorter
from pathlib import Path

import typer

import scaleda
from scaleda.cli import app
from scaleda.integrations.optuna import ScaledaSampler
from scaleda.methods.base import METHODS

PACKAGE = Path(scaleda.__file__).parent
LAYERS = [
    "common rules stopping __version__",
    "kernels",
    "structure benchmarks",
    "models problem",
    "methods",
    "engine",
    "result readout optima",
    "storage plots",
    "optimizer",
    "evaluation",
    "minimization analysis",
    "study integrations",
    "report",
    "cli __main__ __init__",
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names.split()}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("scaleda"):
            yield from node.module.split(".")[1:2] or [alias.name for alias in node.names]


def test_a_layer_imports_only_from_itself_and_below():
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name in imports(path):
            assert LEVEL[name] <= LEVEL[own], f"{path} imports {name}"
            assert own != "benchmarks" or LEVEL[name] < 2 or name == own, f"{path} imports {name}"


def test_help_loads_no_heavy_library():
    probe = "import sys, scaleda.cli; print({'numpy', 'scipy', 'numba', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == "set()"


def signature(function):
    parameters = (p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values())
    return inspect.Signature(list(parameters))


def public_interface():
    named = {name: getattr(scaleda, name) for name in scaleda.__all__} | {"ScaledaSampler": ScaledaSampler}
    for module in ("benchmarks", "plots"):
        named |= {f"{module}.{name}": getattr(named[module], name) for name in named[module].__all__}
    for name, thing in sorted(named.items()):
        if thing is scaleda.Status:
            yield from (f"Status.{status.name} = {status.value}" for status in thing)
        elif inspect.isfunction(thing) or is_dataclass(thing) or name in ("Optimizer", "Command", "ScaledaSampler"):
            yield f"{name}{signature(thing)}"
    for name in ("ask", "tell", "save", "load"):
        yield f"Optimizer.{name}{signature(getattr(scaleda.Optimizer, name))}"
    yield from (f"result.{key}" for key in sorted(scaleda.Optimizer([(0, 1)]).result))
    yield from (f"method {name}" for name in sorted(METHODS))
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"scaleda {name} {flag}" for parameter in command.params for flag in parameter.opts)


def test_the_public_interface_is_the_released_one():
    """Lines may be added to the file, and parameters to a line. Nothing may be taken away."""
    assert list(public_interface()) == Path(__file__).with_name("public_interface.txt").read_text().splitlines()


def test_no_modules_of_the_methods_import_each_other_in_a_circle():
    graph = {}
    for path in (PACKAGE / "methods").rglob("*.py"):
        found = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        name = ".".join(("scaleda", *path.relative_to(PACKAGE).with_suffix("").parts))
        graph[name] = {
            each for node in found for alias in node.names for each in (node.module, f"{node.module}.{alias.name}")
        }
    assert "scaleda.methods.auto.table" in TopologicalSorter(graph).static_order()
