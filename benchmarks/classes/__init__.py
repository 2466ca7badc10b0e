"""A file for each class of problems. Listing the tasks imports no suite; building one does."""

from benchmarks.classes import (
    catalogues,
    crossed,
    designs,
    few,
    fits,
    general,
    noisy,
    rugged,
    smooth,
    structured,
    thousands,
)

CLASSES = {
    module.__name__.rpartition(".")[2]: list(module.tasks())
    for module in (smooth, few, noisy, rugged, fits, designs, structured, general, catalogues, crossed, thousands)
}
TASKS = {task.name: task for tasks in CLASSES.values() for task in tasks}
