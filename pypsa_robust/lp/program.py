"""What a constraint family needs of the model that it is written into."""

from collections.abc import Mapping, Sized
from typing import Any, Protocol

import numpy as np

from pypsa_robust.arrays import Floats
from pypsa_robust.lp.expression import Expr

#: The outcomes of a solve that leave a solution.
SOLVED = ("optimal", "feasible")
#: The labels along each named axis.
Axes = Mapping[str, Sized]
#: By constraint: for each time that it was added, the labels of its last axis, and its duals.
Duals = Mapping[str, list[tuple[Any, Floats]]]


class Program(Protocol):
    def variables(
        self,
        name: str,
        axes: Axes,
        lower: Any = 0.0,
        upper: Any = np.inf,
        *,
        mask: Any = True,
        binary: bool = False,
    ) -> Expr:
        """Add variables; those masked out are zero."""

    def require(
        self, name: str, slack: Any, axes: Axes, *, mask: Any = True, equal: bool = False
    ) -> Any:
        """Hold `slack` at or above zero, or at zero. An infinite slack needs no row."""

    def add_cost(self, cost: Expr) -> None:
        """Add to the objective."""

    def solution(self) -> Floats:
        """The value of every variable, for `Expr.value`."""

    def duals_by_name(self) -> Duals:
        """The duals of the last solve; empty if it had none."""


def shape_of(axes: Axes) -> tuple[int, ...]:
    return tuple(len(labels) for labels in axes.values())


def needed_rows(slack: Expr, mask: Any, equal: bool = False) -> Any:
    """Leave out the rows that are masked, infinite, or constant and satisfied."""
    if np.isnan(slack.const[np.broadcast_to(mask, slack.shape)]).any():
        raise ValueError("A limit is NaN. Check the network's data for gaps.")
    holds = np.abs(slack.const) <= 1e-9 if equal else slack.const >= -1e-9
    return mask & (slack.const != np.inf) & ((slack.coeffs != 0).any(axis=-1) | ~holds)
