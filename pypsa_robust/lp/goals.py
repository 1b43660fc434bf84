"""Several objectives of an LP in their order: each chooses among the optima of those before it."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from pypsa_robust.arrays import Bools, Floats
from pypsa_robust.lp.expression import Expr

_PRICED = 2e-7  # a dual above HiGHS's own tolerance
_Solve = Callable[[Expr], str]


def pursue(highs: Any, goals: Sequence[Expr], likely_met: Bools, solve: _Solve) -> str:
    """If the solve for a later goal fails, the last answer stands.

    Most early goals add up shortfalls that are zero anyway, and solving for them would only lose
    the basis. So the first try holds at zero those that are `likely_met`.
    """
    with ExitStack() as undo:
        left = [
            goal
            for goal, is_met in zip(goals, likely_met, strict=True)
            if not (is_met and _hold_at_zero(highs, goal, undo))
        ]
        if len(left) < len(goals) and _in_turn(highs, left, solve) == "optimal":
            return "optimal"
    return _in_turn(highs, goals, solve)


def _in_turn(highs: Any, goals: Sequence[Expr], solve: _Solve) -> str:
    status = solve(goals[0])
    with ExitStack() as undo:
        for goal in goals[1:] if status == "optimal" else ():
            _keep_optimal(highs, undo)
            if solve(goal) != "optimal":
                break
    return status


def _hold_at_zero(highs: Any, goal: Expr, undo: ExitStack) -> bool:
    """Fix the variables of a goal that is least where they are all zero. False for any other."""
    if (goal.coeffs < 0).any():
        return False
    at = np.unique(goal.vars[goal.coeffs != 0]).astype(np.int32)
    lower, upper = highs.getCols(len(at), at)[-3:-1]
    if lower.any():
        return False
    highs.changeColsBounds(len(at), at, lower, lower)
    undo.callback(highs.changeColsBounds, len(at), at, lower, upper)
    return True


def _keep_optimal(highs: Any, undo: ExitStack) -> None:
    """Fix each variable and row that has a price. Every optimum agrees in those."""
    solution = highs.getSolution()
    for duals, values, read, change in (
        (solution.col_dual, solution.col_value, highs.getCols, highs.changeColsBounds),
        (solution.row_dual, solution.row_value, highs.getRows, highs.changeRowsBounds),
    ):
        at = np.flatnonzero(np.abs(duals) > _PRICED).astype(np.int32)
        if len(at):
            lower, upper = read(len(at), at)[-3:-1]
            value: Floats = np.array(values)[at]
            bound = np.where(value - lower < upper - value, lower, upper)
            value = np.where(np.isfinite(bound), bound, value)
            change(len(at), at, value, value)
            undo.callback(change, len(at), at, lower, upper)
