"""The progress bar."""

import sys
from time import monotonic
from typing import Any

from scaleda.engine.core import Engine
from scaleda.methods.auto.portfolio import Portfolio

_DELAY, _INTERVAL = 1.0, 0.1  # seconds before a bar appears unasked, and between updates


def watched() -> bool:
    """Whether a person sees our error output: on a terminal, or in a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def new_bar() -> Any:
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.BarColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True, force_jupyter=False, force_terminal=watched() or None),
        transient=watched(),
        redirect_stdout=sys.stdout is not None and sys.stdout.isatty(),
    )


class ProgressBar:
    def __init__(self, engine: Engine, at_once: bool) -> None:
        self._engine = engine
        self._due = monotonic() + (0 if at_once else _DELAY)
        self._bar: Any = None

    def tick(self) -> None:
        if monotonic() >= self._due:
            self._draw()

    def _draw(self) -> None:
        engine, self._due = self._engine, monotonic() + _INTERVAL
        if self._bar is None:
            self._bar = new_bar()
            self._task = self._bar.add_task("")
            self._bar.start()
        done, seconds = engine.nfev / engine.max_evals, engine.budget.max_time
        if seconds and seconds < float("inf"):
            done = max(done, 1 - engine.time_left / seconds)
        text = f"{engine.nfev:,} evaluations, best {engine.problem.sign * engine.standing().cost:.6g}"
        if isinstance(engine.search, Portfolio) and (estimate := engine.search.estimate):
            text = f"{engine.nfev:,} evaluations, mean {engine.problem.sign * estimate.cost:.6g} ± {estimate.error:.2g}"
        self._bar.update(self._task, completed=100 * done, description=text)

    def close(self) -> None:
        if self._bar is not None:
            self._draw()
            self._bar.stop()
