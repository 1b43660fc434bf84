"""Work on a linopy model's answer before PyPSA copies it into the network.

PyPSA has no hook between the two, so the model's own `solve` is extended.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import linopy

from pypsa_robust.lp.in_linopy import PREFIX, solution_of, write_solution
from pypsa_robust.lp.repair import repair

Callback = Callable[[str, str], None]
_callbacks: WeakKeyDictionary[linopy.Model, Callback] = WeakKeyDictionary()


class MendedModel(linopy.Model):
    """A model whose answers are repaired, and whose prices survive our binary variables."""

    __slots__ = ()

    def solve(self, *args: Any, **kwargs: Any) -> tuple[str, str]:
        solve, callback = partial(super().solve, *args, **kwargs), _callbacks.pop(self, None)
        status, condition = solve()
        if status == "ok" and _has_values(self):
            whole = [*self.binaries, *self.integers]
            if whole and all(name.startswith(PREFIX) for name in whole):
                _price_at_fixed(self, whole, solve)
            repair(self)
        if callback is not None:
            callback(status, condition)
        return status, condition


def after_solve(model: linopy.Model, callback: Callback | None = None) -> None:
    """Mend each of a model's answers. `callback` gets the next solve's status and condition."""
    model.__class__ = MendedModel
    if callback is not None:
        _callbacks[model] = callback


def _has_values(model: linopy.Model) -> bool:
    return all("solution" in variable.data for _, variable in model.variables.items())


def _price_at_fixed(model: linopy.Model, names: list[str], solve: Callable[[], Any]) -> None:
    """A MILP has no duals, so solve the LP that is left once its binaries are chosen."""
    values, objective = solution_of(model), model.objective.value
    outcome = model.status, model.termination_condition
    variables = [model.variables[name] for name in names]
    try:
        for variable in variables:
            variable.fix(variable.solution.fillna(0).round().clip(0, 1))
            variable.relax()
        priced = solve()[1] == "optimal"
    finally:
        for variable in variables:
            variable.unrelax()
            variable.unfix()
    model.status, model.termination_condition = outcome
    if not priced:
        write_solution(model, values)
        model.objective.set_value(objective)
        warnings.warn(
            "The marginal prices of this solve mean nothing: the LP that gives them did not "
            "reach its optimum. Allow the solver more time, or turn crossover on.",
            stacklevel=4,
        )
