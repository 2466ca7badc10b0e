"""The types of the arguments that describe a problem, for the signatures of `minimize` and `Optimizer`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

from numpy.typing import ArrayLike

from scaleda.problem.variables import Choice, Real, Variables


class Labelled(Protocol):
    """A pandas `DataFrame` or `Series`. pandas is optional, so its objects are known by their attributes."""

    @property
    def index(self) -> Any: ...

    def to_numpy(self) -> Any: ...


class SciPyLimits(Protocol):
    """SciPy's `Bounds`, `LinearConstraint` or `NonlinearConstraint`."""

    @property
    def lb(self) -> Any: ...

    @property
    def ub(self) -> Any: ...


Variable: TypeAlias = Sequence[float | None] | Real | Choice
BoundsLike: TypeAlias = (
    Sequence[Variable] | Mapping[str, Variable] | Real | Choice | Variables | SciPyLimits | Labelled | ArrayLike
)
PointsLike: TypeAlias = ArrayLike | Mapping[str, Any] | Sequence[Mapping[str, Any]] | Labelled
ValuesLike: TypeAlias = ArrayLike | Mapping[str, float] | Sequence[Mapping[str, float]] | Labelled
ConstraintLike: TypeAlias = SciPyLimits | Mapping[str, Any]
ConstraintsLike: TypeAlias = int | Iterable[str] | ConstraintLike | Iterable[ConstraintLike]
