"""How far apart a descent takes its differences. Each choice is tried when the last has failed."""

from dataclasses import dataclass, field

import numpy as np

from scaleda.common.arrays import Vector
from scaleda.common.stored import Stored

_ROUNDING = 1e-15  # of a cost, as a share of it
_FIRST_BALANCE, _BALANCES = 1e-8, (1e-14, 1e-6)  # of the scales: until a curvature is known, and its limits
_MULTIPLES = (1, 30, 1e3, 0.03)  # of that
_LEAST_STRIDE = 1e-14  # of the scales: on a kink, shorter steps gain the last digits for ever
_COARSE = (1e-4, 1e-2)  # of the scales, to see through few digits
_RISES = (1, 30, 0.05, 1e-3, 1e-6)  # multiples of the usual rise
_WIDEST = 0.25  # of the scales
_SETTLED = 0.5  # the ratio of two widths in a row, above which they have arrived


@dataclass
class Spacing(Stored):
    attempt: int = 0

    def shares(self) -> Vector | float:
        """Of each variable's scale."""
        raise NotImplementedError

    @property
    def sides(self) -> int:
        return 2

    @property
    def exhausted(self) -> bool:
        raise NotImplementedError

    @property
    def is_wide(self) -> bool:
        """Whether its differences show the curvature whatever the errors, and the slope only roughly."""
        return False

    def least_stride(self) -> float:
        """A step no longer than this owes as much to error as to slope."""
        return 0.0

    def measured(self, bends: Vector, cost: float) -> None:
        """These curvatures, in units of the scales, were measured with it."""

    def stepped(self, cost: float, curvature: float) -> None:
        """A step has reached this cost. That is about the largest curvature."""

    def failed(self, *, flat: bool) -> bool:
        """No step gained, or all differences were `flat`. Returns whether the curvature learned is to be forgotten."""
        raise NotImplementedError

    def renew(self) -> None:
        self.attempt = 0


@dataclass
class Fine(Spacing, tag="spacing/fine"):
    """For a smooth cost: the spacing that balances rounding and curvature. At first on one side, at half the price."""

    balance: float = _FIRST_BALANCE
    crossed_kink: bool = False  # whether a wide one has given a step, so that narrow ones may do so again

    def shares(self) -> float:
        return _COARSE[self.attempt - len(_MULTIPLES)] if self.is_wide else _MULTIPLES[self.attempt] * self.balance

    @property
    def sides(self) -> int:
        return 2 if self.attempt else 1

    @property
    def exhausted(self) -> bool:
        return self.attempt >= len(_MULTIPLES) + len(_COARSE)

    @property
    def is_wide(self) -> bool:
        return self.attempt >= len(_MULTIPLES)

    def least_stride(self) -> float:
        return max(_LEAST_STRIDE, self.shares() * (0.01 if self.attempt else 3))

    def stepped(self, cost: float, curvature: float) -> None:
        self.crossed_kink = self.crossed_kink or self.is_wide
        self.balance = min(max(2 * (_ROUNDING * abs(cost) / curvature) ** 0.5, _BALANCES[0]), _BALANCES[1])

    def failed(self, *, flat: bool) -> bool:
        self.attempt = max(self.attempt + 1, len(_MULTIPLES) if flat else 0)
        if self.exhausted and self.crossed_kink:
            self.attempt, self.crossed_kink = 1, False
            return True
        return self.is_wide

    def renew(self) -> None:
        self.attempt, self.balance = 0, _FIRST_BALANCE


@dataclass
class Wide(Spacing, tag="spacing/wide"):
    """For a cost that is wrong by the share `roughness`: each variable's parabola is to rise well above that.

    A slope's error is that of a cost over the spacing, and a wider one costs accuracy only where the cost bends.
    """

    roughness: float = 0.0
    widths: Vector = field(default_factory=lambda: np.empty(0))
    settled: bool = True

    @classmethod
    def of(cls, roughness: float, size: int) -> "Wide":
        return cls(roughness=roughness, widths=np.full(size, min(_WIDEST, roughness**0.4)))

    def shares(self) -> Vector:
        return self.widths

    @property
    def exhausted(self) -> bool:
        return self.attempt >= len(_RISES)

    def measured(self, bends: Vector, cost: float) -> None:
        rise = _RISES[self.attempt] * abs(cost) * self.roughness * max(10, self.roughness**-0.5)
        factors = np.clip(np.sqrt(rise / (np.abs(bends) * self.widths**2 + 1e-300)), 0.01, 10)
        widths = np.clip(self.widths * np.sqrt(factors), 1e-13, _WIDEST)  # halfway, as a curvature is noisy too
        self.settled, self.widths = bool(np.median(widths / self.widths) > _SETTLED), widths

    def failed(self, *, flat: bool) -> bool:
        if not self.settled and not flat:
            return False
        self.attempt += 1
        if not self.exhausted:
            self.widths = np.minimum((_RISES[self.attempt] / _RISES[self.attempt - 1]) ** 0.5 * self.widths, _WIDEST)
        return self.attempt > 2
