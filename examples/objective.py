"""An objective for the command line: `scaleda run examples/objective.py:chain --lower -5 --upper 5 ...`"""

import numpy as np


def chain(x):
    """Beads that each want to be at 1, joined by springs that want to be 0.1 long."""
    return np.sum((x - 1) ** 2) + 10 * np.sum((np.diff(x) - 0.1) ** 2)
