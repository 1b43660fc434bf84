"""Work on a linopy model's answer before PyPSA copies it into the network.

PyPSA has no hook between the two, so the model's own `solve` is extended.
"""

from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import linopy
import numpy as np

from pypsa_robust.errors import warn
from pypsa_robust.lp.in_linopy import solution_of, write_solution
from pypsa_robust.lp.matrices import special_parts
from pypsa_robust.lp.repair import repair

Callback = Callable[[str, str], None]
_callbacks: WeakKeyDictionary[linopy.Model, Callback] = WeakKeyDictionary()
_preparations: WeakKeyDictionary[linopy.Model, Callable[[linopy.Model], None]] = WeakKeyDictionary()
_priced: WeakSet[linopy.Model] = WeakSet()
#: How a solve ends that reached no limit. An interior point is often not known to be optimal.
_FINISHED = ("optimal", "unknown")


class MendedModel(linopy.Model):
    """A model whose answers are repaired, and whose prices survive its whole numbers."""

    __slots__ = ()

    @property
    def is_priced(self) -> bool:
        """Whether the last solve left duals that mean something."""
        rows = (row for _, row in self.constraints.items())
        return self in _priced and not special_parts(self) and all("dual" in row for row in rows)

    def solve(self, *args: Any, **kwargs: Any) -> tuple[str, str]:
        solve, callback = partial(super().solve, *args, **kwargs), _callbacks.pop(self, None)
        _priced.discard(self)
        if self in _preparations:
            _preparations[self](self)
        # Without crossover, HiGHS's point can be far from feasible once its presolve is undone.
        exact = partial(solve, run_crossover="on") if "run_crossover" in kwargs else solve
        status, condition = solve()
        is_mended = status == "ok" and self._mend(condition, exact)
        if not is_mended and kwargs.get("run_crossover", "on") != "on" and condition in _FINISHED:
            status, condition = exact()
            if status == "ok":
                self._mend(condition, exact)
        if callback is not None:
            callback(status, condition)
        return status, condition

    def _mend(self, condition: str, solve: Callable[[], Any]) -> bool:
        """Price and repair the answer, and tell whether it is then feasible."""
        _priced.discard(self)
        if not _has_values(self):
            return False
        whole = [*self.binaries, *self.integers]
        if _price_at_fixed(self, whole, solve) if whole else condition in _FINISHED:
            _priced.add(self)
        return repair(self)


def after_solve(model: linopy.Model, callback: Callback | None = None) -> None:
    """Mend each of a model's answers. `callback` gets the next solve's status and condition."""
    model.__class__ = MendedModel
    if callback is not None:
        _callbacks[model] = callback


def before_solve(model: linopy.Model, prepare: Callable[[linopy.Model], None]) -> None:
    """Have `prepare` see the model as it is when each solve begins."""
    model.__class__, _preparations[model] = MendedModel, prepare


def _has_values(model: linopy.Model) -> bool:
    if not all("solution" in variable.data for _, variable in model.variables.items()):
        return False
    return bool(np.isfinite(model.objective.value))


def _price_at_fixed(model: linopy.Model, names: list[str], solve: Callable[[], Any]) -> bool:
    """A MILP has no duals, so solve the LP that is left once its whole numbers are chosen."""
    values, objective = solution_of(model), model.objective.value
    outcome = model.status, model.termination_condition
    variables = [model.variables[name] for name in names]
    open_ones = [variable for variable in variables if not variable.fixed]
    try:
        for variable in open_ones:
            variable.fix(variable.solution.fillna(0).round() + 0.0)
        for variable in variables:
            variable.relax()
        priced = solve()[1] == "optimal"
    finally:
        for variable in variables:
            variable.unrelax()
        for variable in open_ones:
            variable.unfix()
    model.status, model.termination_condition = outcome
    if not priced:
        write_solution(model, values)
        model.objective.set_value(objective)
        warn(
            "The marginal prices of this solve mean nothing: the LP that gives them did not "
            "reach its optimum. Allow the solver more time, or turn its crossover on.",
        )
    return bool(priced)
