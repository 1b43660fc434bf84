"""Write constraints straight into HiGHS, which keeps its basis from one solve to the next."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

import highspy
import linopy
import numpy as np
from scipy import sparse

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.loaded import LoadedRows
from pypsa_robust.lp.program import Axes, needed_rows, shape_of

_STATUS = highspy.HighsModelStatus
_LARGE, _LARGE_RELAXATION = 8_000, 30_000  # rows


class HighsProgram:
    """A `Program` that is solved in place.

    A ``time_limit`` among the options counts from now, over all solves together.
    """

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        options = dict(options or {})
        self.deadline = time.monotonic() + float(options.pop("time_limit", np.inf))
        self._picks_method = "solver" not in options
        self._sets_threads = "threads" in options
        self.set_options(options)
        self.integers = np.zeros(0, np.int32)
        self._solution = np.zeros(0)
        self._columns = np.zeros(0, np.intp)
        self._hessian: Any = None

    def set_options(self, options: Mapping[str, Any]) -> None:
        for key, value in options.items():
            if self.highs.setOptionValue(key, value) == highspy.HighsStatus.kError:
                raise ValueError(f"HiGHS does not accept the solver option {key}={value!r}.")

    def load(self, model: linopy.Model) -> None:
        """Start from a linopy model, whose variables `columns` then finds."""
        model.constraints.sanitize_zeros()
        model.constraints.sanitize_infinities()
        if model.variables.sos or len(list(model.variables.semi_continuous)):
            raise ValueError("SOS and semi-continuous variables need n.optimize, not assess.")
        matrices = model.matrices
        count = len(matrices.vlabels)
        self._columns = np.full(matrices.vlabels.max(initial=0) + 2, -1)
        self._columns[matrices.vlabels] = np.arange(count)
        self.highs.addVars(count, matrices.lb, matrices.ub)
        sign = 1 if model.objective.sense == "min" else -1
        self.highs.changeColsCost(count, np.arange(count, dtype=np.int32), sign * matrices.c)
        self._mark_integer(np.flatnonzero(matrices.vtypes != "C"))
        self._loaded = LoadedRows(matrices)
        self._add_rows(*self._loaded.proper())
        self._apply_loaded_bounds(np.arange(count))
        self._hessian = None if matrices.Q is None else sparse.tril(sign * matrices.Q).tocsc()

    def columns(self, labels: Ints) -> Ints:
        return self._columns[labels]

    def release(self, labels: Ints) -> None:
        """Lift some constraints of the loaded linopy model."""
        rows, columns = self._loaded.release(labels)
        self.bound_rows(rows, -np.inf, np.inf)
        self._apply_loaded_bounds(columns)

    def _apply_loaded_bounds(self, columns: Ints) -> None:
        lower, upper = self._loaded.bounds()
        self.bound(Expr.from_labels(columns), lower[columns], upper[columns])

    def duals(self, numbers: Ints) -> Floats:
        return np.where(numbers >= 0, np.array(self.highs.getSolution().row_dual)[numbers], 0.0)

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
        shape = shape_of(axes)
        present = np.broadcast_to(mask, shape)
        labels = np.full(shape, -1)
        labels[present] = self.highs.getNumCol() + np.arange(present.sum())
        bounds = (0.0, 1.0) if binary else (lower, upper)
        low, high = (np.broadcast_to(np.asarray(x, float), shape)[present] for x in bounds)
        self.highs.addVars(len(low), low, high)
        if binary:
            self._mark_integer(labels[present])
        return Expr.from_labels(labels)

    def require(
        self, name: str, slack: Any, axes: Axes, *, mask: Any = True, equal: bool = False
    ) -> Ints:
        slack = Expr.of(slack).broadcast(shape_of(axes))
        return self.rows(slack, 0.0, 0.0 if equal else np.inf, needed_rows(slack, mask, equal))

    def rows(self, expr: Expr, lower: Any, upper: Any, mask: Any = True) -> Ints:
        """Add rows between two bounds, and return their numbers, −1 where masked."""
        present = np.broadcast_to(mask, expr.shape)
        numbers = np.full(expr.shape, -1)
        numbers[present] = self.highs.getNumRow() + np.arange(present.sum())
        coeffs, variables = expr.coeffs[present], expr.vars[present]
        live = coeffs != 0
        matrix = sparse.csr_matrix(
            (coeffs[live], (np.nonzero(live)[0], variables[live])),
            shape=(len(coeffs), self.highs.getNumCol()),
        )
        const = expr.const[present]
        low, high = (np.broadcast_to(x, expr.shape)[present] - const for x in (lower, upper))
        self._add_rows(matrix, low, high)
        return numbers

    def bound(self, variables: Expr, lower: Any, upper: Any) -> None:
        """Change the bounds of plain variables."""
        labels = variables.vars[..., 0]
        low, high = (np.broadcast_to(x, labels.shape)[labels >= 0] for x in (lower, upper))
        self.highs.changeColsBounds(len(low), labels[labels >= 0].astype(np.int32), low, high)

    def bounds_of(self, columns: Any) -> tuple[Floats, Floats]:
        model = self.highs.getLp()
        return np.array(model.col_lower_)[columns], np.array(model.col_upper_)[columns]

    def bound_rows(self, numbers: Ints, lower: Any, upper: Any) -> None:
        """Change the bounds of rows, whose expressions must have had no constant."""
        low, high = (np.broadcast_to(x, numbers.shape)[numbers >= 0] for x in (lower, upper))
        self.highs.changeRowsBounds(len(low), numbers[numbers >= 0].astype(np.int32), low, high)

    def add_cost(self, cost: Expr) -> None:
        self._set_cost(cost, self.highs.getLp().col_cost_)

    def minimise(self, cost: Expr) -> None:
        """Replace the objective."""
        self._hessian = None
        self._set_cost(cost, 0.0)

    def solve(self, relaxed: bool = False) -> str:
        """Solve, and return ``optimal``, ``feasible``, ``infeasible`` or why HiGHS stopped."""
        self.highs.setOptionValue("solve_relaxation", relaxed)
        if self._hessian is not None and len(self.integers) and not relaxed:
            raise ValueError(
                "HiGHS cannot solve quadratic costs together with commitment or other whole "
                "numbers. Drop marginal_cost_quadratic, or use n.optimize with another solver."
            )
        self._pass_hessian()
        if self._picks_method:
            self._pick_method(relaxed)
        status = self._run()
        if status in (_STATUS.kUnknown, _STATUS.kSolveError, _STATUS.kNotset):
            self.highs.clearSolver()  # an old basis can be too ill-conditioned to start from
            status = self._run()
        if status == _STATUS.kInfeasible:
            return "infeasible"
        done = status in (_STATUS.kOptimal, _STATUS.kModelEmpty)
        if done or self.highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
            self._solution = np.array(self.highs.getSolution().col_value)
            if status != _STATUS.kUnbounded:
                return "optimal" if done else "feasible"
        return str(self.highs.modelStatusToString(status)).lower()

    def solution(self) -> Floats:
        return self._solution

    def adopt(self, solution: Floats) -> None:
        """Go back to an earlier solution. Variables added since are zero."""
        self._solution = np.pad(solution, (0, self.highs.getNumCol() - len(solution)))

    @property
    def objective(self) -> float:
        return float(self.highs.getInfo().objective_function_value)

    @property
    def lower_bound(self) -> float:
        """The objective, less whatever gap a search for whole numbers has left."""
        return float(self.highs.getInfo().mip_dual_bound) if len(self.integers) else self.objective

    def _pick_method(self, relaxed: bool) -> None:
        """On a large LP, start with the interior-point method and reuse its basis after that.

        Steepest-edge pricing would take longer to set up on that basis than the solve itself.
        """
        mixed, warm = len(self.integers) > 0, self.highs.getBasis().valid
        large = self.highs.getNumRow() > (_LARGE_RELAXATION if mixed else _LARGE)
        linear = self._hessian is None and (relaxed or not mixed)
        self.highs.setOptionValue("solver", "ipm" if linear and large and not warm else "choose")
        self.highs.setOptionValue(
            "simplex_dual_edge_weight_strategy", 1 if linear and large else -1
        )

    def _run(self) -> Any:
        left = self.deadline - time.monotonic()
        if left <= 0:
            self.highs.clearSolver()
            return _STATUS.kTimeLimit
        if np.isfinite(left):
            # HiGHS times a linear program on a clock that runs over all its solves.
            self.highs.setOptionValue("time_limit", left + self._clock_offset())
        if self.highs.run() == highspy.HighsStatus.kError and self._sets_threads:
            # HiGHS keeps one pool of threads for the process, and refuses another size.
            self.highs.resetGlobalScheduler(True)
            self.highs.run()
        return self.highs.getModelStatus()

    def _clock_offset(self) -> float:
        mixed = len(self.integers) and not self.highs.getOptionValue("solve_relaxation")[1]
        return 0.0 if mixed else float(self.highs.getRunTime())

    def _pass_hessian(self) -> None:
        if self._hessian is not None:
            size = self.highs.getNumCol()
            self._hessian.resize(size, size)
            square = self._hessian
            self.highs.passHessian(size, square.nnz, 1, square.indptr, square.indices, square.data)

    def _set_cost(self, cost: Expr, base: Any) -> None:
        count, live = self.highs.getNumCol(), cost.coeffs != 0
        prices = base + np.bincount(cost.vars[live], cost.coeffs[live], minlength=count)
        self.highs.changeColsCost(count, np.arange(count, dtype=np.int32), prices)

    def _mark_integer(self, columns: Ints) -> None:
        added = columns.astype(np.int32)
        if len(added):
            self.highs.changeColsIntegrality(len(added), added, np.ones(len(added), np.uint8))
            self.integers = np.concatenate([self.integers, added])

    def _add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> None:
        status = self.highs.addRows(
            len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )
        if status == highspy.HighsStatus.kError:
            raise ValueError("HiGHS refused a constraint. Check the network for extreme values.")
