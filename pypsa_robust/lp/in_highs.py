"""Write constraints straight into HiGHS, which keeps its basis from one solve to the next."""

from collections.abc import Mapping
from typing import Any

import highspy
import linopy
import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_robust.arrays import Floats, Ints
from pypsa_robust.lp.clock import Clock
from pypsa_robust.lp.expression import Expr
from pypsa_robust.lp.goals import pursue
from pypsa_robust.lp.in_linopy import PREFIX, in_order, is_priced_row, rows_of
from pypsa_robust.lp.loaded import LoadedRows
from pypsa_robust.lp.matrices import Matrices, refuse_special_parts
from pypsa_robust.lp.other_solvers import OtherSolver
from pypsa_robust.lp.program import SOLVED, Axes, Duals, needed_rows, shape_of
from pypsa_robust.tuning import TUNING

_STATUS = highspy.HighsModelStatus
_UNSURE = (_STATUS.kUnknown, _STATUS.kSolveError, _STATUS.kNotset)
#: These options change what counts as a solution or as infeasible, on which every verdict rests.
_INEXACT = (
    "run_crossover",
    "solve_relaxation",
    "objective_bound",
    "small_matrix_value",
    "large_matrix_value",
    "infinite_bound",
    "infinite_cost",
)


class HighsProgram:
    """A `Program` that is solved in place.

    Its solves share the time that is left on `clock`, and give an LP up after `most_steps` simplex
    steps for each row and column. With an `other` solver, that one searches for whole numbers and
    solves each LP that has no basis yet. HiGHS then turns its answer into an exact vertex with
    duals, and goes on from there.
    """

    def __init__(
        self,
        options: Mapping[str, Any] | None = None,
        other: OtherSolver | None = None,
        clock: Clock | None = None,
        most_steps: float = TUNING.most_steps[0],
        is_easy: bool = False,
    ) -> None:
        self._highs, self.other = highspy.Highs(), other
        self._highs.setOptionValue("output_flag", False)
        # Otherwise a warm start can end "optimal" with rows that are missed by up to a megawatt.
        self._highs.setOptionValue("no_unnecessary_rebuild_refactor", False)
        self.clock, self.most_steps = clock or Clock(), most_steps
        options = _exact_options(options) if options else {}
        self._method = options.pop("solver", "choose")
        self.given_options = frozenset(options)
        self._set_options(options)
        self.integers = np.zeros(0, np.int32)
        #: Whether a large LP is likely to take only a few simplex steps, even from no basis.
        self.is_easy = is_easy
        self._solution, self._duals = np.zeros(0), np.zeros(0)
        self._named: dict[str, list[tuple[Any, Ints]]] = {}
        self._priced: Expr | None = None
        self._columns = np.zeros(0, np.intp)
        self._hessian: Any = None
        self._model: Any = None
        self._goals: tuple[Expr, ...] = ()
        #: The last optimum, and that less whatever gap a search for whole numbers has left.
        self.objective = self.lower_bound = np.nan
        #: Why the last solve ended, in HiGHS's words.
        self.stopped_by = "not solved"

    def _set_options(self, options: Mapping[str, Any]) -> None:
        for key, value in options.items():
            self._highs.setOptionValue(key, value)

    def load(self, model: linopy.Model) -> None:
        """Start from a linopy model, whose variables `columns` then finds."""
        refuse_special_parts(model)
        self._model, matrices = model, Matrices.of(model)
        count = len(matrices.variable_labels)
        self._columns = np.full(matrices.variable_labels.max(initial=0) + 2, -1)
        self._columns[matrices.variable_labels] = np.arange(count)
        self.add_cost(self.unnamed(count, matrices.lower, matrices.upper) * matrices.cost)
        self._mark_integer(np.flatnonzero(matrices.integer))
        self._loaded = LoadedRows(matrices)
        rows, lower, upper = self._loaded.proper()
        self._add_rows(lower, upper, rows.indptr, rows.indices, rows.data)
        self._apply_loaded_bounds(np.arange(count))
        if matrices.hessian is not None:
            self._hessian = sparse.tril(matrices.hessian).tocsc()

    def columns(self, labels: Ints) -> Ints:
        return self._columns[labels]

    def release(self, row: str, names: pd.Index | None) -> None:
        """Lift a constraint of the loaded linopy model, for some assets or as a whole."""
        at = {} if names is None else {"name": rows_of(self._model, row, names)[row]}
        rows, columns = self._loaded.release(self._model.constraints[row].labels.isel(at).values)
        self.bound_rows(rows, -np.inf, np.inf)
        self._apply_loaded_bounds(columns)

    def _apply_loaded_bounds(self, columns: Ints) -> None:
        lower, upper = self._loaded.bounds()
        self.bound(Expr.from_labels(columns), lower[columns], upper[columns])

    def duals(self, numbers: Ints) -> Floats:
        """The duals of some rows; zero for those that are masked, or newer than the solution."""
        return np.append(self._duals, 0.0)[np.where(numbers < len(self._duals), numbers, -1)]

    def duals_by_name(self) -> Duals:
        if len(self._duals) == 0:
            return {}
        duals = {
            name: [(x, self.duals(rows)) for x, rows in own] for name, own in self._named.items()
        }
        for name in () if self._model is None else filter(is_priced_row, self._model.constraints):
            row = self._model.constraints[name]
            labels, scaling = in_order(row.labels), in_order(row.scaling).values
            duals[name] = [
                (labels.indexes["name"], self.duals(self._loaded.numbers(labels.values)) * scaling)
            ]
        return duals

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
        return self.unnamed(shape_of(axes), lower, upper, mask, binary)

    def unnamed(
        self, shape: Any, low: Any = 0.0, high: Any = np.inf, mask: Any = True, binary: bool = False
    ) -> Expr:
        """Add an array of variables that needs no labels; those masked out are zero."""
        present = np.broadcast_to(mask, shape)
        labels = np.full(shape, -1)
        labels[present] = self._highs.getNumCol() + np.arange(present.sum())
        bounds = (0.0, 1.0) if binary else (low, high)
        low, high = (np.broadcast_to(np.asarray(x, float), shape)[present] for x in bounds)
        self._highs.addVars(len(low), low, high)
        if binary:
            self._mark_integer(labels[present])
        return Expr.from_labels(labels)

    def require(
        self, name: str, slack: Any, axes: Axes, *, mask: Any = True, equal: bool = False
    ) -> Ints:
        slack = Expr.of(slack).broadcast(shape_of(axes))
        rows = self.rows(slack, 0.0, 0.0 if equal else np.inf, needed_rows(slack, mask, equal))
        if axes and is_priced_row(PREFIX + name):
            self.name_rows(name, [*axes.values()][-1], rows)
        return rows

    def name_rows(self, name: str, labels: Any, rows: Ints) -> None:
        """Have `duals_by_name` report some rows, whose numbers may yet be filled in."""
        self._named.setdefault(PREFIX + name, []).append((labels, rows))

    def rows(self, expr: Expr, lower: Any, upper: Any, mask: Any = True) -> Ints:
        """Add rows between two bounds, and return their numbers, −1 where masked."""
        present = np.broadcast_to(mask, expr.shape)
        numbers, count = np.full(expr.shape, -1), np.count_nonzero(present)
        if count == 0:
            return numbers
        numbers[present] = self._highs.getNumRow() + np.arange(count)
        low, high = (
            np.broadcast_to(x, expr.shape)[present] - expr.const[present] for x in (lower, upper)
        )
        coeffs, columns = expr.coeffs[present], self._highs.getNumCol()
        # HiGHS takes each row's terms in order, and no variable twice.
        live = coeffs != 0
        cells = np.nonzero(live)[0] * columns + expr.vars[present][live]
        cells, at = np.unique(cells, return_inverse=True)
        starts = np.searchsorted(cells, np.arange(count) * columns)
        self._add_rows(low, high, starts, cells % max(columns, 1), np.bincount(at, coeffs[live]))
        return numbers

    def bound(self, variables: Expr, lower: Any, upper: Any) -> None:
        """Change the bounds of plain variables."""
        labels = variables.vars[..., 0]
        low, high = (np.broadcast_to(x, labels.shape)[labels >= 0] for x in (lower, upper))
        self._highs.changeColsBounds(len(low), labels[labels >= 0].astype(np.int32), low, high)

    def bound_side(self, variables: Expr, side: int, limit: Any) -> None:
        """Change the upper bounds of plain variables, or with a negative `side` the lower ones."""
        columns = variables.vars[..., 0]
        order = np.argsort(columns, axis=None)
        at = columns.ravel()[order].astype(np.int32)
        if len(at):
            bounds = list(self._highs.getCols(len(at), at)[-3:-1])
            bounds[side > 0] = np.broadcast_to(limit, columns.shape).ravel()[order]
            self._highs.changeColsBounds(len(at), at, *bounds)

    def bounds_of(self, columns: Any) -> tuple[Floats, Floats]:
        model = self._highs.getLp()
        return np.array(model.col_lower_)[columns], np.array(model.col_upper_)[columns]

    def bound_rows(self, numbers: Ints, lower: Any, upper: Any) -> None:
        """Change the bounds of rows, whose expressions must have had no constant."""
        low, high = (np.broadcast_to(x, numbers.shape)[numbers >= 0] for x in (lower, upper))
        self._highs.changeRowsBounds(len(low), numbers[numbers >= 0].astype(np.int32), low, high)

    def set_coefficients(self, rows: Ints, variables: Expr, values: Floats) -> None:
        """Change the coefficient of one plain variable in each of some rows."""
        for row, column, value in zip(rows, variables.vars[:, 0], values, strict=True):
            self._highs.changeCoeff(int(row), int(column), value)

    def add_cost(self, cost: Expr) -> None:
        self._set_cost(cost, self._highs.getLp().col_cost_)

    def add_squares(self, variables: Expr, prices: Floats) -> None:
        """Add a multiple of the square of each plain variable to the objective."""
        size, at = self._highs.getNumCol(), variables.vars[..., 0].ravel()
        values = 2 * np.broadcast_to(prices, variables.shape).ravel()
        added = sparse.csc_matrix((values, (at, at)), (size, size))
        if self._hessian is not None:
            self._hessian.resize(size, size)
            added = added + self._hessian
        added.eliminate_zeros()
        self._hessian = added

    def minimise(self, *goals: Expr, priced: Expr | None = None, hopeful: bool = True) -> None:
        """Replace the objective. In an LP, each further goal chooses among the optima so far.

        Of several goals, the duals are those of the one that is `priced`. If `hopeful`, the early
        ones are first held at zero. That is quick if they can be, and slow if they cannot.
        """
        self._hessian, self._priced = None, priced
        kept = tuple(goal for goal in goals if goal.coeffs.any()) or goals[:1]
        self._goals, self._were_met = kept if len(goals) > 1 else (), np.full(len(kept), hopeful)
        self._set_cost(kept[0], 0.0)

    def solve(self, relaxed: bool = False, warm: bool = True) -> str:
        """Solve, and return ``optimal``, ``feasible``, ``infeasible`` or why HiGHS stopped.

        Unless `warm`, the last basis is not used.
        """

        def once(goal: Expr | None = None) -> str:
            if goal is not None:
                self._set_cost(goal, 0.0)
            status, is_linear = self._solve(relaxed, warm), relaxed or len(self.integers) == 0
            if status == "optimal" and is_linear and (goal is None or goal is self._priced):
                self._duals = np.array(self._highs.getSolution().row_dual)
            return status

        self._duals = np.zeros(0)
        if not self._goals:
            return once()
        early = [x is not self._priced and x is not self._goals[-1] for x in self._goals]
        status = pursue(self._highs, self._goals, np.logical_and(early, self._were_met), once)
        if status == "optimal":
            self._were_met = np.array([x.terms().value(self._solution) < 1e-9 for x in self._goals])
        return status

    def solve_whole(self, start: Floats | None, part: float, options: Mapping[str, Any]) -> str:
        """Search for whole numbers from `start`, with other options, in a part of the time left."""
        usual = {key: self._highs.getOptionValue(key)[1] for key in options}
        self._set_options(options)
        if start is not None:
            self._highs.setSolution(len(start), self.integers, start)
        with self.clock.within(part):
            status = self.solve()
        self._set_options(usual)
        return status

    def basis(self) -> Any:
        return self._highs.getBasis()

    def start_from(self, basis: Any) -> None:
        """Go back to an earlier `basis`. Rows added since are slack, and variables at a bound."""
        if basis.valid and self.other is None:
            kinds, highs = highspy.HighsBasisStatus, self._highs
            columns, rows = basis.col_status, basis.row_status
            basis.col_status = columns + [kinds.kNonbasic] * (highs.getNumCol() - len(columns))
            basis.row_status = rows + [kinds.kBasic] * (highs.getNumRow() - len(rows))
            highs.setBasis(basis)

    def forget_basis(self) -> None:
        self._highs.clearSolver()

    @property
    def gap(self) -> float:
        """The relative gap at which a search for whole numbers may stop."""
        return max(float(self._highs.getOptionValue("mip_rel_gap")[1]), 1e-7)

    @property
    def row_count(self) -> int:
        return int(self._highs.getNumRow())

    def _solve(self, relaxed: bool, warm: bool) -> str:
        self._highs.setOptionValue("solve_relaxation", relaxed)
        whole = len(self.integers) > 0 and not relaxed
        if self.other is not None and (whole or not self._highs.getBasis().valid):
            outcome = self._solve_elsewhere(self.other, whole)
            if whole or outcome not in SOLVED:
                return outcome
        if (square := self._hessian) is not None:
            if whole:
                raise ValueError(
                    "HiGHS cannot solve quadratic costs together with commitment or other whole "
                    "numbers. Drop marginal_cost_quadratic, or give solver_name another solver."
                )
            size = self._highs.getNumCol()
            square.resize(size, size)
            self._highs.passHessian(size, square.nnz, 1, square.indptr, square.indices, square.data)
        # With presolve, a large and easy LP takes less time afresh than from its last basis.
        if not warm or (self.is_easy and self.row_count > TUNING.many_rows):
            self.forget_basis()
        status, info = self._run_from_any_start(whole), self._highs.getInfo()
        self.stopped_by = str(self._highs.modelStatusToString(status)).lower()
        self.objective = float(info.objective_function_value)
        self.lower_bound = float(info.mip_dual_bound) if whole else self.objective
        if status == _STATUS.kInfeasible:
            return "infeasible"
        done = status in (_STATUS.kOptimal, _STATUS.kModelEmpty)
        if done or info.primal_solution_status == highspy.kSolutionStatusFeasible:
            self._solution = np.array(self._highs.getSolution().col_value)
            if status != _STATUS.kUnbounded:
                return "optimal" if done else "feasible"
        return self.stopped_by

    def _run_from_any_start(self, whole: bool) -> Any:
        """An old basis can be too ill-conditioned to start from, or slower than none.

        Presolve, too, can leave the status unknown.
        """
        highs, rows = self._highs, self.row_count
        warm = not whole and (highs.getBasis().valid or (self.is_easy and self._is_large))
        most = np.inf if whole else self.most_steps * (rows + highs.getNumCol())
        self._pick_method(whole, warm)
        few = rows * TUNING.warm_steps[self._is_large]
        status = self._run(few if warm else most, whole)
        if (gave_up := warm and status == _STATUS.kIterationLimit) or status in _UNSURE:
            highs.clearSolver()
            if gave_up or self.is_easy:
                self.is_easy = False
                self._pick_method(whole, False)
            status = self._run(most, whole)
        if status in _UNSURE and (usual := highs.getOptionValue("presolve")[1]) != "off":
            highs.clearSolver()
            highs.setOptionValue("presolve", "off")
            status = self._run(most, whole)
            highs.setOptionValue("presolve", usual)
        return status

    def _solve_elsewhere(self, other: OtherSolver, whole: bool) -> str:
        if not self.clock.allows_more():
            return "time limit reached"
        self._highs.ensureColwise()
        lp, count = self._highs.getLp(), self._highs.getNumCol()
        entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
        problem = Matrices(
            variable_labels=np.arange(count),
            lower=np.array(lp.col_lower_),
            upper=np.array(lp.col_upper_),
            integer=np.isin(np.arange(count), self.integers) & whole,
            cost=np.array(lp.col_cost_),
            hessian=self._hessian,
            row_labels=np.arange(self.row_count),
            rows=sparse.csc_matrix(entries, (self.row_count, count)).tocsr(),
            row_lower=np.array(lp.row_lower_),
            row_upper=np.array(lp.row_upper_),
        )
        self.stopped_by, solution = other.solve(problem, self.clock.left)
        self.clock.has_cut |= self.clock.left <= 0
        if self.stopped_by in SOLVED:
            self._solution, self.lower_bound = np.nan_to_num(solution), -np.inf
            start = highspy.HighsSolution()
            start.col_value = self._solution.clip(problem.lower, problem.upper)
            self._highs.setSolution(start)
        return self.stopped_by

    def solution(self) -> Floats:
        return self._solution

    def answer(self) -> tuple[Floats, Floats]:
        """The last solution and its duals, for `adopt`."""
        return self._solution, self._duals

    def adopt(self, answer: tuple[Floats, Floats]) -> None:
        """Go back to an earlier answer. Variables added since are zero."""
        solution, self._duals = answer
        self._solution = np.pad(solution, (0, self._highs.getNumCol() - len(solution)))

    def reduced_costs(self, variables: Expr) -> Floats:
        """What each plain variable's bounds cost in the last LP: above zero at the lower one."""
        return variables.terms().value(np.array(self._highs.getSolution().col_dual))

    def costs_of(self, variables: Expr) -> Floats:
        """The objective's coefficient of plain variables; zero for constants."""
        return variables.terms().value(np.array(self._highs.getLp().col_cost_))

    @property
    def _is_large(self) -> bool:
        return self.row_count > TUNING.interior_rows[len(self.integers) > 0]

    def _pick_method(self, whole: bool, warm: bool) -> None:
        """On a large LP, use the interior-point method unless the start is `warm` or as good.

        Steepest-edge pricing would take longer to set up on that basis than the solve itself.
        """
        large, linear = self._is_large, self._hessian is None and not whole
        method = "ipm" if large and self._method == "choose" else self._method
        warm |= self.other is not None
        self._highs.setOptionValue("solver", method if linear and not warm else "choose")
        pricing = 1 if linear and large and (not warm or self._highs.getBasis().valid) else -1
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", pricing)

    def _run(self, steps: float, whole: bool) -> Any:
        limit = "simplex_iteration_limit"
        if limit not in self.given_options:
            self._highs.setOptionValue(limit, int(min(steps + 1_000, highspy.kHighsIInf)))
        if not self.clock.allows_more():
            self._highs.clearSolver()
            return _STATUS.kTimeLimit
        # HiGHS times a linear program on a clock that runs over all its solves.
        elapsed = 0.0 if whole else self._highs.getRunTime()
        self._highs.setOptionValue("time_limit", max(self.clock.left, 0) + elapsed)
        if self._highs.run() == highspy.HighsStatus.kError and "threads" in self.given_options:
            # HiGHS keeps one pool of threads for the process, and refuses another size.
            self._highs.resetGlobalScheduler(True)
            self._highs.run()
        self.clock.has_cut |= (status := self._highs.getModelStatus()) == _STATUS.kTimeLimit
        return status

    def _set_cost(self, cost: Expr, base: Any) -> None:
        count, live = self._highs.getNumCol(), cost.coeffs != 0
        prices = base + np.bincount(cost.vars[live], cost.coeffs[live], minlength=count)
        self._highs.changeColsCost(count, np.arange(count, dtype=np.int32), prices)

    def _mark_integer(self, columns: Ints) -> None:
        added = columns.astype(np.int32)
        if len(added):
            self._highs.changeColsIntegrality(len(added), added, np.ones(len(added), np.uint8))
            self.integers = np.concatenate([self.integers, added])

    def _add_rows(self, lower: Floats, upper: Floats, starts: Any, at: Any, values: Any) -> None:
        status = self._highs.addRows(len(lower), lower, upper, len(at), starts, at, values)
        if status == highspy.HighsStatus.kError:
            raise ValueError("HiGHS refused a constraint. Check the network for extreme values.")


def _exact_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse options that HiGHS does not know, and drop those that would cost accuracy."""
    highs, kept = highspy.Highs(), {}
    highs.setOptionValue("output_flag", False)
    for key, value in options.items():
        usual = highs.getOptionValue(key)[1]
        if highs.setOptionValue(key, value) == highspy.HighsStatus.kError:
            raise ValueError(f"HiGHS does not accept the solver option {key}={value!r}.")
        looser = key.endswith("_tolerance") and float(value) > usual
        first_order = key == "solver" and "pdlp" in value
        if not (key in _INEXACT or looser or first_order):
            kept[key] = value
    return kept
