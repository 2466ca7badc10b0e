"""A record of which variables were strongly dependent during a run of EDA-MCC, and the structure that it suggests.

In each generation, a variable is *strong* if its dependence on some other variable, its *partner*, exceeds a threshold.
Counting this over the run gives the Q matrix of Dong, Chen, Tiňo and Yao (2013), section VIII. The record keeps it in
bounded memory, by summing the generations in periods that grow longer.

The record also counts each variable's most frequent partners, by the algorithm of Misra and Gries (1982). Variables
that were partners far more often than chance explains are reported as one group.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from scaleda.common.arrays import Array, Indices
from scaleda.common.stored import Stored
from scaleda.kernels.votes import vote
from scaleda.structure.summary import Structure, components, groups_and_rest

# So many partners are counted for each variable. More would make the counts more exact, and take more memory and time.
_CANDIDATES = 8

# The Q matrix has about so many cells at most, within these limits on its periods. More periods show the course of a
# run in more detail, and take more memory.
_MOST_CELLS = 1_600_000
_FEWEST_PERIODS, _MOST_PERIODS = 8, 64

# Two variables are linked if they were partners in this share of the generations, plus this multiple of the share that
# chance gives, and at least so many times. Lower demands would find weaker links, and more false ones. With the default
# settings, chance gives 0.24% of the generations.
_LINK_SHARE = 0.15
_LINK_SHARE_PER_CHANCE = 2
_FEWEST_GENERATIONS = 20

# A chance correlation enters the model, and so recurs in the next samples. On spheres of 30 to 300 variables, that
# makes pairs pass the threshold up to twice as often. So luck is allowed for as if it had so many tries. More would let
# more dependent variables pass for independent.
_ECHO_TRIES = 2.5

# If chance alone would make a variable strong in more than this share of the generations, there is too little room
# above it to tell dependence, and no variable is called independent.
_MOST_CHANCE = 0.75

# A variable outside the groups is unknown if it was strong more often than luck explains, by this share of the
# generations and so many standard errors. Wider margins call more variables independent, rightly or not.
_DOUBT_SHARE = 0.1
_DOUBT_STANDARD_ERRORS = 4


def with_echo(chance: float) -> float:
    """Return the largest share of strong generations that luck explains, given the `chance` in a fresh sample.

    The share is higher than that chance, because a model repeats the chance correlations that it was fitted to.
    """
    return float(1 - (1 - chance) ** _ECHO_TRIES)


@dataclass
class DependenceRecord(Stored, tag="dependence-record"):
    """The counts of a run. When all the periods are full, they are merged in pairs.

    Attributes:
        strong: For each period (a row) and each variable, the number of generations in which it was strong.
        ends: The run's evaluations at the end of each period.
        candidates: For each variable (a row), the partners that are being counted, or -1.
        votes: The count of each candidate. It may understate how often that was the partner, but never overstates it.
        generations: The number of generations that have been recorded.
        period: The number of generations in a period.
    """

    strong: Array
    ends: Indices
    candidates: Indices
    votes: Indices
    generations: int = 0
    period: int = 1

    @classmethod
    def empty(cls, size: int) -> Self:
        """Return the record of no generations, for so many variables."""
        periods = int(np.clip(_MOST_CELLS // size, _FEWEST_PERIODS, _MOST_PERIODS))
        periods -= periods % 2  # Only an even number can be merged in pairs.
        return cls(
            strong=np.zeros((periods, size), np.int32),
            ends=np.zeros(periods, np.int64),
            candidates=np.full((size, _CANDIDATES), -1, np.int64),
            votes=np.zeros((size, _CANDIDATES), np.int64),
        )

    def add(self, partner: Indices, evaluations: int) -> None:
        """Record a generation. `partner` has each variable's partner, or -1 if it was not strong."""
        if self.generations == self.period * len(self.strong):
            self._merge_periods()
        row = self.generations // self.period
        self.strong[row] += partner >= 0
        self.ends[row] = evaluations
        vote(partner, self.candidates, self.votes)
        self.generations += 1

    def _merge_periods(self) -> None:
        half = len(self.strong) // 2
        self.strong[:half] = self.strong[::2] + self.strong[1::2]
        self.strong[half:] = 0
        self.ends[:half] = self.ends[1::2]
        self.period *= 2

    def structure(self, pair_chance: float) -> Structure | None:
        """Return what the record shows, or None if it is empty.

        `pair_chance` is the probability that one pair of independent variables passes the threshold in a generation.
        """
        if not self.generations:
            return None
        size = self.strong.shape[1]
        link_share = _LINK_SHARE + _LINK_SHARE_PER_CHANCE * pair_chance
        is_linked = self.votes >= max(_FEWEST_GENERATIONS, link_share * self.generations)
        variables, _ = np.nonzero(is_linked)
        groups, rest = groups_and_rest(components(size, variables, self.candidates[is_linked]))

        share = self.strong.sum(axis=0) / self.generations
        chance = 1 - (1 - pair_chance) ** (size - 1)
        doubtful, note = self._doubtful(rest, share, chance)
        period_lengths = np.diff([*range(0, self.generations, self.period), self.generations])
        periods = len(period_lengths)
        return Structure(
            groups,
            independent=sorted(set(rest) - set(doubtful)),
            unknown=doubtful,
            note=note,
            strong_share=share,
            q=self.strong[:periods] / period_lengths[:, None],
            q_nfev=self.ends[:periods].copy(),
            chance=chance,
        )

    def _doubtful(self, rest: Sequence[int], share: Array, chance: float) -> tuple[list[int], str]:
        """Return the variables outside every group that cannot be called independent, and the reason."""
        if self.generations < _FEWEST_GENERATIONS:
            return list(rest), "too few generations to tell"
        if chance > _MOST_CHANCE:
            return list(rest), f"{chance:.0%} of independent variables would look dependent by chance"
        standard_error = np.sqrt(chance * (1 - chance) / self.generations)
        limit = with_echo(chance) + _DOUBT_SHARE + _DOUBT_STANDARD_ERRORS * standard_error
        doubtful = [variable for variable in rest if share[variable] > limit]
        return doubtful, "often dependent, but on no steady partner" if doubtful else ""
