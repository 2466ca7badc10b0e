"""The frequent items of many streams, each counted in a few slots (Misra and Gries 1982).

An item that has a slot, or finds a free one, gains a vote. If there is no slot for it, every slot loses a vote instead.
So a count never overstates, and an item that is frequent enough is sure to keep its slot.
"""

from scaleda.common.arrays import Indices
from scaleda.kernels.jit import kernel


@kernel
def vote(choice: Indices, candidates: Indices, votes: Indices) -> None:
    """Count the item `choice[i]` in stream i, unless it is -1. Row i of the other arrays holds that stream's slots."""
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
