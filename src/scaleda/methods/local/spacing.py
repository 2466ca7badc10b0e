"""How far apart the quasi-Newton descent takes its finite differences.

A narrow spacing magnifies the errors of the costs. A wide one is biased by the cost's curvature. The best lies between,
and depends on things that are not known in advance. So a `Spacing` holds a sequence of *attempts*. The descent keeps to
one while it gives steps, moves to the next when it fails, and has converged when none is left.

`Fine` is for costs that are exact up to rounding, and `Wide` for costs with noise or few digits. Every spacing and step
here is a share of each variable's scale, which is as a rule its range. For the balance of the two errors, see Nocedal
and Wright, Numerical Optimization, section 8.1.
"""

from dataclasses import dataclass, field

import numpy as np

from scaleda.common.arrays import Vector
from scaleda.common.stored import Stored
from scaleda.common.tolerances import COST_ROUNDING

# The balanced spacing of `Fine` has this value until a curvature is known. It is about the root of the rounding.
_FIRST_BALANCE = 1e-8
# It stays within these limits, since it rests on a rough curvature. Wider limits would trust that estimate more.
_LEAST_BALANCE = 1e-14
_MOST_BALANCE = 1e-6

# The first attempts use these multiples of the balanced spacing. The wider ones allow for larger errors than rounding,
# and the narrower one for sharper bends. Each further attempt costs a gradient before the descent can end.
_MULTIPLES = (1, 30, 1e3, 0.03)
_COARSE_SPACINGS = (1e-4, 1e-2)  # The last attempts use these spacings, which see through few digits and across kinks.

# A step that is shorter than these multiples of the spacing ends an attempt. Higher values give up on a spacing sooner.
# One-sided differences need the higher one, because their bias misplaces the minimum by about one spacing.
_LEAST_ONE_SIDED_STRIDE = 3
_LEAST_TWO_SIDED_STRIDE = 0.01
_LEAST_STRIDE = 1e-14  # Any shorter step ends an attempt too. On a kink, such steps gain the last digits for ever.

# `Wide` begins with the roughness to this power. It lies between the powers that suit one side, 1/2, and two, 1/3.
_FIRST_WIDTH_POWER = 0.4
# Its spacings stay within these limits. A narrower one is lost in rounding, and a wider one is no longer local.
_LEAST_WIDTH = 1e-13
_MOST_WIDTH = 0.25

# The rise is at least so many times the error of a cost. More gives a less noisy curvature, and a more biased slope.
_LEAST_RISE = 10
# The attempts aim at these multiples of the usual rise: first a wider spacing, and then ever narrower ones.
_RISES = (1, 30, 0.05, 1e-3, 1e-6)
_LAST_ATTEMPT_WITH_CURVATURE = 2  # Later attempts are so much narrower that the learned curvature is dropped for them.

# One measurement asks for a spacing within these multiples of the last. Wider limits adapt faster, and follow noise.
_LEAST_FACTOR = 0.01
_MOST_FACTOR = 10
# Spacings have settled once the median one keeps this share of its width. More would delay the next attempt.
_SETTLED_RATIO = 0.5

_TINY = 1e-300  # This keeps a divisor above 0.


@dataclass
class Spacing(Stored):
    """A sequence of spacings, of which one is in use.

    Attributes:
        attempt: The number of the one in use, from 0.
    """

    attempt: int = 0

    def shares(self) -> Vector | float:
        """Return the spacing as a share of the scales, for each variable or for all."""
        raise NotImplementedError

    @property
    def sides(self) -> int:
        """The number of evaluations for each variable: 1 for forward differences, and 2 for central ones."""
        return 2

    @property
    def exhausted(self) -> bool:
        """Whether every attempt has failed."""
        raise NotImplementedError

    @property
    def is_coarse(self) -> bool:
        """Whether the differences show the curvature whatever the errors, and the slope only roughly."""
        return False

    def least_stride(self) -> float:
        """Return the length below which a step owes as much to the error of the differences as to the slope."""
        return 0.0

    def measured(self, bends: Vector, cost: float) -> None:
        """Learn from the second derivatives that the differences gave, in units of the scales, at this cost."""

    def stepped(self, cost: float, curvature: float) -> None:
        """Learn from a step that has reached this cost, where this is about the largest curvature."""

    def failed(self, *, flat: bool) -> bool:
        """Move on after a failure, and return whether the descent should forget the curvature that it has learned.

        Args:
            flat: Whether the differences gave no gradient at all. Otherwise they gave one, but no useful step.
        """
        raise NotImplementedError

    def renew(self) -> None:
        """Go back to the first attempt, for a descent from a new start."""
        self.attempt = 0


