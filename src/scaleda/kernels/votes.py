"""Frequent items in bounded memory (Misra and Gries 1982)."""

from scaleda.common.arrays import Indices
from scaleda.kernels.jit import kernel


@kernel
def vote(choice: Indices, candidates: Indices, votes: Indices) -> None:
    """Count `choice[i]`, unless it is -1, among row i's few candidates. A count never overstates."""
    slots = candidates.shape[1]
    for i in range(len(choice)):
        if choice[i] < 0:
            continue
        slot = -1
        for s in range(slots):
            if candidates[i, s] == choice[i]:
                slot = s
                break
            if votes[i, s] == 0:
                slot = s
        if slot >= 0:
            candidates[i, slot] = choice[i]
            votes[i, slot] += 1
        else:
            for s in range(slots):
                votes[i, s] -= 1
