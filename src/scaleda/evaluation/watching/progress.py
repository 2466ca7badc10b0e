"""The progress bar, which shows on the error output how much of the budget is spent, and the best cost so far."""

import sys
from time import monotonic
from typing import Any

from scaleda.engine.core import Engine
from scaleda.methods.auto.portfolio import Portfolio

# A bar that was not asked for appears after this many seconds. Less informs sooner, and flashes up in short runs.
_DELAY_SECONDS = 1.0
# The bar is updated at most once in this many seconds. Less looks smoother, and takes more time from the run.
_UPDATE_SECONDS = 0.1


def watched() -> bool:
    """Return whether a person can see the error output, on a terminal or in a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def new_bar() -> Any:
    """Return a progress display of Rich's, not yet started. Where a person watches, it is erased when it stops."""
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
    """The observer that shows a run's progress.

    Args:
        engine: The engine of the run.
        at_once: Whether the bar appears at the first tick. Otherwise a short run shows none.
    """

    def __init__(self, engine: Engine, at_once: bool) -> None:
        self._engine = engine
        self._due = monotonic() + (0 if at_once else _DELAY_SECONDS)
        self._bar: Any = None

    def tick(self) -> None:
        """Update the bar, if that is due."""
        if monotonic() >= self._due:
            self._draw()

    def _draw(self) -> None:
        self._due = monotonic() + _UPDATE_SECONDS
        if self._bar is None:
            self._bar = new_bar()
            self._task = self._bar.add_task("")
            self._bar.start()
        self._bar.update(self._task, completed=100 * self._share_spent(), description=self._description())

    def _share_spent(self) -> float:
        """Return the share of the evaluations or of the time that has been spent, whichever is larger."""
        engine = self._engine
        share = engine.nfev / engine.max_evals
        max_time = engine.budget.max_time
        if max_time and max_time < float("inf"):
            share = max(share, 1 - engine.time_left / max_time)
        return share

    def _description(self) -> str:
        """Return the text beside the bar. It gives the best cost, or the estimated mean of a noisy cost."""
        engine = self._engine
        sign = engine.problem.sign
        best = engine.standing().cost
        estimate = engine.search.estimate if isinstance(engine.search, Portfolio) else None
        if estimate:
            return f"{engine.nfev:,} evaluations, mean {sign * estimate.cost:.6g} ± {estimate.error:.2g}"
        return f"{engine.nfev:,} evaluations, best {sign * best:.6g}"

    def close(self) -> None:
        """Show the last state and stop the bar, if it has appeared."""
        if self._bar is not None:
            self._draw()
            self._bar.stop()