@dataclass
class Fine(Spacing, tag="spacing/fine"):
    """The spacings for a cost that is exact up to rounding.

    The first attempt takes one side only, at half the price. The next ones take both sides, at multiples of its
    spacing. The last ones are coarse.

    Attributes:
        balance: The spacing at which rounding and curvature spoil a forward difference equally.
        crossed_kink: Whether a coarse spacing has given a step. Narrow ones may work again beyond it.
    """

    balance: float = _FIRST_BALANCE
    crossed_kink: bool = False

    def shares(self) -> float:
        if self.is_coarse:
            return _COARSE_SPACINGS[self.attempt - len(_MULTIPLES)]
        return _MULTIPLES[self.attempt] * self.balance

    @property
    def sides(self) -> int:
        return 2 if self.attempt else 1

    @property
    def exhausted(self) -> bool:
        return self.attempt >= len(_MULTIPLES) + len(_COARSE_SPACINGS)

    @property
    def is_coarse(self) -> bool:
        return self.attempt >= len(_MULTIPLES)

    def least_stride(self) -> float:
        multiple = _LEAST_TWO_SIDED_STRIDE if self.attempt else _LEAST_ONE_SIDED_STRIDE
        return max(_LEAST_STRIDE, self.shares() * multiple)

    def stepped(self, cost: float, curvature: float) -> None:
        self.crossed_kink = self.crossed_kink or self.is_coarse
        balance = 2 * (COST_ROUNDING * abs(cost) / curvature) ** 0.5
        self.balance = min(max(balance, _LEAST_BALANCE), _MOST_BALANCE)

    def failed(self, *, flat: bool) -> bool:
        self.attempt += 1
        if flat:  # The cost seems to have few digits, so the other narrow spacings are skipped.
            self.attempt = max(self.attempt, len(_MULTIPLES))
        if self.exhausted and self.crossed_kink:
            self.attempt = 1
            self.crossed_kink = False
            return True
        return self.is_coarse

    def renew(self) -> None:
        self.attempt = 0
        self.balance = _FIRST_BALANCE


@dataclass
class Wide(Spacing, tag="spacing/wide"):
    """The spacings for a cost with noise or few digits.

    A slope's error is that of a cost over the spacing, and a wider spacing costs accuracy only where the cost bends. So
    each variable has its own. It is adapted until the *rise*, which is the curvature times the squared spacing, stands
    well above the error of a cost.

    Attributes:
        roughness: The error of a cost, as a share of it.
        widths: The spacing of each variable.
        settled: Whether the spacings have stopped shrinking fast. Until then, a failure does not end the attempt.
    """

    roughness: float = 0.0
    widths: Vector = field(default_factory=lambda: np.empty(0))
    settled: bool = True

    @classmethod
    def of(cls, roughness: float, size: int) -> "Wide":
        """Return the first spacings of `size` variables."""
        width = min(_MOST_WIDTH, roughness**_FIRST_WIDTH_POWER)
        return cls(roughness=roughness, widths=np.full(size, width))

    def shares(self) -> Vector:
        return self.widths

    @property
    def exhausted(self) -> bool:
        return self.attempt >= len(_RISES)

    def measured(self, bends: Vector, cost: float) -> None:
        # The usual rise is the geometric mean of the cost and its error, unless that is too near the error.
        rise_in_errors = max(_LEAST_RISE, self.roughness**-0.5)
        wanted_rise = _RISES[self.attempt] * abs(cost) * self.roughness * rise_in_errors
        rises = np.abs(bends) * self.widths**2 + _TINY
        factors = np.clip(np.sqrt(wanted_rise / rises), _LEAST_FACTOR, _MOST_FACTOR)
        # The spacings go only halfway on a logarithmic scale, because the curvatures are noisy too.
        widths = np.clip(self.widths * np.sqrt(factors), _LEAST_WIDTH, _MOST_WIDTH)
        self.settled = bool(np.median(widths / self.widths) > _SETTLED_RATIO)
        self.widths = widths

    def failed(self, *, flat: bool) -> bool:
        if not self.settled and not flat:
            return False
        self.attempt += 1
        if not self.exhausted:
            factor = (_RISES[self.attempt] / _RISES[self.attempt - 1]) ** 0.5
            self.widths = np.minimum(factor * self.widths, _MOST_WIDTH)
        return self.attempt > _LAST_ATTEMPT_WITH_CURVATURE
