"""Work on a linopy model's answer before PyPSA copies it into the network.

PyPSA has no hook between the two, so the model's own `solve` is extended.
"""

from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import highspy
import linopy
import numpy as np
from scipy import sparse

from pypsa_robust.arrays import Floats
from pypsa_robust.errors import warn
from pypsa_robust.lp.in_linopy import has_values, solution_of, write_solution
from pypsa_robust.lp.matrices import Matrices, special_parts

Callback = Callable[[str, str], None]
_callbacks: WeakKeyDictionary[linopy.Model, Callback] = WeakKeyDictionary()
_preparations: WeakKeyDictionary[linopy.Model, Callable[[linopy.Model], None]] = WeakKeyDictionary()
_priced: WeakSet[linopy.Model] = WeakSet()
#: How a solve ends that reached no limit. An interior point is often not known to be optimal.
_FINISHED = ("optimal", "unknown")
#: A row that is missed by less needs no repair, and a bound by less than a tenth of it.
_EXACT = 1e-7
#: The furthest that a variable is moved, as a part of its size plus one.
_REACH = 1e-3
#: The most simplex iterations, for each row and column.
_PIVOTS = 2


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
        if not (has_values(self) and np.isfinite(self.objective.value)):
            return False
        whole = [*self.binaries, *self.integers]
        if _price_at_fixed(self, whole, solve) if whole else condition in _FINISHED:
            _priced.add(self)
        return _repair(self)


def after_solve(model: linopy.Model, callback: Callback | None = None) -> None:
    """Mend each of a model's answers. `callback` gets the next solve's status and condition."""
    model.__class__ = MendedModel
    if callback is not None:
        _callbacks[model] = callback


def before_solve(model: linopy.Model, prepare: Callable[[linopy.Model], None]) -> None:
    """Have `prepare` see the model as it is when each solve begins."""
    model.__class__, _preparations[model] = MendedModel, prepare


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


def _repair(model: linopy.Model) -> bool:
    """Replace a solved model's values by the nearest feasible ones; False if none is nearby.

    GLPK and CBC report 6 and 8 digits, and an interior-point method without crossover stops
    short of its bounds. The recheck allows for neither, so the answer is mended first.
    """
    matrices, values = Matrices.of(model), solution_of(model)
    given = values[matrices.variable_labels]
    if not np.isfinite(given).all():
        return False
    start = np.where(matrices.integer, given.round(), given.clip(matrices.lower, matrices.upper))
    activity = matrices.rows @ start
    low, high = matrices.row_lower - activity, matrices.row_upper - activity
    if np.maximum(low, -high).max(initial=0) < _EXACT and np.abs(start - given).max() < _EXACT / 10:
        return True
    reach = _REACH * (1 + np.abs(start))
    if (np.abs(start - given) > reach).any():
        return False
    reach[matrices.integer] = 0.0
    if special_parts(model):  # what such a part has switched off stays off
        reach[start == 0] = 0.0
    up, down = np.minimum(reach, matrices.upper - start), np.minimum(reach, start - matrices.lower)
    move = _least_move(matrices, (low, high), np.concatenate([up, down]), 1 / (1 + np.abs(start)))
    if move is not None:
        values[matrices.variable_labels] = start + move
        write_solution(model, values)
    return move is not None


def _least_move(
    matrices: Matrices, missing: tuple[Floats, Floats], most: Floats, weight: Floats
) -> Floats | None:
    """Minimise the weighted moves up and down, whose limits are `most`, that close the rows."""
    highs, count = highspy.Highs(), len(most)
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("simplex_iteration_limit", _PIVOTS * (count + len(missing[0])))
    highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
    highs.setOptionValue("presolve", "off")  # from no move at all, few pivots are needed
    highs.addVars(count, np.zeros(count), most.clip(0))
    highs.changeColsCost(count, np.arange(count, dtype=np.int32), np.tile(weight, 2))
    rows = sparse.hstack([matrices.rows, -matrices.rows], format="csr")
    highs.addRows(rows.shape[0], *missing, rows.nnz, rows.indptr, rows.indices, rows.data)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    up, down = np.reshape(highs.getSolution().col_value, (2, -1))
    return np.asarray(up - down)
