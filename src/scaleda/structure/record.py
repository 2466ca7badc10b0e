"""Which variables were strongly dependent when: Dong, Chen, Tiňo and Yao (2013), section VIII."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from scaleda.common.arrays import Array, Indices
from scaleda.common.stored import Stored
from scaleda.kernels.votes import vote
from scaleda.structure.summary import Structure, components, groups_and_rest

_CANDIDATES = 8  # partners remembered for each variable
_CELLS = 1_600_000  # of the Q matrix, which has fewer periods where there are many variables

# Two variables are linked if they were partners this often; by chance it is 0.24% of generations.
_LINK_SHARE, _LINK_COUNT = 0.15, 20


def with_echo(chance: float) -> float:
    """The most that luck explains. A chance correlation enters the model, and so recurs in the next samples.

    On spheres of 30 to 300 variables, that makes pairs pass up to twice as often.
    """
    return float(1 - (1 - chance) ** 2.5)


@dataclass
class DependenceRecord(Stored, tag="dependence-record"):
    """Counts for each period of the run. When the periods run out, neighbours are merged."""

    strong: Array
    ends: Indices
    candidates: Indices
    votes: Indices
    generations: int = 0
    period: int = 1

    @classmethod
    def empty(cls, size: int) -> Self:
        periods = 2 * int(np.clip(_CELLS // (2 * size), 4, 32))
        partners = np.zeros((size, _CANDIDATES), np.int64)
        return cls(np.zeros((periods, size), np.int32), np.zeros(periods, np.int64), partners - 1, partners)

    def add(self, partner: Indices, evaluations: int) -> None:
        if self.generations == self.period * len(self.strong):
            half = len(self.strong) // 2
            self.strong[:half], self.ends[:half] = self.strong[::2] + self.strong[1::2], self.ends[1::2]
            self.strong[half:] = 0
            self.period *= 2
        self.strong[self.generations // self.period] += partner >= 0
        self.ends[self.generations // self.period] = evaluations
        vote(partner, self.candidates, self.votes)
        self.generations += 1

    def structure(self, pair_chance: float) -> Structure | None:
        """`pair_chance` is the probability that one pair passes the threshold by luck."""
        if not self.generations:
            return None
        size = self.strong.shape[1]
        lengths = np.diff([*range(0, self.generations, self.period), self.generations])
        share = self.strong.sum(axis=0) / self.generations
        chance = 1 - (1 - pair_chance) ** (size - 1)
        often = self.votes >= max(_LINK_COUNT, (_LINK_SHARE + 2 * pair_chance) * self.generations)
        groups, rest = groups_and_rest(components(size, np.nonzero(often)[0], self.candidates[often]))
        doubtful, note = self._doubtful(rest, share, chance)
        return Structure(
            groups,
            independent=sorted(set(rest) - set(doubtful)),
            unknown=doubtful,
            note=note,
            strong_share=share,
            q=self.strong[: len(lengths)] / lengths[:, None],
            q_nfev=self.ends[: len(lengths)].copy(),
            chance=chance,
        )

    def _doubtful(self, rest: Sequence[int], share: Array, chance: float) -> tuple[list[int], str]:
        """The variables outside every group that cannot be called independent, and why."""
        if self.generations < _LINK_COUNT:
            return list(rest), "too few generations to tell"
        if chance > 0.75:
            return list(rest), f"{chance:.0%} of independent variables would look dependent by chance"
        limit = with_echo(chance) + 0.1 + 4 * np.sqrt(chance * (1 - chance) / self.generations)
        doubtful = [variable for variable in rest if share[variable] > limit]
        return doubtful, "often dependent, but on no steady partner" if doubtful else ""
